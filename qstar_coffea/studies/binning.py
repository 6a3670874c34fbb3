"""Edges that keep a purity, and what q* and qT tell about the TMD widths in such bins."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from qstar_coffea.errors import QstarError, UsageError
from qstar_coffea.results import Result
from qstar_coffea.settings.variables import LEVELS
from qstar_coffea.studies.cell import ONE_POINT, Cell
from qstar_coffea.studies.fit import fit
from qstar_coffea.studies.sensitivity import PAPER_N_EFF
from qstar_coffea.studies.spectrum import HISTOGRAMS, REACH, Spectrum, folding
from qstar_coffea.theory import PAPER_EDGES, prior_std
from qstar_coffea.theory.domain import Array

__all__ = ["Binning", "propose"]

STEP = 0.01
"""Proposed edges are multiples of this, in GeV."""
FEWEST = 100
"""The effective number of pairs that a bin needs for its purity to be known."""
_MOST_STEPS = 2000
_TRUE_BINS, _PER_TRUE_BIN = 40, 20
_EQUAL_BINS = len(PAPER_EDGES) - 1


@dataclass(frozen=True)
class Binning:
    """The proposal for each observable that can reach the purity."""

    purity: float
    bins: pd.DataFrame
    """A row for each proposed bin: observable, low, high, purity and purity_error."""
    sensitivity: pd.DataFrame
    """The errors of ω₁, ω₂, ω₃ in GeV², by `observable` and `binning`: proposed, equal, or equal and ideal."""
    prior_std: Array
    title: str
    notes: tuple[str, ...]

    @property
    def spectra(self) -> dict[str, list[float]]:
        """The edges, as a card's [spectra] table."""
        groups = self.bins.groupby("observable", sort=False)
        return {HISTOGRAMS[str(name)]: [0.0, *bins["high"]] for name, bins in groups}


class _Migration:
    """An observable's size at both levels; −1 where a pair is not selected, or not in the bin."""

    def __init__(self, pairs: pd.DataFrame, observable: str) -> None:
        self.true, self.reco = (
            pairs[f"{level}_{observable}"].abs().where(pairs[f"{level}_selected"]).fillna(-1).to_numpy()
            for level in LEVELS
        )
        self.weight = pairs["scaled_weight"].to_numpy()

    def matrix(self, true_edges: Array, edges: Array, power: int = 1) -> Array:
        """Sums of weights by true and reconstructed bin: first those outside, last the overflow."""
        axes = [np.concatenate([[-2], e, [np.inf]]) for e in (true_edges, edges)]
        return np.histogram2d(self.true, self.reco, axes, weights=self.weight**power)[0]

    def detector(self, edges: Array, end: float) -> dict[str, Any]:
        """The response from true bins of equal content up to `end`, which follow the theory within a bin."""
        inside = self.true[(self.true >= 0) & (self.true < end)]
        count = min(_TRUE_BINS, len(inside) // _PER_TRUE_BIN)
        inner = np.quantile(inside, np.arange(1, count) / count) if count > 1 else ()
        true_edges = np.unique([0, *inner, end])
        m = self.matrix(true_edges, edges)
        return folding(m[1:, 1:], m.sum(axis=1)[1:], m.sum(axis=0)[1:]) | {"true_edges": true_edges}


class _Purity:
    """The purity of any run of the bins between `edges`, as `Result.performance` defines it."""

    def __init__(self, migration: _Migration, edges: Array) -> None:
        sums = np.array([migration.matrix(edges, edges, power) for power in (1, 2)])
        self._below = sums.cumsum(axis=1).cumsum(axis=2)

    def __call__(self, low: Any, high: Any) -> tuple[Array, Array, Array]:
        """From edge number `low` to `high`: the purity, its error, and the effective number of pairs."""
        low, high = np.broadcast_arrays(low, high)
        c = self._below
        stay, stay2 = c[:, high, high] - c[:, low, high] - c[:, high, low] + c[:, low, low]
        whole, whole2 = c[:, -1, high] - c[:, -1, low]
        with np.errstate(all="ignore"):
            f = stay / whole
            variance = np.maximum((1 - f) ** 2 * stay2 + f**2 * (whole2 - stay2), 0)
            return f, np.sqrt(variance) / whole, whole**2 / whole2

    def keeps(self, wanted: float, low: Any, high: Any) -> Array:
        # Without a margin, the search would stop at upward fluctuations.
        purity, error, pairs = self(low, high)
        return (purity - error >= wanted) & (pairs >= FEWEST - 1e-6)


def _narrowest(purity: _Purity, wanted: float, last: int) -> list[int]:
    """From 0 upwards, each bin as narrow as it can be. What is left over joins the overflow."""
    edges = [0]
    while (good := np.flatnonzero(purity.keeps(wanted, edges[-1], np.arange(edges[-1], last) + 1))).size:
        edges.append(edges[-1] + 1 + int(good[0]))
    return edges


def _errors(spectrum: Spectrum, pairs: float) -> dict[str, float]:
    """Those of a fit, with the prior, to the counts that the default parameters lead one to expect."""
    counts = pairs * spectrum.templates()()
    if counts.min() < 0:
        raise UsageError(f"the theory turns negative in this range at Q = {spectrum.Q:.3g} GeV; end it lower")
    if spectrum.response is not None and spectrum.purity is not None:
        counts = counts @ spectrum.response / spectrum.purity
    std = fit(replace(spectrum, counts=counts), prior=True).std
    return {f"omega{i + 1}": value for i, value in enumerate(std)}


def propose(
    result: Result,
    purity: float = 0.7,
    *,
    pdg: int | None = None,
    bins: Mapping[str, float] | None = None,
    at: Mapping[str, float] | None = None,
    below: float | None = None,
    pairs: float = PAPER_N_EFF,
) -> Binning:
    """Propose edges for |q*| and qT from a result's skim, and compare their sensitivity.

    `pdg`, `bins` and `at` are as for `fit_result`. The edges end by `below`: by default Q/2, at most 4 GeV.
    The sensitivity is that of `pairs` true pairs.
    """
    if not 0 < purity < 1:
        raise UsageError(f"the purity is a fraction between 0 and 1, not {purity:g}")
    if not 1 <= pairs <= 1e15:
        raise UsageError(f"pairs must lie between 1 and 1e15, not {pairs:g}")
    cell = Cell.of(result, pdg, bins)
    table = cell.pairs(*HISTOGRAMS)
    if (both := (table["true_selected"] & table["reco_selected"]).sum()) < FEWEST:
        raise UsageError(f"purities need {FEWEST} pairs that pass at both levels, not {both} ({cell})")
    point, where = cell.point(at)
    below = min(REACH * point["Q"], PAPER_EDGES[-1]) if below is None else below
    if not STEP <= below <= STEP * _MOST_STEPS:
        raise UsageError(f"the edges must end between {STEP:g} and {STEP * _MOST_STEPS:g} GeV, not {below:g}")
    grid = (STEP * np.arange(math.floor(below / STEP + 1e-9) + 1)).round(10)
    equal = np.linspace(0, grid[-1], _EQUAL_BINS + 1)

    proposed, rows, failures = [], [], []
    for name in HISTOGRAMS:
        migration = _Migration(table, name)
        purities = _Purity(migration, grid)
        chosen = np.array(_narrowest(purities, purity, len(grid) - 1))
        choices = {"equal": equal, "ideal": equal}
        if len(chosen) > 1:
            edges, (value, error, _) = grid[chosen], purities(chosen[:-1], chosen[1:])
            columns = {"low": edges[:-1], "high": edges[1:], "purity": value, "purity_error": error}
            proposed.append(pd.DataFrame({"observable": name} | columns))
            choices = {"proposed": edges} | choices
        else:
            value, error, size = purities(0, len(grid) - 1)
            failures.append(
                f"No edges for {name} keep a purity of {purity:g} with {FEWEST} pairs a bin: a single bin to "
                f"{grid[-1]:g} GeV has {value:.3f} ± {error:.3f}, with {np.nan_to_num(size):,.0f} pairs."
            )
        for binning, edges in choices.items():
            lows, ideal = np.arange(len(edges) - 1), binning == "ideal"
            lowest = 1.0 if ideal else np.fmin.reduce(_Purity(migration, edges)(lows, lows + 1)[0])
            detector = {} if ideal else migration.detector(edges, grid[-1])
            spectrum = Spectrum(name, edges=edges, counts=np.zeros(len(edges)), **point | detector)
            row = {"observable": name, "binning": binning, "bins": len(lows), "lowest_purity": lowest}
            rows.append(row | _errors(spectrum, pairs))
    if not proposed:
        raise QstarError(" ".join(failures))
    notes = f"{cell}: {both:,} pairs at both levels.", ONE_POINT.format(where), *failures
    prior = prior_std(point["x"], point["z"])
    return Binning(
        purity, pd.concat(proposed, ignore_index=True), pd.DataFrame(rows), prior, str(cell), notes
    )
