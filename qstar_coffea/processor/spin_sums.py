"""The sums from which asymmetries and their errors follow, kept as histograms so that they merge and scale.

For the functions f of `modulations`, a cell of spin_<family>_sums holds the upper triangles of three matrices:

- under "pairs", the value Σ w f_k f_l over the pairs;
- under "pairs", the variance Σ (Σ w f_k)(Σ w f_l), the outer sum over events and the inner ones over their pairs;
- under "events", the value Σ w (Σ f_k)(Σ f_l): what that variance is for unweighted events of the same luminosity.

The product of two pairs of an event goes to their common bin on each axis, or to its overflow if they differ. So
the errors are right in each bin, and in a sum over any axes. The overflow also takes the underflow and NaN.
"""

from collections.abc import Iterator, Mapping, Sequence
from itertools import count
from typing import Any

import hist
import numpy as np

from qstar_coffea import variables
from qstar_coffea.card import Card
from qstar_coffea.errors import InputError
from qstar_coffea.processor.injection import injected_weights
from qstar_coffea.processor.modulations import BEAMS, modulations
from qstar_coffea.processor.selection import Pairs, method_for
from qstar_coffea.processor.survey import Survey

STATES = "spin_states_sums"
"""The selected events by the signs of helicity and spin: Σ w, Σ w λ² and Σ w S²."""


def name_of(family: str) -> str:
    return f"spin_{family}_sums"


def book_spin(leading: Sequence[Any], edges: Sequence[float]) -> dict[str, tuple[Any, ...]]:
    """`leading` are the axes of the species, the level and the card's bins."""
    signs = [hist.axis.Integer(-1, 2, name=name, flow=False) for name in ("helicity", "spin")]
    booking = {STATES: (*signs, hist.axis.Integer(0, 3, name="quantity", flow=False))}
    momentum = hist.axis.Variable(edges, name="momentum")
    over = hist.axis.StrCategory(["pairs", "events"], name="over", overflow=False)
    for family, names in BEAMS.items():
        products = hist.axis.Integer(0, (len(names) + 1) * (len(names) + 2) // 2, name="product", flow=False)
        booking[name_of(family)] = (*leading, momentum, over, products)
    return booking


def _partners(event: np.ndarray) -> Iterator[tuple[np.ndarray, np.ndarray]]:
    """Every two different places in this sorted array that hold the same event, once."""
    for distance in count(1):
        first = np.flatnonzero(event[distance:] == event[:-distance])
        if not len(first):
            return
        yield first, first + distance


def _slots(axis: Any, values: np.ndarray) -> np.ndarray:
    index = axis.index(values)
    return np.asarray(1 + np.where(index < 0, axis.size, index))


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


class PolarisedPairs:
    """A chunk's selected pairs with their injected weights and their modulations."""

    def __init__(self, pairs: Pairs, card: Card, survey: Survey, weight: np.ndarray) -> None:
        true, sizes = pairs.at["true"], card.spin.inject.sizes
        if sizes and (true.level.angles_only or not survey.truth):
            raise InputError(survey.file, "spin.inject needs true momenta, which this input lacks")
        self.injected = injected_weights(true, sizes) if sizes else np.ones(len(weight))
        self.bare_weight, self.weight = weight, weight * np.nan_to_num(self.injected, nan=1.0)
        self.pairs, self.method = pairs, method_for(card, true.level.angles_only)
        self.found = {
            (level, family): modulations(at, family, self.method)
            for level, at in pairs.at.items()
            for family in (["q_star"] if true.level.angles_only else BEAMS)
            if pairs.selected[level].any()
        }

    def columns(self) -> dict[str, np.ndarray]:
        """For the skim."""
        level, event = self.pairs.at["true"].level, self.pairs.rows.event
        spin = {f"spin_{axis}": level.spin[event, i] for i, axis in enumerate("xyz")}
        return {"helicity": level.helicity[event], **spin, "spin_weight": self.injected}

    def undefined(self, level: str) -> dict[str, int]:
        """The selected pairs that get no injected weight, and those that a family has to leave out."""
        columns = {"spin_weight": self.injected} | {
            f"{family} modulations": f.sum(axis=0)
            for (at, family), (_, f) in self.found.items()
            if at == level
        }
        return {
            name: int(np.isnan(values[self.pairs.selected[level]]).sum()) for name, values in columns.items()
        }

    def notes(self) -> set[str]:
        note = "The injected sizes together break positivity: some pairs have a negative spin_weight."
        return {note} if (self.injected < 0).any() else set()

    def fill(self, histograms: Mapping[str, hist.Hist], among: np.ndarray) -> None:
        event = self.pairs.rows.event
        for (level, family), (momentum, f) in self.found.items():
            rows = np.flatnonzero(among & self.pairs.selected[level] & ~np.isnan(f.sum(axis=0)))
            rows = rows[np.argsort(event[rows], kind="stable")]
            histogram, at = histograms[name_of(family)], self.pairs.at[level]
            *bins, last = histogram.axes[2:-2]
            columns = [(axis, at[variables.by_method(axis.name, self.method)]) for axis in bins]
            slots = [_slots(axis, values[rows]) for axis, values in (*columns, (last, momentum))]
            _add(
                histogram.view(flow=True)[:, variables.LEVELS.index(level)],
                np.array([self.pairs.rows.species[rows], *slots]),
                f[:, rows],
                *(column[rows] for column in (event, self.weight, self.bare_weight)),
            )
        self._states(histograms[STATES], np.flatnonzero(among))

    def _states(self, histogram: hist.Hist, rows: np.ndarray) -> None:
        events, first = np.unique(self.pairs.rows.event[rows], return_index=True)
        level, weight = self.pairs.at["true"].level, self.bare_weight[rows[first]]
        helicity, spin = np.nan_to_num(level.helicity[events]), np.nan_to_num(level.spin[events])
        largest = spin[np.arange(len(spin)), abs(spin).argmax(axis=1)]
        signs = np.sign([helicity, largest]).astype(int)
        for quantity, factor in enumerate((1.0, helicity**2, np.sum(spin**2, axis=1))):
            histogram.fill(*signs, np.full(len(events), quantity), weight=weight * factor)
