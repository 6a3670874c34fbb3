"""`Result`: the histograms and counts of a run, and what a physicist asks of them."""

from collections.abc import Iterable, Mapping
from copy import deepcopy
from dataclasses import dataclass, field, replace
from functools import cached_property
from os import PathLike
from pathlib import Path
from typing import Any, Self

import hist
import numpy as np
import pandas as pd
from coffea.processor import accumulate

from qstar_coffea import variables
from qstar_coffea.card import Card
from qstar_coffea.errors import InputError, UsageError
from qstar_coffea.results import normalisation, overview, storage, tables
from qstar_coffea.results.export import write_root
from qstar_coffea.results.figures import figures
from qstar_coffea.results.folder import link_or_copy, staged
from qstar_coffea.results.summary import FORMAT_VERSION, Input, Skipped, Summary, versions
from qstar_coffea.samples import MeanBeams, Tally
from qstar_coffea.textfiles import unknown


@dataclass(frozen=True, repr=False, eq=False)
class Result:
    """What a run found. Get one from `qc.run`, `Result.load` or `SIDISProcessor.result`.

    Wherever a method takes `pdg`, the default is the card's first species. Further keywords, such as
    `x=0.1`, pick the bin of the card's [bins] that holds that value; a variable left out is summed over.
    """

    card: Card
    _tallies: dict[str, Tally]
    _inputs: list[Input] = field(default_factory=list)
    _skipped: list[Skipped] = field(default_factory=list)
    _skim: tuple[Path, ...] = ()
    _versions: dict[str, str] = field(default_factory=versions)

    @classmethod
    def from_tallies(cls, card: Card, tallies: Mapping[str, Tally]) -> Self:
        """From the output of a `SIDISProcessor` with this card."""
        inputs: dict[tuple[str, str], Input] = {}
        for name, tally in tallies.items():
            for uuid, file, start, stop in sorted(tally.get("chunks", ())):
                record = inputs.setdefault((name, uuid), Input(dataset=name, file=file, fingerprint=uuid))
                record.read.append((start, stop))
        kept = {
            name: {key: value for key, value in tally.items() if key != "chunks"}
            for name, tally in tallies.items()
        }
        return cls(card, kept, list(inputs.values()))

    @classmethod
    def load(cls, folder: str | PathLike[str]) -> Self:
        """Open a result folder."""
        folder = Path(folder)
        try:
            summary = storage.parse_summary((folder / storage.SUMMARY).read_bytes(), folder / storage.SUMMARY)
        except OSError as error:
            raise InputError(
                str(folder), f"not a result folder: {storage.SUMMARY}: {error.strerror}"
            ) from None
        tallies = storage.read_tallies(summary, folder / storage.HISTOGRAMS)
        skim = tuple(sorted((folder.resolve() / storage.PAIRS).glob("*.parquet")))
        return cls(summary.card, tallies, summary.inputs, summary.skipped, skim, summary.versions)

    def save(self, folder: str | PathLike[str], *, overwrite: bool = False, report: bool = True) -> "Result":
        """Write a result folder, whole or not at all, and return the result as it stands there."""
        with staged(Path(folder), overwrite) as new:
            (new / storage.SUMMARY).write_text(
                self._summary(with_figures=True).model_dump_json(indent=1), "utf-8"
            )
            with storage.new_archive(new / storage.HISTOGRAMS) as archive:
                storage.write_histograms(archive, self._tallies)
            write_root(self, new / "histograms.root")
            skim = [Path(storage.PAIRS, f"part-{i:06d}.parquet") for i in range(len(self._skim))]
            for part, name in zip(self._skim, skim, strict=True):
                (new / name).parent.mkdir(exist_ok=True)
                link_or_copy(part, new / name)
            if report:
                from qstar_coffea.report import write_report  # matplotlib loads only when it is needed

                write_report(self, new)
        return replace(self, _skim=tuple(Path(folder).resolve() / name for name in skim))

    def _total(self, key: str) -> Any:
        return accumulate(deepcopy(tally[key]) for tally in self._tallies.values())

    def _summary(self, with_figures: bool) -> Summary:
        return Summary(
            format_version=FORMAT_VERSION,
            **{key: self._total(key) for key in ("events_read", "pairs", "cutflow", "undefined", "matching")},
            skipped=self._skipped,
            notes=self.notes,
            beams={name: min(tally["beams"]) for name, tally in self._tallies.items()},
            figures=figures(self) if with_figures else [],
            card=self.card,
            versions=self._versions,
            datasets={name: storage.dataset_record(tally) for name, tally in self._tallies.items()},
            inputs=self._inputs,
        )

    @cached_property
    def summary(self) -> dict[str, Any]:
        """The content of summary.json."""
        return self._summary(with_figures=True).model_dump(mode="json")

    @property
    def datasets(self) -> list[str]:
        return list(self._tallies)

    def select(self, *datasets: str) -> "Result":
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

    def by_beams(self) -> dict[MeanBeams, "Result"]:
        """A result for each set of beams. Datasets with different beams are never added."""
        groups: dict[MeanBeams, list[str]] = {}
        for name, tally in self._tallies.items():
            beams = min(tally["beams"])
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
        notes = sorted(self._total("notes"))
        if len(kinds := self._total("reconstruction")) > 1:
            notes.append(
                f"The files differ in their reconstruction: {' and '.join(sorted(kinds))} are mixed."
            )
        return notes + [part._factors for part in self.by_beams().values() if isinstance(part._factors, str)]

    @property
    def names(self) -> list[str]:
        """The names of the histograms."""
        return list(next(iter(next(iter(self._tallies.values()))["histograms"].values())))

    def histogram(self, name: str, *, normalise: bool = True) -> hist.Hist:
        """A histogram over all datasets, at `luminosity` if there is one; else, or on request, in sums of weights."""
        if name not in self.names:
            raise UsageError(unknown("histogram", name, self.names))
        factors, total = self._factors, None
        for dataset, tally in self._tallies.items():
            for low, histograms in sorted(tally["histograms"].items()):
                part = histograms[name] * (
                    factors[dataset][low] if normalise and isinstance(factors, dict) else 1.0
                )
                total = part if total is None else total + part
        return total

    def _reduced(self, name: str, keep: tuple[str, ...], pdg: int | None, **choices: Any) -> hist.Hist:
        if name not in self._cache:
            self._cache[name] = self.histogram(name)
        return tables.reduced(self._cache[name], keep, {"pdg": pdg or self.card.hadrons.pdg[0]} | choices)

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
        return tables.spectrum(self.counts(variable, level, pdg=pdg, **bins), per_pb)

    def _widths(self, family: str, pdg: int | None, below: float | None, **choices: Any) -> pd.DataFrame:
        residuals = self._reduced(f"{family}_residuals", ("true", "residual"), pdg, **choices)
        return tables.resolution(
            residuals, self._reduced(f"{family}_sums", ("true", "power"), pdg, **choices), below
        )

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
        return self._widths(
            "resolution", pdg, below, observable=observable, kind=kind, electron=electron, hadron=hadron
        )

    def compare(self, variable: str, *, pdg: int | None = None, below: float | None = None) -> pd.DataFrame:
        """The resolution of `variable` by each method, on the same pairs, in bins of the true qT.

        Residuals are relative for x, y, Q2 and z, and absolute for q_star, qT, sin_phi_h_qT and phi_h.
        """
        known = dict.fromkeys(variables.COMPARED.values())
        if variable not in known:
            raise UsageError(unknown("variable", variable, known))
        methods = variables.methods_for(variable)
        parts = {
            m: self._widths("methods", pdg, below, quantity=variables.by_method(variable, m)) for m in methods
        }
        return pd.concat(parts, names=["method"]).reset_index(level=0).reset_index(drop=True)

    def response(self, variable: str, *, pdg: int | None = None, **bins: float) -> hist.Hist:
        """The pairs that pass at both levels, and lie in the chosen bin at both, by true and reconstructed value."""
        if 0 < len(bins) < len(self.card.bins.keys() - {variable}):
            raise UsageError(f"a response needs a value for each of {', '.join(self.card.bins)}, or for none")
        return self._reduced(
            f"response_{variable}", variables.LEVELS, pdg, same_bin=True if bins else None, **bins
        )

    def performance(self, variable: str, *, pdg: int | None = None, **bins: float) -> pd.DataFrame:
        """Efficiency, purity and stability in each bin of a spectrum that has a response matrix."""
        true, reco = (self.counts(variable, level, pdg=pdg, **bins) for level in variables.LEVELS)
        matched = self._reduced(f"response_{variable}", variables.LEVELS, pdg, **bins)
        return tables.performance(true, reco, matched, self.response(variable, pdg=pdg, **bins))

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

    def __repr__(self) -> str:
        return overview.as_text(self.summary)

    def _repr_html_(self) -> str:
        return overview.as_html(self.summary)
