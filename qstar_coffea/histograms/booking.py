"""Which families of histograms a card asks for, and how much memory they take."""

from collections import Counter
from collections.abc import Iterable, Mapping, Sequence

import hist

from qstar_coffea.errors import UsageError
from qstar_coffea.histograms.family import Axes, Family, Target
from qstar_coffea.histograms.plane import Grid, Migration
from qstar_coffea.histograms.resolution import Methods, Regions, Resolution
from qstar_coffea.histograms.response import Response
from qstar_coffea.histograms.signs import Signs
from qstar_coffea.histograms.sparse import Sparse, Sums, size_of
from qstar_coffea.histograms.spectra import Coverage, Custom, Spectrum
from qstar_coffea.histograms.spread import Spread
from qstar_coffea.histograms.unfolding import unfolding_families
from qstar_coffea.pairs.record import Pairs
from qstar_coffea.settings.card import Card


class Booking:
    """The card's histograms, and a user's own with these axes. Nothing is allocated yet."""

    def __init__(self, card: Card, custom: Mapping[str, Axes] | None = None) -> None:
        self.card = card
        self.responses = {name: Response(card, name) for name in card.resolution.response}
        cells = (False, True) if card.resolution.by_cell else (False,)
        self.resolutions = [Resolution(card, by_cell) for by_cell in cells]
        self.methods = [Methods(card, by_cell) for by_cell in cells]
        """Over all cells, and then for each if the card asks."""
        self.families: list[Family] = []
        for name in card.spectra:
            self.families += [
                Spectrum(card, name),
                *([self.responses[name]] if name in self.responses else []),
            ]
        self.families += [Coverage(card), Spread(card), Regions(card), *self.resolutions, *self.methods]
        self.families += [Grid(card), Migration(card), *unfolding_families(card)]
        self.families.append(Signs(card))
        if card.spin.flips:
            from qstar_coffea.histograms.spin import SpinSums  # the theory loads only when it is needed

            self.families.append(SpinSums(card))
        self.families += [Custom(card, name, axes) for name, axes in (custom or {}).items()]
        self.axes = {name: axes for family in self.families for name, axes in family.axes.items()}
        self.family = {name: family for family in self.families for name in family.axes}
        self.sparse = {
            name for name, axes in self.axes.items() if size_of(axes) > self.family[name].largest_dense
        }

    def refuse_above_limit(self, sizes: Mapping[str, float]) -> None:
        """`sizes` are in bytes, by the histogram's name."""
        total, limit = sum(sizes.values()) / 1e6, self.card.output.memory_limit_MB
        if total > limit:
            largest = max(sizes, key=sizes.__getitem__)
            raise UsageError(
                f"the card's histograms would take {total:,.0f} MB, above the limit of {limit:,.0f} MB; the "
                f"largest is {largest}, with {sizes[largest] / 1e6:,.0f} MB. "
                "Use fewer bins or variations, or raise output.memory_limit_MB"
            )

    def check_memory(self, copies: int = 1) -> None:
        """Before any is filled: of the dense histograms in so many slices of Q², and of each spectrum read whole."""
        sizes = {}
        for name, axes in self.axes.items():
            if name not in self.sparse:
                sizes[name] = (
                    16.0 * size_of(axes) * copies * (1 + self.family[name].varied * len(self.card.variations))
                )
            elif name in self.card.spectra or size_of(axes) >= 2**62:  # its places would overflow
                sizes[name] = 16.0 * size_of(axes)
        self.refuse_above_limit(sizes)

    def check_filled(self, sets: Iterable[Mapping[str, Sums]]) -> None:
        """Of these sets of histograms as they are now, since sparse ones grow."""
        every = [item for histograms in sets for item in histograms.items()]

        def sizes() -> Counter[str]:
            found: Counter[str] = Counter()
            for name, histogram in every:
                found[name] += histogram.nbytes if name in self.sparse else 16 * histogram.size
            return found

        if sizes().total() > 1e6 * self.card.output.memory_limit_MB:
            for name, histogram in every:
                if name in self.sparse:
                    histogram.filled()  # joins the entries that share a bin
            self.refuse_above_limit(sizes())

    def fill(self, pairs: Pairs, targets: Sequence[Target]) -> None:
        """Each family fills the targets that have its histograms."""
        for family in self.families:
            if own := [target for target in targets if next(iter(family.axes)) in target.histograms]:
                family.fill(pairs, own)

    def allocate(self, variation: bool = False) -> dict[str, Sums]:
        return {
            name: Sparse(*axes) if name in self.sparse else hist.Hist(*axes, storage=hist.storage.Weight())
            for name, axes in self.axes.items()
            if self.family[name].varied or not variation
        }
