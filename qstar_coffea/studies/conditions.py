"""Born-level pairs, and what a tracker, real beams and radiation make of them.

Each pair is treated as a collision of its own. Arrays hold (px, py, pz, mass), with the lepton beam along −z.
"""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import Any, Self

import awkward as ak
import numpy as np
import vector

from qstar_coffea.detector.beam_effects import BeamWidths, move_to_beams, real_beams
from qstar_coffea.detector.smearing import smear
from qstar_coffea.errors import InputError
from qstar_coffea.kinematics import formulas
from qstar_coffea.kinematics.beams import Beams
from qstar_coffea.kinematics.particles import Particles
from qstar_coffea.kinematics.species import mass_of
from qstar_coffea.pairs import kernels, photons
from qstar_coffea.processor.analysis import Extras, Selected
from qstar_coffea.processor.chunk import Context
from qstar_coffea.processor.survey import SURVEYED, nominal_beams, open_for, survey
from qstar_coffea.settings.card import Card
from qstar_coffea.settings.samples import MeanBeams
from qstar_coffea.settings.tracker import Tracker
from qstar_coffea.simulation.radiation import radiate
from qstar_coffea.simulation.record import SCATTERED_LEPTON

_P4 = ("px", "py", "pz", "mass")
_CHUNK = 25_000
# Stored beams may stray from the axis and from their mean by this fraction, which is rounding.
_IDEAL = 1e-5


def _vectors(p4: np.ndarray) -> Any:
    return vector.array(dict(zip(_P4, p4.T, strict=True)))


def _rows(p: Any) -> np.ndarray:
    return np.stack([p.x, p.y, p.z, p.tau], axis=1)


@dataclass(frozen=True)
class Collisions:
    lepton: np.ndarray
    nucleon: np.ndarray
    electron: np.ndarray
    hadron: np.ndarray

    def observables(self) -> dict[str, np.ndarray]:
        scattering = kernels.Scattering(self.lepton, self.nucleon, self.electron)
        moved = kernels.head_on(scattering, events := np.arange(len(self.hadron)), self.hadron)
        z = formulas.Invariants(*kernels.invariants(scattering, events, self.hadron)).z
        with np.errstate(all="ignore"):
            return {
                "q_star": formulas.Angular(*kernels.angular(moved)).q_star,
                "qT": photons.by_electron(moved, z)["qT"],
            }

    def _tracks(self) -> np.ndarray:
        """Each pair's electron, then its hadron."""
        return np.stack([self.electron, self.hadron], axis=1).reshape(-1, 4)

    def _with_tracks(self, tracks: np.ndarray) -> Self:
        return replace(self, electron=tracks[::2].copy(), hadron=tracks[1::2].copy())

    def assuming(self, other: "Collisions") -> Self:
        """The same tracks, with the other's beams."""
        return replace(self, lepton=other.lepton, nucleon=other.nucleon)

    def with_beams(self, widths: BeamWidths, crossing_angle: float, seed: int) -> Self:
        """The same collisions, had real beams made them."""
        n = len(self.hadron)
        old = Beams(_vectors(self.lepton), _vectors(self.nucleon))
        new = real_beams(
            old, widths, np.random.default_rng([seed, 0]).standard_normal((n, 6)), crossing_angle
        )
        tracks = move_to_beams(_vectors(self._tracks()), np.arange(n).repeat(2), old, new)
        return replace(self._with_tracks(_rows(tracks)), lepton=_rows(new.lepton), nucleon=_rows(new.hadron))

    def tracked(self, tracker: Tracker) -> Self:
        """As measured, whatever the acceptance. A lost track is NaN."""
        n = len(self.hadron)
        codes, rows = np.tile(np.array([11, 211], np.int32), n), np.arange(2 * n)
        truth = Particles(2 * np.arange(n + 1), self._tracks(), codes, np.ones(2 * n), rows)
        seen, tracks = smear(truth, tracker, everywhere=True), np.full((2 * n, 4), np.nan)
        tracks[seen.origin] = seen.p4
        return self._with_tracks(tracks)

    def radiated(self, seed: int) -> tuple[Self, np.ndarray]:
        """After QED radiation, with the bare electron; and which collisions still take place."""
        # The least of a Pythia record that `radiate` takes: beams, idle rows, the lepton and the hadron.
        rows = [self.nucleon, *[self.lepton] * (SCATTERED_LEPTON - 1), self.electron, self.hadron]
        p4, n = np.stack(rows, axis=1).reshape(-1, 4), len(self.hadron)
        columns = dict(zip(_P4, p4.T.copy(), strict=True)) | {
            "pdg": np.tile([2212, *[11] * SCATTERED_LEPTON, 211], n),
            "status": np.tile([*[4] * SCATTERED_LEPTON, 1, 1], n),
            "parents": ak.unflatten(np.zeros(0, int), np.zeros(len(p4), int)),
            **dict.fromkeys(("vx", "vy", "vz", "time"), np.zeros(len(p4))),
        }
        record = ak.unflatten(ak.zip(columns, depth_limit=1), np.full(n, len(rows)))
        record, keep = radiate(record, np.random.default_rng([seed, 1]))
        tracks = record[:, SCATTERED_LEPTON : len(rows)]
        return self._with_tracks(np.stack([ak.ravel(tracks[c]).to_numpy() for c in _P4], axis=1)), keep


@dataclass(frozen=True)
class BornSample:
    """The true pairs that a card selects from `events` events."""

    collisions: Collisions
    weight: np.ndarray
    beams: MeanBeams
    events: int


def _chunks(source: Any, events: int) -> Iterator[tuple[int, Any]]:
    for start in range(0, events, _CHUNK):
        if not len(chunk := source.events(start, min(start + _CHUNK, events))):
            return
        yield start, chunk


def read_born(file: str, card: Card, events: int) -> BornSample:
    """From the file's first `events` events, which must have ideal, head-on collider beams."""
    card = card.changed(reconstruction={"source": "none"})
    parts, read = [], 0
    with open_for(card, file) as source:
        found = survey(source.events(0, SURVEYED), card, file)
        beams, _ = nominal_beams([found], card)
        for start, chunk in _chunks(source, events):
            selected = Selected(chunk, card, Context(found, beams, start), Extras())
            true, read = selected.pairs.at["true"], read + len(chunk)
            if true.level.angles_only or beams.fixed_target:
                raise InputError(file, "the budget needs collider events with their momenta")
            columns = *(p4[true.event] for p4 in true.level.scattering), true.hadron, selected.weight["true"]
            parts.append([column[selected.pairs.selected["true"]] for column in columns])
    lepton, nucleon, electron, hadron, weight = map(np.concatenate, zip(*parts, strict=True))
    if not weight.sum() > 0:
        raise InputError(file, f"no pair in {read:,} events passes the card's cuts")
    for beam in lepton, nucleon:
        if np.abs(beam[:, :3] - [0, 0, beam[0, 2]]).max() > _IDEAL * abs(beam[0, 2]):
            raise InputError(
                file,
                "its beams cross at an angle or vary from event to event; the budget adds these effects "
                "itself, so give it ideal, head-on events",
            )
    lepton[:, 3] = electron[:, 3] = mass_of(beams.lepton_pdg)  # radiation needs it, and some files store 0
    return BornSample(Collisions(lepton, nucleon, electron, hadron), weight, beams, read)
