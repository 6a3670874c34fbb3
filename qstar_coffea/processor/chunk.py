"""From a chunk of events to its true and reconstructed levels."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property, partial
from typing import Any

import awkward as ak
import numpy as np

from qstar_coffea.detector.smearing import smear
from qstar_coffea.errors import InputError
from qstar_coffea.kinematics.particles import BROKEN_LINK, Particles
from qstar_coffea.kinematics.species import mass_of
from qstar_coffea.nanoevents.collision import Generated, scattered_lepton
from qstar_coffea.nanoevents.flat import take
from qstar_coffea.pairs.kernels import Scattering, species_mass
from qstar_coffea.pairs.level import Level
from qstar_coffea.processor import matching
from qstar_coffea.processor.polarisation import spin_states
from qstar_coffea.processor.survey import Survey
from qstar_coffea.processor.tracks import reconstructed, switched_off
from qstar_coffea.settings.card import Card
from qstar_coffea.settings.samples import MeanBeams


@dataclass(frozen=True)
class Context:
    """What a chunk cannot tell by itself."""

    survey: Survey
    beams: MeanBeams
    first_entry: int


@dataclass(frozen=True)
class Chunk:
    true: Level
    reco: Level
    tracks: Particles
    """The file's or the smeared tracks, from which `reconstruct` gives `reco`."""
    reconstruct: Callable[[Particles, MeanBeams], Level]
    """The reconstructed level for other tracks in the same rows, and other nominal beams."""
    generated: Generated
    with_beams: np.ndarray
    weight: np.ndarray
    """As stored, and 1 for an unweighted file."""
    faults: dict[str, int]

    @cached_property
    def particle_index(self) -> np.ndarray:
        """For each true particle, its place in its event's `gen`."""
        first = np.repeat(self.generated.offsets[:-1], np.diff(self.true.particles.offsets))
        return self.generated.final_rows - first


def _nothing(events: int) -> Particles:
    none = np.zeros(0, np.int64)
    return Particles(
        np.zeros(events + 1, np.int64), np.zeros((0, 4)), none.astype(np.int32), np.zeros(0), none
    )


def _weights(events: Any, survey: Survey) -> np.ndarray:
    if survey.weighted:
        return ak.to_numpy(events.weight).astype(float)
    if "weight" in events.fields and ak.any(events.weight != 0):
        raise InputError(survey.file, "its first events all weigh zero but later ones do not")
    return np.ones(len(events))


def read_chunk(events: Any, card: Card, context: Context) -> Chunk:
    """Read every column that the analysis needs. Truth gets each event's beams; reconstruction, the nominal ones."""
    survey, n = context.survey, len(events)
    turn = np.array([-1.0, 1.0, -1.0, 1.0]) if context.beams.lepton[2] > 0 else None

    def turned(p4: np.ndarray) -> np.ndarray:
        return p4 if turn is None else p4 * turn[: p4.shape[1]]

    generated = Generated(events)
    stored, truth = generated.beams(), generated.final_state()
    truth = truth._replace(p4=turned(truth.p4))
    nominal = np.repeat([[context.beams.lepton], [context.beams.hadron]], n, axis=1)
    lepton, nucleon = np.where(stored.found[:, None], [stored.lepton, stored.nucleon], nominal)
    lepton_pdg = np.where(stored.found, stored.lepton_pdg, context.beams.lepton_pdg)
    true_electron = scattered_lepton(truth, lepton_pdg)

    if survey.reconstruction == "file":
        reco = reconstructed(events, generated)
        reco = reco._replace(p4=turned(reco.p4))
    elif survey.reconstruction == "smear":
        reco = smear(truth, card.tracker, context.first_entry, everywhere=not card.selection.acceptance)
    else:
        reco = _nothing(n)
    broken = int(np.count_nonzero(reco.origin == BROKEN_LINK))
    listed = None
    if survey.electron == "list" and survey.reconstruction == "file":
        listed, out_of_range = matching.listed_rows(reco.offsets, events.electron_candidates)
        broken += out_of_range
    scattered = take(truth.p4, true_electron)
    whole, angles_only = "partial" not in events.fields, "angles_only" in events.fields
    acceptance = card.tracker.acceptance if card.selection.acceptance else None

    def electron_of(tracks: Particles) -> np.ndarray:
        if listed is not None:
            return matching.listed_electron(tracks, listed, lepton_pdg)
        if survey.electron == "finder":
            return matching.found_electron(tracks, lepton_pdg, card.electron.unidentified, acceptance)
        return matching.matched_electron(tracks, true_electron)

    electron = electron_of(reco)
    helicity, spin = spin_states(events, card.spin, (scattered, take(reco.p4, electron)), turned, survey.file)
    level = partial(Level, helicity=helicity, spin=spin, whole_final_state=whole, angles_only=angles_only)

    def reconstruct(tracks: Particles, beams: MeanBeams) -> Level:
        found = electron if tracks is reco else electron_of(tracks)
        measured = take(tracks.p4, found)
        if survey.reconstruction == "file":
            tracks = switched_off(tracks, matching.electron_copies(tracks, found))
            if not angles_only:
                measured[:, 3] = species_mass(np.nan_to_num(measured[:, 3]), mass_of(beams.lepton_pdg))
        both = np.repeat(turned(np.array([beams.lepton, beams.hadron]))[:, None], n, axis=1)
        return level(Scattering(both[0], both[1], measured), tracks, found)

    return Chunk(
        true=level(Scattering(turned(lepton), turned(nucleon), scattered), truth, true_electron),
        reco=reconstruct(reco, context.beams),
        tracks=reco,
        reconstruct=reconstruct,
        generated=generated,
        with_beams=stored.found | (card.beams is not None),
        weight=_weights(events, survey),
        faults={
            "events without both beams": int(np.count_nonzero(~stored.found)) if survey.beams else 0,
            "links out of range": broken,
        },
    )
