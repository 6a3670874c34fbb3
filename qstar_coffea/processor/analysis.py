"""The analysis of one chunk after another, added up in a tally that coffea can accumulate."""

from collections.abc import Mapping
from dataclasses import replace
from functools import cached_property
from typing import Any

import numpy as np
import pyarrow as pa

from qstar_coffea.histograms.booking import Booking
from qstar_coffea.histograms.resolution import Methods
from qstar_coffea.kinematics.spin import SPIN
from qstar_coffea.nanoevents.flat import first_of, take
from qstar_coffea.pairs.level import Variables
from qstar_coffea.pairs.record import Pairs
from qstar_coffea.processor import purity
from qstar_coffea.processor.chunk import Chunk, Context, read_chunk
from qstar_coffea.processor.extras import Extras
from qstar_coffea.processor.remarks import idle_settings, unlikely_settings
from qstar_coffea.processor.selection import cuts_of
from qstar_coffea.processor.skim import indices, pair_table
from qstar_coffea.processor.tracks import track_cuts
from qstar_coffea.processor.versions import Version, after_cuts, versions
from qstar_coffea.processor.weighing import groups
from qstar_coffea.settings import variables
from qstar_coffea.settings.card import Card
from qstar_coffea.settings.samples import Sample
from qstar_coffea.tallies.tally import Tally


def true_Q2(pairs: Pairs) -> np.ndarray:
    """Of each event of the chunk; 0 if it has no true electron.

    Angles alone need a hadron for it. That is the first whose true pair is selected, or else the first of all, so
    that neither the tracks nor their variations change it.
    """
    level = pairs.at["true"].level
    events, offsets = np.arange(len(level.electron)), level.particles.offsets
    if not level.angles_only:
        return np.nan_to_num(Variables(level, events, np.ones((len(events), 4)))["Q2"])
    first = offsets[:-1] + (level.electron == offsets[:-1])
    selected = pairs.selected["true"]
    chosen = first_of(pairs.rows.true[selected], pairs.rows.event[selected], len(events))
    rows = np.where(chosen >= 0, chosen, np.where(first < offsets[1:], first, -1))
    return np.nan_to_num(Variables(level, events, take(level.particles.p4, rows) * [1, 1, 1, 0])["Q2_star"])


class Selected:
    """A chunk's selected pairs. Once this exists, the file has been read and no more can go wrong with it."""

    def __init__(self, events: Any, card: Card, context: Context, extras: Extras) -> None:
        self.card, self.context = card, context
        chunk, self._track_flow = read_chunk(events, card, context), None
        if cuts := {**track_cuts(events, card, context.survey.file), **extras.track_cuts}:
            tracks, self._track_flow = after_cuts(chunk.tracks, cuts)
            chunk = replace(chunk, tracks=tracks, reco=chunk.reconstruct(tracks, context.beams))
        self.chunk: Chunk = chunk
        self._versions = list(versions(chunk, card, context, extras))
        self._groups = groups(self._versions, chunk, card, extras)
        nominal = self._groups[0]
        self.pairs, self.flows, self.spin = nominal.pairs.with_reco("reco"), nominal.flows, None
        if card.spin.flips:
            from qstar_coffea.processor.spin import PolarisedPairs  # the theory loads only when it is needed

            for group in reversed(self._groups):
                self.spin = PolarisedPairs(group.pairs.with_reco("reco"), card, context.survey)
                group.injected = self.spin.injected

    @cached_property
    def weight(self) -> Mapping[str, np.ndarray]:
        """Each pair's nominal weight, by level."""
        return self._groups[0].weights("reco", self._versions[0])[0]

    def table(self, dataset: str) -> pa.Table:
        rows = self.pairs.rows
        columns = {
            "entry": self.chunk.entry[rows.event],
            "pdg": np.array(self.card.hadrons.pdg, np.int32)[rows.species],
            "weight": self.weight["true"],
            "reco_weight": self.weight["reco"],
            "event_Q2": true_Q2(self.pairs)[rows.event],
        } | indices(self.pairs, self.chunk, self.context.survey.reconstruction == "file")
        names = dict.fromkeys((*variables.SKIMMED, *self.card.output.skim_variables))
        if self.spin:
            columns, names = columns | self.spin.columns(), names | dict.fromkeys(SPIN)
        return pair_table(self.pairs, names, self.context.survey.file, dataset, columns)

    def _undefined(self, level: str) -> dict[str, int]:
        at, selected = self.pairs.at[level], self.pairs.selected[level]
        names = [*variables.SKIMMED, *self.card.spectra, *self.card.bins, *self.card.output.skim_variables]
        if level == "reco" and at.level.whole_final_state:
            names += [
                variables.by_method(name, method) for name in ("y", "qT") for method in variables.METHODS
            ]
        counts = {name: int(np.count_nonzero(np.isnan(at[name]) & selected)) for name in dict.fromkeys(names)}
        counts |= self.spin.undefined(level) if self.spin else {}
        return {name: count for name, count in counts.items() if count}

    def _notes(self) -> set[str]:
        notes, level = set(self.context.survey.notes), self.chunk.true
        notes.update(idle_settings(self.card, self.context, level.angles_only), unlikely_settings(self.card))
        if level.angles_only:
            lost = ", ".join(cuts_of(self.card, True)[1]) or "none"
            notes.add(
                f"The input has angles only, so cuts and bins use the angular method. Cuts left out: {lost}."
            )
        if not level.whole_final_state:
            notes.add(
                "A flat ntuple lacks the rest of the event: the hadronic methods are undefined, and rows count as events."
            )
        return notes | (self.spin.notes() if self.spin else set())

    def counts(self) -> Tally:
        survey = self.context.survey
        has = {"true": survey.truth, "reco": survey.reconstruction != "none"}
        compared = int(np.count_nonzero(Methods.compared(self.pairs)))
        flows = {level: self.flows[level] for level in variables.LEVELS if has[level]}
        flows |= {"tracks": self._track_flow} if self._track_flow else {}
        tally = replace(
            _totals(self._versions[0], self.pairs),
            cutflow=flows | {"faults": self.chunk.faults},
            undefined={level: self._undefined(level) for level in variables.LEVELS if has[level]},
            methods={"compared": compared, "left out": int(np.count_nonzero(self.pairs.measured)) - compared},
            reconstruction={survey.reconstruction},
            beams={self.context.beams},
            notes=self._notes(),
        )
        tally += purity.findings(self.pairs, self.chunk, self.card, self.context)
        return tally

    def add_to(self, tally: Tally, booking: Booking, sample: Sample, splits: tuple[float, ...]) -> None:
        """Add the chunk to the tally, in place.

        An event's weight in a mix of samples depends on its true Q² and on how many events were read in the end,
        so the histograms are kept apart by slice of Q² and are normalised last.
        """
        tally += self.counts()
        tally += purity.range_checks(self.chunk, sample)
        tally.sample.add(sample)
        for version in self._versions[1:]:  # in the card's order
            tally.varied.setdefault(str(version.name), Tally())
        slices = sample.slices(splits)
        for group in self._groups:
            place = (
                np.searchsorted(slices[1:], true_Q2(group.pairs), side="right") if len(slices) > 1 else None
            )
            for key, pairs, members in group.views():
                owners = [tally if v.name is None else _count(tally, v, pairs) for v in members]
                for i, low in enumerate(slices):
                    for owner in owners:
                        if low not in owner.histograms:
                            owner.histograms[low] = booking.allocate(variation=owner is not tally)
                    targets = [
                        group.target(key, v, owner.histograms[low])
                        for v, owner in zip(members, owners, strict=True)
                    ]
                    booking.fill(pairs if place is None else pairs.among(place == i), targets)
        booking.check_filled(tally.sets())


def _totals(version: Version, pairs: Pairs) -> Tally:
    return Tally(
        events_read=len(version.stored),
        sum_of_weights=float(np.sum(version.stored, where=np.isfinite(version.stored))),
        pairs={level: int(np.count_nonzero(mask)) for level, mask in pairs.selected.items()},
    )


def _count(tally: Tally, version: Version, pairs: Pairs) -> Tally:
    """The variation's own tally, with this chunk counted."""
    own = tally.varied[str(version.name)]
    own += _totals(version, pairs)
    return own
