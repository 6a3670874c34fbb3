"""The selection of events and pairs at both levels, with its cut flow."""

import math
from collections.abc import Callable, Mapping
from typing import Any, NamedTuple

import numpy as np

from qstar_coffea.kinematics import formulas
from qstar_coffea.kinematics.species import mass_of
from qstar_coffea.nanoevents.flat import take
from qstar_coffea.pairs import kernels
from qstar_coffea.pairs.level import Level, Variables
from qstar_coffea.pairs.record import Candidates, Pairs
from qstar_coffea.settings import variables
from qstar_coffea.settings.card import Card, Cut

PairCut = Callable[[Variables], Any]
Flow = dict[str, int]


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


def cuts_of(card: Card, angles_only: bool) -> tuple[list[tuple[str, Cut]], list[str]]:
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


def _candidates_at(
    level: Level, rows: Candidates, hadron: np.ndarray, mass: np.ndarray, cuts: Cuts, flow: Flow
) -> tuple[Variables, np.ndarray, np.ndarray]:
    """One level's variables, which candidates it has, and which events. `hadron` is their row among its particles."""
    s, valid = level.scattering, kernels.valid_electrons(level.scattering)
    steps = {
        **cuts.events,
        "events with an electron": level.electron >= 0,
        "events with a valid electron": valid,
    }
    events = _count(flow, np.ones(len(valid), bool), steps)
    hadron = np.where(events.take(rows.event), hadron, -1)
    p4 = kernels.valid_hadrons(s, rows.event, level.particles, hadron, mass * (not level.angles_only))
    present = _count(
        flow, hadron >= 0, {"pairs": np.True_, "pairs with a valid hadron": np.isfinite(p4[:, 0])}
    )
    present = _count(
        flow, present, {label: take(mask, hadron, False).astype(bool) for label, mask in cuts.hadrons.items()}
    )
    return Variables(level, rows.event, p4), present, events


def select(
    card: Card, rows: Candidates, levels: Mapping[str, Level], cuts: Mapping[str, Cuts]
) -> tuple[Pairs, dict[str, Flow]]:
    """The candidates that pass at any level, and how many events and pairs each step leaves at each.

    `levels` are "true" and any number of reconstructed ones with the same tracks. `cuts` are by "true" and "reco".
    """
    mass = np.array([mass_of(pdg) for pdg in card.hadrons.pdg])[rows.species]
    angles_only = levels["true"].angles_only
    flows: dict[str, Flow] = {name: {} for name in levels}
    own = {name: cuts["true" if name == "true" else "reco"] for name in levels}
    pairs = Pairs(rows, method_for(card, angles_only), at={}, present={}, selected={}, events={})
    for name, level in levels.items():
        hadron = rows.true if name == "true" else rows.reco
        found = _candidates_at(level, rows, hadron, mass, own[name], flows[name])
        pairs.at[name], pairs.present[name], pairs.events[name] = found
    pairs.selected = dict(pairs.present)

    def apply(level: str, label: str, mask: Any) -> None:
        pairs.selected[level] = _count(flows[level], pairs.selected[level], {label: mask})

    thinned = False
    for name, cut in cuts_of(card, angles_only)[0]:
        if (
            name not in formulas.Invariants._fields and not thinned
        ):  # costlier ones are for the pairs still in
            pairs, thinned = pairs.passing(), True
        low, high = -np.inf if cut.min is None else cut.min, np.inf if cut.max is None else cut.max
        for level_name, at in pairs.at.items():
            apply(level_name, _label(name, cut), (low < at[name]) & (at[name] < high))
    pairs = pairs if thinned else pairs.passing()
    for name, at in pairs.at.items():
        for label, passes in own[name].pairs.items():
            apply(name, label, np.asarray(passes(at), bool))
    return pairs, flows
