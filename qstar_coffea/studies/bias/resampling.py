"""Statistical errors that allow for the pairs of one event being correlated."""

from functools import cache

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from qstar_coffea.theory.domain import Array

REPLICAS = 400
"""An error is then known to 3.5% of itself."""
_MOST_GROUPS = 2000


def events_of(pairs: pd.DataFrame) -> np.ndarray:
    """Number the events of a skim's rows from 0."""
    return pairs.groupby(["dataset", "file", "entry"], sort=False).ngroup().to_numpy()


@cache
def _factors() -> Array:
    draws = np.random.default_rng(0).exponential(size=(1 + REPLICAS, _MOST_GROUPS))
    draws[0] = 1
    return draws


class Bootstrap:
    """Replicas of a sample, in which whole events get random weights of mean and variance 1.

    The weights are exponential, so no replica empties a bin. Many events are dealt into groups that share
    a weight, which leaves the variance of a sum as it is.
    """

    def __init__(self, event: np.ndarray, weight: ArrayLike = 1.0) -> None:
        self._group, self._weight = event % _MOST_GROUPS, np.broadcast_to(weight, event.shape)
        self._groups = int(self._group.max(initial=0)) + 1
        self._factors = _factors()[:, : self._groups]

    def histogram(self, index: np.ndarray, bins: int, values: ArrayLike = 1.0) -> Array:
        """Weighted sums of `values` by `index`: a row for the sample, then one for each replica."""
        inside = (index >= 0) & (index < bins)
        cells, terms = (self._group * bins + index)[inside], (self._weight * values)[inside]
        return self._factors @ np.bincount(cells, terms, self._groups * bins).reshape(-1, bins)

    def sum(self, values: ArrayLike = 1.0) -> Array:
        # BLAS would start threads for this product, which costs more than it saves.
        return np.einsum("rg,g", self._factors, np.bincount(self._group, self._weight * values, self._groups))

    def moments(self, values: Array) -> tuple[Array, Array]:
        """The mean and the standard deviation."""
        centre, total = values.mean(), self.sum()
        shift = self.sum(values - centre) / total
        return centre + shift, np.sqrt(np.maximum(self.sum((values - centre) ** 2) / total - shift**2, 0))


def with_error(replicas: Array) -> tuple[Array, Array]:
    """The sample's own value, which comes first, and the spread of the rest."""
    return replicas[0], replicas[1:].std(axis=0, ddof=1)
