"""References between collections, as arithmetic on flat arrays."""

from collections.abc import Sequence

import numpy as np

from qstar_coffea.io.store import Column, event_of, offsets_of
from qstar_coffea.kinematics.particles import BROKEN_LINK, UNMATCHED


def checked(rows: Column, target: np.ndarray, is_set: np.ndarray) -> np.ndarray:
    """Rows of the collection with offsets `target`, or the mark for those that are unset or beyond it."""
    inside = (rows.values >= 0) & (rows.values < np.diff(target)[event_of(rows.offsets)])
    return np.where(is_set, np.where(inside, rows.values, BROKEN_LINK), UNMATCHED).astype(np.int32)


def global_rows(rows: Column, target: np.ndarray) -> np.ndarray:
    """Checked rows within each event, as places in the target's flat values; -1 for a mark."""
    return np.where(rows.values >= 0, rows.values + target[event_of(rows.offsets)], -1)


def best_links(tracks: np.ndarray, rows: np.ndarray, weights: np.ndarray, count: int) -> np.ndarray:
    """For each of `count` tracks, the row of its highest-weight link; of equal links, the first."""
    best = np.full(count, UNMATCHED, np.int32)
    links = np.flatnonzero((tracks >= 0) & (rows != UNMATCHED))
    if not (np.diff(tracks[links]) > 0).all():
        links = links[np.lexsort((-weights[links], tracks[links]))]  # stable, with NaN last
        links = links[np.diff(tracks[links], prepend=-1) != 0]
    best[tracks[links]] = rows[links]
    return best


def find_rows(
    offsets: np.ndarray, keys: Sequence[np.ndarray], target: np.ndarray, target_keys: Sequence[np.ndarray]
) -> np.ndarray:
    """For each item, the first row of the target in the same event that is equal in every key."""
    events = event_of(offsets)
    counts = np.diff(target)[events]
    item = np.repeat(np.arange(len(events)), counts)
    row = np.arange(len(item)) - offsets_of(counts)[item]
    for key, target_key in zip(keys, target_keys, strict=True):
        same = key[item] == target_key[target[events[item]] + row]
        item, row = item[same], row[same]
    return best_links(item, row, np.zeros(len(item)), len(events))


def ranges(values: np.ndarray, starts: np.ndarray, stops: np.ndarray) -> Column:
    """The list `values[start:stop]` for each start and stop."""
    counts = stops - starts
    offsets = offsets_of(counts)
    return Column(offsets, values[np.arange(offsets[-1]) + np.repeat(starts - offsets[:-1], counts)])


def roots(parent: np.ndarray) -> np.ndarray:
    """The row that each row leads to in the end, from each row's parent or −1. A circle ends somewhere on it."""
    top = np.where(parent < 0, np.arange(len(parent)), parent)
    for _ in range(len(parent).bit_length()):
        top, before = top[top], top
        if np.array_equal(top, before):
            break
    return top
