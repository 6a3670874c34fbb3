"""Samples in the plane of qT for each point, and the nodes in qT on which the theory is taken.

The plane is cut into slices that follow the observable's bins, and each slice gets the same number of samples.
That only lowers the noise: which bin a sample goes to is decided by its four-vectors.
"""

from itertools import pairwise
from typing import NamedTuple

import numpy as np

from qstar_coffea.theory.domain import Array

_GOLDEN = (5**0.5 - 1) / 2
_NODES, _LINEAR_BELOW = 72, 0.2


class Samples(NamedTuple):
    """By point and sample."""

    q_x: Array
    q_y: Array
    area: Array


def _slices(edges: Array, end: float) -> Array:
    """From 0 to `end`, at each edge, and wherever else a slice would be too wide for its density to be flat."""
    knots = np.arcsinh(np.unique([0, *edges[edges < end], max(end, 1e-9)]) / 0.5)
    parts = [np.linspace(low, high, 2 + int((high - low) / 0.45))[:-1] for low, high in pairwise(knots)]
    return 0.5 * np.sinh(np.concatenate([*parts, knots[-1:]]))


def _lattice(shifts: Array, size: int, slices: Array) -> tuple[Array, Array]:
    """Places along a slice, from −1 to 1, and across it, from 0 to 1: about `size` in all slices together."""
    count = max(size // len(slices), 3)
    steps, shifts = np.arange(count)[:, None], shifts[:, :, None, None]
    return 2 * (steps + shifts[:, 0]) / count - 1, (steps * _GOLDEN + shifts[:, 1]) % 1


def _across(bounds: Array, place: Array) -> tuple[Array, Array]:
    widths = np.diff(bounds)
    return bounds[..., :-1] + place * widths, widths / place.shape[1]


def _flat(*parts: Array) -> Samples:
    return Samples(*(part.reshape(len(part), -1) for part in np.broadcast_arrays(*parts)))


def in_rings(shifts: Array, size: int, edges: Array, radius: Array, unit: Array | float = 1.0) -> Samples:
    """For bins of qT, whose edges are in each point's `unit`."""
    slices = _slices(edges, np.max(radius / unit))
    along, across = _lattice(shifts, size, slices)
    q, width = _across(np.minimum(slices * np.reshape(unit, (-1, 1, 1)), radius[:, None, None]), across)
    return _flat(q * np.cos(np.pi * along), q * np.sin(np.pi * along), 2 * np.pi * q * width)


def in_strips(shifts: Array, size: int, edges: Array, radius: Array, z: Array, y: Array, Q: Array) -> Samples:
    """For bins of |q*|. The strips bend as q* does without masses; an infinite Q leaves them straight."""
    slices = _slices(edges, radius.max())
    along, across = _lattice(shifts, size, slices)
    radius, z, y, Q = (column[:, None, None] for column in (radius, z, y.clip(0, 0.9999), Q))
    core = 0.5 + 0.3 / z
    stretch = np.arcsinh(radius / core)
    q_x, length = core * np.sinh(along * stretch), 2 * core * stretch * np.cosh(along * stretch)
    # In units of the electron's pT, the hadron's over z is (a, b), and q* = q_y r/(a (y + r (1 − y))) with r = |(a, b)|.
    pT = Q * np.sqrt(1 - y)
    a = abs(1 - q_x / pT) + 1e-9
    bounds = slices * (y + a * (1 - y))
    for _ in range(3):
        bounds = slices * a * (y / np.hypot(a, bounds / pT) + 1 - y)
    bounds[..., -1] = np.inf
    bounds = np.minimum(np.maximum.accumulate(bounds, axis=-1), np.sqrt((radius**2 - q_x**2).clip(0)))
    q_y, width = _across(bounds, 2 * across % 1)
    return _flat(q_x, np.where(across < 0.5, q_y, -q_y), 2 * length * width)


def on_a_line(shifts: Array, edges: Array) -> Samples:
    """For a density that is already integrated over q_x."""
    slices = _slices(edges, edges[-1])
    q, width = _across(slices, _lattice(shifts, 0, slices)[1])
    return _flat(0 * q, q, 2 * width)


class Nodes:
    """From just below qT = 0, about which a density is even, to just beyond `end`."""

    def __init__(self, end: float) -> None:
        self._step = np.arcsinh(end / _LINEAR_BELOW) / (_NODES - 4)
        self.q = abs(_LINEAR_BELOW * np.sinh(self._step * np.arange(-1, _NODES - 1)))

    def cubic(self, q: Array) -> list[tuple[Array, Array]]:
        """The four nodes about each q, with the weights that interpolate between them."""
        position = np.arcsinh(q / _LINEAR_BELOW) / self._step
        first = position.astype(int)
        t = position - first
        inner, outer = t * (t - 1) / 6, (t + 1) * (t - 2) / 2
        weights = -inner * (t - 2), outer * (t - 1), -outer * t, inner * (t + 1)
        return [(first + i, weight) for i, weight in enumerate(weights)]
