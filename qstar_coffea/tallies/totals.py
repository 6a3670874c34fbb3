"""The tallies of a run's datasets, normalised and added, and the tables that a physicist asks of them."""

from collections.abc import Iterable
from copy import deepcopy
from dataclasses import dataclass, field, replace
from functools import cached_property, partial
from pathlib import Path
from typing import Any, Self

import hist
import numpy as np
import pandas as pd
from coffea.processor import accumulate

from qstar_coffea.errors import UsageError
from qstar_coffea.histograms.booking import Booking
from qstar_coffea.histograms.reduction import reduced
from qstar_coffea.histograms.response import Response
from qstar_coffea.histograms.spectra import Spectrum
from qstar_coffea.settings.card import Card
from qstar_coffea.settings.samples import MeanBeams
from qstar_coffea.settings.textfiles import unknown
from qstar_coffea.tallies import findings, normalisation
from qstar_coffea.tallies.summary import Input, Skipped, versions
from qstar_coffea.tallies.tally import Tally


@dataclass(frozen=True, repr=False, eq=False)
class Totals:
    """All of `Result` that only reads, so that plots and the report can stand below it."""

    card: Card
    _tallies: dict[str, Tally]
    _inputs: list[Input] = field(default_factory=list)
    _skipped: list[Skipped] = field(default_factory=list)
    _skim: tuple[Path, ...] = ()
    _versions: dict[str, str] = field(default_factory=versions)

    def _total(self, key: str) -> Any:
        return accumulate(deepcopy(getattr(tally, key)) for tally in self._tallies.values())

    @property
    def datasets(self) -> list[str]:
        return list(self._tallies)

    def select(self, *datasets: str) -> Self:
        """The result of these datasets alone."""
        for name in datasets or ("",):
            if name not in self._tallies:
                raise UsageError(unknown("dataset", name, self._tallies))
        inputs = [record for record in self._inputs if record.dataset in datasets]
        files = {record.file for record in inputs}
        skipped = [record for record in self._skipped if record.file in files]
        return replace(
            self, _tallies={name: self._tallies[name] for name in datasets}, _inputs=inputs, _skipped=skipped
        )

    def by_beams(self) -> dict[MeanBeams, Self]:
        """A result for each set of beams. Datasets with different beams are never added."""
        groups: dict[MeanBeams, list[str]] = {}
        for name, tally in self._tallies.items():
            beams = min(tally.beams)
            groups.setdefault(next((known for known in groups if known.same_as(beams)), beams), []).append(
                name
            )
        return {beams: self if len(groups) == 1 else self.select(*names) for beams, names in groups.items()}

    @cached_property
    def _factors(self) -> dict[str, dict[float, float]] | str:
        """Each slice's factor, or the reason why there are none."""
        if len(self.by_beams()) > 1:
            raise UsageError(
                f"the datasets {', '.join(self.datasets)} have different beams; choose with result.select, or --dataset"
            )
        try:
            return normalisation.factors(self._tallies, self.card.normalisation.luminosity)
        except normalisation.CannotNormalise as reason:
            return f"The histograms are sums of weights, not normalised to a luminosity: {reason}"

    @property
    def luminosity(self) -> float | None:
        """The luminosity in 1/fb that the histograms stand for; None if no cross section is known."""
        return None if isinstance(self._factors, str) else self.card.normalisation.luminosity

    @property
    def notes(self) -> list[str]:
        """What a reader of these numbers should know."""
        notes = sorted(self._total("notes")) + findings.notes(self.card, self._tallies)
        return notes + [part._factors for part in self.by_beams().values() if isinstance(part._factors, str)]

    @cached_property
    def _any(self) -> dict[str, hist.Hist]:
        """One set of histograms. All have the same names and axes."""
        return next(iter(next(iter(self._tallies.values())).histograms.values()))

    @property
    def names(self) -> list[str]:
        """The names of the histograms."""
        return list(self._any)

    @cached_property
    def _booking(self) -> Booking:
        booked = Booking(self.card).axes
        return Booking(
            self.card, {name: tuple(h.axes[2:]) for name, h in self._any.items() if name not in booked}
        )

    def histogram(self, name: str, *, normalise: bool = True) -> hist.Hist:
        """A histogram over all datasets, at `luminosity` if there is one; else, or on request, in sums of weights."""
        if name not in self.names:
            raise UsageError(unknown("histogram", name, self.names))
        factors, total = self._factors, None
        for dataset, tally in self._tallies.items():
            for low, histograms in sorted(tally.histograms.items()):
                part = histograms[name] * (
                    factors[dataset][low] if normalise and isinstance(factors, dict) else 1.0
                )
                total = part if total is None else total + part
        return total

    def _reduced(self, name: str, keep: tuple[str, ...], /, pdg: int | None, **choices: Any) -> hist.Hist:
        if name not in self._cache:
            self._cache[name] = self.histogram(name)
        return reduced(self._cache[name], keep, {"pdg": pdg or self.card.hadrons.pdg[0]} | choices)

    @cached_property
    def _cache(self) -> dict[str, hist.Hist]:
        return {}

    def counts(
        self, variable: str, level: str = "reco", *, pdg: int | None = None, **bins: float
    ) -> hist.Hist:
        """The one-dimensional histogram of a spectrum, flow bins included."""
        return self._reduced(variable, (variable,), pdg, level=level, **bins)

    def spectrum(
        self, variable: str, level: str = "reco", *, pdg: int | None = None, **bins: float
    ) -> pd.DataFrame:
        """For each bin, `pairs` at the luminosity and `dsigma`, which for q* is dσ/dq* in pb/GeV; with errors."""
        per_pb = self.luminosity and self.luminosity * normalisation.PB_PER_FB
        return Spectrum.table(self.counts(variable, level, pdg=pdg, **bins), per_pb)

    def resolution(
        self,
        observable: str,
        kind: str = "absolute",
        *,
        electron: str | None = None,
        hadron: str | None = None,
        pdg: int | None = None,
        below: float | None = None,
    ) -> pd.DataFrame:
        """Bias, rms and central 68% width of reco − true, or of (reco − true)/true, in bins of the true size.

        `observable` is q_star, qT or sin_phi_h_qT. `electron` and `hadron` are backward, central or forward.
        With `below`, one row covers all the bins that end by that many GeV.
        """
        choices = {"observable": observable, "kind": kind, "electron": electron, "hadron": hadron}
        return self._booking.resolution.widths(partial(self._reduced, pdg=pdg), below, **choices)

    def compare(self, variable: str, *, pdg: int | None = None, below: float | None = None) -> pd.DataFrame:
        """The resolution of `variable` by each method, on the same pairs, in bins of the true qT.

        Residuals are relative for x, y, Q2 and z, and absolute for q_star, qT, sin_phi_h_qT and phi_h.
        """
        return self._booking.methods.table(partial(self._reduced, pdg=pdg), variable, below)

    def _response(self, variable: str) -> Response:
        if variable not in self._booking.responses:
            raise UsageError(unknown("histogram", f"response_{variable}", self.names))
        return self._booking.responses[variable]

    def response(self, variable: str, *, pdg: int | None = None, **bins: float) -> hist.Hist:
        """The pairs that pass at both levels, and lie in the chosen bin at both, by true and reconstructed value."""
        return self._response(variable).matrix(partial(self._reduced, pdg=pdg), **bins)

    def performance(self, variable: str, *, pdg: int | None = None, **bins: float) -> pd.DataFrame:
        """Efficiency, purity and stability in each bin of a spectrum that has a response matrix."""
        return self._response(variable).table(partial(self._reduced, pdg=pdg), **bins)

    def pairs(self, columns: Iterable[str] | None = None) -> pd.DataFrame:
        """The skim, or these columns of it, with `scaled_weight`: the weight at `luminosity` if there is one."""
        if not self._skim:
            raise UsageError("this result has no skim; run with --skim")
        wanted = None if columns is None else list(dict.fromkeys([*columns, "dataset", "weight", "event_Q2"]))
        table = pd.read_parquet(list(self._skim), columns=wanted, filters=[("dataset", "in", self.datasets)])
        scale = np.ones(len(table))
        for dataset, factors in ({} if isinstance(self._factors, str) else self._factors).items():
            lows, rows = sorted(factors), (table["dataset"] == dataset).to_numpy()
            place = np.searchsorted(lows[1:], table["event_Q2"].to_numpy()[rows], side="right")
            scale[rows] = np.array([factors[low] for low in lows])[place]
        return table.assign(scaled_weight=table["weight"] * scale)
