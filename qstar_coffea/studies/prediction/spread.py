"""What a result tells of a cell: how its pairs are spread in x, z and Q, and those beyond the theory's reach."""

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np
import pandas as pd

from qstar_coffea.errors import UsageError
from qstar_coffea.histograms import spread as stored
from qstar_coffea.studies.cell import Cell
from qstar_coffea.studies.prediction.analysis import Born
from qstar_coffea.studies.prediction.region import unit_points
from qstar_coffea.theory.domain import Array

_NAMES = ("x", "z", "Q2")


class Marginal(NamedTuple):
    """The distribution of a logarithm, in steps that are each flat."""

    centre: Array
    weight: Array
    width: Array | float = 0.0

    @property
    def mean(self) -> float:
        """Geometric."""
        return float(np.exp(np.average(self.centre, weights=self.weight)))


class Spread(NamedTuple):
    """Points that are distributed like the selected pairs."""

    born: Born
    weight: Array
    shifts: Array
    steps: list[Array]
    """If only the marginals of x, z and Q are known, and not how they go together: each point's quantile in each."""
    sentence: str


def skimmed(cell: Cell, level: str, reach: float) -> pd.DataFrame | None:
    """The cell's pairs at one level, with `tail` for those beyond qT = `reach` Q; None without a usable skim."""
    try:
        table = cell.pairs(*_NAMES, "qT", "PhT", "q_star")
    except UsageError:
        return None
    names = {f"{level}_{name}": name for name in (*_NAMES, "qT", "PhT", "q_star")}
    table = (
        table[table[f"{level}_selected"]].rename(columns=names).query("0 < x < 1 and 0 < z < 1 and Q2 > 0")
    )
    if not len(table):
        return None
    return table.assign(abs_q_star=table["q_star"].abs(), tail=table["qT"] > reach * table["Q2"] ** 0.5)


def tail_of(pairs: pd.DataFrame, observable: str, edges: Array) -> Array:
    """The weight of the tail's pairs in the underflow, each bin and the overflow."""
    tail = pairs[pairs["tail"]]
    return np.bincount(
        np.searchsorted(edges, tail[observable], "right"), tail["scaled_weight"], len(edges) + 1
    )


def _picked(weight: Array, places: Array) -> Array:
    total = abs(weight).cumsum()
    return np.searchsorted(total, places * total[-1], "right").clip(0, len(total) - 1)


def points_for(pairs: float) -> int:
    """Enough points for the model's noise to stay well below the errors of so many pairs."""
    return 2 ** int(np.clip(np.log2(pairs / 100), 8, 11 + (pairs > 4e6)))


def _spread(x: Array, z: Array, Q2: Array, weight: Array, steps: list[Array], sentence: str) -> Spread:
    unit = unit_points(len(x))
    born = Born(x.clip(0, 0.999), z.clip(0, 0.999), np.sqrt(Q2), 2 * np.pi * unit[:, 5])
    return Spread(born, weight, unit[:, 3:5], steps, sentence)


def from_pairs(pairs: pd.DataFrame, count: int) -> Spread:
    """Pairs at evenly filled quantiles: of z, of Q² within that slab of z, and of x within that slab of both.

    Random pairs would be too noisy, and the centres of boxes too coarse at the edge of a cut.
    """
    weight, parts = pairs["scaled_weight"].to_numpy(), round(len(pairs) ** (1 / 3))
    size, box, rows = abs(weight) + 1e-300, np.zeros(len(pairs), int), np.zeros(count, int)
    for name, place in zip(("z", "Q2", "x"), unit_points(count).T, strict=False):
        order, totals = np.argsort(100 * box + np.log(pairs[name].to_numpy(float))), np.bincount(box, size)
        starts = totals.cumsum() - totals
        rows = order[_picked(size[order], (starts[box[rows]] + place * totals[box[rows]]) / totals.sum())]
        share = (size[order].cumsum() - size[order] / 2 - starts[box[order]]) / totals[box[order]]
        box[order] = parts * box[order] + (parts * share).clip(0, parts - 1).astype(int)
    x, z, Q2 = pairs[list(_NAMES)].to_numpy(float)[rows].T
    sentence = "The model is averaged over the x, z and Q of the skim's pairs."
    return _spread(x, z, Q2, np.sign(weight[rows]), [], sentence)


def marginals(cell: Cell, level: str) -> dict[str, Marginal]:
    """Of x, z and Q², from the histogram that is kept for this; empty for a result without it."""
    if stored.NAME not in cell.result._any:
        return {}
    sums = cell.result._reduced(stored.NAME, ("variable", "sum", "step"), cell.pdg, level=level, **cell.bins)
    found = {}
    for name in _NAMES:
        weight, logs = sums[{"variable": name}].values()
        if not (filled := weight > 0).any():
            return {}
        # A step is as wide as its mean allows. One without a filled neighbour holds a narrow peak.
        edges = np.log(np.geomspace(*stored.SPANS[name], len(weight) + 1))
        centre = logs / np.where(filled, weight, 1)
        width = 2 * np.minimum(centre - edges[:-1], edges[1:] - centre).clip(0)
        width *= np.convolve(filled, [1, 0, 1], "same") > 0
        found[name] = Marginal(centre[filled], weight[filled], width[filled])
    return found


def from_marginals(known: Mapping[str, Marginal], count: int, sentence: str = "") -> Spread:
    unit = unit_points(count)
    steps, values = [], []
    for name, place in zip(_NAMES, unit.T, strict=False):
        centre, weight, width = np.broadcast_arrays(*known[name])
        step = _picked(weight, place)
        within = (place * abs(weight).sum() - abs(weight).cumsum()[step]) / abs(weight[step]) + 0.5
        steps.append((count // 32 * place).astype(int))
        values.append(np.exp(centre[step] + within * width[step]))
    x, z, Q2 = values
    sentence = sentence or "The model is averaged over the pairs' x, z and Q, from a histogram of each."
    return _spread(x, z, Q2, np.ones(count), steps, sentence)


def guessed(cell: Cell, level: str, z: float, count: int) -> Spread:
    """For a result that holds no distribution of z."""
    low, high = cell.limits("z")
    bounded = low > 0 and high < 1
    known = {name: Marginal(*cell.coverage(name, level)) for name in ("x", "Q2")}
    first, last = np.log([low, high] if bounded else [z, z])
    known["z"] = Marginal(np.array([(first + last) / 2]), np.ones(1), last - first)
    guess = f"even in ln z from {low:g} to {high:g}" if bounded else f"all at z = {z:.3g}"
    return from_marginals(
        known,
        count,
        f"The result does not tell how the pairs are spread in z, so they are GUESSED to be {guess}. "
        "The widths go roughly as 1/z².",
    )
