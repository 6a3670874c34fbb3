"""A file's usual beams, and the events that have others."""

import itertools
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, replace

import numpy as np

from qstar_coffea.errors import InputError
from qstar_coffea.nanoevents.assemble import assemble
from qstar_coffea.nanoevents.beams import AT_REST, StoredBeams, energy
from qstar_coffea.nanoevents.collision import Generated
from qstar_coffea.nanoevents.stored import Origin
from qstar_coffea.settings.samples import ANGLE_TOLERANCE, ENERGY_TOLERANCE, MeanBeams

_LEAST = (ENERGY_TOLERANCE, ENERGY_TOLERANCE, ANGLE_TOLERANCE, ANGLE_TOLERANCE)
_SCANNED = 20_000
_WIDTHS, _FEWEST_FOR_WIDTHS, _TRIED = 10, 20, 16
_RUN, _SHARE, _FEWEST_FOR_SHARE = 10, 0.1, 3
"""The beams have changed if this many events in a row have others, or this share of all. Fewer are strays."""


def mean(rows: np.ndarray, weights: Sequence[int] | None = None) -> tuple[float, ...]:
    """The mean row; exactly the first, if all are equal."""
    return tuple((rows[0] + np.average(rows - rows[0], axis=0, weights=weights)).tolist())


def _moves(nucleon: np.ndarray) -> np.ndarray:
    return np.einsum("ij,ij->i", nucleon[:, :3], nucleon[:, :3]) > AT_REST**2


def _traits(lepton: np.ndarray, nucleon: np.ndarray, lepton_pdg: np.ndarray) -> np.ndarray:
    """Rows with the logarithms of both energies, the hadron beam's two angles, and the lepton's kind and direction."""
    with np.errstate(all="ignore"):
        hadron = [np.log(energy(nucleon)), *(nucleon[:, :2].T / abs(nucleon[:, 2]))]
        kind = 2 * lepton_pdg + (lepton[:, 2] > 0)
        return np.array([np.log(energy(lepton)), *np.where(_moves(nucleon), hadron, 0), kind])


@dataclass(frozen=True)
class Usual:
    """The beams of most events, and how far one event's may be from them in each trait."""

    beams: MeanBeams
    limits: tuple[float, ...] = (ENERGY_TOLERANCE, ENERGY_TOLERANCE, np.inf, np.inf, 0.5)
    """The default suits a card's beams, whose angles need not be the events'."""

    def others(self, stored: StoredBeams) -> tuple[np.ndarray, np.ndarray]:
        """The events on a target at rest in a collider's file, which is gas; and the rest with other beams."""
        beams = self.beams
        same = (
            stored.lepton == beams.lepton,
            stored.nucleon == beams.hadron,
            stored.lepton_pdg == beams.lepton_pdg,
        )
        if all(each.all() for each in same):
            return np.zeros_like(stored.found), np.zeros_like(stored.found)
        centre = _traits(np.array([beams.lepton]), np.array([beams.hadron]), np.array([beams.lepton_pdg]))
        other = stored.found & (abs(_traits(*stored[:3]) - centre) > np.c_[list(self.limits)]).any(axis=0)
        gas = other & ~_moves(stored.nucleon) & (not beams.fixed_target)
        return gas, other & ~gas


def usual_beams(stored: StoredBeams, file: str) -> tuple[Usual | None, int]:
    """The mean over the largest group with like beams among these events, and the size of that group."""
    rows = np.flatnonzero(stored.found)
    if not len(rows):
        return None, 0
    if (moves := _moves(stored.nucleon[rows])).any():
        rows = rows[moves]
    traits, limits = _traits(*(column[rows] for column in stored[:3])), np.array([*_LEAST, 0.5])
    if len(rows) >= _FEWEST_FOR_WIDTHS:
        # The beams' own spread, from near neighbours, which neither strays nor a change of beams can widen.
        steps = np.hstack([abs(traits[:, lag:] - traits[:, :-lag]) for lag in (1, 2, 3)])
        limits = np.maximum(limits, _WIDTHS * np.quantile(steps, 0.2, axis=1) / 0.358)
    tried = traits[:, np.unique(np.linspace(0, len(rows) - 1, _TRIED).astype(int))]
    alike = (abs(traits[:, None] - tried[..., None]) <= limits[:, None, None]).all(axis=0)
    rows = rows[alike[alike.sum(axis=1).argmax()]]
    if not len(rows):
        return None, 0
    beams = MeanBeams(
        mean(stored.lepton[rows]), mean(stored.nucleon[rows]), int(stored.lepton_pdg[rows[0]]), file
    )
    return Usual(beams, tuple(limits.tolist())), len(rows)


def all_beams(origin: Origin) -> Iterator[StoredBeams]:
    """Those of a whole file, or up to any damage, which is for the chunk that holds it to report."""
    for start in itertools.count(0, _SCANNED):
        try:
            beams = Generated(assemble(origin.reader, origin.reader.read(start, start + _SCANNED))).beams
        except InputError as error:
            if error.transient or not start:
                raise
            return
        yield beams
        if len(beams.found) < _SCANNED:
            return


def refuse_change(usual: Usual, chunks: Iterable[StoredBeams], file: str) -> None:
    """Raise if the beams change within these chunks, which are a whole file. Strays are no change."""
    entries, flags, examples, start = [], [], {}, 0
    for stored in chunks:
        gas, other = usual.others(stored)
        rows = np.flatnonzero(stored.found & ~gas)
        entries.append(start + rows)
        flags.append(other[rows])
        for row in rows[other[rows] & np.diff(other[rows], prepend=False)].tolist():
            vectors = tuple(stored.lepton[row].tolist()), tuple(stored.nucleon[row].tolist())
            examples[start + row] = MeanBeams(*vectors, int(stored.lepton_pdg[row]))
        start += len(other)
    entry, other = np.concatenate(entries), np.concatenate(flags)
    starts, stops = np.flatnonzero(np.diff(other, prepend=False, append=False)).reshape(-1, 2).T
    runs = np.flatnonzero(stops - starts >= _RUN)
    share = (
        0 if usual.beams.fixed_target else _SHARE
    )  # what was taken for a target may be gas, before any signal
    if not len(runs) and other.sum() < max(_FEWEST_FOR_SHARE, share * len(other)):
        return
    run = runs[0] if len(runs) else 0
    before, after, change = usual.beams, examples[entry[starts[run]]], starts[run]
    if change == 0 and stops[run] < len(entry):
        before, after, change = after, before, stops[run]
    replace(before, origin=f"{file} before entry {entry[change]}").check_same_as(
        replace(after, origin=f"entry {entry[change]}")
    )
