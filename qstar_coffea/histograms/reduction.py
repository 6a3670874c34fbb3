"""From a histogram with many axes to the few that a table needs."""

from collections.abc import Mapping
from typing import Any

import hist
import numpy as np

from qstar_coffea.errors import UsageError
from qstar_coffea.histograms.family import place
from qstar_coffea.histograms.sparse import Sparse, Sums, memory_of, size_of
from qstar_coffea.settings.textfiles import unknown


def summed(histogram: Sums, keep: tuple[str, ...], choices: Mapping[str, Any]) -> np.ndarray:
    """Values and variances on the axes `keep`, as in `memory_of`.

    Any other axis is taken at its choice, or summed with its flow bins. A choice is a category, or a value inside
    the wanted bin. None is no choice.
    """
    every = {axis.name: axis for axis in histogram.axes}
    axes = {name: axis for name, axis in every.items() if name not in keep}
    picks: dict[str, Any] = {}
    for name, value in choices.items():
        if value is None:
            continue
        if name not in axes:
            raise UsageError(
                f"cannot select by {name!r}: the axes are {', '.join(axes)}; [bins] in the card adds more"
            )
        if axes[name].traits.discrete and value not in list(axes[name]):
            raise UsageError(unknown(name, str(value), map(str, axes[name])))
        if not axes[name].traits.discrete and not axes[name].edges[0] <= value < axes[name].edges[-1]:
            raise UsageError(
                f"{name} = {value} is outside the bins, {axes[name].edges[0]:g} to {axes[name].edges[-1]:g}"
            )
        picks[name] = int(axes[name].index(value)) + axes[name].traits.underflow
    if isinstance(histogram, Sparse):
        slots, sums = dict(zip(every, histogram.slots(), strict=True)), histogram.filled()[1]
        inside = np.logical_and.reduce([np.ones(len(sums), bool), *(slots[n] == i for n, i in picks.items())])
        own = tuple(every[name] for name in keep)
        kept = np.zeros((size_of(own), 2))
        np.add.at(kept, place(own, **{name: slots[name][inside] for name in keep}), sums[inside])
        return kept
    left = [name for name in reversed(every) if name not in picks]
    sums = memory_of(histogram).reshape(*(axis.extent for axis in reversed(every.values())), 2)
    sums = sums[tuple(picks.get(name, slice(None)) for name in reversed(every))]
    order = [left.index(name) for name in reversed(keep)]
    return np.einsum(sums, range(sums.ndim), [*order, len(left)]).reshape(-1, 2)


def reduced(histogram: Sums, keep: tuple[str, ...], choices: Mapping[str, Any]) -> hist.Hist:
    """`summed`, as a histogram."""
    sums, every = summed(histogram, keep, choices), {axis.name: axis for axis in histogram.axes}
    kept = hist.Hist(*(every[name] for name in keep), storage=hist.storage.Weight())
    memory_of(kept)[:] = sums
    return kept
