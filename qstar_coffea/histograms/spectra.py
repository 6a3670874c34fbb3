"""Spectra of pairs at each level."""

import math
from collections.abc import Iterator, Sequence

import hist
import numpy as np
import pandas as pd

from qstar_coffea.histograms import family
from qstar_coffea.histograms.family import Axes, Family, Reduce, Target
from qstar_coffea.histograms.sparse import LARGEST_DENSE, memory_of
from qstar_coffea.pairs.record import Pairs
from qstar_coffea.settings import variables
from qstar_coffea.settings.card import Card, EvenBins

_MOST_EXPORTED_CELLS = 1000


class Spectrum(Family):
    """A variable of the card's [spectra], in each cell of its [bins]."""

    largest_dense = LARGEST_DENSE

    def __init__(self, card: Card, name: str) -> None:
        self.name, self.cells = name, family.cell_axes(card, but=name)
        self.own: Axes = (family.numeric_axis(card.spectra[name], name),)
        self.axes = {name: (*family.pair_axes(card), *self.cells, *self.own)}

    def binned(self, pairs: Pairs, level: str) -> tuple[dict[str, np.ndarray], np.ndarray]:
        """Each pair's bin on each axis, and which pairs go in: the selected ones that have no NaN."""
        at, mask, slots = pairs.at[level], pairs.selected[level], {}
        for axis, name in (
            *((a, pairs.binned(a.name)) for a in self.cells),
            *((a, a.name) for a in self.own),
        ):
            slots[axis.name], mask = family.slots_of(at, name, axis), mask & ~np.isnan(at[name])
        return slots, mask

    def fill(self, pairs: Pairs, targets: Sequence[Target]) -> None:
        for i, level in enumerate(variables.LEVELS):
            slots, mask = self.binned(pairs, level)
            places = family.place(self.axes[self.name], pdg=pairs.rows.species, level=i, **slots)
            family.add(targets, self.name, level, places, mask)

    def exported(self, reduce: Reduce) -> Iterator[tuple[str, hist.Hist]]:
        """Summed over the cells; and in each cell that has pairs, if the card has not too many."""
        name, by_cell = self.name, 0 < math.prod(axis.size for axis in self.cells) <= _MOST_EXPORTED_CELLS
        for level in variables.LEVELS:
            yield f"{level}/{name}", (whole := reduce(name, (name,), level=level))
            if by_cell and self.cells:
                view = reduce(name, (*(axis.name for axis in self.cells), name), level=level).view(flow=True)
                view = np.asarray(view)[(slice(1, -1),) * len(self.cells)]
                for cell in np.argwhere(view["variance"].any(axis=-1)):
                    label, part = (
                        "_".join(f"{a.name}{i}" for a, i in zip(self.cells, cell, strict=True)),
                        whole.copy(),
                    )
                    memory_of(part)[:] = view[tuple(cell)].tolist()
                    yield f"{level}/{name}_binned/{label}", part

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
