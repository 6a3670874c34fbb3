"""Normalised, bin-integrated spectra of |q*| and qT in the unpolarised model."""

from math import ceil, floor, log2

import numpy as np
from numpy.polynomial.legendre import legvander
from numpy.typing import ArrayLike
from scipy.special import j1

from qstar_coffea.theory.domain import Array, TheoryError, bin_edges, point, require
from qstar_coffea.theory.evolution import B0, collins_soper_width, evolution_factor
from qstar_coffea.theory.maptmd22 import PAPER_Q, PAPER_X, PAPER_Z, default_parameters, nonperturbative
from qstar_coffea.theory.quadrature import legendre_rule, octaves, oscillatory_rule, panel_rule

PAPER_EDGES = tuple(n / 5 for n in range(21))

# The share below q is ∫ db q K(q b) U² f_NP D_NP.
KERNELS = {"q_star": lambda t: 2 / np.pi * np.sinc(t / np.pi), "qT": j1}

# What stands for b² in f_NP and D_NP. The second turns into b/GeV beyond b = 1/GeV.
MODELS = {"gaussian": lambda b: b**2, "exponential": lambda b: b**2 / np.sqrt(1 + b**2)}

_ORDER = 16
_ACCURACY = 1e-10
_NEGLIGIBLE_EXPONENT = 32.0
# Rows at a time: few enough to stay in the cache, and for BLAS to start no threads.
_BLOCK = 64


class Templates:
    """The shares of the spectrum in each bin and in the overflow, as a function of the parameters.

    Each is a share of the whole spectrum, so with a first edge above 0 they sum to 1 − `underflow`. Towards
    q ≈ Q, where factorization does not hold, the model can make a share negative.

    >>> Templates("q_star", edges=[0, 1, 4])().round(4)
    array([0.2332, 0.4981, 0.2687])
    """

    def __init__(
        self,
        observable: str,
        edges: ArrayLike = PAPER_EDGES,
        *,
        x: float = PAPER_X,
        z: float = PAPER_Z,
        Q: float = PAPER_Q,
        model: str = "gaussian",
    ) -> None:
        for kind, name, known in ("observable", observable, KERNELS), ("model", model, MODELS):
            if name not in known:
                raise TheoryError(f"unknown {kind} {name!r}; known: {', '.join(known)}")
        self.observable, self.model, self.edges = observable, model, bin_edges(edges)
        self.x, self.z, self.Q = map(float, point(x, z, Q))
        self.defaults = default_parameters(self.x, self.z)
        self._rules: dict[tuple[int, int], tuple[Array, Array]] = {}

    def __call__(self, omega: ArrayLike | None = None, alpha: ArrayLike | None = None) -> Array:
        """Shares of shape (..., bins + 1), for ω₁, ω₂, ω₃ of shape (..., 3). None stands for the default."""
        return self._shares(omega, alpha)[..., 1:]

    def underflow(self, omega: ArrayLike | None = None, alpha: ArrayLike | None = None) -> Array:
        """The share below the first edge."""
        return self._shares(omega, alpha)[..., 0]

    def _shares(self, omega: ArrayLike | None, alpha: ArrayLike | None) -> Array:
        omega = np.asarray(self.defaults[:3] if omega is None else omega, dtype=float)
        alpha = np.asarray(self.defaults.alpha if alpha is None else alpha, dtype=float)
        if omega.shape[-1:] != (3,):
            raise TheoryError(f"omega must have the shape (..., 3), not {omega.shape}")
        require(np.isfinite(omega), omega, "each omega must be finite")
        require((alpha >= 0) & (alpha <= 1), alpha, "alpha must lie between 0 and 1")
        shape = np.broadcast_shapes(omega.shape[:-1], alpha.shape)
        sets = np.empty((*shape, 4))
        sets[..., :3], sets[..., 3] = omega, alpha
        return self._of_sets(sets.reshape(-1, 4)).reshape(*shape, len(self.edges) + 1)

    def _of_sets(self, sets: Array) -> Array:
        """The underflow, the bins and the overflow, for each row of ω₁, ω₂, ω₃ and α."""
        shares = np.empty((len(sets), len(self.edges) + 1))
        if len(sets):
            b2, weights = self._rule(*self._octaves(sets))
        for start in range(0, len(sets), _BLOCK):
            rows = slice(start, start + _BLOCK)
            shares[rows] = nonperturbative(b2, *sets[rows].T[..., None]) @ weights
        shares[:, -1] += 1
        shares[(shares < 0) & (shares > -_ACCURACY)] = 0
        return shares

    def _octaves(self, sets: Array) -> tuple[int, int]:
        """The powers of two in b below which every set's model is smooth, and above which it has died out."""
        widths = sets[:, :1] + sets[:, 1:3]
        require(widths >= 0, widths, "omega1 + omega2 and omega1 + omega3 must be 0 or more")
        require(sets[:, 2] >= 0, sets[:, 2], "omega3 must be 0 or more")
        low = floor(-log2(max(widths.max(), sets[:, 2].max(), 1)) / 2)
        narrowest, evolution = widths.min(), 2 * collins_soper_width(self.Q)
        gaussian = evolution + (narrowest if self.model == "gaussian" else 0)
        reach = min(
            (_NEGLIGIBLE_EXPONENT / max(gaussian, 1e-30)) ** 0.5,
            1 + _NEGLIGIBLE_EXPONENT / max(narrowest, 1e-30) if self.model == "exponential" else np.inf,
        )
        return low, max(ceil(log2(reach)), low + 1)

    def _rule(self, low: int, high: int) -> tuple[Array, Array]:
        """Values of b², and the matrix that takes f_NP D_NP there to the shares, less 1 in the overflow.

        The model is interpolated by a polynomial in each octave of b. Kernel and evolution, which need far
        more nodes, are integrated against those polynomials once for all parameter sets.
        """
        if (low, high) not in self._rules:
            breaks = octaves(low, high)
            blocks = np.split(self.edges, range(_BLOCK, len(self.edges), _BLOCK))
            below = np.concatenate([self._below(edges, breaks, low, high) for edges in blocks])
            weights = np.diff(below.T, prepend=0, append=0)
            self._rules[low, high] = MODELS[self.model](panel_rule(breaks, _ORDER)[0]), weights
        return self._rules[low, high]

    def _below(self, edges: Array, breaks: Array, low: int, high: int) -> Array:
        """For each edge, the weight of each interpolation node in the share below it."""
        b, weights = oscillatory_rule(edges, min(low, floor(log2(B0 / self.Q))) - 1, high)
        q = edges[:, None]
        weights *= q * KERNELS[self.observable](q * b) * evolution_factor(b, self.Q) ** 2
        panel = np.searchsorted(breaks[1:-1], b)
        position = 2 * (b - breaks[panel]) / np.diff(breaks)[panel] - 1
        moments = np.zeros((len(edges), len(breaks) - 1, _ORDER))
        rows = np.arange(len(edges))[:, None]
        np.add.at(moments, (rows, panel), weights[..., None] * legvander(position, _ORDER - 1))
        to_legendre = np.linalg.inv(legvander(legendre_rule(_ORDER)[0], _ORDER - 1))
        return (moments @ to_legendre).reshape(len(edges), -1)
