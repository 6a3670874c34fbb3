"""What unfolding gives."""

import math
from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from qstar_coffea.tallies.normalisation import PB_PER_FB
from qstar_coffea.tallies.systematics import total_error


def _listed(values: np.ndarray) -> list[float | None]:
    return [value if math.isfinite(value) else None for value in values.tolist()]


@dataclass(frozen=True, eq=False)
class Corrected:
    """A quantity with a row for each cell and a column for each bin. It is NaN where the simulation cannot give it."""

    value: np.ndarray
    shifts: dict[str, np.ndarray]
    """What each variation adds to it. "prior" is the estimated bias of the Bayesian method."""
    _filled: np.ndarray
    """The flat places that have an error, for most cells of a fine binning are empty."""
    _covariance: np.ndarray

    @property
    def error(self) -> np.ndarray:
        """From the statistics of data and simulation."""
        error = 0 * self.value.ravel()
        error[self._filled] += np.sqrt(np.maximum(self._covariance.diagonal(), 0))
        return abs(error).reshape(self.value.shape)

    @property
    def systematic(self) -> np.ndarray:
        """The shifts in quadrature, with the larger of each Up and Down."""
        return abs(0 * self.value) + total_error(self.shifts)

    @property
    def covariance(self) -> np.ndarray:
        """The statistical one, of all bins, cell after cell. An undefined bin has zeros."""
        return self._among(np.arange(self.value.size))

    def _among(self, places: np.ndarray) -> np.ndarray:
        """The covariance of the bins at these flat places."""
        known, matrix = np.isin(places, self._filled), np.zeros((len(places),) * 2)
        own = np.searchsorted(self._filled, places[known])
        matrix[np.ix_(known, known)] = self._covariance[np.ix_(own, own)]
        return matrix

    def _rows(self) -> Iterator[list[float]]:
        """Those of `covariance`, which may be too large to hold. The empty ones are one list."""
        rows, empty = dict(zip(self._filled.tolist(), self._covariance, strict=True)), [0.0] * self.value.size
        for i in range(self.value.size):
            if i in rows:
                row = np.zeros(self.value.size)
                row[self._filled] = rows[i]
            yield row.tolist() if i in rows else empty

    def _scaled(self, factors: Any) -> "Corrected":
        """Times a number, or one for each bin."""
        own = np.broadcast_to(factors, self.value.shape).ravel()[self._filled]
        shifts = {name: shift * factors for name, shift in self.shifts.items()}
        return replace(
            self, value=self.value * factors, shifts=shifts, _covariance=self._covariance * np.outer(own, own)
        )


@dataclass(frozen=True, eq=False)
class Unfolded:
    """True spectra, within the card's cuts. Every quantity is integrated over its bin and its cell."""

    observable: str
    pdg: int
    edges: np.ndarray
    cells: list[dict[str, tuple[float, float]]]
    """The range of each variable of [bins]. The last one varies fastest."""
    pairs: Corrected
    """In the units of the data's `counts`."""
    multiplicity: Corrected | None
    """Pairs per DIS event in the cell's x and Q²; None if the input cannot give it."""
    luminosity: float | None
    """What `pairs` stand for, in 1/fb."""
    method: str
    iterations: int | None
    notes: list[str]

    @property
    def sigma(self) -> Corrected | None:
        """In pb; None without a luminosity."""
        return self.pairs._scaled(1 / (self.luminosity * PB_PER_FB)) if self.luminosity else None

    @property
    def _how(self) -> str:
        return f"{self.iterations} Bayesian iterations" if self.iterations else "matrix inversion"

    def _columns(self) -> dict[str, np.ndarray | None]:
        quantities = {"pairs": self.pairs, "multiplicity": self.multiplicity, "sigma": self.sigma}
        return {
            name + suffix: getattr(quantity, part, None)
            for name, quantity in quantities.items()
            for suffix, part in (("", "value"), ("_error", "error"), ("_systematic", "systematic"))
        }

    def table(self) -> pd.DataFrame:
        """A row for each bin of each cell, in the order of the covariance."""
        size, table = len(self.edges) - 1, {}
        for name in self.cells[0]:
            spans = np.repeat([cell[name] for cell in self.cells], size, axis=0)
            table[f"{name}_low"], table[f"{name}_high"] = spans.T
        table["low"], table["high"] = np.tile([self.edges[:-1], self.edges[1:]], len(self.cells))
        columns = {name: np.nan if own is None else own.ravel() for name, own in self._columns().items()}
        return pd.DataFrame(table | columns)

    def _without_covariance(self) -> dict[str, Any]:
        columns = self._columns()
        cells = [
            {"bins": {name: list(span) for name, span in cell.items()}, "edges": self.edges.tolist()}
            | {name: None if own is None else _listed(own[i]) for name, own in columns.items()}
            | {"shifts": {name: _listed(shift[i]) for name, shift in self.pairs.shifts.items()}}
            for i, cell in enumerate(self.cells)
        ]
        facts = ("observable", "pdg", "luminosity", "method", "iterations", "notes")
        return {"cells": cells} | {name: getattr(self, name) for name in facts}

    def to_dict(self) -> dict[str, Any]:
        """What `qstar unfold --json` prints. An undefined value is None."""
        return self._without_covariance() | {"covariance": [list(row) for row in self.pairs._rows()]}
