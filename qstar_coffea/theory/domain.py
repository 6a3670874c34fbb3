"""Where the theory is defined, and the error for everywhere else."""

from itertools import pairwise
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

Array = NDArray[Any]

Q_MIN, Q_MAX = 1.0, 1e16


class TheoryError(ValueError):
    """A point, binning or parameter outside the model's range."""


def require(valid: ArrayLike, values: ArrayLike, rule: str) -> None:
    """Refuse the first of `values` that is not `valid`."""
    if not np.all(valid):
        bad = np.broadcast_to(values, np.shape(valid))[~np.asarray(valid)]
        others = f" (and {bad.size - 1} more)" if bad.size > 1 else ""
        raise TheoryError(f"{rule}, not {bad[0]:g}{others}")


def fraction(name: str, value: ArrayLike) -> Array:
    value = np.asarray(value, dtype=float)
    require((value > 0) & (value < 1), value, f"{name} must lie between 0 and 1")
    return value


def scale(Q: ArrayLike) -> Array:
    Q = np.asarray(Q, dtype=float)
    require(Q >= Q_MIN, Q, f"Q must be at least {Q_MIN:g} GeV")
    require(Q <= Q_MAX, Q, f"Q must be at most {Q_MAX:g} GeV")
    return Q


def point(x: ArrayLike, z: ArrayLike, Q: ArrayLike) -> tuple[Array, Array, Array]:
    return fraction("x", x), fraction("z", z), scale(Q)


def magnitude(name: str, value: ArrayLike) -> Array:
    """`value`, which cannot be negative. NaN passes, and gives NaN."""
    value = np.asarray(value, dtype=float)
    require(~(value < 0), value, f"{name} must be 0 or more")
    return value


def bin_edges(edges: ArrayLike) -> Array:
    edges = np.array(edges, dtype=float)
    if edges.ndim != 1 or edges.size < 2:
        raise TheoryError("edges must be a list of at least two numbers")
    require(np.isfinite(edges), edges, "edges must be finite (an overflow bin is always added)")
    require(edges >= 0, edges, "edges are in |q*| or qT and must be 0 or more")
    for low, high in pairwise(edges):
        if high <= low:
            raise TheoryError(f"edges must increase, but {high:g} follows {low:g}")
    return edges
