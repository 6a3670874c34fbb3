"""The asymmetry between q* and −q*, and how much of its change in a variation is noise."""

import math
from collections.abc import Sequence

import numpy as np

from qstar_coffea.histograms import family
from qstar_coffea.histograms.family import Family, Reduce, Target
from qstar_coffea.histograms.sparse import memory_of
from qstar_coffea.pairs.record import Pairs
from qstar_coffea.settings.card import Card

NAME = "signs_sums"


def signed(pairs: Pairs, weight: np.ndarray) -> np.ndarray:
    """Each selected reconstructed pair's weight times the sign of its q*, and 0 for the others."""
    q_star = pairs.at["reco"]["q_star"]
    return np.where(pairs.selected["reco"] & ~np.isnan(q_star), np.copysign(1.0, q_star) * weight, 0.0)


class Signs(Family):
    """Sums over pairs of the signed weight, and of its change from the nominal one."""

    listed = False

    def __init__(self, card: Card) -> None:
        self.species = len(card.hadrons.pdg)
        self.axes = {NAME: (family.pdg_axis(card), family.category_axis("sum", ("signed", "change")))}

    def fill(self, pairs: Pairs, targets: Sequence[Target]) -> None:
        inside = (pairs.events["true"] | pairs.events["reco"]).take(pairs.rows.event)
        for target in targets:
            own = signed(pairs, target.weight["reco"])
            # A variation that was selected apart is taken as independent of the nominal pairs.
            change = math.sqrt(2) * own if target.nominal is None else own - inside * target.nominal
            sums = memory_of(target.histograms[NAME]).reshape(2, self.species, 2)
            sums[0, :, 0] += np.bincount(pairs.rows.species, own, self.species)
            sums[1, :, 1] += np.bincount(pairs.rows.species, change**2, self.species)

    @staticmethod
    def asymmetry(reduce: Reduce) -> tuple[float, float]:
        """(N₊ − N₋)/(N₊ + N₋), and the statistical error of its difference from the nominal one."""
        total = reduce("q_star", ("q_star",), level="reco").sum(flow=True).value
        sums = reduce(NAME, ("sum",))
        if not total > 0:
            return math.nan, math.nan
        return sums["signed"].value / total, math.sqrt(sums["change"].variance) / total
