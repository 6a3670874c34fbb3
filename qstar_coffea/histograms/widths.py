"""The bias, rms and central 68% width of residuals, with their statistical errors."""

import math

import numpy as np

TAIL = 0.5 * math.erfc(math.sqrt(0.5))
"""The 15.87% of a Gaussian that lies below −1σ."""

FEWEST_ENTRIES = 10
FEWEST_BINS = 8
"""An interval that spans this many residual bins is measured to better than 1%."""

COLUMNS = ("entries", "bias", "bias_error", "rms", "rms_error", "width68", "width68_error")


def _central_width(counts: np.ndarray, edges: np.ndarray, entries: float) -> tuple[float, float]:
    """Half the distance between the 16% and 84% quantiles. `counts` includes both flow bins."""
    below = np.maximum.accumulate(np.cumsum(counts)[:-1]) / counts.sum()
    if entries < FEWEST_ENTRIES or below[0] > TAIL or below[-1] < 1 - TAIL:
        return math.nan, math.nan
    low, high = np.interp([TAIL, 1 - TAIL], below, edges)
    first, last = np.searchsorted(edges, [low, high])
    if first == last == len(edges) // 2:  # all within the central bin: no smearing
        return 0.0, 0.0
    if last - first < FEWEST_BINS:  # a narrow peak far from zero
        return math.nan, math.nan
    step = min(0.1, 0.5 * entries ** (-1 / 3))
    a, b = (np.diff(np.interp([p - step, p + step], below, edges))[0] / (2 * step) for p in (TAIL, 1 - TAIL))
    variance = (TAIL * (1 - TAIL) * (a * a + b * b) - 2 * TAIL**2 * a * b) / entries
    return (high - low) / 2, math.sqrt(variance) / 2


def widths(
    counts: np.ndarray, edges: np.ndarray, sums: np.ndarray, squared_weights: float
) -> dict[str, float]:
    """The values of COLUMNS, NaN where there are too few entries to tell.

    `sums` holds Σ w rᵏ for k from 0 to 4, and `squared_weights` is Σ w². `entries` is the effective number,
    (Σw)²/Σw². The rms is about the mean, as in ROOT, and the bias is that mean.
    """
    found = dict.fromkeys(COLUMNS, math.nan) | {"entries": 0.0}
    if not sums[0] > 0:
        return found
    entries, (_, bias, m2, m3, m4) = sums[0] ** 2 / squared_weights, sums / sums[0]
    if entries < 1.5:
        return found | {"entries": entries, "bias": bias}
    variance = max(m2 - bias**2, 0.0)
    fourth = m4 - 4 * bias * m3 + 6 * bias**2 * m2 - 3 * bias**4
    rms_error = math.sqrt(max(fourth - variance**2, 0) / (4 * variance * entries)) if variance else 0.0
    values = entries, bias, math.sqrt(variance / (entries - 1)), math.sqrt(variance), rms_error
    return dict(zip(COLUMNS, map(float, (*values, *_central_width(counts, edges, entries))), strict=True))
