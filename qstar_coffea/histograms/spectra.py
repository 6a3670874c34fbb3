"""Spectra of pairs at each level."""

from collections.abc import Iterator, Sequence
from itertools import product

import hist
import numpy as np
import pandas as pd

from qstar_coffea.histograms import family
from qstar_coffea.histograms.family import Axes, Family, Reduce, Target
from qstar_coffea.pairs.record import Pairs
from qstar_coffea.settings import variables
from qstar_coffea.settings.card import Card, EvenBins

_MOST_EXPORTED_CELLS = 1000


class Spectrum(Family):
    """A variable of the card's [spectra], in each cell of its [bins]."""

    def __init__(self, card: Card, name: str) -> None:
        self.name, self.cells = name, family.cell_axes(card, but=name)
        self.own: Axes = (family.numeric_axis(card.spectra[name], name),)
        self.axes = {name: (*family.pair_axes(card), *self.cells, *self.own)}

    def fill(self, pairs: Pairs, targets: Sequence[Target]) -> None:
        for i, (level, at) in enumerate(pairs.at.items()):
            columns = [(axis, at[pairs.binned(axis.name)]) for axis in self.cells]
            columns += [(axis, at[axis.name]) for axis in self.own]
            mask = pairs.selected[level] & ~np.isnan(sum(values for _, values in columns))
            slots = {axis.name: family.slots(axis, values) for axis, values in columns}
            places = family.place(self.axes[self.name], pdg=pairs.rows.species, level=i, **slots)
            family.add(targets, self.name, level, places, mask)

    def exported(self, reduce: Reduce) -> Iterator[tuple[str, hist.Hist]]:
        """Summed over the cells, and in each of them if they are not too many."""
        name, cells = self.name, list(product(*(range(axis.size) for axis in self.cells)))
        for level in variables.LEVELS:
            histogram = reduce(name, (*(axis.name for axis in self.cells), name), level=level)
            yield f"{level}/{name}", histogram.project(name)
            for cell in cells if self.cells and len(cells) <= _MOST_EXPORTED_CELLS else ():
                picks = {axis.name: i for axis, i in zip(self.cells, cell, strict=True)}
                label = "_".join(f"{axis}{i}" for axis, i in picks.items())
                yield f"{level}/{name}_binned/{label}", histogram[picks]

    @staticmethod
    def table(histogram: hist.Hist, per_pb: float | None) -> pd.DataFrame:
        """Each bin's pairs, and dσ/dX in pb per unit of X, which is NaN without a luminosity."""
        edges, values, errors = histogram.axes[0].edges, histogram.values(), np.sqrt(histogram.variances())
        scale = 1 / (np.diff(edges) * (per_pb or np.nan))
        pairs = {"low": edges[:-1], "high": edges[1:], "pairs": values, "pairs_error": errors}
        return pd.DataFrame(pairs | {"dsigma": values * scale, "dsigma_error": errors * scale})


class Coverage(Spectrum):
    """The pairs in x and Q², by the card's method."""

    def __init__(self, card: Card) -> None:
        self.name, self.own = "coverage", ()
        self.cells = tuple(
            family.numeric_axis(EvenBins(bins=50, start=start, stop=stop, log=True), name)
            for name, start, stop in (("x", 1e-5, 1.0), ("Q2", 0.1, 1e4))
        )
        self.axes = {self.name: (*family.pair_axes(card), *self.cells)}

    def exported(self, reduce: Reduce) -> Iterator[tuple[str, hist.Hist]]:
        for level in variables.LEVELS:
            yield f"{level}/coverage", reduce("coverage", ("x", "Q2"), level=level)


class Custom(Family):
    """A user's histogram, on any kinds of axes that are named after variables."""

    def __init__(self, card: Card, name: str, own: Axes) -> None:
        self.name, self.own, self.pdg = name, own, np.array(card.hadrons.pdg)
        self.axes = {name: (*family.pair_axes(card), *own)}

    def fill(self, pairs: Pairs, targets: Sequence[Target]) -> None:
        for level, at in pairs.at.items():
            columns = [at[axis.name] for axis in self.own]
            # `hist` would put NaN in the overflow.
            rows = np.flatnonzero(pairs.selected[level] & ~np.isnan(sum(columns)))
            values = self.pdg[pairs.rows.species[rows]], level, *(column[rows] for column in columns)
            for target in targets if len(rows) else ():
                target.histograms[self.name].fill(*values, weight=target.weight[level][rows])

    def exported(self, reduce: Reduce) -> Iterator[tuple[str, hist.Hist]]:
        for level in variables.LEVELS if 0 < len(self.own) <= 3 else ():
            yield (
                f"{level}/{self.name}",
                reduce(self.name, tuple(axis.name for axis in self.own), level=level),
            )
