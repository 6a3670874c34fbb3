"""A measured spectrum of |q*| or qT in one bin of x, z and Q: the input of a fit."""

from dataclasses import dataclass
from functools import lru_cache
from pathlib import Path
from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike
from pydantic import StrictFloat

from qstar_coffea.errors import UsageError
from qstar_coffea.settings.limits import MOST_SPECTRUM_BINS
from qstar_coffea.settings.textfiles import Table, read_json
from qstar_coffea.settings.urls import expanded
from qstar_coffea.theory import Templates, TheoryError
from qstar_coffea.theory.domain import Array, bin_edges

__all__ = ["Spectrum"]

HISTOGRAMS = {"q_star": "abs_q_star", "qT": "qT"}
"""The spectrum of a card that holds each observable."""

REACH = 0.5
"""Unless told otherwise, the theory is used up to this fraction of Q."""

# Templates keep their quadrature weights, which toys and systematic variations then share.
_templates = lru_cache(maxsize=8)(Templates)


class _SpectrumFile(Table):
    observable: str
    x: StrictFloat
    z: StrictFloat
    Q: StrictFloat
    edges: list[StrictFloat]
    counts: list[StrictFloat]
    variances: list[StrictFloat] | None = None
    response: list[list[StrictFloat]] | None = None
    true_edges: list[StrictFloat] | None = None
    purity: list[StrictFloat] | None = None
    background: list[StrictFloat] | None = None


@dataclass(frozen=True, eq=False)
class Spectrum:
    """Counts in the bins between `edges`, then in the overflow. Lists are turned into arrays, and checked.

    The expectation is N (template @ response)/purity + background, with a free N.
    """

    observable: str
    x: float
    z: float
    Q: float
    edges: Array
    counts: Array
    variances: Array | None = None
    """The sum of squared weights in each bin, if the counts are weighted."""
    response: Array | None = None
    """[i][j]: the probability that a pair of true bin i is counted in bin j. A row sums to its efficiency."""
    true_edges: Array | None = None
    """The edges of the response's rows, if they are not `edges`. Its last row is their overflow."""
    purity: Array | None = None
    """The share of each bin, background aside, that comes through the response."""
    background: Array | None = None
    """The expected count of background in each bin."""

    def __post_init__(self) -> None:
        try:
            for name in "edges", "true_edges":
                if getattr(self, name) is not None:
                    object.__setattr__(self, name, bin_edges(getattr(self, name)))
            true_edges = self.templates().edges
        except TheoryError as error:
            raise UsageError(str(error)) from None
        for name in "counts", "variances", "purity", "background", "response":
            shape = (len(true_edges), len(self.edges)) if name == "response" else (len(self.edges),)
            if getattr(self, name) is not None:
                object.__setattr__(self, name, _checked(name, getattr(self, name), shape))
        if self.variances is not None and np.any((self.counts > 0) & (self.variances == 0)):
            raise UsageError("variances must be positive wherever counts are")
        if self.purity is not None and np.any((self.purity == 0) | (self.purity > 1)):
            raise UsageError("purity must be above 0 and at most 1; give 1 for a bin where it is unknown")
        if self.response is None and self.true_edges is not None:
            raise UsageError("true_edges are the rows of a response, but there is none")
        if self.response is not None and true_edges[0] > 0:
            raise UsageError("with a response the true edges must start at 0, as pairs migrate in from below")
        if self.response is not None and self.response.sum(axis=1).max() > 1 + 1e-4:
            raise UsageError(
                f"response has a row that sums to {self.response.sum(axis=1).max():.5g}; a row holds the "
                "probabilities for one true bin, which sum to at most 1"
            )

    @classmethod
    def load(cls, path: str | Path) -> Self:
        """Read a JSON object whose keys are this class's fields."""
        content = read_json(expanded(path))
        for name, value in content.items() if isinstance(content, dict) else ():
            rows = value if name == "response" and isinstance(value, list) else []
            size = max(len(row) if isinstance(row, list) else 0 for row in (value, *rows))
            if size > MOST_SPECTRUM_BINS + 1:
                raise UsageError(
                    f"{path}: {name} has {size:,} values, but the limit is {MOST_SPECTRUM_BINS:,} bins"
                )
        fields = _SpectrumFile.parse(content, path).model_dump()
        try:
            return cls(**fields)
        except UsageError as error:
            raise UsageError(f"{path}: {error}") from None

    def outline(self) -> dict[str, Any]:
        """What was fitted, as JSON values."""
        point = {name: getattr(self, name) for name in ("observable", "x", "z", "Q")}
        bins = {"edges": self.edges.tolist(), "counts": self.counts.tolist()}
        return point | bins | {"folded": self.response is not None}

    def templates(self, model: str = "gaussian") -> Templates:
        """The theory in the true bins."""
        edges = self.edges if self.true_edges is None else self.true_edges
        return _templates(self.observable, tuple(edges), x=self.x, z=self.z, Q=self.Q, model=model)


def checked_reach(reach: float) -> float:
    if not 0 < reach <= 2:
        raise UsageError(f"the reach is a fraction of Q between 0 and 2, not {reach:g}")
    return reach


def folding(matrix: Array, true: Array, reco: Array) -> dict[str, Any]:
    """`response` and `purity` from a simulation's pairs: by true and counted bin, and all at either level."""
    matrix = np.maximum(matrix, 0)  # negative weights can leave a sparse cell below 0
    rows, columns = matrix.sum(axis=1), matrix.sum(axis=0)
    return {
        "response": matrix / np.where(rows > 0, np.maximum(true, rows), 1)[:, None],
        "purity": np.divide(columns, np.maximum(reco, columns), out=np.ones(len(reco)), where=columns > 0),
    }


def _checked(name: str, values: ArrayLike, shape: tuple[int, ...]) -> Array:
    wanted = f"{name} must hold {' × '.join(map(str, shape))} numbers, one for each bin and the overflow"
    try:
        array = np.array(values, dtype=float)
    except ValueError:
        raise UsageError(wanted) from None
    if array.shape != shape:
        raise UsageError(f"{wanted}, not {' × '.join(map(str, array.shape))}")
    bad = array[~(np.isfinite(array) & (array >= 0))]
    if bad.size:
        hint = "; merge bins, or give a background instead of subtracting it" if name == "counts" else ""
        raise UsageError(f"{name} must be finite and not negative, unlike {bad[0]:g}{hint}")
    return array
