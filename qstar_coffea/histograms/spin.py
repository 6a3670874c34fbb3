"""The sums from which asymmetries and their errors follow, kept as histograms so that they merge and scale.

For the functions f of `modulations`, a cell of spin_<observable>_sums holds the upper triangles of three matrices:

- under "pairs", the value Σ w f_k f_l over the pairs;
- under "pairs", the variance Σ (Σ w f_k)(Σ w f_l), the outer sum over events and the inner ones over their pairs;
- under "events", the value Σ w (Σ f_k)(Σ f_l): what that variance is for unweighted events of the same luminosity.

The product of two pairs of an event goes to their common bin on each axis, or to its overflow if they differ. So
the errors are right in each bin, and in a sum over any axes. The overflow also takes the underflow and NaN.
"""

from collections.abc import Iterator, Sequence
from itertools import count, product
from typing import Any

import hist
import numpy as np

from qstar_coffea.histograms.family import Family, Target, category_axis, cell_axes, pair_axes, slots
from qstar_coffea.pairs.modulations import BEAMS, all_modulations
from qstar_coffea.pairs.record import Pairs
from qstar_coffea.settings import variables
from qstar_coffea.settings.card import Card

STATES = "spin_states_sums"
"""The selected events by the signs of helicity and spin: Σ w, Σ w λ² and Σ w S²."""


def name_of(observable: str) -> str:
    return f"spin_{observable}_sums"


def _partners(event: np.ndarray) -> Iterator[tuple[np.ndarray, np.ndarray]]:
    """Every two different places in this sorted array that hold the same event, once."""
    for distance in count(1):
        first = np.flatnonzero(event[distance:] == event[:-distance])
        if not len(first):
            return
        yield first, first + distance


def _slots(axis: Any, values: np.ndarray) -> np.ndarray:
    found = slots(axis, values)
    return np.where(found == 0, axis.size + 1, found)


def _add(
    view: Any, slots: np.ndarray, f: np.ndarray, event: np.ndarray, w: np.ndarray, bare: np.ndarray
) -> None:
    """Add pairs, sorted by event, to one level's view. `bare` is their weight without the injected one."""
    every, shape = np.arange(len(event)), view.shape[:-2]
    i, j = (np.concatenate(side) for side in zip((every, every), *_partners(event), strict=True))
    # Partners of two species are in no sum together.
    i, j = (side[slots[0, i] == slots[0, j]] for side in (i, j))
    common = np.where(slots[:, i] == slots[:, j], slots[:, i], np.array(shape)[:, None] - 1)
    cells, cell = np.unique(np.ravel_multi_index(tuple(common), shape), return_inverse=True)
    where, half, f_i, f_j = np.unravel_index(cells, shape), np.where(i == j, 0.5, 1.0), f[:, i], f[:, j]
    parts = [
        (view.value, 0, half * w[i] * (i == j)),
        (view.variance, 0, half * w[i] * w[j]),
        (view.value, 1, half * bare[i]),
    ]
    for n, (k, m) in enumerate(zip(*np.triu_indices(len(f)), strict=True)):
        product = f_i[k] * f_j[m] + f_i[m] * f_j[k]
        for sums, over, weight in parts:
            sums[(*where, over, n)] += np.bincount(cell, weight * product, len(cells))


class SpinSums(Family):
    def __init__(self, card: Card) -> None:
        signs = [hist.axis.Integer(-1, 2, name=name, flow=False) for name in ("helicity", "spin")]
        self.axes = {STATES: (*signs, hist.axis.Integer(0, 3, name="quantity", flow=False))}
        self.cells, self.momentum = cell_axes(card), hist.axis.Variable(card.spin.edges, name="momentum")
        over = category_axis("over", ("pairs", "events"))
        for observable, names in BEAMS.items():
            products = hist.axis.Integer(
                0, (len(names) + 1) * (len(names) + 2) // 2, name="product", flow=False
            )
            self.axes[name_of(observable)] = (*pair_axes(card), *self.cells, self.momentum, over, products)

    def fill(self, pairs: Pairs, targets: Sequence[Target]) -> None:
        event = pairs.rows.event
        for level, observable, momentum, f in all_modulations(pairs):
            rows = np.flatnonzero(pairs.selected[level] & ~np.isnan(f.sum(axis=0)))
            rows = rows[np.argsort(event[rows], kind="stable")]
            columns = [(axis, pairs.at[level][pairs.binned(axis.name)]) for axis in self.cells]
            bins = [_slots(axis, values[rows]) for axis, values in (*columns, (self.momentum, momentum))]
            cell, index = np.array([pairs.rows.species[rows], *bins]), variables.LEVELS.index(level)
            for target in targets:
                view = target.histograms[name_of(observable)].view(flow=True)[:, index]
                _add(
                    view, cell, f[:, rows], event[rows], target.weight[level][rows], target.bare[level][rows]
                )
        events = np.unique(event[pairs.selected["true"] | pairs.selected["reco"]])
        true = pairs.at["true"].level
        helicity, spin = np.nan_to_num(true.helicity[events]), np.nan_to_num(true.spin[events])
        largest = spin[np.arange(len(spin)), abs(spin).argmax(axis=1)]
        signs = np.sign([helicity, largest]).astype(int)
        for target, (i, factor) in product(targets, enumerate((1.0, helicity**2, np.sum(spin**2, axis=1)))):
            target.histograms[STATES].fill(
                *signs, np.full(len(events), i), weight=target.event_weight["true"][events] * factor
            )
