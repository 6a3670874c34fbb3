"""The cross sections of one cell, as quasi-random sums over its points."""

from collections.abc import Callable, Sequence
from functools import partial
from typing import NamedTuple

import numpy as np
from scipy.interpolate import NdBSpline, make_interp_spline
from scipy.special import expit, logit

from qstar_coffea.studies.prediction import transverse
from qstar_coffea.studies.prediction.analysis import Analysis, Born
from qstar_coffea.studies.prediction.region import LOWEST_Z, cover
from qstar_coffea.theory.absolute import sidis
from qstar_coffea.theory.absolute.coefficients import dis_structure_functions
from qstar_coffea.theory.absolute.sets import ROUNDING, CollinearSet
from qstar_coffea.theory.domain import Q_MIN, Array, TheoryError

_FEW, _MANY, _SAMPLES, _BLOCKS = 2048, 16384, 80, 8
_PRECISE = 1e-3
_LARGEST_FRACTION = 0.995
NEGLIGIBLE = 1e-4
"""The share of a cell that may lie outside a set's grid, where the grid's edge then stands in."""


class Integral(NamedTuple):
    sigma: Array
    """In pb for each bin."""
    error: Array
    """Of the sum over points. It is on the safe side."""
    Q: float = np.nan
    z: float = np.nan
    """The pairs' geometric means."""
    omega: float = np.nan
    """The factor by which ω changed the sum."""
    tail: str = "cut away"
    outside_grid: float = 0.0
    """The share that lies there."""


class _Axis(NamedTuple):
    """A coordinate in which the theory is smooth, and the step that a cubic spline needs there."""

    forth: Callable[[Array], Array]
    back: Callable[[Array], Array]
    step: float
    most: int = 36

    def knots(self, values: Array) -> Array:
        low, high = self.forth(values.min()), self.forth(values.max())
        return np.linspace(
            low, max(high, low + 1e-9), int(np.clip((high - low) / self.step + 2, 7, self.most))
        )


_X, _Z, _Q = _Axis(logit, expit, 0.15), _Axis(logit, expit, 0.12), _Axis(np.log, np.exp, 0.12, 16)


def _interpolated(function: Callable[..., Array], axes: Sequence[_Axis], points: Sequence[Array]) -> Array:
    """`function` at the points, from its values on a grid that spans them. It adds one last axis of its own."""
    grid = [axis.knots(values) for axis, values in zip(axes, points, strict=True)]
    values, knots = function(*(axis.back(t) for axis, t in zip(axes, grid, strict=True))), []
    for i, t in enumerate(grid):
        spline = make_interp_spline(t, values, axis=i)
        values = np.moveaxis(spline.c, 0, i)
        knots.append(spline.t)
    at = np.stack([axis.forth(column) for axis, column in zip(axes, points, strict=True)], axis=1)
    return NdBSpline(tuple(knots), np.ascontiguousarray(values), 3)(at)


class Domain(NamedTuple):
    """Where the theory exists: the grids of these sets, if there are any."""

    pdf: CollinearSet | None = None
    ff: CollinearSet | None = None

    def _limits(self) -> list[tuple[str, str, float, float]]:
        limits = []
        for name, source in ("x", self.pdf), ("z", self.ff):
            if source is not None:
                owner = f"the set {source.name}"
                limits += [(owner, name, *source.x_range), (owner, "Q", *source.Q_range)]
        return [*limits, ("the theory", "Q", Q_MIN, np.inf)]

    def nearest(self, born: Born) -> Born:
        columns = born._asdict() | {name: getattr(born, name).clip(0, _LARGEST_FRACTION) for name in "xz"}
        for _, name, low, high in self._limits():
            columns[name] = columns[name].clip(low, high)
        return Born(**columns)

    def share_outside(self, born: Born, weight: Array) -> float:
        """Refuse more than a negligible share."""
        shares = []
        for owner, name, low, high in self._limits():
            values = getattr(born, name)
            outside = (values < low * (1 - ROUNDING)) | (values > high * (1 + ROUNDING))
            shares.append(weight[outside].sum() / max(weight.sum(), 1e-300))
            if shares[-1] > NEGLIGIBLE:
                worst = values[outside].min() if values[outside].min() < low else values[outside].max()
                span = f"from {low:.5g}" + (f" to {high:.5g}" if high < np.inf else "")
                raise TheoryError(
                    f"{owner} covers {name} {span}, but the pairs reach {name} = {worst:.3g}; "
                    f"narrow the cuts or bins on {'Q2' if name == 'Q' else name}"
                )
        return max(shares)


class Model(NamedTuple):
    theory: sidis.Unpolarised
    domain: Domain = Domain()
    omega: Callable[[Array, Array, float], Array] | None = None
    """The normalisation, by x and z at one Q."""


def integrate(
    analysis: Analysis,
    model: Model,
    observable: str,
    edges: Array,
    reach: float,
) -> Integral:
    """The pairs' cross section in each bin. Into q* goes qT up to `reach` Q, or all of it at leading power."""
    low, high = analysis.limits.get("Q2", (0, np.inf))
    # Few points often do for a narrow cell, whose table of the theory is also cheap to make again.
    if high <= 4 * low:
        found = _integrate(analysis, model, observable, edges, reach, _FEW)
        if found.sigma.any() and np.all(found.error <= _PRECISE * found.sigma.clip(0.01 * found.sigma.max())):
            return found
    return _integrate(analysis, model, observable, edges, reach, _MANY)


def _integrate(
    analysis: Analysis, model: Model, observable: str, edges: Array, reach: float, count: int
) -> Integral:
    (born, volume, shifts), (theory, domain, omega) = cover(analysis, count), model
    allowed = analysis.largest_qT(born)
    projected = observable == "abs_q_star" and analysis.leading_power and not analysis.cuts_transverse
    if projected:
        samples = transverse.on_a_line(shifts, edges)
    elif observable == "abs_q_star":
        samples = analysis.sample(
            born, shifts, _SAMPLES, observable, edges, np.minimum(allowed, reach * born.Q)
        )
    else:
        allowed = np.minimum(allowed, edges[-1] / (born.z if observable == "PhT" else 1))
        samples = analysis.sample(born, shifts, _SAMPLES, observable, edges, allowed)
    bins, beyond = len(edges) - 1, "extrapolated" if projected or observable != "abs_q_star" else "missing"
    place = np.searchsorted(edges, analysis.observe(born, samples.q_x, samples.q_y, observable), "right") - 1
    counted = (place >= 0) & (place < bins) & (volume[:, None] > 0) & (samples.area > 0)
    rows = np.flatnonzero(counted.any(axis=1))
    if not len(rows):
        return Integral(np.zeros(bins), np.zeros(bins))
    born, counted = born.take(rows), counted[rows]
    q = counted * np.hypot(samples.q_x[rows], samples.q_y[rows])
    nodes = transverse.Nodes(q.max())

    def table(x: Array, z: Array, scales: Array) -> Array:
        densities = [sidis.densities(theory, x, z, Q, nodes.q, projected) for Q in scales]
        omegas = [omega(x, z, Q) if omega else np.ones((len(x), len(z))) for Q in scales]
        return np.moveaxis(np.concatenate([densities, np.array(omegas)[..., None]], axis=-1), 0, 2)

    values = _interpolated(table, (_X, _Z, _Q), domain.nearest(born)[:3])
    density = sum(weight * np.take_along_axis(values, node, 1) for node, weight in nodes.cubic(q))
    factor = volume[rows] * values[:, -1] * sidis.born(analysis.y(born), born.Q)
    sigma = factor[:, None] * density * samples.area[rows] * counted
    size = abs(sigma).sum(axis=1)
    # Each block of the sequence is a poorer estimate of the same integral.
    block = (rows * _BLOCKS // count)[:, None] * bins + counted * place[rows]
    blocks = np.bincount(block.ravel(), sigma.ravel(), _BLOCKS * bins).reshape(_BLOCKS, bins)
    outside = domain.share_outside(born, size)
    if not size.any():
        return Integral(np.zeros(bins), np.zeros(bins))
    return Integral(
        blocks.sum(axis=0),
        blocks.std(axis=0, ddof=1) * _BLOCKS**0.5,
        Q=float(np.exp(np.average(np.log(born.Q), weights=size))),
        z=float(np.exp(np.average(np.log(born.z), weights=size))),
        omega=float(size.sum() / (size / values[:, -1]).sum()),
        tail="cut away" if np.all(allowed[rows] <= reach * born.Q * (1 + 1e-9)) else beyond,
        outside_grid=outside,
    )


def inclusive_cross_section(analysis: Analysis, pdf: CollinearSet) -> float:
    """σ_DIS in pb at NLO, within the cuts and bins on the scattered lepton; NaN if these need a hadron."""
    if (inclusive := analysis.inclusive()) is None:
        return np.nan
    born, volume, _ = cover(inclusive, _MANY // 2)
    none = np.zeros((len(volume), 1))
    rows = np.flatnonzero(np.isfinite(inclusive.observe(born, none, none, "qT")[:, 0]) & (volume > 0))
    if not len(rows):
        return 0.0
    born, domain = born.take(rows), Domain(pdf)
    x, _, Q, _ = domain.nearest(born)

    F_2, F_L = _interpolated(partial(dis_structure_functions, pdf), (_X, _Q), (x, Q)).T
    y = analysis.y(born)
    # The points are even in ln z, and 1/z over that span integrates to 1.
    per_z = 1 / (born.z * -np.log(LOWEST_Z))
    sigma = volume[rows] * per_z * sidis.born(y, born.Q) * (F_2 - y**2 / (1 + (1 - y) ** 2) * F_L) / born.x
    domain.share_outside(born, abs(sigma))
    return float(sigma.sum())
