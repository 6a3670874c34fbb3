"""Points in x, z and Q that cover a cell, each with the volume that it stands for."""

import math
from typing import NamedTuple

import numpy as np
from scipy.stats import qmc

from qstar_coffea.studies.prediction.analysis import Analysis, Born, Span
from qstar_coffea.studies.prediction.transverse import in_rings
from qstar_coffea.theory.domain import Array

# A variable of the angular method lies within this factor of the electron method's, for all but a few pairs.
_STRAYING = {"x": 30.0, "y": 30.0, "z": 3.0, "Q2": 8.0, "W2": 30.0}
# Where no cut ends the region: far below the reach of any theory, which then says so.
LOWEST_Z = 1e-3
_LOWEST = {"z": LOWEST_Z, "Q2": 0.25}
_STEPS, _PILOT = 48, 2048


class Points(NamedTuple):
    born: Born
    volume: Array
    """dx dz dQ."""
    shifts: Array
    """Of each point's lattice in the plane of qT."""


def unit_points(count: int, seed: int = 0) -> Array:
    """Six evenly filled coordinates: three for x, z and Q, two for qT, and the electron's azimuth."""
    return qmc.Sobol(6, rng=seed).random(count)


def _span(analysis: Analysis, name: str, most: float) -> Span:
    low, high = analysis.limits.get(name, (0.0, most))
    starred_low, starred_high = analysis.limits.get(f"{name}_star", (0.0, math.inf))
    high = max(min(high, starred_high * _STRAYING[name], most), 1e-12)
    low = max(low, starred_low / _STRAYING[name])
    return low if low > 0 else min(_LOWEST.get(name, 1e-12), high / 2), high


def _placed(analysis: Analysis, unit: Array) -> Points:
    """Even in 1/Q, ln x and ln z. The limits on y and W² are those of x at each Q, so they make no edge."""
    s, M2 = analysis.s, analysis.nucleon[3] ** 2
    (x_low, x_high), (y_low, y_high), (z_low, z_high) = (_span(analysis, name, 1.0) for name in "xyz")
    (Q2_low, Q2_high), (W2_low, W2_high) = (_span(analysis, name, s + M2) for name in ("Q2", "W2"))
    first, last = max(Q2_low, s * x_low * y_low) ** -0.5, min(Q2_high, s * x_high * y_high) ** -0.5
    Q = 1 / (first + (last - first) * unit[:, 0])
    low = np.maximum(np.maximum(x_low, Q**2 / (s * y_high)), Q**2 / (Q**2 + max(W2_high - M2, 0)))
    high = np.minimum(np.minimum(x_high, Q**2 / (s * y_low)), Q**2 / (Q**2 + max(W2_low - M2, 0)))
    x, z = low * (high / low) ** unit[:, 1], z_low * (z_high / z_low) ** unit[:, 2]
    volume = (
        Q**2 * max(first - last, 0) * x * np.log(high / low).clip(0) * z * max(math.log(z_high / z_low), 0)
    )
    return Points(Born(x, z, Q, 2 * np.pi * unit[:, 5]), volume / len(unit), unit[:, 3:5])


def _warped(analysis: Analysis, unit: Array, shares: Array) -> tuple[Points, Array]:
    """Points of which each step of the first three coordinates gets its share, and the step that each is in."""
    unit, steps = unit.copy(), np.empty((3, len(unit)), int)
    for i, share in enumerate(shares):
        unit[:, i] = np.interp(unit[:, i], np.append(0, share.cumsum()), np.linspace(0, 1, _STEPS + 1))
        steps[i] = (unit[:, i] * _STEPS).astype(int).clip(0, _STEPS - 1)
    points = _placed(analysis, unit)
    density = np.prod(_STEPS * np.take_along_axis(shares, steps, 1), axis=0)
    return points._replace(volume=points.volume / density), steps


def cover(analysis: Analysis, count: int) -> Points:
    """If cuts on other variables leave only a corner of the region, pilot runs move most points there."""
    shares = np.full((3, _STEPS), 1 / _STEPS)
    for attempt in range(3):
        (born, volume, shifts), steps = _warped(analysis, unit_points(_PILOT, 1 + attempt), shares)
        if not volume.any():
            break
        radius = np.minimum(analysis.largest_qT(born), 0.4 * born.Q)
        q_x, q_y, _ = in_rings(shifts, 24, np.zeros(0), radius)
        passing = np.isfinite(analysis.observe(born, q_x, q_y, "abs_q_star")).mean(axis=1)
        if not passing.any() or passing[volume > 0].mean() > 0.5:
            break
        rate = passing * volume / (born.x * born.z * born.Q**2)
        found = np.array([np.convolve(np.bincount(s, rate, _STEPS), [1, 2, 1], "same") for s in steps])
        if found.any():
            shares = 0.1 / _STEPS + 0.9 * found / found.sum(axis=1, keepdims=True)
    return _warped(analysis, unit_points(count), shares)[0]
