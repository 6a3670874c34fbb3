"""Integration rules for functions that change on the scale of their own argument."""

from functools import cache

import numpy as np
from numpy.typing import ArrayLike
from scipy.special import erfc

from qstar_coffea.theory.domain import Array

# The phase q b, in radians, at which the window of `oscillatory_rule` is half closed, its width and its end.
_WINDOW_CENTRE, _WINDOW_WIDTH, _WINDOW_END = 66.0, 11.0, 128.0

_FARTHEST = 128.0

legendre_rule = cache(np.polynomial.legendre.leggauss)


def panel_rule(breaks: ArrayLike, order: int = 16) -> tuple[Array, Array]:
    """Gauss-Legendre nodes and weights on each interval between the sorted `breaks`."""
    breaks = np.unique(breaks)
    nodes, weights = legendre_rule(order)
    half = np.diff(breaks)[:, None] / 2
    return (breaks[:-1, None] + half * (1 + nodes)).ravel(), (half * weights).ravel()


def octaves(low: int, high: int) -> Array:
    """0, then the powers of two from 2**low to 2**high."""
    return np.append(0.0, 2.0 ** np.arange(low, high + 1))


def oscillatory_rule(q: Array, low: int, high: int) -> tuple[Array, Array]:
    """Nodes b and weights, a row for each q, for ∫ db K(q b) S(b) with an oscillating kernel K.

    S must be featureless below b = 2**low and negligible above 2**high. After some twenty periods a smooth
    S only cancels against K, so an error-function window closes the integral there. That costs about
    exp(−width²/4) = 1e-13, and makes every q as cheap and as accurate as any other.
    """
    unit, weights = panel_rule(np.append(octaves(min(low - high, -4), -4), np.linspace(0, 1, 17)))
    q = np.abs(q)[:, None]
    end = _WINDOW_END / np.maximum(q, _WINDOW_END / 2.0**high)
    b = end * unit
    return b, end * weights * window(q * b)


def window(phase: Array) -> Array:
    return erfc((phase - _WINDOW_CENTRE) / _WINDOW_WIDTH) / 2


def shared_rule(q: float, Q: float, jumps: ArrayLike = ()) -> tuple[Array, Array]:
    """One set of nodes b and weights for all momenta up to q, for use with `window`, and evolution up to Q."""
    breaks = [0.0, min(0.25 / Q, 2 / q, 0.02)]
    while breaks[-1] < _FARTHEST:
        b = breaks[-1]
        breaks.append(b + min(0.7 * b, max(10 / q, b / 7)))
    return panel_rule(np.append(breaks, jumps), 10)
