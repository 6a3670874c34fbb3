"""A file's estimates of its cross section, and whether they can be believed."""

import math
from typing import Any, NamedTuple

import numpy as np

_SAMPLED = 9
_SETTLED = 30
"""Before this entry, a running estimate's own error is not to be trusted."""
_RARE = 0.005
"""A running estimate starts afresh in each job of a merged file, so this share of the events may be far off."""


class Estimate(NamedTuple):
    """In pb, as known at one entry. A file's estimates are the rows of an array."""

    entry: float
    sigma: float
    error: float


def estimate_in(text: Any, entry: int = 0) -> Estimate:
    """From a stored value and, if there is one, its error. What is missing is 0."""
    numbers = [0.0, 0.0]
    for i, word in enumerate(text.split(None, 2)[:2]):
        try:
            numbers[i] = float(word)
        except ValueError:
            break
    return Estimate(entry, *numbers)


def sampled(entries: int) -> list[int]:
    """The entries at which to read a tree's estimate. Each may cost a basket."""
    spread = np.linspace(0, entries - 1, _SAMPLED).astype(int).tolist()
    return sorted({*spread, min(_SETTLED, entries - 1)}) if entries else []


def last_of(estimates: np.ndarray) -> float | None:
    return float(estimates[-1, 1]) if len(estimates) and 0 < estimates[-1, 1] < math.inf else None


def doubt_in(estimates: np.ndarray) -> str | None:
    """Why the last estimate cannot stand for the whole file."""
    if last_of(estimates) is None:
        return None
    entry, sigma, error = estimates[estimates[:, 1] > 0].T
    if sigma[-1] == 1 and not error[-1] > 0:
        return "its cross section of 1 ± 0 is the placeholder of a program that knew none"
    by_error = np.maximum(5 * np.hypot(error, error[-1]), 0.03 * sigma[-1])
    by_count = (0.03 + 3 / np.sqrt(entry + 1)) * np.minimum(sigma, sigma[-1])
    allowed = np.maximum(by_error, by_count * ((error <= 0) | (entry < _SETTLED)))
    off = np.flatnonzero((abs(sigma - sigma[-1]) > allowed) & (error < 0.3 * sigma))
    if len(off) <= _RARE * len(sigma):
        return None
    return (
        f"its cross section jumps from {sigma[off[-1]]:.4g} pb at entry {entry[off[-1]]:.0f} "
        f"to {sigma[-1]:.4g} pb at its end, as when different samples are merged"
    )
