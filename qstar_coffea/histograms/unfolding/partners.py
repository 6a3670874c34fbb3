"""What two pairs of one event add to the variance of a spectrum's bin, or of the yield, that holds both.

Their product goes to their common cell on each axis of [bins], or to its underflow if they differ. So it counts in a
cell only if both lie there, and in every sum over that axis.
"""

from collections.abc import Sequence

import numpy as np

from qstar_coffea.histograms import family
from qstar_coffea.histograms.family import Family, Target
from qstar_coffea.histograms.sparse import LARGEST_DENSE
from qstar_coffea.histograms.spectra import Spectrum
from qstar_coffea.histograms.unfolding.entries import add_products, partners
from qstar_coffea.pairs.record import Pairs
from qstar_coffea.settings.card import Card
from qstar_coffea.settings.variables import LEVELS


def partners_name(variable: str | None) -> str:
    """None stands for the yield."""
    return f"partners_{variable}_sums" if variable else "partners_sums"


class Partners(Family):
    largest_dense, varied, listed = LARGEST_DENSE, False, False

    def __init__(self, card: Card) -> None:
        self.spectra = {name: Spectrum(card, name) for name in card.spectra}
        self.axes = {partners_name(name): spectrum.axes[name] for name, spectrum in self.spectra.items()}
        self.axes[partners_name(None)] = family.pair_axes(card)

    def fill(self, pairs: Pairs, targets: Sequence[Target]) -> None:
        [target] = targets
        for n, level in enumerate(LEVELS):
            binned = {name: spectrum.binned(pairs, level) for name, spectrum in self.spectra.items()}
            for i, j in partners(pairs, pairs.selected[level]):
                products = 2 * target.weight[level].take(i) * target.weight[level].take(j)
                start = family.place(self.axes[partners_name(None)], pdg=pairs.rows.species.take(i), level=n)
                add_products(target.histograms[partners_name(None)], start, products)
                for variable, (slots, counted) in binned.items():
                    same = np.flatnonzero(slots[variable].take(i) == slots[variable].take(j))
                    same = same[counted[i[same]] & counted[j[same]]]
                    a, b, name = i[same], j[same], partners_name(variable)
                    common = {axis: own[a] * (own[a] == own[b]) for axis, own in slots.items()}
                    places = start[same] + family.place(self.axes[name], **common)
                    add_products(target.histograms[name], places, products[same])
