"""Resolutions: region by region, and method by method."""

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
import pandas as pd

from qstar_coffea.errors import UsageError
from qstar_coffea.histograms import family, residuals
from qstar_coffea.histograms.family import Axes, Family, Target
from qstar_coffea.histograms.residuals import ABSOLUTE, ANGLE, RELATIVE, Residual
from qstar_coffea.histograms.widths import widths
from qstar_coffea.pairs.level import Variables
from qstar_coffea.pairs.record import Pairs
from qstar_coffea.settings import variables
from qstar_coffea.settings.card import Card
from qstar_coffea.settings.textfiles import unknown

Summed = Callable[..., np.ndarray]
"""As `family.Reduce`, but giving `reduction.summed`, since a histogram for each row of a table is slow."""

_REGION_AXES = tuple(family.category_axis(name, variables.REGIONS) for name in ("electron", "hadron"))


def _regions(card: Card, at: Variables) -> dict[str, np.ndarray]:
    if "regions" not in at.kept:
        (low, high), etas = card.resolution.central, {"electron": at["eta_e"], "hadron": at["eta_h"]}
        at.kept["regions"] = {name: (eta >= low).astype(int) + (eta >= high) for name, eta in etas.items()}
    return at.kept["regions"]


class Regions(Family):
    """The pairs by the regions of the detector that their two tracks are in."""

    def __init__(self, card: Card) -> None:
        self.card, self.axes = card, {"regions": (*family.pair_axes(card), *_REGION_AXES)}

    def fill(self, pairs: Pairs, targets: Sequence[Target]) -> None:
        for i, (level, at) in enumerate(pairs.at.items()):
            places = family.place(
                self.axes["regions"], pdg=pairs.rows.species, level=i, **_regions(self.card, at)
            )
            family.add(targets, "regions", level, places, pairs.selected[level])


class _Residuals(Family):
    """Residuals and their sums of powers, in bins of a true size; `by_cell`, also in the true cell of [bins]."""

    def __init__(self, card: Card, stem: str, by_cell: bool, *own: Any) -> None:
        self.cells, self.listed = family.cell_axes(card) if by_cell else (), not by_cell
        if by_cell:
            stem, self.largest_dense = f"{stem}_cell", 0
        self.card, self.names = card, (f"{stem}_residuals", f"{stem}_sums")
        size = family.numeric_axis(card.resolution.edges, "true", "true size [GeV]")
        self.shared: Axes = (size, *own, family.pdg_axis(card), *self.cells)
        firsts = residuals.residual_axis(), residuals.power_axis()
        self.axes = {name: (first, *self.shared) for name, first in zip(self.names, firsts, strict=True)}

    def _cell(self, pairs: Pairs, mask: np.ndarray, size: str, **indices: np.ndarray) -> np.ndarray:
        at, key = pairs.at["true"], ("size", size)
        if key not in at.kept:
            at.kept[key] = family.slots(self.shared[0], abs(at[size]))
        for axis in self.cells:
            name = pairs.binned(axis.name)
            indices[axis.name], mask = family.slots_of(at, name, axis), mask & ~np.isnan(at[name])
        return np.where(
            mask, family.place(self.shared, true=at.kept[key], pdg=pairs.rows.species, **indices), -1
        )

    def _add(self, targets: Sequence[Target], cell: np.ndarray, entries: Sequence[Residual]) -> None:
        own = [
            ([target.histograms[name] for name in self.names], target.weight["reco"]) for target in targets
        ]
        residuals.add_residuals(own, cell, entries)

    def widths(self, summed: Summed, below: float | None, **choices: Any) -> list[dict[str, float]]:
        """A row for each bin of the true size, from 0 on; or one row for all the bins that end by `below`."""
        size = self.shared[0]
        spread, powers = (
            summed(name, (self.axes[name][0].name, size.name), **choices).reshape(size.extent, -1, 2)
            for name in self.names
        )
        counts, edges = spread[..., 0], np.array([0.0, *size.edges, np.inf])
        spans = [(i, i + 1) for i in range(len(counts)) if edges[i + 1] > 0]
        if below is not None:
            spans = [(0, int(np.searchsorted(edges, below, side="right")) - 1)]
        rows = []
        for start, stop in spans:
            total = powers[start:stop, :, 0].sum(axis=0), powers[start:stop, 0, 1].sum()
            found = widths(counts[start:stop].sum(axis=0), residuals.residual_axis().edges, *total)
            rows.append({"low": edges[start], "high": edges[stop]} | found)
        return rows


class Resolution(_Residuals):
    """Of q*, qT and sin φ_h qT, absolute and relative, in each region."""

    def __init__(self, card: Card, by_cell: bool = False) -> None:
        kind = family.category_axis("kind", ("absolute", "relative"))
        super().__init__(
            card,
            "resolution",
            by_cell,
            *_REGION_AXES,
            kind,
            family.category_axis("observable", variables.RESOLVED),
        )

    def fill(self, pairs: Pairs, targets: Sequence[Target]) -> None:
        true, reco = pairs.at["true"], pairs.at["reco"]
        regions = _regions(self.card, true)
        for i, name in enumerate(variables.RESOLVED):
            cell = self._cell(pairs, pairs.measured, name, **regions)
            kinds = {k: family.place(self.shared, observable=i, kind=k) for k in (ABSOLUTE, RELATIVE)}
            self._add(targets, cell, [Residual(reco[name], true[name], *each) for each in kinds.items()])


class Methods(_Residuals):
    """Every method on the same pairs, in bins of the true qT."""

    varied = False

    def __init__(self, card: Card, by_cell: bool = False) -> None:
        super().__init__(card, "methods", by_cell, family.category_axis("quantity", variables.COMPARED))

    @staticmethod
    def compared(pairs: Pairs) -> np.ndarray:
        """The measured pairs for which every method is defined."""
        true, reco = pairs.at["true"], pairs.at["reco"]
        if not (mask := pairs.measured & reco.level.whole_final_state).any():
            return mask
        if "compared" not in reco.kept:
            # The others are defined whenever these are.
            names = {
                q: target for q, target in variables.COMPARED.items() if target in ("q_star", "x", "phi_h")
            }
            columns = [*(reco[name] for name in names), *(true[name] for name in set(names.values()))]
            reco.kept["compared"] = np.logical_and.reduce([np.isfinite(column) for column in columns])
        return mask & reco.kept["compared"]

    def fill(self, pairs: Pairs, targets: Sequence[Target]) -> None:
        if not (mask := self.compared(pairs)).any():
            return
        true, reco = pairs.at["true"], pairs.at["reco"]
        cell = self._cell(pairs, mask, "qT")
        kinds = dict.fromkeys(variables.COMPARED_RELATIVE, RELATIVE) | {"phi_h": ANGLE}
        step = family.place(self.shared, quantity=1)
        entries = [
            Residual(reco[quantity], true[target], kinds.get(target, ABSOLUTE), i * step)
            for i, (quantity, target) in enumerate(variables.COMPARED.items())
        ]
        self._add(targets, cell, entries)

    def table(self, summed: Summed, variable: str, below: float | None, **bins: float) -> pd.DataFrame:
        known = dict.fromkeys(variables.COMPARED.values())
        if variable not in known:
            raise UsageError(unknown("variable", variable, known))
        rows = [
            {"method": method} | row
            for method in variables.methods_for(variable)
            for row in self.widths(summed, below, quantity=variables.by_method(variable, method), **bins)
        ]
        return pd.DataFrame(rows)
