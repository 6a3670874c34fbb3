"""The products of the weights of one event's entries, which the covariance between bins needs.

An entry is a pair or the event itself, at either level. Their slots are, for each level in turn, the pairs' cells in
groups of the observable's bins, and then the events' cells. Two different pairs of a species, or a pair and its
event, add their product at (lower slot, higher slot). What one pair or event gives by itself is in its spectrum and
its response.
"""

import math
from collections.abc import Sequence
from itertools import product

import hist
import numpy as np

from qstar_coffea.histograms import family
from qstar_coffea.histograms.family import Family, Target
from qstar_coffea.histograms.sparse import LARGEST_DENSE, size_of
from qstar_coffea.histograms.spectra import Spectrum
from qstar_coffea.histograms.unfolding.entries import add_products, entries_of, partners
from qstar_coffea.histograms.unfolding.inclusive import Inclusive
from qstar_coffea.pairs.record import Pairs
from qstar_coffea.settings.card import Card
from qstar_coffea.settings.variables import LEVELS

MOST_PRODUCTS = 400_000
"""Bins are grouped until about this many products can occur. Stored results rely on it."""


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
        slots = (hist.axis.Integer(0, size, name=name, flow=False) for name in ("lower", "higher"))
        self.axes = {self.name: (family.pdg_axis(card), *slots)}

    def grouped(self, slot: np.ndarray) -> np.ndarray:
        """The slots within a level, of pairs in these flat bins of the spectrum."""
        if self.groups == self.bins:
            return slot
        own, cell = np.divmod(slot, self.cells)
        return cell + self.cells * (own * self.groups // self.bins)

    def fill(self, pairs: Pairs, targets: Sequence[Target]) -> None:
        [target], event, species = targets, pairs.rows.event, pairs.rows.species
        of_pairs, of_events = [], []
        for n, level in enumerate(LEVELS):
            slot, counted = entries_of(self.spectrum, pairs, level)
            if counted.any():
                weight = np.where(counted, target.weight[level], 0.0)
                of_pairs.append((n * self.per_level + self.grouped(slot), weight))
            slot, counted = self.inclusive.entries(pairs, level)
            if counted.any():
                weight = np.where(counted, target.event_weight[level], 0.0)
                slot = slot + ((n + 1) * self.per_level - self.event_cells)
                of_events.append((slot.take(event), weight.take(event)))

        def add(first: list, second: list, species: np.ndarray) -> None:
            for (a, w_a), (b, w_b) in product(first, second):
                places = np.maximum(a, b) * (2 * self.per_level) + np.minimum(a, b)
                places = places * self.species + species if self.species > 1 else places
                add_products(target.histograms[self.name], places, w_a * w_b)

        add(of_pairs, of_events, species)
        for i, j in partners(pairs, pairs.selected["true"] | pairs.selected["reco"]):
            first, second = ([(slot.take(k), w.take(k)) for slot, w in of_pairs] for k in (i, j))
            add(first, second, species.take(i))
