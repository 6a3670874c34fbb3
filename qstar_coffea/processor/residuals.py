"""Filling residuals so that widths from 1 keV to 100 GeV are all resolved.

The residual axis is logarithmic on either side of zero, and gives the central 68% width. The bias and the
rms come from sums of powers, which no binning or overflow touches.
"""

from functools import cache
from typing import Any

import hist
import numpy as np

from qstar_coffea.compiled import loop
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


@loop
def _fill(
    counts: np.ndarray,
    sums: np.ndarray,
    cell: np.ndarray,
    reco: np.ndarray,
    true: np.ndarray,
    weight: np.ndarray,
    kind: int,
) -> None:
    for i in range(len(cell)):
        r, w, c = reco[i] - true[i], weight[i], cell[i]
        r = r / true[i] if kind == RELATIVE else wrap(r) if kind == ANGLE else r
        if c < 0 or not np.isfinite(r):
            continue
        steps = min(max((np.float64(abs(r)).view(np.int64) >> _SHIFT) - _FIRST + 1, 0), _SIDE)
        k = _SIDE + steps * (2 * (r > 0) - 1)
        counts[c, k, 0] += w
        counts[c, k, 1] += w * w
        sums[c, 0, 1] += w * w
        for power in range(5):
            sums[c, power, 0] += w
            w *= r


def _storage(histogram: hist.Hist) -> np.ndarray:
    """The histogram's own memory, as (all axes but the first, the first axis, value or variance)."""
    view = np.asarray(histogram.view(flow=True)).T  # the first axis varies fastest
    assert view.flags.c_contiguous, "reshape would copy"
    return view.view(float).reshape(-1, view.shape[-1], 2)


class ResidualFiller:
    """Fills a residual histogram and its sums of powers, which share all axes but the first."""

    def __init__(self, residuals: hist.Hist, sums: hist.Hist) -> None:
        self._storages = _storage(residuals), _storage(sums)
        axes = residuals.axes[1:]
        strides = np.cumprod([1, *(axis.extent for axis in axes[:-1])])
        self._strides = {axis.name: stride for axis, stride in zip(axes, strides, strict=True)}

    def cell(self, **indices: Any) -> Any:
        """The flat place of these bins, each counted from the underflow. Places of different axes add."""
        return sum(self._strides[name] * index for name, index in indices.items())

    def fill(
        self,
        cell: np.ndarray,
        reco: np.ndarray,
        true: np.ndarray,
        weight: np.ndarray,
        how: int,
        /,
        **fixed: int,
    ) -> None:
        """Fill at `cell`, unless it is negative, and at the bins `fixed` of the remaining axes."""
        counts, sums = (storage[self.cell(**fixed) :] for storage in self._storages)
        _fill(counts, sums, cell, reco, true, weight, how)
