"""From a histogram with many axes to the few that a table needs."""

from collections.abc import Mapping
from typing import Any

import hist

from qstar_coffea.errors import UsageError
from qstar_coffea.settings.textfiles import unknown


def reduced(histogram: hist.Hist, keep: tuple[str, ...], choices: Mapping[str, Any]) -> hist.Hist:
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
        picks[name] = hist.loc(value)
    return histogram[picks].project(*keep)
