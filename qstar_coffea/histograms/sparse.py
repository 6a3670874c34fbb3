"""A histogram of weights that keeps only its filled bins. boost-histogram has no sparse storage."""

import math
import weakref
from typing import Any, Self

import hist
import numpy as np

LARGEST_DENSE = 100_000
"""With more bins than this, a histogram is stored by its filled ones."""


def size_of(axes: Any) -> int:
    return math.prod(axis.extent for axis in axes)


_MEMORY: dict[int, np.ndarray] = {}
"""By the id of each living histogram. Asking for a view takes as long as filling 50,000 entries."""


def memory_of(histogram: hist.Hist) -> np.ndarray:
    """A dense histogram's own memory, as (place, value or variance). The first axis varies fastest."""
    memory = _MEMORY.get(id(histogram))
    if memory is None or len(memory) != histogram.size:  # a user's axis may have grown
        view = np.asarray(histogram.view(flow=True)).T
        assert view.flags.c_contiguous, "reshape would copy"
        memory = _MEMORY[id(histogram)] = view.view(float).reshape(-1, 2)
        weakref.finalize(histogram, _MEMORY.pop, id(histogram), None)
    return memory


class Sparse:
    """It adds and scales as a `hist.Hist` with `Weight` storage does. Places are those of `memory_of`."""

    def __init__(self, *axes: Any) -> None:
        self.axes = axes
        self._parts = [(np.zeros(0, np.int64), np.zeros((0, 2)))]

    @classmethod
    def of(cls, histogram: "hist.Hist | Sparse") -> "Sparse":
        if isinstance(histogram, Sparse):
            return histogram
        memory, sparse = memory_of(histogram), cls(*histogram.axes)
        places = np.flatnonzero((memory[:, 0] != 0) | (memory[:, 1] != 0))
        sparse._parts = [(places, memory[places])]
        return sparse

    def add(self, places: np.ndarray, values: Any, variances: Any) -> None:
        """Add to the bins at these places, which may repeat."""
        self._parts.append((places, np.stack(np.broadcast_arrays(values, variances), axis=1)))
        self._tidy()

    def _tidy(self) -> None:
        if sum(len(places) for places, _ in self._parts[1:]) > max(len(self._parts[0][0]), 200_000):
            self.filled()

    def filled(self) -> tuple[np.ndarray, np.ndarray]:
        """The rising places of the filled bins, and each one's value and variance."""
        if len(self._parts) > 1:
            every, sums = map(np.concatenate, zip(*self._parts, strict=True))
            places, which = np.unique(every, return_inverse=True)
            totals = [np.bincount(which, column, len(places)) for column in sums.T]
            self._parts = [(places, np.stack(totals, axis=1, dtype=float))]
        return self._parts[0]

    def slots(self) -> tuple[np.ndarray, ...]:
        """For each axis, where the filled bins are on it, counted from the underflow."""
        return np.unravel_index(self.filled()[0], [axis.extent for axis in self.axes], order="F")

    @property
    def nbytes(self) -> int:
        return sum(array.nbytes for part in self._parts for array in part)

    def dense(self) -> hist.Hist:
        histogram, (places, sums) = hist.Hist(*self.axes, storage=hist.storage.Weight()), self.filled()
        memory_of(histogram)[places] = sums
        return histogram

    def __iadd__(self, other: "hist.Hist | Sparse") -> Self:
        self._parts = self._parts + Sparse.of(other)._parts  # the arrays never change, and so can be shared
        self._tidy()
        return self

    def __add__(self, other: "hist.Hist | Sparse") -> "Sparse":
        return (self * 1.0).__iadd__(other)

    def __mul__(self, factor: float) -> "Sparse":
        scaled, (places, sums) = Sparse(*self.axes), self.filled()
        scaled._parts = [(places, sums * [factor, factor**2])]
        return scaled

    def __getstate__(self) -> dict[str, Any]:
        return {"axes": self.axes, "_parts": [self.filled()]}


Sums = Any
"""A `hist.Hist` or a `Sparse`."""
