"""The selection of events and pairs at both levels, with its cut flow."""

import math
from collections.abc import Callable, Mapping
from functools import reduce
from itertools import takewhile
from typing import Any, NamedTuple

import numpy as np

from qstar_coffea.kinematics import formulas
from qstar_coffea.kinematics.species import mass_of
from qstar_coffea.nanoevents.flat import offsets_by_event, take
from qstar_coffea.pairs import kernels
from qstar_coffea.pairs.level import Level, Variables
from qstar_coffea.pairs.record import Candidates, Pairs
from qstar_coffea.settings import variables
from qstar_coffea.settings.card import Card, Cut

PairCut = Callable[[Variables], Any]
Flow = dict[str, int]
Ranges = list[tuple[str, Cut]]


class Cuts(NamedTuple):
    """One level's cuts besides the card's, by their labels in the cut flow."""

    events: Mapping[str, np.ndarray]
    pairs: Mapping[str, PairCut]
    hadrons: Mapping[str, np.ndarray]
    """For each of the level's particles. A hadron that fails counts as absent."""


def method_for(card: Card, angles_only: bool) -> str:
    return "angular" if angles_only else card.selection.method


def _label(variable: str, cut: Cut) -> str:
    if cut.max is None:
        return f"{variable} > {cut.min:g}"
    return f"{variable} < {cut.max:g}" if cut.min is None else f"{cut.min:g} < {variable} < {cut.max:g}"


def cuts_of(card: Card, angles_only: bool) -> tuple[Ranges, list[str]]:
    """The cuts in order, and the labels of those that angles alone cannot apply."""
    method = method_for(card, angles_only)
    cuts = [(variables.by_method(name, method), cut) for name, cut in card.cuts.items() if cut != Cut()]
    if card.selection.acceptance:
        low, high = card.tracker.acceptance
        cuts += [(name, Cut(min=low, max=high)) for name in ("eta_e", "eta_h")]
    if card.selection.opposite_hemisphere:
        cuts.append(("phi_acop", Cut(min=-math.pi / 2, max=math.pi / 2)))
    lost = [(name, cut) for name, cut in cuts if angles_only and name not in variables.FROM_ANGLES]
    return [cut for cut in cuts if cut not in lost], [_label(*cut) for cut in lost]


def _count(flow: Flow, passing: np.ndarray, steps: Mapping[str, Any]) -> np.ndarray:
    for name, mask in steps.items():
        passing = passing & mask
        flow[name] = int(np.count_nonzero(passing))
    return passing


def _ends(cut: Cut) -> tuple[float, float]:
    return -np.inf if cut.min is None else cut.min, np.inf if cut.max is None else cut.max


class _Screened(NamedTuple):
    events: np.ndarray
    valid: np.ndarray
    """Whether the level has the candidate, as a possible hadron in an event that passes."""
    present: np.ndarray
    selected: np.ndarray


def _screen(
    level: Level,
    offsets: np.ndarray,
    hadron: np.ndarray,
    mass: np.ndarray,
    cuts: Cuts,
    first: Ranges,
    flow: Flow,
) -> _Screened:
    """One level up to its `first` cuts, those on invariants.

    `offsets` divide the candidates by event, and `hadron` is each one's row among the level's particles.
    """
    s, valid = level.scattering, kernels.valid_electrons(level.scattering)
    steps = {
        **cuts.events,
        "events with an electron": level.electron >= 0,
        "events with a valid electron": valid,
    }
    events = _count(flow, np.ones(len(valid), bool), steps)
    hadron = hadron if events.all() else np.where(events.repeat(np.diff(offsets)), hadron, -1)
    placed = {name: (*_ends(cut), i) for i, (name, cut) in enumerate(first, 1)}
    table = np.array(
        [placed.get(name, (0, 0, len(first) + 1)) for name in formulas.Invariants._fields], float
    )
    passed = kernels.screen(s, offsets, level.particles, hadron, mass, table)
    valid = _count(flow, hadron >= 0, {"pairs": np.True_, "pairs with a valid hadron": passed > 0})
    present = _count(
        flow, valid, {label: take(own, hadron, False).astype(bool) for label, own in cuts.hadrons.items()}
    )
    selected = _count(flow, present, {_label(*cut): passed > i for i, cut in enumerate(first, 1)})
    return _Screened(events, valid, present, selected)


def _hadrons(level: Level, rows: np.ndarray, mass: np.ndarray) -> np.ndarray:
    """These rows of the level's particles with their species' mass; NaN for a negative row."""
    p4 = take(level.particles.p4, rows)
    p4[:, 3] = kernels.species_mass(p4[:, 3], mass)
    return p4


def select(
    card: Card, rows: Candidates, levels: Mapping[str, Level], cuts: Mapping[str, Cuts]
) -> tuple[Pairs, dict[str, Flow]]:
    """The candidates that may pass at any level, and how many events and pairs each step leaves at each.

    `levels` are "true" and any number of reconstructed ones with the same tracks. `cuts` are by "true" and "reco".
    """
    angles_only = levels["true"].angles_only
    mass = np.array([mass_of(pdg) * (not angles_only) for pdg in card.hadrons.pdg]).take(rows.species)
    ranges = cuts_of(card, angles_only)[0]
    first = list(takewhile(lambda cut: cut[0] in formulas.Invariants._fields, ranges))
    side = {name: "true" if name == "true" else "reco" for name in levels}
    flows: dict[str, Flow] = {name: {} for name in levels}
    offsets = offsets_by_event(rows.event, len(levels["true"].electron))
    screened = {
        name: _screen(level, offsets, getattr(rows, side[name]), mass, cuts[side[name]], first, flows[name])
        for name, level in levels.items()
    }
    keep = np.flatnonzero(reduce(np.logical_or, (own.selected for own in screened.values())))
    rows, mass = Candidates(*(column.take(keep) for column in rows)), mass.take(keep)
    pairs = Pairs(rows, method_for(card, angles_only), at={}, present={}, selected={}, events={})
    for name, own in screened.items():
        hadron = np.where(own.valid.take(keep), getattr(rows, side[name]), -1)
        at = pairs.at[name] = Variables(levels[name], rows.event, _hadrons(levels[name], hadron, mass))
        steps = {}
        for variable, cut in ranges[len(first) :]:
            low, high = _ends(cut)
            steps[_label(variable, cut)] = (low < at[variable]) & (at[variable] < high)
        steps |= {label: np.asarray(passes(at), bool) for label, passes in cuts[side[name]].pairs.items()}
        pairs.selected[name] = _count(flows[name], own.selected.take(keep), steps)
        pairs.present[name], pairs.events[name] = own.present.take(keep), own.events
    return pairs, flows
