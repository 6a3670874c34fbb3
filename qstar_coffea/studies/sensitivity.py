"""How well a spectrum constrains ω₁, ω₂ and ω₃: the Bayesian reweighting study of arXiv:2209.11211."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from scipy.optimize import least_squares
from scipy.special import softmax

from qstar_coffea.errors import QstarError, UsageError
from qstar_coffea.settings.textfiles import unknown
from qstar_coffea.studies.estimate import Estimate
from qstar_coffea.theory import Templates, prior_std
from qstar_coffea.theory.domain import Array

__all__ = ["LIKELIHOODS", "PAPER_N_EFF", "Posterior", "Reweighting"]

PAPER_N_EFF = 4.18e7

# The c of exp(−c χ²/2).
LIKELIHOODS = {"standard": 1.0, "paper": 2.0}

_SMALLEST_EFFECTIVE_SIZE = 1000
# The proposal is a Student t, whose heavy tails keep the weights bounded where the posterior is not Gaussian.
_PROPOSAL_DEGREES = 8


@dataclass(frozen=True)
class Posterior(Estimate):
    """The moments of ω₁, ω₂, ω₃, and the weighted replicas that they come from."""

    replicas: Array
    weights: Array

    @property
    def effective_size(self) -> float:
        """(Σw)²/Σw²: the number of unweighted replicas that would be as precise."""
        return _effective_size(self.weights)

    def to_dict(self) -> dict[str, Any]:
        arrays = {name: getattr(self, name).tolist() for name in ("mean", "std", "correlation")}
        return arrays | {"effective_size": self.effective_size}


def _effective_size(weights: Array) -> float:
    return float(weights.sum() ** 2 / (weights @ weights))


class Reweighting:
    """The posterior that `n_eff` pairs would give, with a Gaussian prior about the default parameters.

    Replicas of the prior hardly ever land in this posterior. They are drawn about its mode instead, with its
    curvature, and weighted by posterior over proposal. The random numbers are drawn once, so `posterior` is
    a smooth function of the pseudodata, and finite differences of its mean carry no sampling noise.
    """

    def __init__(
        self,
        templates: Templates,
        *,
        n_eff: float = PAPER_N_EFF,
        likelihood: str = "standard",
        replicas: int = 20_000,
        seed: int = 1,
    ) -> None:
        if likelihood not in LIKELIHOODS:
            raise UsageError(unknown("likelihood", likelihood, LIKELIHOODS))
        if not 0 < n_eff < np.inf:
            raise UsageError(f"n_eff must be a positive number, not {n_eff:g}")
        if replicas < _SMALLEST_EFFECTIVE_SIZE:
            raise UsageError(f"at least {_SMALLEST_EFFECTIVE_SIZE} replicas are needed, not {replicas}")
        self.templates, self._information = templates, LIKELIHOODS[likelihood] * n_eff
        self.prior_mean = np.array(templates.defaults[:3])
        self.prior_std = prior_std(templates.x, templates.z)
        rng, half = np.random.default_rng(seed), (replicas + 1) // 2
        draws = rng.standard_normal((half, 3))
        draws /= np.sqrt(rng.chisquare(_PROPOSAL_DEGREES, (half, 1)) / _PROPOSAL_DEGREES)
        self._draws = np.concatenate([draws, -draws])

    def posterior(self, pseudodata: ArrayLike | None = None) -> Posterior:
        """The posterior for shares d in the templates' bins and overflow, each with the error √(d/n_eff).

        The default is the template at the prior's centre. Other pseudodata are scaled to the same sum.
        """
        data = self._checked(pseudodata)
        options = {"bounds": (0, np.inf), "x_scale": self.prior_std, "xtol": 1e-13, "ftol": 1e-13}
        mode = least_squares(self._residuals, self.prior_mean, "3-point", args=(data,), **options)
        root = np.linalg.inv(np.linalg.cholesky(mode.jac.T @ mode.jac))
        replicas = mode.x + self._draws @ root
        physical = (replicas > 0).all(axis=1)
        replicas, distance = replicas[physical], (self._draws[physical] ** 2).sum(axis=1)
        log_proposal = -(_PROPOSAL_DEGREES + 3) / 2 * np.log1p(distance / _PROPOSAL_DEGREES)
        weights = softmax(-(self._residuals(replicas, data) ** 2).sum(axis=1) / 2 - log_proposal)
        if _effective_size(weights) < _SMALLEST_EFFECTIVE_SIZE:
            raise QstarError(
                f"{self.templates.observable}: the effective sample size is {_effective_size(weights):.0f} "
                f"of {len(self._draws)} replicas, below {_SMALLEST_EFFECTIVE_SIZE}; use more replicas"
            )
        covariance = np.cov(replicas.T, aweights=weights)
        return Posterior(weights @ replicas, covariance, replicas, weights)

    def _checked(self, pseudodata: ArrayLike | None) -> Array:
        central = self.templates()
        data = central if pseudodata is None else np.asarray(pseudodata, dtype=float)
        if data.shape != central.shape:
            raise UsageError(f"pseudodata need {central.size} values, the overflow last, not {data.shape}")
        usable = np.isfinite(data) & (data > 0)
        if not usable.all():
            first = int(np.argmin(usable))
            raise UsageError(
                f"{self.templates.observable}: pseudodata must be positive, but the share of the bin from "
                f"{self.templates.edges[first]:g} GeV is {data[first]:.3g}. The model holds well below "
                f"Q = {self.templates.Q:g} GeV only: end the edges there, and leave no bin empty"
            )
        return data * central.sum() / data.sum()

    def _residuals(self, omega: Array, data: Array) -> Array:
        """Terms whose squares sum to −2 ln(posterior)."""
        bins = (self.templates(omega) - data) * np.sqrt(self._information / data)
        return np.concatenate([bins, (omega - self.prior_mean) / self.prior_std], axis=-1)
