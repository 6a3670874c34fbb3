"""Fit ω₁, ω₂ and ω₃ to a spectrum, and say how far the answer can be trusted."""

from dataclasses import dataclass
from typing import Any, Literal

import numpy as np
from iminuit import Minuit
from scipy.special import chdtrc

from qstar_coffea.errors import UsageError
from qstar_coffea.studies.estimate import Estimate
from qstar_coffea.studies.likelihood import FLOOR, TO_OMEGA, Likelihood
from qstar_coffea.studies.spectrum import Spectrum
from qstar_coffea.theory import TheoryError
from qstar_coffea.theory.domain import Array

__all__ = ["Fit", "Spectrum", "fit"]

Status = Literal["ok", "poor_fit", "prior_dominated", "ambiguous", "at_limit", "unconstrained", "failed"]
Fault = tuple[Status, str]

_THETA_NAMES = ("omega1 + omega2", "omega1 + omega3", "omega3", "the normalisation")
# A direction is flat if χ² rises this much more slowly along it than along the steepest: rounding noise.
_FLAT = 1e-8
# A parameter is at a limit if it is within this many errors of it.
_AT_LIMIT = 0.05
_RIVAL_CHI2 = 9.0
_LOW_COUNT = 5
_BAD_P_VALUE = 1e-3
DOMINANT = 0.5
"""The prior dominates a parameter if it gives more than this share of what is known about it."""


@dataclass(frozen=True)
class Fit(Estimate):
    """The best ω₁, ω₂, ω₃. Its covariance can be trusted only if `status` is "ok"; `messages` say why not.

    `chi2` is −2 ln(L/L_saturated). `pulls` are the signed roots of its terms, positive where the data are
    above `expected`; both have a value for each count, which is NaN for a bin that was left out.
    """

    chi2: float
    ndf: int
    expected: Array
    pulls: Array
    status: Status
    messages: tuple[str, ...]
    prior: Estimate | None = None
    """The prior, if it was used."""

    @property
    def prior_share(self) -> Array:
        """For each ω, its variance over the prior's: 1 if the data told nothing, and 0 without a prior."""
        return np.zeros(3) if self.prior is None else _prior_share(self.std, self.prior.std)

    @property
    def p_value(self) -> float:
        return _p_value(self.chi2, self.ndf)

    def to_dict(self) -> dict[str, Any]:
        """The result as strict JSON values: None for NaN."""
        names = "mean", "std", "chi2", "ndf", "p_value", "covariance", "correlation", "expected", "pulls"
        prior = self.prior and {"mean": self.prior.mean.tolist(), "std": self.prior.std.tolist()}
        arrays = {name: np.asarray(getattr(self, name)) for name in (*names, "prior_share")}
        numbers = {name: np.where(np.isfinite(a), a, np.array(None)).tolist() for name, a in arrays.items()}
        return {"status": self.status, "messages": list(self.messages), "prior": prior} | numbers


def fit(
    spectrum: Spectrum,
    *,
    prior: bool = False,
    model: str = "gaussian",
    alpha: float | None = None,
    below: float = np.inf,
) -> Fit:
    """Maximise the Poisson likelihood of the bins up to `below` GeV, with a free normalisation.

    `prior` adds the Gaussian prior of the sensitivity study, as three more measurements. α is held fixed.
    ω₁ or ω₂ alone may come out negative: a limit at 0, which is often within the error, would bias them.
    """
    try:
        likelihood = Likelihood(spectrum, model, alpha, prior, below)
        minima, values = likelihood.minima()
    except TheoryError as error:
        raise UsageError(str(error)) from None
    theta, hesse = _minimise(likelihood, minima[0])
    ndf = len(likelihood.counts) + 3 * prior - 4
    chi2 = float(likelihood.chi2(theta))
    covariance, faults = _errors(likelihood, theta, hesse, ndf)
    omega_covariance = TO_OMEGA.T @ covariance @ TO_OMEGA
    if prior and np.all(_prior_share(np.sqrt(np.diag(omega_covariance)), likelihood.prior_std) > DOMINANT):
        faults.insert(0, ("prior_dominated", "the prior dominates every value, so this is no measurement"))
    faults = _impossible_bins(likelihood, theta, spectrum.edges) + faults
    faults = faults or _rival(minima, values - chi2, theta, covariance)
    if _p_value(chi2, ndf) < _BAD_P_VALUE:
        faults.append(("poor_fit", f"the model does not describe the data: chi2/ndf = {chi2:.1f}/{ndf}"))

    expected, pulls = np.full((2, len(spectrum.counts)), np.nan)
    expected[likelihood.used] = likelihood.expected(theta)
    pulls[likelihood.used] = likelihood.residuals(theta)[: len(likelihood.counts)]
    messages = [message for _, message in faults] + _remarks(likelihood, theta)
    return Fit(
        mean=theta @ TO_OMEGA,
        covariance=omega_covariance,
        chi2=chi2,
        ndf=ndf,
        expected=expected,
        pulls=pulls,
        status=faults[0][0] if faults else "ok",
        messages=tuple(messages),
        prior=Estimate(likelihood.prior_mean, np.diag(likelihood.prior_std**2)) if prior else None,
    )


def _prior_share(std: Array, prior_std: Array) -> Array:
    return np.minimum((std / prior_std) ** 2, 1)


def _p_value(chi2: float, ndf: int) -> float:
    return float(chdtrc(ndf, chi2)) if ndf > 0 else np.nan


def _axes(likelihood: Likelihood, theta: Array) -> tuple[Array, Array]:
    """The principal axes of the linearised χ² as columns, and their lengths in errors, longest first."""
    slopes = likelihood.linearised(theta)[1] * likelihood.scale[:, None]
    directions, lengths, _ = np.linalg.svd(np.pad(slopes, ((0, 0), (0, 4))), full_matrices=False)
    return likelihood.scale[:, None] * directions, lengths


def _minimise(likelihood: Likelihood, start: Array) -> tuple[Array, Array | None]:
    """θ from Migrad, and its covariance from Hesse if both succeed.

    Minuit moves along the principal axes, in steps of one error: correlations close to 1 defeat its numerical
    derivatives otherwise. The limits are slanted there, so a penalty stands for them.
    """
    axes, lengths = _axes(likelihood, start)
    axes = axes / np.maximum(lengths, 1)

    def cost(steps: Array) -> float:
        theta = start + axes @ steps
        allowed = np.clip(theta, 0, likelihood.limit)
        return likelihood.chi2(allowed) + np.sum((lengths[0] * (theta - allowed) / likelihood.scale) ** 2)

    minuit = Minuit(cost, np.zeros(4))
    minuit.errordef, minuit.errors = Minuit.LEAST_SQUARES, np.ones(4)
    minuit.migrad().hesse()
    theta = np.clip(start + axes @ np.array(minuit.values), 0, likelihood.limit)
    return theta, axes @ np.array(minuit.covariance) @ axes.T if minuit.valid and minuit.accurate else None


def _errors(likelihood: Likelihood, theta: Array, hesse: Array | None, ndf: int) -> tuple[Array, list[Fault]]:
    """The covariance of θ, and what is wrong with it, the worst first."""
    unknown = np.full((4, 4), np.nan)
    axes, lengths = _axes(likelihood, theta)
    if ndf < 0 or lengths[-1] <= _FLAT * lengths[0]:
        return unknown, [("unconstrained", "these bins cannot fix three parameters and a normalisation")]
    covariance = (axes / lengths) @ (axes / lengths).T
    at_limit = np.minimum(theta, likelihood.limit - theta) < _AT_LIMIT * np.sqrt(np.diag(covariance))
    # At a limit Hesse would measure the penalty, so the errors are those of the linearised model.
    if hesse is not None and not at_limit.any():
        covariance = hesse

    faults: list[Fault] = []
    std = np.sqrt(np.diag(TO_OMEGA.T @ covariance @ TO_OMEGA))
    widths = np.where(at_limit, likelihood.scale, theta)[[0, 0, 2]]
    if loose := ", ".join(f"omega{i + 1}" for i in np.flatnonzero(2 * std > widths)):
        faults.append(("unconstrained", f"the data hardly constrain {loose}; add counts or the prior"))
    if limited := ", ".join(_THETA_NAMES[i] for i in np.flatnonzero(at_limit)):
        faults.append(("at_limit", f"{limited} at the limit of the model; the errors are only a guide"))
    if hesse is None and not faults:
        return unknown, [("failed", "Minuit found no minimum with a positive curvature")]
    return covariance, faults


def _impossible_bins(likelihood: Likelihood, theta: Array, edges: Array) -> list[Fault]:
    impossible = (likelihood.expected(theta) <= FLOOR * likelihood.weight) & (likelihood.counts > 0)
    if not impossible.any():
        return []
    message = (
        f"the model has no positive rate in the bin from {edges[likelihood.used][impossible][0]:g} GeV, "
        f"which has counts; fit only the bins well below Q = {likelihood.templates.Q:g} GeV"
    )
    return [("failed", message)]


def _rival(minima: Array, excess: Array, theta: Array, covariance: Array) -> list[Fault]:
    """Another minimum within 3σ in χ², which the covariance would put more than 1σ further out."""
    offsets = minima - theta
    distance = np.sqrt(np.sum(offsets * np.linalg.solve(covariance, offsets.T).T, axis=1))
    rivals = np.flatnonzero((excess < _RIVAL_CHI2) & (distance > np.sqrt(np.abs(excess)) + 1))
    if not rivals.size:
        return []
    omega = ", ".join(f"{value:.4g}" for value in minima[rivals[0]] @ TO_OMEGA)
    return [
        ("ambiguous", f"a second minimum at omega = {omega} is only {excess[rivals[0]]:.1f} higher in chi2")
    ]


def _remarks(likelihood: Likelihood, theta: Array) -> list[str]:
    remarks = []
    if low := np.count_nonzero(likelihood.expected(theta) < _LOW_COUNT * likelihood.weight):
        remarks.append(f"{low} of the bins expect fewer than {_LOW_COUNT} counts, so the p-value is rough")
    if negative := [f"omega{i + 1}" for i in np.flatnonzero(theta @ TO_OMEGA < -1e-9)]:
        remarks.append(f"{' and '.join(negative)} below 0, which is unphysical unless the error covers 0")
    return remarks
