"""The collision and its scattered lepton in the events where the order of the record does not settle them."""

from enum import IntEnum
from typing import NamedTuple

import numpy as np

from qstar_coffea.formats.links import roots
from qstar_coffea.kinematics.particles import BEAM, FINAL
from qstar_coffea.nanoevents.beams import as_beams, dot, is_hadron, is_lepton
from qstar_coffea.nanoevents.flat import take
from qstar_coffea.nanoevents.record import Part, Record

PROMPT = 1.0
"""In mm: particles made within this of each other come from one place."""
BALANCE = 0.005
"""A whole final state has the beams' momentum, to within this share of their energy."""

_HARD = (3, BEAM, 21, 22, 23)
_DALITZ = 0.14
"""In GeV: a lighter pair of leptons comes from a π⁰ or a photon."""


class Verdict(IntEnum):
    SOUND = 0
    CHARGED_CURRENT = 1
    ONLY_DECAY_LEPTONS = 2
    UNCLEAR = 3


class Traced(NamedTuple):
    """For each event, rows of its `Part` or −1."""

    lepton_beam: np.ndarray
    hadron_beam: np.ndarray
    scattered: np.ndarray
    verdict: np.ndarray
    foreign: np.ndarray
    """For each row, whether it belongs to another collision."""


def _first(mask: np.ndarray, group: np.ndarray, n: int, by: np.ndarray | None = None) -> np.ndarray:
    """Each group's first row within the mask, or the first with the lowest `by`; −1 if it has none."""
    rows = np.flatnonzero(mask)
    rows = rows if by is None else rows[np.argsort(by[rows], kind="stable")]
    groups, places = np.unique(group[rows], return_index=True)
    first = np.full(n, -1)
    first[groups] = rows[places]
    return first


def _count(mask: np.ndarray, group: np.ndarray, n: int) -> np.ndarray:
    return np.bincount(group[mask], minlength=n)


def _trees(n: int, child: np.ndarray, parent: np.ndarray) -> np.ndarray:
    """For each of n rows, a number below n that it shares with all that are linked to it."""
    if not len(child):
        return np.arange(n)
    from scipy.sparse import coo_array, csgraph  # few runs come here

    return csgraph.connected_components(coo_array((np.ones(len(child), bool), (child, parent)), (n, n)))[1]


def _collisions(
    part: Part, beam: np.ndarray, crowded: np.ndarray
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Each row's tree; whether that holds a beam; and its collision, named by the row of its first beam.

    In a record with one parent a particle, the two beams head two trees: such beams pair up in their order.
    A tree without a beam goes with the beam that precedes it.
    """
    n, beams = len(part.rows), np.flatnonzero(beam)
    tree = _trees(n, part.child, part.parent)
    head = _first(beam, tree, n)
    lone = beams[_count(beam, tree, n)[tree[beams]] == 1]
    second = np.flatnonzero((np.arange(len(lone)) - np.searchsorted(part.event[lone], part.event[lone])) % 2)
    head[tree[lone[second]]] = lone[second - 1]
    start = np.searchsorted(part.event, part.event)
    before = np.maximum(np.maximum.accumulate(np.where(beam, np.arange(n), 0)), start)
    before = np.where(beam[before], head[tree[before]], before)
    collision = np.where(head[tree] >= 0, head[tree], before)
    return tree, head[tree] >= 0, np.where(crowded[part.event], collision, start)


def _descent(part: Part, like: np.ndarray) -> np.ndarray:
    """For each row: 2 if it descends from a beam through rows `like` it, 0 if it comes from a decay, and else 1."""
    n, child, parent = len(part.rows), part.child, part.parent
    top = roots(take(parent, _first(like[child] & like[parent], child, n), -1))
    code = abs(part.pdg[parent])
    unstable = np.isin(code, (13, 15, 22)) | (code // 10 % 10 > 0) & (code > 100)
    decays = unstable & ~like[parent] & ~np.isin(part.status[parent], _HARD)
    return np.where(part.status[top] == BEAM, 2, np.where(_count(decays, child, n)[top] > 0, 0, 1))


def _scattered(
    part: Part, group: np.ndarray, code: np.ndarray, nucleon: np.ndarray
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Each group's scattered lepton, its verdict, and whether parents lead from the lepton to the beam.

    `code` and `nucleon` are the groups' lepton and hadron beams. Among leptons that parents do not tell apart
    it is the first, as generators write it, unless a harder one follows and the first looks like a decay's.
    """
    n, beam = len(code), code[group]
    charged, neutrino = part.pdg == beam, part.pdg == beam + np.sign(beam)
    final = (part.status == FINAL) & (beam != 0)
    descent = _descent(part, charged | neutrino)
    leptons = final & (charged | neutrino)
    best = take(descent, _first(leptons, group, n, by=-descent), 1)
    kept = leptons & (descent == best[group]) & (descent > 0)
    first = _first(kept, group, n)

    hardness = np.zeros(len(group))
    hardness[kept] = np.nan_to_num(dot(part.p4[kept], nucleon[group[kept]]))
    hardest = _first(kept, group, n, by=-hardness)
    opposite = final & (part.pdg == -beam)
    partners = opposite | final & (part.pdg == -beam - np.sign(beam))
    rows = np.flatnonzero(opposite & (first[group] >= 0))
    with_first, with_hardest = (2 * dot(part.p4[rows], part.p4[one[group[rows]]]) for one in (first, hardest))
    paired = _count(with_first < np.minimum(_DALITZ**2, with_hardest), group[rows], n) > 0
    unclear = (first != hardest) & (paired | (_count(partners, group, n) == 0))

    # A decay makes a neutrino only together with an antilepton.
    spare = _count(final & neutrino, group, n) > _count(opposite, group, n)
    by_W = take(neutrino, first, False) | spare & (_count(kept & neutrino, group, n) > 0)
    verdict = np.select(
        [by_W, unclear, best == 0], [Verdict.CHARGED_CURRENT, Verdict.UNCLEAR, Verdict.ONLY_DECAY_LEPTONS]
    )
    return np.where(verdict == Verdict.SOUND, first, -1), verdict, best == 2


def _unbalanced(part: Part, own: np.ndarray, beams: tuple[np.ndarray, np.ndarray]) -> np.ndarray:
    final, (lepton, hadron) = own & (part.status == FINAL), (take(part.p4, rows) for rows in beams)
    total = np.stack([np.bincount(part.event[final], p, len(lepton)) for p in part.p4[final, :3].T], axis=1)
    limit = BALANCE * (np.linalg.norm(lepton, axis=1) + np.linalg.norm(hadron, axis=1))
    return ~(abs(total - (lepton + hadron)[:, :3]).max(axis=1) < limit)


def trace(record: Record, part: Part, crowded: np.ndarray, lepton_pdg: np.ndarray) -> Traced:
    """`crowded` marks the events with the beams of several collisions. `lepton_pdg` serves where there is no beam.

    Of several collisions we take the first that has the full energy, and if there is one, a Q² above 1 GeV².
    """
    n, events, event = len(part.rows), len(crowded), part.event
    kinds = [(part.status == BEAM) & kind(part.pdg) for kind in (is_lepton, is_hadron)]
    tree, attached, collision = _collisions(part, kinds[0] | kinds[1], crowded)
    heads, group = np.unique(collision, return_inverse=True)
    lepton, hadron = (_first(kind, group, len(heads)) for kind in kinds)
    beam, nucleon = (as_beams(take(part.p4, rows), take(part.pdg, rows, 0))[0] for rows in (lepton, hadron))
    code = np.where(lepton >= 0, take(part.pdg, lepton, 0), lepton_pdg[event[heads]])
    scattered, verdict, descends = _scattered(part, group, code, nucleon)

    s, highest = np.nan_to_num(dot(beam, nucleon), nan=-1), np.zeros(events)
    np.maximum.at(highest, event[heads], s)
    deep = (2 * dot(beam, take(part.p4, scattered)) > 1) | (verdict != Verdict.SOUND)
    rank = 4 * (s > highest[event[heads]] / 2) + 2 * deep + (lepton >= 0)
    chosen = _first(np.ones(len(heads), bool), event[heads], events, by=-rank)
    lepton, hadron, scattered = (take(rows, chosen, -1) for rows in (lepton, hadron, scattered))
    verdict, own, final = take(verdict, chosen, 0), group == chosen[event], part.status == FINAL

    unbalanced = _unbalanced(part, own, (lepton, hadron))
    guessed = crowded & unbalanced & (_count(final & ~attached, event, events) > 0)
    # A background may come without its beams. Where parents work, it shows as an orphan, or a tree elsewhere.
    linked = take(descends, chosen, False) & (
        _count(final & attached & is_hadron(part.pdg), event, events) > 0
    )
    loose = ~attached & (linked & unbalanced & ~crowded & (scattered >= 0))[event]
    astray = loose & (np.bincount(tree, minlength=n)[tree] == 1)
    if record.has_vertices and len(rows := np.flatnonzero(loose & ~astray)):
        near = ~(record.distance(part.rows[rows], part.rows[scattered[event[rows]]]) > PROMPT)
        astray[rows] = _count(near, tree[rows], n)[tree[rows]] == 0
    verdict = np.where(guessed & (lepton >= 0), Verdict.UNCLEAR, verdict)
    return Traced(
        lepton, hadron, np.where(guessed, -1, scattered), verdict, (~own | astray) & ~guessed[event]
    )
