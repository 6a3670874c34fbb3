"""What the report shows across the plane of x and Q², in the card's bins or, where it has none, in usual ones."""

from collections.abc import Iterator, Sequence

import hist
import numpy as np

from qstar_coffea.histograms import family
from qstar_coffea.histograms.family import Family, Reduce, Target
from qstar_coffea.histograms.sparse import LARGEST_DENSE
from qstar_coffea.histograms.spectra import Spectrum
from qstar_coffea.pairs.record import Pairs
from qstar_coffea.settings.card import Card, EvenBins

GRID, MIGRATION = "grid_sums", "migration_sums"


def _decades(x_bins: int, Q2_bins: int) -> dict[str, EvenBins]:
    """With so many bins in each factor of ten."""
    return {
        "x": EvenBins(bins=5 * x_bins, start=1e-5, stop=1.0, log=True),
        "Q2": EvenBins(bins=5 * Q2_bins, start=0.1, stop=1e4, log=True),
    }


def _axes(card: Card, usual: dict[str, EvenBins | tuple[float, ...]]) -> family.Axes:
    return tuple(family.numeric_axis(card.bins.get(name, bins), name) for name, bins in usual.items())


class Grid(Spectrum):
    """The |q*| spectrum in cells of x, Q² and z."""

    largest_dense, varied, listed = LARGEST_DENSE, False, False

    def __init__(self, card: Card) -> None:
        self.name, self.cells = GRID, _axes(card, {**_decades(1, 2), "z": (0.0, 0.1, 0.2, 0.4, 1.0)})
        self.own = (family.numeric_axis(card.spectra["abs_q_star"], "abs_q_star"),)
        self.axes = {GRID: (*family.pair_axes(card), *self.cells, *self.own)}

    def exported(self, reduce: Reduce) -> Iterator[tuple[str, hist.Hist]]:
        return iter(())


class Migration(Family):
    """The selected pairs of each level, those "found" at both by their true bin, and those that "stayed" in it."""

    largest_dense, varied, listed = LARGEST_DENSE, False, False

    def __init__(self, card: Card) -> None:
        self.cells = _axes(card, {**_decades(5, 5)})
        count = family.category_axis("count", ("true", "reco", "found", "stayed"))
        self.axes = {MIGRATION: (family.pdg_axis(card), count, *self.cells)}

    def fill(self, pairs: Pairs, targets: Sequence[Target]) -> None:
        axes, cell, known = self.axes[MIGRATION], {}, {}
        names = {axis.name: pairs.binned(axis.name) for axis in self.cells}
        for level, at in pairs.at.items():
            slots = {axis.name: family.slots_of(at, names[axis.name], axis) for axis in self.cells}
            cell[level] = family.place(axes, pdg=pairs.rows.species, **slots)
            known[level] = pairs.selected[level] & ~np.isnan(at[names["x"]] + at[names["Q2"]])
        found = known["true"] & pairs.selected["reco"]
        counts = (
            ("true", cell["true"], known["true"]),
            ("reco", cell["reco"], known["reco"]),
            ("reco", cell["true"], found),
            ("reco", cell["true"], found & known["reco"] & (cell["true"] == cell["reco"])),
        )
        for i, (weight, places, mask) in enumerate(counts):
            family.add(targets, MIGRATION, weight, places + family.place(axes, count=i), mask)
