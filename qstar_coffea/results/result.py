"""`Result`: the histograms and counts of a run."""

from collections.abc import Mapping
from dataclasses import replace
from functools import cached_property
from os import PathLike
from pathlib import Path
from typing import Any, Self

import pandas as pd

from qstar_coffea.errors import InputError
from qstar_coffea.io.progress import stage
from qstar_coffea.settings.card import Card
from qstar_coffea.settings.urls import expanded
from qstar_coffea.tallies import overview, storage
from qstar_coffea.tallies.effects import all_effects, effects
from qstar_coffea.tallies.figures import figures
from qstar_coffea.tallies.folder import link_or_copy, staged
from qstar_coffea.tallies.root_file import write_root
from qstar_coffea.tallies.summary import FORMAT_VERSION, Input, Summary
from qstar_coffea.tallies.tally import Tally
from qstar_coffea.tallies.totals import Totals


class Result(Totals):
    """What a run found. Get one from `qc.run`, `Result.load` or `SIDISProcessor.result`.

    Wherever a method takes `pdg`, the default is the card's first species. Further keywords, such as
    `x=0.1`, pick the bin of the card's [bins] that holds that value; a variable left out is summed over.
    """

    # The public members of `Totals` are this class's own, for tools that list a class without its bases.
    vars().update({name: member for name, member in vars(Totals).items() if not name.startswith("_")})

    @classmethod
    def from_tallies(cls, card: Card, tallies: Mapping[str, Tally]) -> Self:
        """From the output of a `SIDISProcessor` with this card."""
        inputs: dict[tuple[str, str], Input] = {}
        for name, tally in tallies.items():
            for uuid, file, start, stop in sorted(tally.chunks):
                record = inputs.setdefault((name, uuid), Input(dataset=name, file=file, fingerprint=uuid))
                record.read.append((start, stop))
        kept = {name: replace(tally, chunks=[]) for name, tally in tallies.items()}
        return cls(card, kept, list(inputs.values()))

    @classmethod
    def load(cls, folder: str | PathLike[str]) -> Self:
        """Open a result folder."""
        folder = expanded(folder)
        try:
            summary = storage.parse_summary((folder / storage.SUMMARY).read_bytes(), folder / storage.SUMMARY)
        except OSError as error:
            raise InputError(
                str(folder), f"not a result folder: {storage.SUMMARY}: {error.strerror}"
            ) from None
        tallies = storage.read_tallies(summary, folder / storage.HISTOGRAMS)
        skim = tuple(sorted((folder.resolve() / storage.PAIRS).glob("part-*.parquet")))
        return cls(summary.card, tallies, summary.inputs, summary.skipped, skim, summary.versions)

    def save(self, folder: str | PathLike[str], *, overwrite: bool = False, report: bool = True) -> "Result":
        """Write a result folder, whole or not at all, and return the result as it stands there."""
        folder = expanded(folder)
        with staged(folder, overwrite) as new, stage("saving"):
            (new / storage.SUMMARY).write_text(self._record.model_dump_json(indent=1), "utf-8")
            with storage.new_archive(new / storage.HISTOGRAMS) as archive:
                storage.write_histograms(archive, self._tallies)
            write_root(self, new / "histograms.root")
            skim = [Path(storage.PAIRS, f"part-{i:06d}.parquet") for i in range(len(self._skim))]
            for part, name in zip(self._skim, skim, strict=True):
                (new / name).parent.mkdir(exist_ok=True)
                link_or_copy(part, new / name)
            if report:
                from qstar_coffea.drawing.page import write_report  # matplotlib loads only when it is needed

                write_report(self, self.summary, new)
        saved = replace(self, _skim=tuple(folder.resolve() / name for name in skim))
        vars(saved)["_record"] = self._record  # it is the same, and takes time
        return saved

    def _summary(self, with_figures: bool) -> Summary:
        return Summary(
            format_version=FORMAT_VERSION,
            **{key: self._total(key) for key in ("events_read", "pairs", "cutflow", "undefined", "matching")},
            skipped=self._skipped,
            notes=self.notes,
            beams={name: min(tally.beams) for name, tally in self._tallies.items()},
            figures=figures(self) if with_figures else [],
            variations=all_effects(self) if with_figures else [],
            card=self.card,
            versions=self._versions,
            datasets={name: storage.dataset_record(tally) for name, tally in self._tallies.items()},
            inputs=self._inputs,
        )

    @cached_property
    def _record(self) -> Summary:
        return self._summary(with_figures=True)

    @cached_property
    def summary(self) -> dict[str, Any]:
        """The content of summary.json."""
        return self._record.model_dump(mode="json")

    def effects(self, *, pdg: int | None = None) -> pd.DataFrame:
        """A row for each variation, with what it does to the reconstructed pairs.

        Returns
        -------
        pairs_change
            The relative change of their number.
        q_star_shift, q_star_width68, qT_shift, qT_width68
            The change of the mean of reco − true, and its varied 68% width, in GeV, for true sizes below 2 GeV.
        q_star_spectrum_change, qT_spectrum_change
            The largest relative change of a bin of |q*| or qT below 2 GeV that has 100 effective pairs.
        false_asymmetry, false_asymmetry_error
            The change of (N₊ − N₋)/(N₊ + N₋) in the sign of q*, and that change's statistical error.
        """
        return effects(self, pdg or self.card.hadrons.pdg[0])

    def __repr__(self) -> str:
        return overview.as_text(self.summary)

    def _repr_html_(self) -> str:
        return overview.as_html(self.summary)
