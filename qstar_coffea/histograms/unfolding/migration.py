"""The full response: from every true cell and bin to every reconstructed one."""

import math
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from qstar_coffea.histograms import family
from qstar_coffea.histograms.family import Axes, Family, Target
from qstar_coffea.histograms.sparse import LARGEST_DENSE, size_of
from qstar_coffea.histograms.spectra import Spectrum
from qstar_coffea.histograms.unfolding.entries import Entries, add_products, entries_of
from qstar_coffea.pairs.record import Pairs
from qstar_coffea.settings.card import Card
from qstar_coffea.settings.variables import LEVELS

MOST_VARIED_BINS = 8000
"""With more bins than this, in all cells and species, only the nominal analysis keeps a full response."""


def migration_name(observable: str) -> str:
    return f"migration_{observable}_sums"


def migration_axes(binnings: Mapping[str, Any]) -> Axes:
    """The true axes, the reconstructed ones, and which weights are summed.

    Under "reco" are the reconstructed weights. Under "excess" the variance is Σ w_reco (w_true − w_reco), which
    the covariance of the two levels needs, and which is empty unless their weights differ.
    """
    sides = (family.numeric_axis(b, f"{level}_{name}") for level in LEVELS for name, b in binnings.items())
    return (*sides, family.category_axis("weights", ("reco", "excess")))


def add_migration(
    targets: Sequence[Target], name: str, places: np.ndarray, true: Entries, reco: Entries
) -> None:
    """Add what counts at both levels. `places` are those under "reco"."""
    both = true.counted & reco.counted
    family.add(targets, name, "reco", places, both)
    for target in targets[:1]:  # only the nominal analysis needs it, and that comes first
        histogram, weight = target.histograms[name], target.weight
        if len(rows := np.flatnonzero(both & (weight["true"] != weight["reco"]))):
            own, other = weight["reco"][rows], weight["true"][rows]
            add_products(histogram, places[rows] + size_of(histogram.axes) // 2, own * (other - own))


class Migration(Family):
    """The pairs that pass at both levels. Misses and fakes are what the spectrum has besides."""

    largest_dense, listed = LARGEST_DENSE, False

    def __init__(self, card: Card, observable: str) -> None:
        self.name, self.spectrum = migration_name(observable), Spectrum(card, observable)
        binnings = {axis.name: card.bins[axis.name] for axis in self.spectrum.cells}
        self.axes = {
            self.name: (
                family.pdg_axis(card),
                *migration_axes(binnings | {observable: card.spectra[observable]}),
            )
        }
        own = (*self.spectrum.cells, *self.spectrum.own)
        self.species, self.bins = len(card.hadrons.pdg), size_of(own)
        self.varied = self.species * math.prod(axis.size for axis in own) <= MOST_VARIED_BINS

    def fill(self, pairs: Pairs, targets: Sequence[Target]) -> None:
        true, reco = (entries_of(self.spectrum, pairs, level) for level in LEVELS)
        places = pairs.rows.species + self.species * (true.slot + self.bins * reco.slot)
        add_migration(targets, self.name, places, true, reco)
