"""What every family of histograms is, and the parts that they share."""

import math
import operator
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import reduce
from typing import Any

import hist
import numpy as np

from qstar_coffea.histograms.sparse import Sparse, Sums, memory_of
from qstar_coffea.kinematics.compiled import loop
from qstar_coffea.pairs.level import Variables
from qstar_coffea.pairs.record import Pairs
from qstar_coffea.settings import variables
from qstar_coffea.settings.card import Card, EvenBins

Axes = tuple[Any, ...]
Reduce = Callable[..., hist.Hist]
"""`reduce(name, keep, **choices)`: one species' histogram on the axes `keep`, as `reduction.reduced` gives it."""


@dataclass(frozen=True)
class Target:
    """A set of histograms, and the weights with which the pairs go into it."""

    histograms: Mapping[str, Sums]
    weight: Mapping[str, np.ndarray]
    """Of each pair, by level. What joins both levels takes the reconstructed one."""
    bare: Mapping[str, np.ndarray]
    """The same without the factor that injects spin modulations."""
    event_weight: Mapping[str, np.ndarray]
    """Of each event of the chunk, by level."""
    nominal: np.ndarray | None = None
    """`signs.signed` of the nominal analysis, if that has the same rows of pairs."""


class Family(ABC):
    """Histograms that are filled together. A new kind of histogram is a subclass, listed in `booking`."""

    axes: dict[str, Axes]
    """By the histogram's name."""
    largest_dense: float = math.inf
    """With more bins than this, a histogram of the family is `Sparse`."""
    varied = True
    """Whether each variation has its own copy."""
    listed = True
    """Whether `Result.names` has them. An older result may lack those that it has not."""

    @abstractmethod
    def fill(self, pairs: Pairs, targets: Sequence[Target]) -> None: ...

    def exported(self, reduce: Reduce) -> Iterator[tuple[str, hist.Hist]]:
        """What the ROOT file gets, by path. ROOT takes three axes at most."""
        return iter(())


def numeric_axis(binning: Any, name: str, label: str | None = None) -> Any:
    names = {"name": name, "label": label or variables.label_of(name)}
    if isinstance(binning, EvenBins):
        transform = hist.axis.transform.log if binning.log else None
        return hist.axis.Regular(binning.bins, binning.start, binning.stop, transform=transform, **names)
    return hist.axis.Variable(binning, **names)


def category_axis(name: str, choices: Any) -> Any:
    return hist.axis.StrCategory(list(choices), name=name, overflow=False)


def pdg_axis(card: Card) -> Any:
    return hist.axis.IntCategory(card.hadrons.pdg, name="pdg", overflow=False)


def pair_axes(card: Card) -> Axes:
    """The species and the level."""
    return pdg_axis(card), category_axis("level", variables.LEVELS)


def cell_axes(card: Card, but: str | None = None) -> Axes:
    """Those of the card's [bins]."""
    return tuple(numeric_axis(binning, name) for name, binning in card.bins.items() if name != but)


# `slots`, `place` and `add` do the work of `Hist.fill`, but bin a variable once for all histograms and weights.
# For the spectra alone, that saves 6% of a run.

_FEW_EDGES = 32


@loop
def _even_slots(values: np.ndarray, start: float, stop: float, bins: int) -> np.ndarray:
    found = np.empty(len(values), np.int64)
    for i in range(len(values)):
        z = (values[i] - start) / (stop - start)
        found[i] = np.int32(z * bins) + 1 if (z >= 0) & (z < 1) else 0 if z < 0 else bins + 1
    return found


def slots(axis: Any, values: np.ndarray) -> np.ndarray:
    """Each value's bin, counted from the underflow. NaN is in the overflow."""
    if isinstance(axis, hist.axis.Regular) and axis.transform is None:
        return _even_slots(values, *axis.edges[[0, -1]], axis.size)
    if axis.size < _FEW_EDGES:
        return (axis.size + 1 - np.sum(values < axis.edges[:, None], axis=0, dtype=np.uint8)).astype(np.int64)
    return (
        np.asarray(axis.index(values) if len(values) else (), np.int64) + 1
    )  # older boosts refuse no values


def log_of(at: Variables, name: str) -> np.ndarray:
    if ("log", name) not in at.kept:
        with np.errstate(all="ignore"):
            at.kept["log", name] = np.log(at[name])
    return at.kept["log", name]


def slots_of(at: Variables, name: str, axis: Any) -> np.ndarray:
    """The bins of a variable, which are found once for all the histograms that have this binning of it."""
    edges = axis.edges
    key = name, type(axis), edges.tobytes()
    if key not in at.kept:
        is_log = isinstance(axis, hist.axis.Regular) and axis.transform is not None
        at.kept[key] = (
            _even_slots(log_of(at, name), *np.log(edges[[0, -1]]), axis.size)
            if is_log
            else slots(axis, at[name])
        )
    return at.kept[key]


def place(axes: Axes, **indices: Any) -> Any:
    """The flat place of these bins, each counted from the underflow. Places on different axes add."""
    terms, offset, stride = [], 0, 1
    for axis in axes:  # the first varies fastest
        index = indices.get(axis.name, 0)
        if isinstance(index, np.ndarray):
            terms.append(index if stride == 1 else stride * index)
        else:
            offset += stride * index
        stride *= axis.extent
    return reduce(operator.add, [offset, *terms] if offset or not terms else terms)


@loop
def _add(memory: np.ndarray, places: np.ndarray, mask: np.ndarray, weight: np.ndarray) -> None:
    for i in range(len(places)):
        if mask[i]:
            memory[places[i], 0] += weight[i]
            memory[places[i], 1] += weight[i] * weight[i]


def add(targets: Sequence[Target], name: str, level: str, places: np.ndarray, mask: np.ndarray) -> None:
    """Put the pairs of `mask` at their places in each target's histogram, so that they are binned only once."""
    if not isinstance(targets[0].histograms[name], Sparse):
        for target in targets:
            _add(memory_of(target.histograms[name]), places, mask, target.weight[level])
        return
    filled, which = np.unique(places[mask], return_inverse=True)
    for target in targets:
        weight = target.weight[level][mask]
        target.histograms[name].add(
            filled, *(np.bincount(which, w, len(filled)) for w in (weight, weight**2))
        )
