"""The likelihood of a spectrum, and the search for its minima.

Its parameters are θ = (ω₁ + ω₂, ω₁ + ω₃, ω₃, N/N₀). The first two are the widths that the spectrum shows,
and ω₃ enters on its own only through (1 − ω₃b²). The model exists exactly where θ ≥ 0.
"""

from itertools import product

import numpy as np

from qstar_coffea.errors import UsageError
from qstar_coffea.studies.spectrum import Spectrum
from qstar_coffea.theory import prior_std
from qstar_coffea.theory.domain import Array

# ω = θ @ TO_OMEGA
TO_OMEGA = np.array([[0.0, 1, 0], [1, -1, 0], [-1, 1, 1], [0, 0, 0]])

# In units of a bin's weight. It stands in for an expectation that is zero or negative.
FLOOR = 1e-9
# θ stays below this many times its default: far beyond any TMD, but a bound for the quadrature.
_REACH = 1e3


def to_theta(omega: Array) -> Array:
    w1, w2, w3 = np.moveaxis(omega, -1, 0)
    return np.stack([w1 + w2, w1 + w3, w3, np.ones_like(w1)], axis=-1)


class Likelihood:
    """Poisson in each bin. A weighted bin counts as Poisson in units of variance/count, its mean weight."""

    def __init__(
        self, spectrum: Spectrum, model: str, alpha: float | None, prior: bool, below: float
    ) -> None:
        self.templates, self.alpha, self.prior = spectrum.templates(model), alpha, prior
        self.prior_mean = np.array(self.templates.defaults[:3])
        self.prior_std = prior_std(spectrum.x, spectrum.z)
        self.scale = to_theta(self.prior_mean)
        self.limit = _REACH * np.append(np.full(3, self.scale[:3].max()), 1)

        bins = len(spectrum.counts)
        folding = np.eye(bins) if spectrum.response is None else spectrum.response
        folding = folding if spectrum.purity is None else folding / spectrum.purity
        background = np.zeros(bins) if spectrum.background is None else spectrum.background
        in_range = np.append(spectrum.edges[1:], np.inf) <= below * (1 + 1e-9)
        reachable = folding.any(axis=0) | (background > 0)
        stranded = in_range & ~reachable & (spectrum.counts > 0)
        if stranded.any():
            raise UsageError(
                f"the bin from {spectrum.edges[stranded][0]:g} GeV has counts, but neither the response nor "
                "the background puts any there"
            )
        self.used = in_range & reachable
        self.counts, self.background = spectrum.counts[self.used], background[self.used]
        self._folding, self._signal = folding[:, self.used], self.counts.sum() - self.background.sum()
        if self._signal <= 0:
            above = " above the background" if self.background.any() else ""
            raise UsageError(f"the bins to fit hold no counts{above}")
        variances = self.counts if spectrum.variances is None else spectrum.variances[self.used]
        self.weight = np.full(len(self.counts), variances.sum() / self.counts.sum())
        np.divide(variances, self.counts, out=self.weight, where=self.counts > 0)

    def expected(self, theta: Array) -> Array:
        # A hair above θ = 0, which rounding could otherwise turn into a negative sum of ω.
        omega = np.maximum(theta, 1e-14 * theta[..., :3].max(axis=-1, keepdims=True)) @ TO_OMEGA
        shape = self.templates(omega, self.alpha) @ self._folding
        total = np.maximum(shape.sum(axis=-1, keepdims=True), 1e-100)
        return theta[..., 3:] * self._signal * shape / total + self.background

    def residuals(self, theta: Array) -> Array:
        """Terms whose squares sum to −2 ln(L/L_saturated): each bin's signed root, then the prior's three."""
        n, mu = self.counts / self.weight, np.maximum(self.expected(theta) / self.weight, FLOOR)
        excess = (n - mu) / mu
        # 2 (n ln(n/μ) − n + μ), in a form that keeps its digits when n is large.
        deviance = 2 * (n * np.log1p(np.maximum(excess, -1 + 1e-16)) - (n - mu))
        bins = np.sign(excess) * np.sqrt(np.maximum(deviance, 0))
        if not self.prior:
            return bins
        return np.concatenate([bins, (theta @ TO_OMEGA - self.prior_mean) / self.prior_std], axis=-1)

    def chi2(self, theta: Array) -> Array:
        return (self.residuals(theta) ** 2).sum(axis=-1)

    def linearised(self, theta: Array) -> tuple[Array, Array]:
        """The residuals, and their derivatives as [..., parameter, residual]."""
        step = 1e-6 * np.maximum(theta, 1e-2 * self.scale)
        values = self.residuals(theta[..., None, :] + np.eye(5, 4, -1) * step[..., None, :])
        return values[..., 0, :], (values[..., 1:, :] - values[..., :1, :]) / step[..., None]

    def minima(self) -> tuple[Array, Array]:
        """θ and χ² at the ends of descents from all over the parameter space, the lowest first.

        A coarse scan finds the best ω₃ for each of several ω₁ and ω₂, as those tell the minima apart.
        """
        wide = self.prior_mean[2] * np.geomspace(1 / 30, 30, 25)
        typical = np.sqrt(self.scale[0] * self.scale[2])
        narrow = product(typical * np.array([0.05, 0.5, 3]), typical * np.array([0.05, 1, 10]))
        scan = np.minimum(to_theta(np.array([[(*pair, w3) for w3 in wide] for pair in narrow])), self.limit)
        starts = scan[np.arange(len(scan)), self.chi2(scan).argmin(axis=1)]
        theta, chi2 = self._descend(np.vstack([self.scale, starts]))
        order = np.argsort(chi2)
        return theta[order], chi2[order]

    def _descend(self, theta: Array) -> tuple[Array, Array]:
        """Levenberg-Marquardt for all rows at once, since many templates cost little more than one."""
        chi2, active = self.chi2(theta), np.arange(len(theta))
        dampings = np.array([1e-12, 1e-6, 1e-4, 1e-3, 1e-2, 0.1, 1, 30])[:, None, None]
        for _ in range(100):
            here = theta[active]
            residuals, jacobian = self.linearised(here)
            gradient = np.einsum("spr,sr->sp", jacobian, residuals)
            free = (here > 0) | (gradient < 0)
            norm = free / np.maximum(np.linalg.norm(jacobian, axis=-1), 1e-100)
            jacobian = jacobian * norm[..., None]
            curvature = (jacobian @ jacobian.swapaxes(1, 2))[:, None] + dampings * np.eye(4)
            steps = np.linalg.solve(curvature, (gradient * norm)[:, None, :, None])[..., 0] * norm[:, None]
            trials = np.clip(
                here[:, None] - steps, 0, np.minimum(4 * (here + self.scale), self.limit)[:, None]
            )
            values = self.chi2(trials)
            rows, best = np.arange(len(here)), values.argmin(axis=1)
            gain = chi2[active] - values[rows, best]
            theta[active[gain > 0]] = trials[rows, best][gain > 0]
            chi2[active] -= np.maximum(gain, 0)
            active = active[gain > 1e-4 + 1e-5 * chi2[active]]
            if not active.size:
                break
        return theta, chi2
