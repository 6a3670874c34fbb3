"""Filling the histograms with a chunk's pairs."""

from collections.abc import Mapping

import hist
import numpy as np

from qstar_coffea import variables
from qstar_coffea.card import Card
from qstar_coffea.processor.level import Variables
from qstar_coffea.processor.residuals import ABSOLUTE, ANGLE, RELATIVE, ResidualFiller
from qstar_coffea.processor.selection import Pairs, method_for


class Filler:
    """Fills one set of histograms with the pairs in `among`."""

    def __init__(self, card: Card, pairs: Pairs, weight: np.ndarray, among: np.ndarray) -> None:
        self.card, self.pairs, self.weight, self.among = card, pairs, weight, among
        self.true, self.reco = pairs.at["true"], pairs.at["reco"]
        self.pdg = np.array(card.hadrons.pdg)[pairs.rows.species]
        self.method = method_for(card, self.true.level.angles_only)

    def fill(self, histograms: Mapping[str, hist.Hist]) -> dict[str, int]:
        """Fill all, and say how many pairs the comparison of methods took and left."""
        for name, histogram in histograms.items():
            if name.startswith("response_"):
                self._response(histogram, name.removeprefix("response_"))
            elif name == "regions":
                self._regions(histogram)
            elif not name.endswith(("_residuals", "_sums")):
                self._spectrum(histogram, name)
        # A cut on reconstructed values would trim the tails whose size is being measured.
        measured = self.among & self.pairs.selected["true"] & self.pairs.present["reco"]
        by_region, by_method = (
            ResidualFiller(histograms[f"{name}_residuals"], histograms[f"{name}_sums"])
            for name in ("resolution", "methods")
        )
        self._resolution(by_region, measured)
        compared = self._methods(by_method, measured)
        return {"compared": compared, "left out": int(measured.sum()) - compared}

    def _binned(self, at: Variables, name: str) -> np.ndarray:
        return at[variables.by_method(name, self.method)]

    def _fill(
        self, histogram: hist.Hist, mask: np.ndarray, columns: dict[str, np.ndarray], **fixed: str
    ) -> None:
        """Fill the pairs of `mask` whose columns are all defined: `hist` would put NaN in the overflow."""
        for column in columns.values():
            mask = mask & (column == column)
        rows = np.flatnonzero(mask & self.among)
        columns |= {"pdg": self.pdg}
        values = {name: column.take(rows) for name, column in columns.items()} | fixed
        if len(rows):
            histogram.fill(*(values[axis.name] for axis in histogram.axes), weight=self.weight.take(rows))

    def _spectrum(self, histogram: hist.Hist, name: str) -> None:
        names = [axis.name for axis in histogram.axes if axis.name not in ("pdg", "level")]
        # The method applies to the bins and the coverage, but not to a spectrum's own variable or a user's axes.
        by_method = set(names) - {name} if name in self.card.spectra or name == "coverage" else set()
        for level, at in self.pairs.at.items():
            columns = {axis: self._binned(at, axis) if axis in by_method else at[axis] for axis in names}
            self._fill(histogram, self.pairs.selected[level], columns, level=level)

    def _response(self, histogram: hist.Hist, name: str) -> None:
        both = self.pairs.selected["true"] & self.pairs.selected["reco"]
        columns = {"true": self.true[name], "reco": self.reco[name], "same_bin": np.ones(len(both), bool)}
        for axis in histogram.axes:
            if axis.name in self.card.bins:
                true, reco = self._binned(self.true, axis.name), self._binned(self.reco, axis.name)
                columns[axis.name] = true
                columns["same_bin"] &= (axis.index(true) == axis.index(reco)) & (reco == reco)
        self._fill(histogram, both, columns)

    def _region(self, eta: np.ndarray) -> np.ndarray:
        low, high = self.card.resolution.central
        return (eta >= low).astype(int) + (eta >= high)

    def _regions(self, histogram: hist.Hist) -> None:
        view = histogram.view()
        for i, (level, at) in enumerate(self.pairs.at.items()):
            rows = np.flatnonzero(self.among & self.pairs.selected[level])
            cell = (
                9 * self.pairs.rows.species[rows]
                + 3 * self._region(at["eta_e"][rows])
                + self._region(at["eta_h"][rows])
            )
            for part, weight in ((view.value, self.weight[rows]), (view.variance, self.weight[rows] ** 2)):
                part[:, i] += np.bincount(cell, weight, 9 * len(view)).reshape(-1, 3, 3)

    def _true_bin(self, values: np.ndarray) -> np.ndarray:
        size = abs(values)
        return sum(
            ((size >= edge).view(np.int8) for edge in self.card.resolution.edges),
            np.zeros(len(size), np.int32),
        ).astype(int)

    def _resolution(self, filler: ResidualFiller, measured: np.ndarray) -> None:
        electron, hadron = (self._region(self.true[name]) for name in ("eta_e", "eta_h"))
        region = filler.cell(pdg=self.pairs.rows.species, electron=electron, hadron=hadron)
        for i, name in enumerate(variables.RESOLVED):
            cell = np.where(measured, region + filler.cell(true=self._true_bin(self.true[name])), -1)
            for kind in (ABSOLUTE, RELATIVE):
                filler.fill(
                    cell, self.reco[name], self.true[name], self.weight, kind, observable=i, kind=kind
                )

    def _methods(self, filler: ResidualFiller, measured: np.ndarray) -> int:
        """Every method on the same pairs, those for which all are defined, in bins of the true qT."""
        if not measured.any() or not self.reco.level.whole_final_state:
            return 0
        for quantity, target in variables.COMPARED.items():
            if target in ("q_star", "x", "phi_h"):  # the others are defined whenever these are
                measured = measured & np.isfinite(self.reco[quantity] + self.true[target])
        cell = np.where(
            measured, filler.cell(pdg=self.pairs.rows.species, true=self._true_bin(self.true["qT"])), -1
        )
        for i, (quantity, target) in enumerate(variables.COMPARED.items()):
            kind = (
                RELATIVE
                if target in variables.COMPARED_RELATIVE
                else ANGLE
                if target == "phi_h"
                else ABSOLUTE
            )
            filler.fill(cell, self.reco[quantity], self.true[target], self.weight, kind, quantity=i)
        return int(measured.sum())
