"""The statistical covariance of unfolded pairs and DIS events, to first order, with the event as the unit.

With T and R the simulation's true and reconstructed counts and d the data's, a result t = T u moves by

    δt = u δT + (∂t/∂d) (δd − ρ δR − Σ c δM),      c = (u − ρ) R/(M 1) for each element of M.

That is exact for inversion, and for the iteration once it has converged or if the data resemble the simulation. In the
products of two different entries of an event, the small term in c is left out.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import sparse

from qstar_coffea.studies.unfolding.methods import Counts, Matrix, Method, over

_AT_ONCE = 500


@dataclass(frozen=True)
class Solution:
    """Of the pairs, or of the events."""

    method: Method
    data: Counts

    @cached_property
    def rho(self) -> np.ndarray:
        return over(self.data.value, self.method.response.reco.value)

    @cached_property
    def u(self) -> np.ndarray:
        return self.method.ratios(self.rho)

    @cached_property
    def values(self) -> np.ndarray:
        """NaN where the simulation reconstructs nothing of a true bin, or has none where the data need one."""
        response = self.method.response
        unexplained = self.data.effective > 2 * response.reco.effective
        unknown = np.where(response.true.variance > 0, response.found.value <= 0, unexplained)
        return np.where(unknown, np.nan, response.true.value * self.u)

    def shape_effect(self) -> np.ndarray:
        """Roughly what the values would gain if ρ changed smoothly through the bins, and not in steps.

        A pair that leaves its bin lies near the edge, halfway to its new bin, unless the resolution is poor.
        """
        response, rho, moving = self.method.response, self.rho, self.method.matrix.tocoo()
        reach = over(moving.diagonal(), response.found.value).clip(0, 1) ** 2 / 2
        more = moving.data * reach[moving.col] * (rho[moving.row] - rho[moving.col])
        gained = np.bincount(moving.row, more, len(rho)) - np.bincount(moving.col, more, len(rho))
        return response.true.value * (self.method.ratios(rho - over(gained, moving.sum(axis=1))) - self.u)

    def by_data(self, bins: np.ndarray) -> np.ndarray:
        """∂t/∂d, with a column for each of these true bins."""
        response = self.method.response
        slopes = self.method.slopes(self.rho, bins)
        return slopes * over(1, response.reco.value)[:, None] * response.true.value[bins]

    def own_terms(self) -> tuple[Matrix, Matrix, Matrix]:
        """What each simulated entry gives by itself to Var(T), Cov(S, T) and Var(S), with δS = ρ δR + Σ c δM."""
        response, rho, c = self.method.response, self.rho, self.method.matrix.tocoo(copy=True)
        dilution = over(response.reco.value, c.sum(axis=1))
        c.data = (c.data != 0) * (self.u[c.col] - rho[c.row]) * dilution[c.row]
        weighted = c * response.squares
        variance = (
            rho**2 * response.reco.variance + 2 * rho * weighted.sum(axis=1) + (c * weighted).sum(axis=1)
        )
        shared = sparse.diags_array(rho) @ response.mixed + c * response.mixed
        return sparse.diags_array(response.true.variance), shared, sparse.diags_array(variance)


def _positive(covariance: np.ndarray) -> np.ndarray:
    """Without negative eigenvalues, which the term that is left out can cause in a very small simulation."""
    scale = np.sqrt(abs(covariance.diagonal()))
    correlation = covariance * np.outer(*[over(1, scale)] * 2)
    try:
        np.linalg.cholesky(correlation + 1e-9 * np.eye(len(scale)))
    except np.linalg.LinAlgError:
        values, vectors = np.linalg.eigh(correlation)
        root = scale[:, None] * vectors * np.sqrt(np.maximum(values, 0))
        return root @ root.T
    return covariance


def covariance(
    solutions: list[Solution],
    bins: list[np.ndarray],
    of_data: tuple[Matrix, Matrix],
    of_simulation: tuple[Matrix, Matrix],
) -> np.ndarray:
    """Of these true bins of each solution, one after the other. The last two arguments are `stored.products`."""
    starts, firsts = (np.cumsum([0, *map(len, parts)]) for parts in ([s.u for s in solutions], bins))
    n, k = starts[-1], firsts[-1]
    by_data = np.zeros((n, k))
    for solution, own, start, first in zip(solutions, bins, starts, firsts, strict=False):
        for i in range(0, len(own), _AT_ONCE):
            part = solution.by_data(own[i : i + _AT_ONCE])
            by_data[start : start + part.shape[0], first + i : first + i + part.shape[1]] = part
    rows = np.concatenate([start + own for start, own in zip(starts, bins, strict=False)])
    u, rho, squares = (
        np.concatenate(x) for x in zip(*((s.u, s.rho, s.data.variance) for s in solutions), strict=True)
    )
    by_true = sparse.csc_array((u[rows], (rows, np.arange(k))), (n, k))

    true, shared, reco = map(sparse.block_diag, zip(*(s.own_terms() for s in solutions), strict=True))
    own_terms = sparse.block_array([[true, -shared.T], [-shared, reco + sparse.diags_array(squares)]]).tocsr()
    signs = np.concatenate([np.zeros(n), np.ones(n)]), np.concatenate([np.ones(n), -rho])
    crossed = [
        (P @ sparse.diags_array(s), C) for (P, C), s in zip((of_data, of_simulation), signs, strict=True)
    ]
    found = np.empty((k, k))
    for i in range(0, k, _AT_ONCE):
        slopes = np.vstack([by_true[:, i : i + _AT_ONCE].toarray(), by_data[:, i : i + _AT_ONCE]])
        moved = own_terms @ slopes + sum(P.T @ (C @ (P @ slopes)) for P, C in crossed)
        found[:, i : i + _AT_ONCE] = by_true.T @ moved[:n] + by_data.T @ moved[n:]
    return _positive((found + found.T) / 2)
