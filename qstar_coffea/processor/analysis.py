"""The analysis of one chunk after another, added up in a tally that coffea can accumulate."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pyarrow as pa

from qstar_coffea.histograms.booking import Booking
from qstar_coffea.histograms.family import Target
from qstar_coffea.histograms.resolution import Methods
from qstar_coffea.kinematics.spin import SPIN
from qstar_coffea.pairs.level import Variables
from qstar_coffea.processor.chunk import Chunk, Context, read_chunk
from qstar_coffea.processor.purity import checks, matching_counts
from qstar_coffea.processor.selection import PairCut, cuts_of, select
from qstar_coffea.processor.skim import pair_table
from qstar_coffea.settings import variables
from qstar_coffea.settings.card import Card
from qstar_coffea.settings.samples import Sample
from qstar_coffea.tallies.tally import Tally


@dataclass(frozen=True)
class Extras:
    """A user's additions for one chunk."""

    event_cuts: Mapping[str, np.ndarray] = field(default_factory=dict)
    pair_cuts: Mapping[str, PairCut] = field(default_factory=dict)
    weight: Any = 1.0


class Selected:
    """A chunk's selected pairs. Once this exists, the file has been read and no more can go wrong with it."""

    def __init__(self, events: Any, card: Card, context: Context, extras: Extras) -> None:
        self.card, self.context = card, context
        self.chunk: Chunk = read_chunk(events, card, context)
        weight = self.chunk.weight * extras.weight
        event_cuts = {"events with a finite weight": np.isfinite(weight), **extras.event_cuts}
        self.pairs, self.flows = select(self.chunk, card, event_cuts, extras.pair_cuts)
        self.bare = self.weight = weight[self.pairs.rows.event]
        self.spin = None
        if card.spin.flips:
            from qstar_coffea.processor.spin import PolarisedPairs  # the theory loads only when it is needed

            self.spin = PolarisedPairs(self.pairs, card, context.survey)
            self.weight = self.bare * np.nan_to_num(self.spin.injected, nan=1.0)

    def true_Q2(self) -> np.ndarray:
        """Of each pair's event, also where the pair has no true hadron; 0 if the event has no true electron."""
        at = self.pairs.at["true"]
        if at.level.angles_only:
            return np.nan_to_num(at["Q2_star"])
        if self.pairs.present["true"].all():
            return at["Q2"]
        return np.nan_to_num(Variables(at.level, at.event, np.ones_like(at.hadron))["Q2"])

    def table(self, dataset: str) -> pa.Table:
        rows = self.pairs.rows
        columns = {
            "entry": self.context.first_entry + rows.event,
            "pdg": np.array(self.card.hadrons.pdg, np.int32)[rows.species],
            "weight": self.weight,
            "event_Q2": self.true_Q2(),
        }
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
        counts |= self.spin.undefined()[level] if self.spin else {}
        return {name: count for name, count in counts.items() if count}

    def _notes(self) -> set[str]:
        notes, level = set(self.context.survey.notes), self.chunk.true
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
        survey, stored = self.context.survey, self.chunk.weight
        has = {"true": survey.truth, "reco": survey.reconstruction != "none"}
        matching = matching_counts(self.pairs, self.chunk, self.card.hadrons.pdg) if all(has.values()) else {}
        compared = int(np.count_nonzero(Methods.compared(self.pairs)))
        return Tally(
            events_read=len(stored),
            sum_of_weights=float(np.sum(stored, where=np.isfinite(stored))),
            pairs={level: int(np.count_nonzero(mask)) for level, mask in self.pairs.selected.items()},
            cutflow={level: flow for level, flow in self.flows.items() if has[level]}
            | {"faults": self.chunk.faults},
            undefined={level: self._undefined(level) for level in variables.LEVELS if has[level]},
            matching=matching,
            checks=checks(self.pairs, self.chunk),
            methods={"compared": compared, "left out": int(np.count_nonzero(self.pairs.measured)) - compared},
            reconstruction={survey.reconstruction},
            beams={self.context.beams},
            notes=self._notes(),
        )

    def add_to(self, tally: Tally, booking: Booking, sample: Sample, splits: tuple[float, ...]) -> None:
        """Add the chunk to the tally, in place.

        An event's weight in a mix of samples depends on its true Q² and on how many events were read in the end,
        so the histograms are kept apart by slice of Q² and are normalised last.
        """
        tally += self.counts()
        tally.sample.add(sample)
        slices = sample.slices(splits)
        place = np.searchsorted(slices[1:], self.true_Q2(), side="right")
        for i, low in enumerate(slices):
            if low not in tally.histograms:
                tally.histograms[low] = booking.allocate()
            pairs, inside = self.pairs.where(place == i), place == i
            weight, bare = (dict.fromkeys(variables.LEVELS, w[inside]) for w in (self.weight, self.bare))
            for family in booking.families:
                family.fill(pairs, [Target(tally.histograms[low], weight, bare)])
