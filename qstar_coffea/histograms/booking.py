"""Which families of histograms a card asks for, and how much memory they take."""

import math
from collections.abc import Mapping

import hist

from qstar_coffea.errors import UsageError
from qstar_coffea.histograms.family import Axes, Family
from qstar_coffea.histograms.resolution import Methods, Regions, Resolution
from qstar_coffea.histograms.response import Response
from qstar_coffea.histograms.spectra import Coverage, Custom, Spectrum
from qstar_coffea.settings.card import Card


class Booking:
    """The card's histograms, and a user's own with these axes. Nothing is allocated yet."""

    def __init__(self, card: Card, custom: Mapping[str, Axes] | None = None) -> None:
        self.card = card
        self.responses = {name: Response(card, name) for name in card.resolution.response}
        self.resolution, self.methods = Resolution(card), Methods(card)
        self.families: list[Family] = []
        for name in card.spectra:
            self.families += [
                Spectrum(card, name),
                *([self.responses[name]] if name in self.responses else []),
            ]
        self.families += [Coverage(card), Regions(card), self.resolution, self.methods]
        if card.spin.flips:
            from qstar_coffea.histograms.spin import SpinSums  # the theory loads only when it is needed

            self.families.append(SpinSums(card))
        self.families += [Custom(card, name, axes) for name, axes in (custom or {}).items()]
        self.axes = {name: axes for family in self.families for name, axes in family.axes.items()}

    def check_memory(self, copies: int = 1) -> None:
        sizes = {
            name: copies * 16e-6 * math.prod(axis.extent for axis in axes) for name, axes in self.axes.items()
        }
        if sum(sizes.values()) > self.card.output.memory_limit_MB:
            largest = max(sizes, key=sizes.__getitem__)
            raise UsageError(
                f"the card's histograms would take {sum(sizes.values()):,.0f} MB, above the limit of "
                f"{self.card.output.memory_limit_MB:,.0f} MB; the largest is {largest}, with {sizes[largest]:,.0f} MB. "
                "Use fewer bins, or raise output.memory_limit_MB"
            )

    def allocate(self) -> dict[str, hist.Hist]:
        return {name: hist.Hist(*axes, storage=hist.storage.Weight()) for name, axes in self.axes.items()}
