"""The tallies of a run's datasets, normalised and added, and the tables that a physicist asks of them."""

from collections.abc import Iterable
from copy import deepcopy
from dataclasses import dataclass, field, replace
from functools import cached_property, partial, reduce
from operator import iadd
from pathlib import Path
from typing import Any, Self

import hist
import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.parquet as pq
from coffea.processor import accumulate

from qstar_coffea.errors import UsageError
from qstar_coffea.histograms.booking import Booking
from qstar_coffea.histograms.reduction import reduced, summed
from qstar_coffea.histograms.response import Response
from qstar_coffea.histograms.sparse import Sparse, Sums, size_of
from qstar_coffea.histograms.spectra import Spectrum
from qstar_coffea.settings.card import Card
from qstar_coffea.settings.samples import MeanBeams
from qstar_coffea.settings.textfiles import unknown
from qstar_coffea.tallies import findings, normalisation, uhi_zip
from qstar_coffea.tallies.by_event import spectrum_variances
from qstar_coffea.tallies.summary import Input, Skipped, versions
from qstar_coffea.tallies.systematics import dataset_notes, total_error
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
        notes += [note for part in self.by_beams().values() for note in dataset_notes(part._tallies)]
        return notes + [part._factors for part in self.by_beams().values() if isinstance(part._factors, str)]

    @cached_property
    def _any(self) -> dict[str, Sums]:
        """One set of histograms. All have the same axes."""
        return next(iter(self._tallies.values())).sets()[0]

    @cached_property
    def _booking(self) -> Booking:
        booking = Booking(self.card)
        custom = {name: tuple(h.axes[2:]) for name, h in self._any.items() if name not in booking.axes}
        return Booking(self.card, custom) if custom else booking

    @property
    def names(self) -> list[str]:
        """The names of the histograms."""
        return [name for name in self._any if self._booking.family[name].listed]

    @property
    def variations(self) -> list[str]:
        """The names of the variations: the card's, and then those of coffea's `Weights`."""
        return list(dict.fromkeys(name for tally in self._tallies.values() for name in tally.varied))

    def _varied(self, variation: str | None) -> Self:
        """The totals of a run with this variation as its nominal analysis. A dataset that lacks it stays nominal."""
        if variation in (None, "nominal"):
            return self
        if variation not in self.variations:
            known = unknown("variation", variation, self.variations)
            raise UsageError(
                known if self.variations else "this result has no variations; add [variations] to the card"
            )
        if ("variation", variation) not in self._cache:
            tallies = {}
            for name, tally in self._tallies.items():
                own = tally.varied.get(variation, tally)
                changed = {key: vars(own)[key] for key in ("sum_of_weights", "pairs", "histograms")}
                tallies[name] = replace(tally, varied={}, **changed)
            self._cache["variation", variation] = replace(self, _tallies=tallies, _skim=())
        return self._cache["variation", variation]

    def _sums(self, name: str, normalise: bool = True) -> Sums:
        """A histogram over all datasets, sparse if it is kept so. It is shared, and must not be changed."""
        if (name, normalise) not in self._cache:
            factors, parts = self._factors, []
            for dataset, tally in self._tallies.items():
                for low, histograms in sorted(tally.histograms.items()):
                    if name not in histograms:
                        raise self._lacking(name)
                    scale = factors[dataset][low] if normalise and isinstance(factors, dict) else 1.0
                    parts.append((histograms[name], scale))
            self._cache[name, normalise] = reduce(iadd, (histogram * scale for histogram, scale in parts))
        return self._cache[name, normalise]

    def _lacking(self, name: str) -> UsageError:
        if name not in self._booking.family:
            return UsageError(unknown("histogram", name, self.names))
        if not self._booking.family[name].varied and self._booking.family[name].listed:
            return UsageError(
                f"variations have no {name}; make the change the nominal analysis of another run"
            )
        return UsageError(
            f"an earlier release made this result, or a part of it, without {name}; run it again"
        )

    def histogram(self, name: str, *, normalise: bool = True, variation: Any = None) -> hist.Hist:
        """A histogram over all datasets, at `luminosity` if there is one; else, or on request, in sums of weights."""
        sums = self._varied(variation)._sums(name, normalise)
        if not isinstance(sums, Sparse):
            return sums.copy()
        if 16 * size_of(sums.axes) > uhi_zip.MOST_BYTES:
            raise UsageError(
                f"{name} has {size_of(sums.axes):,} bins, too many to hold at once; ask for one cell"
            )
        return sums.dense()

    def _reduced(self, name: str, keep: tuple[str, ...], /, pdg: int | None, **choices: Any) -> hist.Hist:
        return reduced(self._sums(name), keep, {"pdg": pdg or self.card.hadrons.pdg[0]} | choices)

    def _summed(self, name: str, keep: tuple[str, ...], /, pdg: int | None, **choices: Any) -> np.ndarray:
        return summed(self._sums(name), keep, {"pdg": pdg or self.card.hadrons.pdg[0]} | choices)

    @cached_property
    def _cache(self) -> dict[Any, Any]:
        return {}

    def counts(
        self,
        variable: str,
        level: str = "reco",
        *,
        pdg: int | None = None,
        variation: Any = None,
        **bins: float,
    ) -> hist.Hist:
        """The one-dimensional histogram of a spectrum, flow bins included."""
        return self._varied(variation)._reduced(variable, (variable,), pdg, level=level, **bins)

    def spectrum(
        self,
        variable: str,
        level: str = "reco",
        *,
        pdg: int | None = None,
        variation: Any = None,
        by_event: Any = False,
        **bins: Any,
    ) -> pd.DataFrame:
        """For each bin, `pairs` at the luminosity and `dsigma`, which for q* is dσ/dq* in pb/GeV; with errors.

        The errors are √Σw². With `by_event`, they allow for several pairs of one event in a bin.
        """
        totals = self._varied(variation)
        counts = totals.counts(variable, level, pdg=pdg, **bins)
        if by_event:
            if (variances := spectrum_variances(totals, variable, level, pdg, **bins)) is None:
                raise UsageError(
                    "errors by event are kept for the card's nominal spectra, from format version 2 on"
                )
            counts.view().variance = variances
        return Spectrum.table(counts, totals.luminosity and totals.luminosity * normalisation.PB_PER_FB)

    def systematics(
        self, variable: str, level: str = "reco", *, pdg: int | None = None, **bins: float
    ) -> pd.DataFrame:
        """`spectrum` by event, with `pairs_systematic` and `dsigma_systematic`, and each variation's change in `pairs`.

        The changes are the columns "shift NAME". They add in quadrature, but of an Up and Down only the larger counts.
        """
        chosen: dict[str, Any] = {"pdg": pdg, **bins}
        known = spectrum_variances(self, variable, level, **chosen) is not None
        table = self.spectrum(variable, level, by_event=known, **chosen)
        varied = {name: self.spectrum(variable, level, variation=name, **chosen) for name in self.variations}
        for column in "pairs", "dsigma":
            shifts = {name: other[column] - table[column] for name, other in varied.items()}
            table[f"{column}_systematic"] = 0 * table[column] + total_error(shifts)
        return table.assign(
            **{f"shift {name}": other["pairs"] - table["pairs"] for name, other in varied.items()}
        )

    def _by_cell(self, families: list[Any], bins: dict[str, float]) -> Any:
        if bins and not self.card.resolution.by_cell:
            raise UsageError(f"to choose by {', '.join(bins)}, run with by_cell = true under [resolution]")
        return families[bool(bins)]

    def resolution(
        self,
        observable: str,
        kind: str = "absolute",
        *,
        electron: str | None = None,
        hadron: str | None = None,
        pdg: int | None = None,
        below: float | None = None,
        variation: Any = None,
        **bins: float,
    ) -> pd.DataFrame:
        """Bias, rms and central 68% width of reco − true, or of (reco − true)/true, in bins of the true size.

        `observable` is q_star, qT or sin_phi_h_qT. `electron` and `hadron` are backward, central or forward.
        With `below`, one row covers all the bins that end by that many GeV.
        """
        choices = {"observable": observable, "kind": kind, "electron": electron, "hadron": hadron}
        family = self._by_cell(self._booking.resolutions, bins)
        return pd.DataFrame(
            family.widths(partial(self._varied(variation)._summed, pdg=pdg), below, **choices, **bins)
        )

    def compare(
        self, variable: str, *, pdg: int | None = None, below: float | None = None, **bins: float
    ) -> pd.DataFrame:
        """The resolution of `variable` by each method, on the same pairs, in bins of the true qT.

        Residuals are relative for x, y, Q2 and z, and absolute for q_star, qT, sin_phi_h_qT and phi_h.
        """
        family = self._by_cell(self._booking.methods, bins)
        return family.table(partial(self._summed, pdg=pdg), variable, below, **bins)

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
        # The parts of an earlier release lack some columns, which are then null.
        schema = pa.unify_schemas([pq.read_schema(part) for part in self._skim])
        filters = [("dataset", "in", self.datasets)]
        table = pd.read_parquet(list(self._skim), columns=wanted, filters=filters, schema=schema)
        scale = np.ones(len(table))
        for dataset, factors in ({} if isinstance(self._factors, str) else self._factors).items():
            lows, rows = sorted(factors), (table["dataset"] == dataset).to_numpy()
            place = np.searchsorted(lows[1:], table["event_Q2"].to_numpy()[rows], side="right")
            scale[rows] = np.array([factors[low] for low in lows])[place]
        return table.assign(scaled_weight=table["weight"] * scale)
