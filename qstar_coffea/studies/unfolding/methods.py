"""Matrix inversion and D'Agostini's iteration, with their derivatives.

Both take ρ, the ratio of data to simulation in each reconstructed bin, and give u, that ratio in each true bin. With
M the simulated pairs that pass at both levels, they solve M u = (M 1) ρ. So fakes are a share of their reconstructed
bin, misses are a share of their true bin, and the simulation's normalisation drops out.

No kept library serves: PyUnfold is dense, knows no fakes or correlated data and has had no release since 2018, and
RooUnfold and TUnfold need ROOT.
"""

from dataclasses import dataclass
from functools import cached_property
from itertools import islice
from typing import Any, NamedTuple

import numpy as np
from scipy.sparse import diags_array
from scipy.sparse.linalg import splu

FEW = 10
"""A bin with fewer effective entries than this in the simulation is thin."""
MOST_MAGNIFICATION = 10.0
"""Inversion is the default unless it magnifies errors by more than this."""
FEWEST_ITERATIONS, MOST_ITERATIONS = 4, 100

Matrix = Any
"""A sparse array of scipy."""


class Singular(Exception):
    """The response has no inverse."""


def over(a: Any, b: Any) -> np.ndarray:
    """a/b, and 0 where b is not positive."""
    return np.where(b > 0, a, 0.0) / np.where(b > 0, b, 1.0)


class Counts(NamedTuple):
    value: np.ndarray
    variance: np.ndarray
    """Σ w²."""

    @property
    def effective(self) -> np.ndarray:
        return over(np.maximum(self.value, 0) ** 2, self.variance)


@dataclass(frozen=True)
class Response:
    """A simulation's counts. The matrices have a row for each reconstructed bin, and a column for each true one."""

    true: Counts
    reco: Counts
    matrix: Matrix
    """Σ w_reco."""
    squares: Matrix
    """Σ w_reco²."""
    mixed: Matrix
    """Σ w_reco w_true."""

    @cached_property
    def found(self) -> Counts:
        """What is reconstructed of each true bin."""
        return Counts(self.matrix.sum(axis=0), self.squares.sum(axis=0))


class Inversion:
    """The exact solution in the bins that are well simulated. The others get one Bayesian step."""

    name, iterations = "inversion", None

    def __init__(self, response: Response) -> None:
        self.response, matrix = response, response.matrix
        staying = Counts(matrix.diagonal(), response.squares.diagonal())
        self.thin = (staying.effective < FEW) & (response.found.effective < 10 * FEW)
        solid = diags_array(~self.thin * 1.0)
        self.matrix = solid @ matrix @ solid
        """The part of the response that is solved."""
        self._matched, self._scale = self.matrix.sum(axis=1), over(~self.thin, response.found.value)
        self._step = (matrix @ diags_array(over(self.thin, response.found.value))).tocsc()
        try:
            self._lu = splu((self.matrix @ diags_array(self._scale) + diags_array(self.thin * 1.0)).tocsc())
        except RuntimeError:
            raise Singular from None
        if abs(self._lu.U.diagonal()).min() < 1e-10:
            raise Singular

    def ratios(self, rho: np.ndarray) -> np.ndarray:
        return self._scale * self._lu.solve(self._matched * rho) + self._step.T @ rho

    def slopes(self, rho: np.ndarray, bins: np.ndarray) -> np.ndarray:
        """∂u/∂ρ, with a column for each of these true bins."""
        chosen = np.zeros((len(rho), len(bins)))
        chosen[bins, np.arange(len(bins))] = self._scale[bins]
        return self._matched[:, None] * self._lu.solve(chosen, "T") + self._step[:, bins].toarray()

    def magnification(self, among: np.ndarray) -> float:
        """By how much errors exceed a perfect detector's. It is more for a tenth of the pairs in these bins."""
        found, reco = self.response.found, self.response.reco
        running = np.cumsum(np.maximum(found.value, 0) * among)
        if not running[-1] > 0:
            return 1.0
        bins = np.searchsorted(running, np.linspace(0.002, 0.998, 250) * running[-1])
        variances = over(1, reco.effective) @ self.slopes(reco.value, bins) ** 2
        return float(np.quantile(np.sqrt(variances * found.effective[bins]), 0.9))


class Bayes:
    """So many steps of u ← u Mᵀ((M 1) ρ/M u)/Mᵀ1, from the simulation's own spectrum. Negative sums count as 0."""

    name = "bayes"

    def __init__(self, response: Response, iterations: int) -> None:
        self.response, self.iterations = response, iterations
        self.thin = response.found.effective < FEW
        self.matrix = diags_array((response.reco.value > 0) * 1.0) @ response.matrix.maximum(0)
        self._matched, self._scale = self.matrix.sum(axis=1), over(1, self.matrix.sum(axis=0))

    def _steps(self, rho: np.ndarray) -> Any:
        """u, M u, and the factor by which u then changes."""
        u, signal = np.ones(len(rho)), self._matched * np.maximum(rho, 0)
        while True:
            folded = self.matrix @ u
            factor = self._scale * (self.matrix.T @ over(signal, folded))
            yield u, folded, factor
            u = u * factor

    def ratios(self, rho: np.ndarray) -> np.ndarray:
        return next(islice(self._steps(rho), self.iterations, None))[0]

    def sunk(self, rho: np.ndarray) -> np.ndarray:
        """By what factor u has fallen below 0.3 of its value after one step; 1 if it has not."""
        first = next(islice(self._steps(rho), 1, None))[0]
        return np.maximum(over(0.3 * first, self.ratios(rho)), 1)

    def slopes(self, rho: np.ndarray, bins: np.ndarray) -> np.ndarray:
        """∂u/∂ρ through all steps, by the chain rule from the last one back.

        A bin that a fluctuation drives towards 0 would lose its error too, so it is held where it began to sink.
        """
        by_u, by_signal = np.zeros((2, len(rho), len(bins)))
        by_u[bins, np.arange(len(bins))] = self.sunk(rho)[bins]
        signal = self._matched * np.maximum(rho, 0)
        for u, folded, factor in reversed(list(islice(self._steps(rho), self.iterations))):
            inverse = over(1, np.where(folded > 1e-100 * self._matched, folded, 0))
            step = (diags_array(inverse) @ self.matrix @ diags_array(u * self._scale)) @ by_u
            by_signal += step
            by_u *= factor[:, None]
            by_u -= (self.matrix.T @ diags_array(signal * inverse)) @ step
        return self._matched[:, None] * by_signal

    @classmethod
    def converged(cls, response: Response, data: Counts) -> "Bayes":
        """With the steps after which the χ² of the refolded result changes by less than 0.001 a bin."""
        method, rho = cls(response, MOST_ITERATIONS), over(data.value, response.reco.value)
        variance = over(data.variance + rho**2 * response.reco.variance, response.reco.value**2)
        weight, last = over((method._matched > 0) & (rho > 0), variance), np.inf
        for n, (_, folded, _) in enumerate(islice(method._steps(rho), MOST_ITERATIONS)):
            chi2 = weight @ (over(folded, method._matched) - rho) ** 2
            if n >= FEWEST_ITERATIONS and abs(last - chi2) <= 1e-3 * np.count_nonzero(weight):
                return cls(response, n)
            last = chi2
        return method

    def bias(self, rho: np.ndarray) -> np.ndarray:
        """What u would lack if it were the truth, and were folded and unfolded again."""
        u = self.ratios(rho)
        return u - self.ratios(over(self.matrix @ u, self._matched))


Method = Inversion | Bayes


def similar(method: Method, response: Response) -> Method:
    """The same method, for another response."""
    return Bayes(response, method.iterations) if isinstance(method, Bayes) else Inversion(response)
