"""The fit's model of a cell: the theory's qT spectrum at each of its points, through the exact kinematics."""

from copy import copy
from dataclasses import dataclass
from typing import Self

import numpy as np
from scipy.interpolate import make_interp_spline

from qstar_coffea.errors import UsageError
from qstar_coffea.studies.prediction import transverse
from qstar_coffea.studies.prediction.analysis import Analysis
from qstar_coffea.studies.prediction.spread import Spread
from qstar_coffea.studies.spectrum import HISTOGRAMS, Spectrum
from qstar_coffea.theory import Templates, evolution_factor
from qstar_coffea.theory.absolute.sidis import transform
from qstar_coffea.theory.domain import Q_MIN, Array
from qstar_coffea.theory.maptmd22 import from_fit, nonperturbative
from qstar_coffea.theory.quadrature import shared_rule
from qstar_coffea.theory.templates import MODELS

_SAMPLES = 600
# The model is taken at these b, and interpolated between them.
_B = np.geomspace(2e-3, 160, 80)
# The share of the pairs for which the model may have no selected pair.
_STRANDED = 0.05


def _slabs(values: Array, width: float, most: int) -> Array:
    logs = np.log(values / values.min())
    return (logs / max(width, logs.max() / most)).astype(int)


def _raked(weight: Array, places: list[Array]) -> Array:
    """`weight` times a factor for each quantile of each marginal, such that every one keeps its count."""
    for place in places * 20:
        weight = weight / np.bincount(place, weight).clip(1e-300)[place] * np.bincount(place)[place]
    return weight


class CellTemplates(Templates):
    """Shares of a cell's selected pairs. The parameters are those at x and z, and vary as MAPTMD22's formulas do.

    Each point is normalised to its own selected pairs, since the spread was measured after the cuts. Points
    close in x and z form a group with common widths. Within a group the normalisation is that of `normalised`.
    """

    def __init__(
        self, point: Templates, analysis: Analysis, spread: Spread, reach: float, tail: Array | None
    ) -> None:
        """`tail` has a value for the underflow, each bin and the overflow, for each pair within reach."""
        super().__init__(point.observable, point.edges, x=point.x, z=point.z, Q=point.Q, model=point.model)
        self._tail, self._spread = np.zeros(len(self.edges) + 1) if tail is None else tail, spread
        born = spread.born
        radius = np.minimum(analysis.largest_qT(born), reach * born.Q)
        name = HISTOGRAMS[self.observable]
        q_x, q_y, area = analysis.sample(born, spread.shifts, _SAMPLES, name, self.edges, radius)
        observed = analysis.observe(born, q_x, q_y, name)
        self._place, self._area = np.searchsorted(self.edges, observed, "right"), area * np.isfinite(observed)
        self._q, self._nodes = np.hypot(q_x, q_y), transverse.Nodes(radius.max())

        b, weights = shared_rule(radius.max(), born.Q.max())
        scales, self._scale = np.unique(born.Q.clip(Q_MIN), return_inverse=True)
        self._evolution = evolution_factor(b, scales[:, None]) ** 2
        self._transform = transform(self._nodes.q, b, weights, projected=False)
        self._interpolation = make_interp_spline(np.log(_B), np.eye(len(_B)), 5)(
            np.log(b.clip(_B[0], _B[-1]))
        )

        slabs = 100 * _slabs(born.z, 0.06, 32) + _slabs(born.x, 0.7, 3)
        self._group = np.unique(slabs, return_inverse=True)[1]
        x, z = (np.exp(np.bincount(self._group, np.log(v)) / np.bincount(self._group)) for v in born[:2])
        own, stated = np.array([from_fit(*pair) for pair in zip(x, z, strict=True)]), from_fit(self.x, self.z)
        self._ratios = own / stated
        self._ratios[:, 3] *= (1 - stated.alpha) / (1 - own[:, 3]).clip(
            1e-12
        )  # of the odds, so that α stays below 1
        self._weights, self._kernel = self._kernel_at(np.array(self.defaults))

    def normalised(self, omega: Array, alpha: float | None) -> Self:
        """The same with each point's acceptance taken at these parameters."""
        other = copy(self)
        parameters = np.append(omega, self.defaults.alpha if alpha is None else alpha)
        other._weights, other._kernel = self._kernel_at(parameters)
        return other

    def _model(self, sets: Array) -> Array:
        """f_NP D_NP by group, set and node in b."""
        w1, w2, w3, odds = np.moveaxis(self._ratios[:, None] * sets, -1, 0)[..., None]
        alpha = odds / (odds + 1 - sets[:, 3:])
        return nonperturbative(MODELS[self.model](_B), w1, np.maximum(w2, -w1), np.maximum(w3, -w1), alpha)

    def _by_point(self, rows: Array, place: Array | int, bins: int) -> Array:
        """The matrix from the model at each b of the quadrature to these points' selected pairs in each bin."""
        size = len(self._nodes.q)
        first = (np.arange(len(rows))[:, None] * bins + place) * size
        nodes = sum(
            np.bincount((first + node).ravel(), (weight * self._area[rows]).ravel(), len(rows) * bins * size)
            for node, weight in self._nodes.cubic(self._q[rows])
        )
        matrix = (np.reshape(nodes, (-1, size)) @ self._transform).reshape(len(rows), bins, -1)
        return matrix * self._evolution[self._scale[rows], None]

    def _kernel_at(self, parameters: Array) -> tuple[Array, Array]:
        """Each group's share of the pairs, and its matrix from the model to the bins."""
        _, weight, _, steps, _ = self._spread
        bins, everyone = len(self.edges) + 1, np.arange(len(weight))
        model = self._model(parameters[None])[self._group, 0]
        accepted = np.sum(self._by_point(everyone, 0, 1)[:, 0] @ self._interpolation * model, axis=1).clip(0)
        weight = _raked(accepted, steps) if steps else weight * (accepted > 0)
        if not weight.sum() > (1 - _STRANDED) * self._spread.weight.sum():
            raise UsageError(
                "many pairs lie where the model has none that pass the cuts within its reach in qT; "
                "loosen the cuts, or fit at leading power (--leading-power)"
            )
        factor = np.divide(weight, accepted, out=np.zeros(len(weight)), where=accepted > 0)
        kernel = np.zeros((len(self._ratios), bins, self._transform.shape[1]))
        for group in range(len(kernel)):
            members = np.flatnonzero(self._group == group)
            for rows in np.array_split(members, 1 + len(members) * bins // 2000):
                if len(rows):
                    kernel[group] += np.tensordot(
                        factor[rows], self._by_point(rows, self._place[rows], bins), 1
                    )
        return np.bincount(self._group, weight) / weight.sum(), (kernel @ self._interpolation).swapaxes(1, 2)

    def _of_sets(self, sets: Array) -> Array:
        shares = np.empty((len(sets), len(self._tail)))
        for start in range(0, len(sets), 16):
            groups = self._model(sets[start : start + 16]) @ self._kernel
            totals = groups.sum(axis=-1, keepdims=True)
            groups = np.divide(groups, totals, out=np.zeros_like(groups), where=totals != 0)
            shares[start : start + 16] = np.tensordot(self._weights, groups, 1)
        return (shares + self._tail) / (1 + self._tail.sum())


@dataclass(frozen=True, eq=False)
class CellSpectrum(Spectrum):
    """A spectrum that brings the model of its cell."""

    cell: CellTemplates | None = None

    def templates(self, model: str = "gaussian") -> Templates:
        point = super().templates(model)
        if self.cell is None:
            return point
        other = copy(self.cell)
        other.model = point.model
        return other
