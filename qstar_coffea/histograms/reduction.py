"""From a histogram with many axes to the few that a table needs."""

from collections.abc import Mapping
from typing import Any

import hist
import numpy as np

from qstar_coffea.errors import UsageError
from qstar_coffea.histograms.family import place
from qstar_coffea.histograms.sparse import Sparse, Sums, memory_of
from qstar_coffea.settings.textfiles import unknown


def reduced(histogram: Sums, keep: tuple[str, ...], choices: Mapping[str, Any]) -> hist.Hist:
    """The histogram on the axes `keep`. Any other axis is taken at its choice, or summed with its flow bins.

    A choice is a category, or a value inside the wanted bin. None is no choice.
    """
    axes = {axis.name: axis for axis in histogram.axes if axis.name not in keep}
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
    names = [axis.name for axis in histogram.axes]
    kept = hist.Hist(*(histogram.axes[names.index(name)] for name in keep), storage=hist.storage.Weight())
    if isinstance(histogram, Sparse):
        slots, sums = dict(zip(names, histogram.slots(), strict=True)), histogram.filled()[1]
        inside = np.logical_and.reduce([np.ones(len(sums), bool), *(slots[n] == i for n, i in picks.items())])
        np.add.at(
            memory_of(kept), place(kept.axes, **{name: slots[name][inside] for name in keep}), sums[inside]
        )
        return kept
    left = [name for name in reversed(names) if name not in picks]
    sums = memory_of(histogram).reshape(*histogram.axes.extent[::-1], 2)
    sums = sums[tuple(picks.get(name, slice(None)) for name in reversed(names))]
    order = [left.index(name) for name in reversed(keep)]
    memory_of(kept)[:] = np.einsum(sums, range(sums.ndim), [*order, len(left)]).reshape(-1, 2)
    return kept
