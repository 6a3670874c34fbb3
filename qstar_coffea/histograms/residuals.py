"""Filling residuals so that widths from 1 keV to 100 GeV are all resolved.

The residual axis is logarithmic on either side of zero, and gives the central 68% width. The bias and the
rms come from sums of powers, which no binning or overflow touches. `hist`'s own filling would add a
sixth to a run.
"""

from collections.abc import Iterable, Sequence
from functools import cache
from typing import Any, NamedTuple

import hist
import numpy as np

from qstar_coffea.histograms.sparse import Sparse, Sums, memory_of
from qstar_coffea.kinematics.compiled import loop, rows_of, summing
from qstar_coffea.kinematics.formulas import wrap

# Each octave has eight equal bins, so that a residual's bin is just the leading bits of its float.
SMALLEST, OCTAVES, MANTISSA_BITS = 2.0**-20, 30, 3
_SHIFT = 52 - MANTISSA_BITS
_FIRST = int(np.float64(SMALLEST).view(np.int64)) >> _SHIFT
_SIDE = (OCTAVES << MANTISSA_BITS) + 1  # bins on each side of the central one, the overflow included


ABSOLUTE, RELATIVE, ANGLE = range(3)
"""Kinds of residual: reco − true, that over true, and the difference of two azimuths."""


@cache
def residual_axis() -> hist.axis.Variable:
    edges = ((_FIRST + np.arange(_SIDE, dtype=np.int64)) << _SHIFT).view(np.float64)
    return hist.axis.Variable(np.concatenate([-edges[::-1], edges]), name="residual")


def power_axis() -> hist.axis.Integer:
    """Bin k holds Σ w rᵏ; the error of the rms needs the fourth power. Only bin 0 has a variance, Σ w²."""
    return hist.axis.Integer(0, 5, underflow=False, overflow=False, name="power")


class Residual(NamedTuple):
    reco: np.ndarray
    true: np.ndarray
    kind: int
    offset: int = 0
    """Added to every pair's cell."""


class _Sorted(NamedTuple):
    """The pairs that count, cell by cell."""

    rows: np.ndarray
    cells: np.ndarray
    offsets: np.ndarray

    @classmethod
    def of(cls, cell: np.ndarray) -> "_Sorted":
        rows = np.flatnonzero(cell >= 0)
        own = cell.take(rows)
        order = np.argsort(own.astype(np.min_scalar_type(own.max(initial=0))), kind="stable")  # a radix sort
        own = own.take(order)
        starts = np.flatnonzero(np.diff(own, prepend=-1))
        return cls(rows.take(order), own.take(starts), np.append(starts, len(own)))


@summing
def _add_powers(sums: np.ndarray, r: np.ndarray, weight: np.ndarray) -> None:
    s0 = s1 = s2 = s3 = s4 = squares = 0.0
    for i in range(len(r)):
        w, wr, r2 = weight[i], weight[i] * r[i], r[i] * r[i]
        s0, s1, s2, s3, s4 = s0 + w, s1 + wr, s2 + w * r2, s3 + wr * r2, s4 + w * r2 * r2
        squares += w * w
    for power, total in enumerate((s0, s1, s2, s3, s4)):
        sums[power, 0] += total
    sums[0, 1] += squares


@loop
def _fill(counts: Any, sums: Any, pairs: _Sorted, reco: Any, true: Any, weight: Any, kind: int) -> None:
    """`true` and `weight` are sorted already. The steps are apart so that the CPU takes several pairs at once."""
    r, w, place = np.empty(len(true)), np.empty(len(true)), np.empty(len(true), np.uint64)
    for i in range(len(r)):
        r[i] = reco[np.uint64(pairs.rows[i])]
    for i in range(len(r)):
        own = r[i] - true[i]
        own = own / true[i] if kind == RELATIVE else wrap(own) if kind == ANGLE else own
        r[i], w[i] = (own, weight[i]) if abs(own) < np.inf else (0.0, 0.0)
        steps: Any = min(max((np.float64(abs(r[i])).view(np.int64) >> _SHIFT) - _FIRST + 1, 0), _SIDE)
        place[i] = 2 * (_SIDE + (steps if own > 0 else -steps))
    for j, cell in enumerate(pairs.cells):
        start, stop, bins = pairs.offsets[j], pairs.offsets[j + 1], counts[cell].reshape(-1)
        _add_powers(sums[cell], r[start:stop], w[start:stop])
        for i in rows_of(pairs.offsets, j):
            k, w_i = place[i], w[i]
            bins[k] += w_i
            bins[k + np.uint64(1)] += w_i * w_i


def _add_sparsely(both: Sequence[Sparse], pairs: _Sorted, entries: Sequence[Residual], weight: Any) -> None:
    """Fill dense rows for just the cells that occur, and keep what is not empty."""
    cells, pairs = pairs.cells, pairs._replace(cells=np.arange(len(pairs.cells)))
    scratch = [np.zeros((len(cells), histogram.axes[0].extent, 2)) for histogram in both]
    for reco, true, kind, offset in entries:
        _fill(*scratch, pairs, reco, true, weight, kind)
        for histogram, rows in zip(both, scratch, strict=True):
            i, k = np.nonzero((rows[..., 0] != 0) | (rows[..., 1] != 0))
            histogram.add((cells[i] + offset) * rows.shape[1] + k, *rows[i, k].T)
            rows[i, k] = 0


def add_residuals(
    targets: Iterable[tuple[Sequence[Sums], np.ndarray]], cell: np.ndarray, entries: Sequence[Residual]
) -> None:
    """Fill at `cell`, unless it is negative.

    A target is the residuals and their sums, which share all axes but the first, and the pairs' weights.
    """
    pairs = _Sorted.of(cell)
    truths = {id(entry.true): entry.true for entry in entries}
    truths = {key: true.take(pairs.rows) for key, true in truths.items()}
    entries = [entry._replace(true=truths[id(entry.true)]) for entry in entries]
    for both, weight in targets:
        own = weight.take(pairs.rows)
        if isinstance(both[0], Sparse):
            _add_sparsely(both, pairs, entries, own)
            continue
        counts, sums = (memory_of(h).reshape(-1, h.axes[0].extent, 2) for h in both)
        for reco, true, kind, offset in entries:
            _fill(counts[offset:], sums[offset:], pairs, reco, true, own, kind)
