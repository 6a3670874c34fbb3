"""From a chunk of events to its true and reconstructed levels."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property, partial
from typing import Any

import numpy as np

from qstar_coffea.detector.smearing import smear
from qstar_coffea.errors import InputError
from qstar_coffea.kinematics.particles import BROKEN_LINK, Particles
from qstar_coffea.kinematics.species import mass_of
from qstar_coffea.nanoevents.ancestry import Verdict
from qstar_coffea.nanoevents.collision import Generated
from qstar_coffea.nanoevents.flat import take
from qstar_coffea.nanoevents.stored import entries_of, stored_weight
from qstar_coffea.pairs.kernels import Scattering, species_mass
from qstar_coffea.pairs.level import Level
from qstar_coffea.processor import matching
from qstar_coffea.processor.polarisation import spin_states
from qstar_coffea.processor.survey import Survey, check_sizes, stray_events, weights_of
from qstar_coffea.processor.tracks import of_other_collisions, reconstructed, switched_off
from qstar_coffea.settings.card import Card
from qstar_coffea.settings.samples import MeanBeams
from qstar_coffea.tallies.findings import Fault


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
    track_rows: np.ndarray
    """Each track's particle as a row of the generator record, or −1."""
    entry: np.ndarray
    with_beams: np.ndarray
    weight: np.ndarray
    """As stored, and 1 for an unweighted file. A stray event is no part of the sample, and has 0."""
    weight_named: Callable[[str], np.ndarray]
    hadron_cuts: dict[str, dict[str, np.ndarray]]
    """By label and level, the particles that may be a pair's hadron."""
    faults: dict[str, int]

    @cached_property
    def particle_index(self) -> np.ndarray:
        """For each true particle, its place in its event's `gen`."""
        first = np.repeat(self.generated.record.offsets[:-1], np.diff(self.true.particles.offsets))
        return self.generated.final_rows - first


def _nothing(events: int) -> Particles:
    none = np.zeros(0, np.int64)
    return Particles(
        np.zeros(events + 1, np.int64), np.zeros((0, 4)), none.astype(np.int32), np.zeros(0), none
    )


def _weights(events: Any, card: Card, survey: Survey) -> np.ndarray:
    weights = weights_of(events, card, survey.file, survey.weight_elsewhere)
    if survey.weighted and weights is not None:
        return weights
    if weights is not None and weights.any():
        raise InputError(survey.file, "its first events all weigh zero but later ones do not")
    return np.ones(len(events))


def _impossible(particles: Particles) -> int:
    """How many have a momentum that is not finite."""
    return 0 if np.isfinite(particles.p4.sum()) else int(np.sum(~np.isfinite(particles.p4).all(axis=1)))


def _event_faults(generated: Generated, stray: np.ndarray, survey: Survey) -> dict[Fault, Any]:
    stored, verdict = generated.beams, np.where(stray, Verdict.SOUND, generated.verdict)
    return {
        Fault.NO_BEAMS: ~stored.found & ~stray if survey.beams else 0,
        Fault.STRAY: stray,
        Fault.BEAM_MASS: stored.mended,
        Fault.CHARGED_CURRENT: verdict == Verdict.CHARGED_CURRENT,
        Fault.DECAY_LEPTON: verdict == Verdict.ONLY_DECAY_LEPTONS,
        Fault.UNCLEAR: verdict == Verdict.UNCLEAR,
        Fault.PILE_UP: generated.with_others & ~stray,
    }


def read_chunk(events: Any, card: Card, context: Context) -> Chunk:
    """Read every column that the analysis needs. Truth gets each event's beams; reconstruction, the nominal ones."""
    survey, n = context.survey, len(events)
    turn = np.array([-1.0, 1.0, -1.0, 1.0]) if context.beams.lepton[2] > 0 else None
    from_file, entry = survey.reconstruction == "file", entries_of(events)
    entry = context.first_entry + np.arange(n) if entry is None else entry

    def turned(p4: np.ndarray) -> np.ndarray:
        return p4 if turn is None else p4 * turn[: p4.shape[1]]

    generated = Generated(events, context.beams.lepton_pdg)
    check_sizes(events, generated, survey.reconstruction, survey.file, context.first_entry)
    stored, truth, true_electron = generated.beams, generated.final_state, generated.scattered
    truth = truth._replace(p4=turned(truth.p4))
    stray = stray_events(events, generated, survey, context.beams)
    nominal = np.array([[context.beams.lepton], [context.beams.hadron]])
    lepton, nucleon = stored.lepton, stored.nucleon
    if not stored.found.all():
        lepton, nucleon = np.where(stored.found[:, None], [lepton, nucleon], nominal)
    lepton_pdg = np.where(stored.found, stored.lepton_pdg, context.beams.lepton_pdg)
    faults = _event_faults(generated, stray, survey) | {
        Fault.BROKEN_LINK: 0,
        Fault.TRUE_MOMENTUM: 0 if generated.is_finite else _impossible(truth),
    }

    listed = None
    if from_file:
        reco, track_rows = reconstructed(events, generated)
        faults[Fault.BROKEN_LINK] = np.count_nonzero(reco.origin == BROKEN_LINK)
        faults[Fault.TRACK_MOMENTUM] = _impossible(reco)
        faults[Fault.OTHER_TRACK] = len(others := of_other_collisions(reco, track_rows, generated))
        reco = switched_off(reco._replace(p4=turned(reco.p4)), others)
        if survey.electron == "list":
            listed, out_of_range = matching.listed_rows(reco.offsets, events.electron_candidates)
            faults[Fault.BROKEN_LINK] += out_of_range
    else:
        smears = survey.reconstruction == "smear"
        reco = (
            smear(truth, card.tracker, entry, everywhere=not card.selection.acceptance)
            if smears
            else _nothing(n)
        )
        track_rows = generated.final_rows[reco.origin]
    acceptance = card.tracker.acceptance if card.selection.acceptance else None

    def electron_of(tracks: Particles) -> np.ndarray:
        if listed is not None:
            found = matching.listed_electron(tracks, listed, lepton_pdg)
        elif survey.electron == "finder":
            found = matching.found_electron(tracks, lepton_pdg, card.electron.unidentified, acceptance)
        else:
            found = matching.matched_electron(tracks, true_electron)
        return np.where(generated.verdict == Verdict.SOUND, found, -1)

    electron, scattered = electron_of(reco), take(truth.p4, true_electron)
    whole, angles_only = "partial" not in events.fields, "angles_only" in events.fields
    helicity, spin = spin_states(events, card.spin, (scattered, take(reco.p4, electron)), turned, survey.file)
    level = partial(Level, helicity=helicity, spin=spin, whole_final_state=whole, angles_only=angles_only)
    spectators = generated.spectators()
    seen_spectators = np.flatnonzero(np.isin(reco.origin, spectators)) if len(spectators) else None
    copies = matching.electron_copies(reco, electron) if from_file else None
    faults[Fault.ELECTRON_COPY] = 0 if copies is None else len(copies)

    def reconstruct(tracks: Particles, beams: MeanBeams) -> Level:
        found = electron if tracks is reco else electron_of(tracks)
        measured = take(tracks.p4, found)
        if copies is not None:
            tracks = switched_off(
                tracks, copies if tracks is reco else matching.electron_copies(tracks, found)
            )
            if not angles_only:
                measured[:, 3] = species_mass(np.nan_to_num(measured[:, 3]), mass_of(beams.lepton_pdg))
        both = np.repeat(turned(np.array([beams.lepton, beams.hadron]))[:, None], n, axis=1)
        return level(Scattering(both[0], both[1], measured), tracks, found, spectators=seen_spectators)

    hadron_cuts = {}
    if card.hadrons.origin == "prompt":
        rows = {"true": generated.final_rows, "reco": track_rows}
        hadron_cuts["pairs with a prompt hadron"] = {
            name: ~generated.displaced(own) for name, own in rows.items()
        }
    counts = {fault: int(np.sum(found)) for fault, found in faults.items()}
    return Chunk(
        true=level(
            Scattering(turned(lepton), turned(nucleon), scattered),
            truth,
            true_electron,
            spectators=spectators,
        ),
        reco=reconstruct(reco, context.beams),
        tracks=reco,
        reconstruct=reconstruct,
        generated=generated,
        track_rows=track_rows,
        entry=entry,
        with_beams=(stored.found | (card.beams is not None)) & ~stray,
        weight=np.where(stray, 0.0, _weights(events, card, survey)),
        weight_named=lambda name: np.where(stray, 0.0, stored_weight(events, name, survey.file)),
        hadron_cuts=hadron_cuts,
        faults={fault.value: count for fault, count in counts.items() if count or fault.is_always_listed},
    )
