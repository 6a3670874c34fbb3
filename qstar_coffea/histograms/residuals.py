"""Filling residuals so that widths from 1 keV to 100 GeV are all resolved.

The residual axis is logarithmic on either side of zero, and gives the central 68% width. The bias and the
rms come from sums of powers, which no binning or overflow touches. `hist`'s own filling would add a
sixth to a run.
"""

from collections.abc import Sequence
from functools import cache
from typing import Any, NamedTuple

import hist
import numpy as np

from qstar_coffea.histograms.sparse import Sparse, Sums, memory_of
from qstar_coffea.kinematics.compiled import loop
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


@loop
def _fill(counts: Any, sums: Any, cell: Any, reco: Any, true: Any, weight: Any, kind: int) -> None:
    flat, own = counts.reshape(-1), np.zeros((cell.max() + 1 if len(cell) else 0, 6))
    for i in range(len(cell)):
        r, w = reco[i] - true[i], weight[i]
        r = r / true[i] if kind == RELATIVE else wrap(r) if kind == ANGLE else r
        if (cell[i] < 0) | (not np.isfinite(r)):
            continue
        steps = min(max((np.float64(abs(r)).view(np.int64) >> _SHIFT) - _FIRST + 1, 0), _SIDE)
        # Unsigned indices spare the checks for negative ones.
        c, k = (
            np.uint64(cell[i]),
            np.uint64(2 * (cell[i] * (2 * _SIDE + 1) + _SIDE + steps * (2 * (r > 0) - 1))),
        )
        flat[k] += w
        flat[k + np.uint64(1)] += w * w
        for power, term in enumerate((w, w * r, w * r * r, w * r * r * r, w * r * r * r * r, w * w)):
            own[c, power] += term
    for j in range(len(own)):
        for power in range(5):
            sums[j, power, 0] += own[j, power]
        sums[j, 0, 1] += own[j, 5]


def _add_sparsely(both: Sequence[Sparse], cell: np.ndarray, entries: Sequence[Residual], weight: Any) -> None:
    """Fill dense rows for just the cells that occur, and keep what is not empty."""
    cells, row = np.unique(cell, return_inverse=True)
    row = np.where(cell < 0, -1, row)
    scratch = [np.zeros((len(cells), histogram.axes[0].extent, 2)) for histogram in both]
    for reco, true, kind, offset in entries:
        _fill(*scratch, row, reco, true, weight, kind)
        for histogram, rows in zip(both, scratch, strict=True):
            i, k = np.nonzero((rows[..., 0] != 0) | (rows[..., 1] != 0))
            histogram.add((cells[i] + offset) * rows.shape[1] + k, *rows[i, k].T)
            rows[i, k] = 0


def add_residuals(both: Sequence[Sums], cell: np.ndarray, entries: Sequence[Residual], weight: Any) -> None:
    """Fill the residuals and their sums, which share all axes but the first, at `cell` unless it is negative."""
    if isinstance(both[0], Sparse):
        return _add_sparsely(both, cell, entries, weight)
    counts, sums = (memory_of(h).reshape(-1, h.axes[0].extent, 2) for h in both)
    for reco, true, kind, offset in entries:
        _fill(counts[offset:], sums[offset:], cell, reco, true, weight, kind)
