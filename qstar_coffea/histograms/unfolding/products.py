"""The products of the weights of one event's entries, which the covariance between bins needs.

An entry is a pair or the event itself, at either level. Their slots are, for each level in turn, the pairs' cells in
groups of the observable's bins, and then the events' cells. Two different pairs of a species, or a pair and its
event, add their product once, at their two slots in either order. What one pair or event gives by itself is in its
spectrum and its response.
"""

import math
from collections.abc import Sequence
from itertools import chain
from typing import NamedTuple

import hist
import numpy as np

from qstar_coffea.histograms import family
from qstar_coffea.histograms.family import Family, Target
from qstar_coffea.histograms.sparse import LARGEST_DENSE, Sparse, memory_of, size_of
from qstar_coffea.histograms.spectra import Spectrum
from qstar_coffea.histograms.unfolding.entries import add_products, entries_of, partners
from qstar_coffea.histograms.unfolding.inclusive import Inclusive
from qstar_coffea.kinematics.compiled import loop
from qstar_coffea.pairs.record import Pairs
from qstar_coffea.settings.card import Card
from qstar_coffea.settings.variables import LEVELS

MOST_PRODUCTS = 400_000
"""Bins are grouped until about this many products can occur. Stored results rely on it."""


class _Levels(NamedTuple):
    """Pairs or events, with a row for each level. What does not count has no weight."""

    slot: np.ndarray
    weight: np.ndarray


@loop
def _add(sums: np.ndarray, species: np.ndarray, i: np.ndarray, a: _Levels, j: np.ndarray, b: _Levels) -> None:
    """For a dense histogram, where numpy takes five times as long. `sums` are by two slots and the species."""
    for k in range(len(i)):
        one, other = np.uint64(i[k]), np.uint64(j[k])  # unsigned indices need no check for a minus
        for m in range(2):
            for n in range(2):
                place = np.uint64(a.slot[m, one]), np.uint64(b.slot[n, other]), np.uint64(species[one])
                sums[place] += a.weight[m, one] * b.weight[n, other]


def products_name(observable: str) -> str:
    return f"products_{observable}_sums"


class Products(Family):
    largest_dense, varied, listed = LARGEST_DENSE, False, False

    def __init__(self, card: Card, observable: str) -> None:
        self.name = products_name(observable)
        self.spectrum, self.inclusive = Spectrum(card, observable), Inclusive(card)
        self.species, self.cells = len(card.hadrons.pdg), size_of(self.spectrum.cells)
        self.bins, self.event_cells = size_of(self.spectrum.own), size_of(self.inclusive.cells)
        shared = {axis.name: axis.size for axis in self.inclusive.cells}
        within_event = size_of(axis for axis in self.spectrum.cells if axis.name not in shared)
        ungrouped = self.species * math.prod(shared.values()) * 2 * within_event**2
        self.groups = min(max(math.isqrt(MOST_PRODUCTS // ungrouped), 1), self.bins)
        self.per_level = self.cells * self.groups + self.event_cells
        size = min(2 * self.per_level, 2**26)  # a card with more is refused for the size of its spectra
        slots = (hist.axis.Integer(0, size, name=name, flow=False) for name in ("one", "other"))
        self.axes = {self.name: (family.pdg_axis(card), *slots)}

    def grouped(self, slot: np.ndarray) -> np.ndarray:
        """The slots within a level, of pairs in these flat bins of the spectrum."""
        if self.groups == self.bins:
            return slot
        own, cell = np.divmod(slot, self.cells)
        return cell + self.cells * (own * self.groups // self.bins)

    def fill(self, pairs: Pairs, targets: Sequence[Target]) -> None:
        [target], rows, size = targets, pairs.rows, 2 * self.per_level
        of_pairs, of_events = (
            _Levels(np.empty((2, n), np.int64), np.zeros((2, n)))
            for n in (len(rows.event), len(pairs.events["true"]))
        )
        for n, level in enumerate(LEVELS):
            slot, counted = entries_of(self.spectrum, pairs, level)
            np.add(self.grouped(slot), n * self.per_level, out=of_pairs.slot[n])
            np.copyto(of_pairs.weight[n], target.weight[level], where=counted)
            slot, counted = self.inclusive.entries(pairs, level)
            np.add(slot, (n + 1) * self.per_level - self.event_cells, out=of_events.slot[n])
            np.copyto(of_events.weight[n], target.event_weight[level], where=counted)
        with_event = np.arange(len(rows.event)), rows.event, of_events
        histogram = target.histograms[self.name]
        sums = None if isinstance(histogram, Sparse) else np.zeros((size, size, self.species))
        for i, j, others in chain([with_event], ((i, j, of_pairs) for i, j in partners(pairs))):
            if sums is not None:
                _add(sums, rows.species, i, of_pairs, j, others)
                continue
            a, b = of_pairs.slot.take(i, axis=1)[:, None], others.slot.take(j, axis=1)
            places = rows.species.take(i) + self.species * (np.minimum(a, b) + size * np.maximum(a, b))
            add_products(
                histogram, places, of_pairs.weight.take(i, axis=1)[:, None] * others.weight.take(j, axis=1)
            )
        if sums is not None:
            memory_of(histogram)[:, 1] += sums.ravel()
