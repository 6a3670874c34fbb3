"""Pairs as entries in flat bins, and which of them share an event."""

from collections.abc import Iterable, Iterator
from itertools import chain, count
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from qstar_coffea.histograms import family
from qstar_coffea.histograms.family import Axes
from qstar_coffea.histograms.sparse import Sparse, Sums, memory_of
from qstar_coffea.histograms.spectra import Spectrum
from qstar_coffea.pairs.record import Pairs

_BATCH = 1_000_000


class Entries(NamedTuple):
    """The pairs or the events of a chunk, at one level."""

    slot: np.ndarray
    """The flat bin, with flow bins. The first axis varies fastest."""
    counted: np.ndarray


def flat(axes: Axes, slots: dict[str, np.ndarray], length: int) -> np.ndarray:
    if len(axes) == 1:
        return slots[axes[0].name]
    return np.broadcast_to(family.place(axes, **slots), length)


def entries_of(spectrum: Spectrum, pairs: Pairs, level: str) -> Entries:
    slots, counted = spectrum.binned(pairs, level)
    return Entries(flat((*spectrum.cells, *spectrum.own), slots, len(counted)), counted)


def partners(pairs: Pairs) -> Iterable[tuple[np.ndarray, np.ndarray]]:
    """Every two pairs of one event and species that pass at any level, once. A single batch is kept for next time."""
    passing, kept = pairs.selected["true"] | pairs.selected["reco"], pairs.at["true"].kept
    if "partners" in kept and np.array_equal(kept["partners"][0], passing):
        return [kept["partners"][1]]
    batches = _batches(pairs, np.flatnonzero(passing))
    first = next(batches)
    if len(first[0]) <= _BATCH:
        kept["partners"] = passing, first
    return chain([first], batches)


def _batches(pairs: Pairs, rows: np.ndarray) -> Iterator[tuple[np.ndarray, np.ndarray]]:
    """Their number grows as the square of the multiplicity. All batches but the last are larger than `_BATCH`."""
    event, species = pairs.rows.event.take(rows), pairs.rows.species.take(rows)  # sorted, in this order
    goes_on = np.append((event[1:] == event[:-1]) & (species[1:] == species[:-1]), False)
    first, found = np.flatnonzero(goes_on), []
    for distance in count(1):
        found.append((rows.take(first), rows.take(first + distance)))
        first = first[goes_on.take(first + distance)]
        if not len(first) or sum(len(i) for i, _ in found) > _BATCH:
            i, j = map(np.concatenate, zip(*found, strict=True))
            yield i, j
            found = []
        if not len(first):
            return


def add_products(histogram: Sums, places: np.ndarray, products: Any) -> None:
    """Products of two weights go to the variance, which scales as they do. The value stays 0."""
    if isinstance(histogram, Sparse):
        which, filled = pd.factorize(places[kept := products != 0])  # hashing is faster than sorting
        histogram.add(filled, 0.0, np.bincount(which, products[kept], len(filled)))
    else:
        memory_of(histogram)[:, 1] += np.bincount(places, products, histogram.size)
