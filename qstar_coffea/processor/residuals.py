"""Filling residuals so that widths from 1 keV to 100 GeV are all resolved.

The residual axis is logarithmic on either side of zero, and gives the central 68% width. The bias and the
rms come from sums of powers, which no binning or overflow touches.
"""

import hist
import numpy as np

from qstar_coffea.compiled import loop

SMALLEST, DECADES, PER_DECADE = 1e-7, 10, 20
_SIDE = DECADES * PER_DECADE + 1  # bins on each side of the central one, the overflow included


def residual_axis() -> hist.axis.Variable:
    edges = SMALLEST * 10 ** (np.arange(_SIDE) / PER_DECADE)
    return hist.axis.Variable(np.concatenate([-edges[::-1], edges]), name="residual")


def power_axis() -> hist.axis.Integer:
    """Bin k holds Σ w rᵏ, and so Σ w² r²ᵏ as its variance."""
    return hist.axis.Integer(0, 3, underflow=False, overflow=False, name="power")


@loop
def _fill(
    counts: np.ndarray, sums: np.ndarray, cell: np.ndarray, residual: np.ndarray, weight: np.ndarray
) -> None:
    for i in range(len(cell)):
        r, w = residual[i], weight[i]
        if not np.isfinite(r):
            continue
        size = abs(r) / SMALLEST
        steps = min(int(np.log(size) * (PER_DECADE / np.log(10.0))) + 1, _SIDE) if size >= 1 else 0
        k = _SIDE + steps if r > 0 else _SIDE - steps
        counts[k, cell[i], 0] += w
        counts[k, cell[i], 1] += w * w
        for power in range(3):
            sums[power, cell[i], 0] += w
            sums[power, cell[i], 1] += w * w
            w *= r


def _storage(histogram: hist.Hist) -> np.ndarray:
    """The histogram's own memory, as (last axis, all other axes, value or variance)."""
    view = np.asarray(histogram.view(flow=True)).T  # the first axis varies fastest
    assert view.flags.c_contiguous, "reshape would copy"
    return view.view(float).reshape(len(view), -1, 2)


class ResidualFiller:
    """Fills a residual histogram and its sums of powers, which share all axes but the last."""

    def __init__(self, residuals: hist.Hist, sums: hist.Hist) -> None:
        self._storages = _storage(residuals), _storage(sums)
        axes = residuals.axes[:-1]
        self.strides = dict(
            zip((axis.name for axis in axes), np.cumprod([1, *(a.extent for a in axes[:-1])]), strict=True)
        )

    def cell(self, **indices: np.ndarray | int) -> np.ndarray:
        """The flat place of these bins, each counted from the underflow. Places of different axes add."""
        return np.asarray(sum(self.strides[name] * index for name, index in indices.items()))

    def fill(self, cell: np.ndarray, residual: np.ndarray, weight: np.ndarray) -> None:
        _fill(*self._storages, cell, residual, weight)
