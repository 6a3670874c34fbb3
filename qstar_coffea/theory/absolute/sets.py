"""A set of PDFs or FFs on a grid in x and Q, interpolated as LHAPDF 6 does it."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from itertools import pairwise
from typing import Any, NamedTuple, Self

import numpy as np
from numpy.typing import ArrayLike
from scipy.special import expit, logit

from qstar_coffea.theory.collinear import density
from qstar_coffea.theory.domain import Array, TheoryError, require
from qstar_coffea.theory.evolution import alpha_s

QUARKS = (-5, -4, -3, -2, -1, 1, 2, 3, 4, 5)
FLAVOURS = (*QUARKS, 21)
"""The last axis of every array of a set's values."""

_THRESHOLDS = (1.4, 4.75)
ROUNDING = 1e-6
"""A grid may miss a round limit by this much, as one that starts at Q = 1.00000000005 GeV does."""


class Subgrid(NamedTuple):
    x: Array
    Q: Array
    values: Array
    """x f by x, Q and flavour."""


def _hermite(knots: Array, values: Array, at: Array) -> Array:
    """Cubic in the logarithm, along the first axis. A knot's slope is the mean of its secants.

    scipy's CubicHermiteSpline gives the same, but spends far longer on checks than on these small arrays.
    """
    steps, shape = np.diff(np.log(knots)), (-1, *[1] * (values.ndim - 1))
    secants = np.diff(values, axis=0) / steps.reshape(shape)
    padded = np.concatenate([secants[:1], secants, secants[-1:]])
    slopes = (padded[1:] + padded[:-1]) / 2
    i = np.searchsorted(knots[1:-1], at, side="right")
    step, t = steps[i].reshape(shape), (np.log(at / knots[i]) / steps[i]).reshape(shape)
    bend = (1 - t) * (slopes[i] - secants[i]) - t * (slopes[i + 1] - secants[i])
    return values[i] + step * t * (secants[i] + (1 - t) * bend)


def _in_Q(pieces: Sequence[tuple[Array, Array]], Q: Array) -> Array:
    """Interpolate each Q within its piece of (knots, values). A shared knot belongs to the upper piece."""
    place = np.searchsorted([knots[0] for knots, _ in pieces[1:]], Q, side="right")
    out = np.empty(Q.shape + pieces[0][1].shape[1:])
    for i in np.unique(place):
        knots, values = pieces[i]
        if values.ndim == 1:
            out[place == i] = _hermite(knots, values, Q[place == i])
        else:
            out[place == i] = np.tensordot(_hermite(knots, np.eye(len(knots)), Q[place == i]), values, 1)
    return out


@dataclass(frozen=True, eq=False)
class CollinearSet:
    """One member of a set. Like an LHAPDF object it has `xfxQ` and `alphasQ`, but they take arrays."""

    name: str
    subgrids: tuple[Subgrid, ...]
    coupling: tuple[tuple[Array, Array], ...] = ()
    """Knots in Q and α_s there, for each number of flavours."""
    thresholds: tuple[float, ...] = _THRESHOLDS
    """Of charm and bottom, in GeV."""
    positive: bool = False
    """Whether `xfxQ` raises negative values to 0."""
    toy: bool = False

    @property
    def x_range(self) -> tuple[float, float]:
        return max(grid.x[0] for grid in self.subgrids), min(grid.x[-1] for grid in self.subgrids)

    @property
    def Q_range(self) -> tuple[float, float]:
        return self.subgrids[0].Q[0], self.subgrids[-1].Q[-1]

    def _inside(self, name: str, values: ArrayLike, low: float, high: float) -> Array:
        values = np.asarray(values, dtype=float)
        valid = (values >= low * (1 - ROUNDING)) & (values <= high * (1 + ROUNDING))
        require(valid, values, f"the set {self.name} covers {name} from {low:.6g} to {high:.6g}")
        return values.clip(low, high)

    def summed(self, x: ArrayLike, weights: Array) -> Callable[[ArrayLike], Array]:
        """Σ_j weights[..., k, j] x f(x[..., j], Q), as a function of Q that gives it by Q, ..., k and flavour.

        The interpolation is linear in the knots' values, so the sum is taken there, once for all Q.
        """
        x, pieces = self._inside("x or z", x, *self.x_range), []
        for grid in self.subgrids:
            on_knots = weights @ _hermite(grid.x, np.eye(len(grid.x)), x.ravel()).reshape(*x.shape, -1)
            pieces.append((grid.Q, np.moveaxis(np.tensordot(on_knots, grid.values, 1), -2, 0)))
        return lambda Q: _in_Q(pieces, self._inside("Q in GeV", Q, *self.Q_range))

    def xfxQ(self, flavour: int, x: ArrayLike, Q: ArrayLike) -> Array:
        """x f(x, Q) for a PDG code. The gluon is 21 or 0."""
        x, Q = np.broadcast_arrays(x, Q)
        out = np.zeros(x.shape)
        for value in np.unique(x) if (flavour or 21) in FLAVOURS else ():
            out[x == value] = self.summed([value], np.eye(1))(Q[x == value])[
                :, 0, FLAVOURS.index(flavour or 21)
            ]
        return (out.clip(0) if self.positive else out)[()]

    def alphasQ(self, Q: ArrayLike) -> Array:
        if not self.coupling:
            raise TheoryError(f"the set {self.name} has no table of α_s (AlphaS_Qs and AlphaS_Vals)")
        Q = self._inside("α_s for Q in GeV", Q, self.coupling[0][0][0], self.coupling[-1][0][-1])
        return _in_Q(self.coupling, np.atleast_1d(Q)).reshape(Q.shape)[()]

    def n_f(self, mu: ArrayLike) -> Array:
        """The active flavours: three, and one for each threshold strictly below μ."""
        return 3 + np.searchsorted(self.thresholds, mu, side="left")

    def _mixed(self, share: float, swaps: dict[int, int]) -> Self:
        order = [FLAVOURS.index(swaps.get(flavour, flavour)) for flavour in FLAVOURS]
        mixed = ((1 - share) * grid.values + share * grid.values[..., order] for grid in self.subgrids)
        return replace(
            self, subgrids=tuple(g._replace(values=v) for g, v in zip(self.subgrids, mixed, strict=True))
        )

    def conjugated(self) -> Self:
        """Of the antiparticle: q ↔ q̄."""
        return self._mixed(1.0, {flavour: -flavour for flavour in QUARKS})

    def with_neutrons(self, share: float) -> Self:
        """Per nucleon of a target with this share of neutrons, by u ↔ d and with no nuclear effect."""
        return self._mixed(share, {1: 2, 2: 1, -1: -2, -2: -1})

    @classmethod
    def tabulated(cls, source: Any, name: str = "") -> Self:
        """From an LHAPDF object, or a callable (flavour, x, Q) that gives f for arrays.

        An object gives its range, α_s and thresholds. The defaults are x from 1e-6, Q from 1 GeV to 1 TeV, our
        own α_s, and 1.4 and 4.75 GeV.
        """
        thresholds = _THRESHOLDS
        if hasattr(source, "quarkThreshold"):
            thresholds = source.quarkThreshold(4), source.quarkThreshold(5)
        first = max(getattr(source, "q2Min", 1.0), 1.0) ** 0.5
        last = min(getattr(source, "q2Max", 1e6), 1e6) ** 0.5
        lowest = max(getattr(source, "xMin", 0.0), 1e-6)
        x = np.concatenate([[lowest], expit(np.linspace(logit(lowest), logit(0.999), 200)[1:]), [1.0]])
        subgrids, coupling = [], []
        for low, high in pairwise([first, *(m for m in thresholds if first < m < last), last]):
            Q = np.geomspace(low, high, 6 + int(6 * np.log(high / low)))
            inner = Q.clip(low * (1 + 1e-9), high * (1 - 1e-9))
            values = np.zeros((len(x), len(Q), len(FLAVOURS)))
            for i, flavour in enumerate(FLAVOURS):
                values[:-1, :, i] = x[:-1, None] * density(source, flavour, x[:-1, None], inner)
            subgrids.append(Subgrid(x, Q, values))
            coupling.append((Q, np.array([getattr(source, "alphasQ", alpha_s)(float(mu)) for mu in inner])))
        name = name or (source.set().name if hasattr(source, "set") else getattr(source, "__name__", "given"))
        if not all(np.isfinite(grid.values).all() for grid in subgrids):
            raise TheoryError(f"the set {name} has values that are not finite")
        return cls(name, tuple(subgrids), tuple(coupling), thresholds)
