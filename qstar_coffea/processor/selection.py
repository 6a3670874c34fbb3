"""The selection of events and pairs at both levels, with its cut flow."""

import math
from collections.abc import Callable, Mapping
from typing import Any

import numpy as np

from qstar_coffea.kinematics import formulas
from qstar_coffea.kinematics.species import mass_of
from qstar_coffea.pairs import kernels
from qstar_coffea.pairs.level import Level, Variables
from qstar_coffea.pairs.record import Candidates, Pairs
from qstar_coffea.processor.chunk import Chunk
from qstar_coffea.processor.matching import candidates
from qstar_coffea.settings import variables
from qstar_coffea.settings.card import Card, Cut

PairCut = Callable[[Variables], Any]
Flow = dict[str, int]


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
    level: Level, rows: Candidates, hadron: np.ndarray, mass: np.ndarray, steps: Mapping[str, Any], flow: Flow
) -> tuple[Variables, np.ndarray]:
    """One level's variables, and which candidates it has. `hadron` is their row among its particles."""
    s, valid = level.scattering, kernels.valid_electrons(level.scattering)
    steps = {**steps, "events with an electron": level.electron >= 0, "events with a valid electron": valid}
    events = _count(flow, np.ones(len(valid), bool), steps)
    hadron = np.where(events.take(rows.event), hadron, -1)
    p4 = kernels.valid_hadrons(s, rows.event, level.particles, hadron, mass * (not level.angles_only))
    present = _count(
        flow, hadron >= 0, {"pairs": np.True_, "pairs with a valid hadron": np.isfinite(p4[:, 0])}
    )
    return Variables(level, rows.event, p4), present


def select(
    chunk: Chunk, card: Card, event_cuts: Mapping[str, np.ndarray], pair_cuts: Mapping[str, PairCut]
) -> tuple[Pairs, dict[str, Flow]]:
    """The pairs that pass at either level, and how many events and pairs each step leaves at each."""
    species = card.hadrons.pdg
    rows = candidates(
        species, card.hadrons.identify, chunk.true.particles, chunk.reco.particles, chunk.reco.electron
    )
    mass = np.array([mass_of(pdg) for pdg in species])[rows.species]
    steps = {"events": np.ones_like(chunk.with_beams), "events with beams": chunk.with_beams, **event_cuts}
    flows: dict[str, Flow] = {level: {} for level in variables.LEVELS}
    pairs = Pairs(rows, method_for(card, chunk.true.angles_only), at={}, present={}, selected={})
    for name, level, hadron in (("true", chunk.true, rows.true), ("reco", chunk.reco, rows.reco)):
        pairs.at[name], pairs.present[name] = _candidates_at(level, rows, hadron, mass, steps, flows[name])
    pairs.selected = dict(pairs.present)

    def apply(label: str, passes: PairCut) -> None:
        for level, flow in flows.items():
            mask = np.asarray(passes(pairs.at[level]), bool)
            pairs.selected[level] = _count(flow, pairs.selected[level], {label: mask})

    for name, cut in cuts_of(card, chunk.true.angles_only)[0]:
        if name not in formulas.Invariants._fields:  # costlier ones are computed for the pairs still in
            pairs = pairs.passing()
        low, high = -np.inf if cut.min is None else cut.min, np.inf if cut.max is None else cut.max
        apply(_label(name, cut), lambda at: (low < at[name]) & (at[name] < high))  # noqa: B023
    for label, passes in pair_cuts.items():
        pairs = pairs.passing()
        apply(label, passes)
    return pairs.passing(), flows
