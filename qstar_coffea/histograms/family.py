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


def slots(axis: Any, values: np.ndarray) -> np.ndarray:
    """Each value's bin, counted from the underflow."""
    return (
        np.asarray(axis.index(values) if len(values) else (), np.int64) + 1
    )  # older boosts refuse no values


def slots_of(at: Variables, name: str, axis: Any) -> np.ndarray:
    """The bins of a variable, which are found once for all the histograms that have this binning of it."""
    key = name, type(axis), axis.edges.tobytes()
    if key not in at.kept:
        at.kept[key] = slots(axis, at[name])
    return at.kept[key]


def place(axes: Axes, **indices: Any) -> Any:
    """The flat place of these bins, each counted from the underflow. Places on different axes add."""
    terms, stride = [], 1
    for axis in axes:  # the first varies fastest
        if (index := indices.get(axis.name)) is not None:
            terms.append(index if stride == 1 else stride * index)
        stride *= axis.extent
    return reduce(operator.add, sorted(terms, key=np.ndim)) if terms else 0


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
