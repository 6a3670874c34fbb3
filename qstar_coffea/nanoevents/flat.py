"""Lists for each event as flat numpy columns and their offsets."""

from typing import Any

import awkward as ak
import numpy as np

from qstar_coffea.io.store import offsets_of


def flat(jagged: Any) -> np.ndarray:
    return ak.to_numpy(ak.flatten(jagged))


def list_offsets(jagged: Any) -> np.ndarray:
    return offsets_of(ak.to_numpy(ak.num(jagged)))


def offsets_by_event(event: np.ndarray, n: int) -> np.ndarray:
    """The offsets of n events, from each row's event."""
    return offsets_of(np.bincount(event, minlength=n))


def event_of_rows(rows: np.ndarray, offsets: np.ndarray) -> np.ndarray:
    """The event of each of these rising rows."""
    return np.repeat(np.arange(len(offsets) - 1), np.diff(np.searchsorted(rows, offsets)))


def first_of(rows: np.ndarray, event: np.ndarray, n: int) -> np.ndarray:
    """For each of n events, the first of `rows` that is in it, or −1. `event` rises."""
    starts = np.flatnonzero(np.diff(event, prepend=-1))
    first = np.full(n, -1)
    first[event[starts]] = rows[starts]
    return first


def take(values: np.ndarray, rows: np.ndarray, missing: float = np.nan) -> np.ndarray:
    """`values[rows]`, with `missing` for a negative row."""
    if not len(values):
        return np.full((len(rows), *values.shape[1:]), missing)
    taken = np.take(values, rows, axis=0, mode="clip")
    taken[rows < 0] = missing
    return taken
