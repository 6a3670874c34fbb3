"""How the pairs of each cell are spread in x, z and Q², which a fit must know also without a skim."""

from collections.abc import Sequence
from dataclasses import replace

import hist
import numpy as np

from qstar_coffea.histograms import family
from qstar_coffea.histograms.family import Family, Target
from qstar_coffea.histograms.sparse import LARGEST_DENSE
from qstar_coffea.pairs.record import Pairs
from qstar_coffea.settings.card import Card

NAME = "spread_sums"
SPANS = {"x": (1e-5, 1.0), "z": (0.01, 1.0), "Q2": (0.5, 2e4)}
_STEPS = 40
_STEP_AXES = {
    name: hist.axis.Regular(_STEPS, *span, transform=hist.axis.transform.log) for name, span in SPANS.items()
}


class Spread(Family):
    """Sums of w and of w ln(value) in steps of the logarithm, by the electron method. Their ratio is a step's mean."""

    largest_dense, varied, listed = LARGEST_DENSE, False, False

    def __init__(self, card: Card) -> None:
        self.cells = family.cell_axes(card)
        own = (
            family.category_axis("variable", SPANS),
            family.category_axis("sum", ("weight", "logarithm")),
            hist.axis.Integer(0, _STEPS, name="step", underflow=False, overflow=False),
        )
        self.axes = {NAME: (*family.pair_axes(card), *self.cells, *own)}

    def fill(self, pairs: Pairs, targets: Sequence[Target]) -> None:
        axes = self.axes[NAME]
        logarithms = family.place(axes, sum=1)
        for i, (level, at) in enumerate(pairs.at.items()):
            slots = {axis.name: family.slots_of(at, pairs.binned(axis.name), axis) for axis in self.cells}
            for j, (name, steps) in enumerate(_STEP_AXES.items()):
                mask = pairs.selected[level] & (at[name] > 0)
                log = np.where(mask, family.log_of(at, name), 0.0)
                step = family.slots_of(at, name, steps).clip(1, _STEPS) - 1
                places = family.place(axes, pdg=pairs.rows.species, level=i, variable=j, step=step, **slots)
                family.add(targets, NAME, level, places, mask)
                scaled = [replace(target, weight={level: target.weight[level] * log}) for target in targets]
                family.add(scaled, NAME, level, places + logarithms, mask)
