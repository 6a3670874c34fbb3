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
        [target], whole = targets, partners_name(None)
        for i, j in partners(pairs):
            found: dict[str, list[tuple[np.ndarray, np.ndarray]]] = {name: [] for name in self.axes}
            for n, level in enumerate(LEVELS):
                weight = np.where(pairs.selected[level], target.weight[level], 0.0)
                products = 2 * weight.take(i) * weight.take(j)
                start = family.place(self.axes[whole], pdg=pairs.rows.species.take(i), level=n)
                found[whole].append((start, products))
                for variable, spectrum in self.spectra.items():
                    (slots, counted), name = spectrum.binned(pairs, level), partners_name(variable)
                    same = np.flatnonzero(slots[variable].take(i) == slots[variable].take(j))
                    a, b = i.take(same), j.take(same)
                    common = {axis: own.take(a) for axis, own in slots.items()}
                    for axis in spectrum.cells:
                        common[axis.name] *= common[axis.name] == slots[axis.name].take(b)
                    places = start.take(same) + family.place(self.axes[name], **common)
                    found[name].append((places, products.take(same) * (counted.take(a) & counted.take(b))))
            for name, parts in found.items():
                add_products(target.histograms[name], *map(np.concatenate, zip(*parts, strict=True)))
