"""Inclusive DIS events, with or without a hadron: the denominator of a multiplicity."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from qstar_coffea.histograms import family
from qstar_coffea.histograms.family import Axes, Family, Target
from qstar_coffea.histograms.sparse import memory_of, size_of
from qstar_coffea.histograms.unfolding.entries import Entries, flat
from qstar_coffea.histograms.unfolding.migration import add_migration, migration_axes, migration_name
from qstar_coffea.kinematics import formulas, methods, spin
from qstar_coffea.pairs.level import Variables
from qstar_coffea.pairs.record import Pairs
from qstar_coffea.settings import variables
from qstar_coffea.settings.card import Card
from qstar_coffea.settings.ranges import Cut
from qstar_coffea.settings.variables import LEVELS

COUNTS, MIGRATION, INPUT = "inclusive_sums", migration_name("inclusive"), "inclusive_input_sums"
KINDS = ("angles only", "rows", "rows with several hadrons")
"""The events of flat ntuples, by what decides whether they can be counted."""

INVARIANTS = ("x", "y", "Q2", "W2")
OF_EVENTS = frozenset(
    {variables.by_method(name, method) for name in INVARIANTS for method in ("electron", *methods.HADRONIC)}
    | {"W", "p_e", "eta_e", *formulas.Depolarisation._fields, *spin.EXACT}
)
"""The variables that need no hadron."""


def of_events(card: Card, name: str) -> bool:
    return variables.by_method(name, card.selection.method) in OF_EVENTS


def event_axes(card: Card) -> Axes:
    """Those of the card's [bins] that an event has."""
    return tuple(axis for axis in family.cell_axes(card) if of_events(card, axis.name))


class Inclusive(Family):
    """The events that pass those of the card's cuts that need no hadron, and their response."""

    largest_dense, listed = 10_000, False

    def __init__(self, card: Card) -> None:
        self.cells = event_axes(card)
        self.cuts = [(name, cut) for name, cut in card.cuts.items() if of_events(card, name) and cut != Cut()]
        self.acceptance = np.sinh(card.tracker.acceptance) if card.selection.acceptance else None
        self.axes = {
            COUNTS: (family.category_axis("level", LEVELS), *self.cells),
            MIGRATION: migration_axes({axis.name: card.bins[axis.name] for axis in self.cells}),
            INPUT: (family.category_axis("kind", KINDS),),
        }

    def _binned(self, pairs: Pairs, level: str) -> Entries:
        events = len(pairs.events[level])
        at = Variables(pairs.at[level].level, np.arange(events), np.ones((events, 4)))  # any hadron will do
        counted = np.full(events, pairs.method != "angular")
        for name, cut in self.cuts:
            values = at[pairs.binned(name)]
            counted &= (values > (-np.inf if cut.min is None else cut.min)) & (
                values < (np.inf if cut.max is None else cut.max)
            )
        if self.acceptance is not None:  # in pz/pT, at a fifth of the cost of eta_e
            px, py, pz, _ = at.level.scattering.electron.T
            with np.errstate(all="ignore"):
                slope = pz / np.sqrt(px * px + py * py)
            counted &= (self.acceptance[0] < slope) & (slope < self.acceptance[1])
        slots = {}
        for axis in self.cells:
            values = at[pairs.binned(axis.name)]
            slots[axis.name], counted = family.slots(axis, values), counted & ~np.isnan(values)
        return Entries(flat(self.cells, slots, events), counted)

    def entries(self, pairs: Pairs, level: str) -> Entries:
        """Of each event of the chunk. A level is binned once, for all variations and slices of Q²."""
        kept = pairs.at[level].kept
        if COUNTS not in kept:
            kept[COUNTS] = self._binned(pairs, level)
        return Entries(kept[COUNTS].slot, kept[COUNTS].counted & pairs.events[level])

    def fill(self, pairs: Pairs, targets: Sequence[Target]) -> None:
        targets = [replace(target, weight=target.event_weight) for target in targets]
        true, reco = (self.entries(pairs, level) for level in LEVELS)
        for i, (level, own) in enumerate(zip(LEVELS, (true, reco), strict=True)):
            family.add(targets, COUNTS, level, i + 2 * own.slot, own.counted)
        add_migration(targets, MIGRATION, true.slot + size_of(self.cells) * reco.slot, true, reco)
        if not (generated := pairs.at["true"].level).whole_final_state:
            rows = pairs.events["true"] | pairs.events["reco"]
            particles = np.max([np.diff(at.level.particles.offsets) for at in pairs.at.values()], axis=0)
            counts = [rows.sum() * generated.angles_only, rows.sum(), np.sum(rows & (particles > 2))]
            for target in targets:
                memory_of(target.histograms[INPUT])[:, 0] += counts
