"""One block of events: collisions, radiation, real beams and tracks. Blocks do not depend on each other."""

from functools import partial

import awkward as ak
import numpy as np
import vector

from qstar_coffea.detector.beam_effects import BeamWidths, centre_of_mass, move_to_beams, real_beams
from qstar_coffea.kinematics.beams import Beams
from qstar_coffea.kinematics.frames import from_lab, to_lab
from qstar_coffea.settings.tracker import Tracker
from qstar_coffea.simulation.pythia import CrossSection, run_pythia
from qstar_coffea.simulation.radiation import radiate
from qstar_coffea.simulation.reconstruction import reco_collections
from qstar_coffea.simulation.record import LEPTON_BEAM, PROTON_BEAM, FlatRecord
from qstar_coffea.simulation.settings import Settings
from qstar_coffea.simulation.writer import Collections, truth_collections

Block = tuple[Collections, CrossSection]


def make_block(settings: Settings, tracker: Tracker | None, first: int, n: int) -> Block:
    """The `n` events that start at event `first`."""
    streams = np.random.SeedSequence(settings.seed, spawn_key=[first]).spawn(3)
    for_pythia, for_beams, for_photons = map(np.random.default_rng, streams)
    particles, weight, sigma = run_pythia(
        settings.pythia_lines,
        n,
        for_pythia,
        partial(radiate, rng=for_photons) if settings.radiation else None,
    )
    if settings.crossing_angle or settings.divergence or settings.momentum_spread:
        particles = _with_real_beams(particles, settings, for_beams)
    if settings.compact:
        particles = particles[["pdg", "status", "charge", "mass", "px", "py", "pz"]]
        particles = particles[(particles["status"] == 1) | (particles["status"] == 4)]
    collections = truth_collections(particles, weight, first, float32=settings.compact)
    if tracker:
        collections |= reco_collections(particles, tracker, first)
    return collections, sigma


def _with_real_beams(particles: ak.Array, settings: Settings, rng: np.random.Generator) -> ak.Array:
    record = FlatRecord(particles)
    old, event = record.beams, record.event
    ideal = Beams(
        *(
            vector.obj(px=0.0, py=0.0, pz=sign * np.sqrt(energy**2 - beam.tau[0] ** 2), mass=beam.tau[0])
            for sign, energy, beam in zip((-1, 1), settings.beams, (old.lepton, old.hadron), strict=True)
        )
    )
    widths = BeamWidths(settings.divergence or (0, 0, 0, 0), settings.momentum_spread or (0, 0))
    new = real_beams(ideal, widths, rng.standard_normal((len(particles), 6)), settings.crossing_angle)
    record.set_momenta(np.arange(len(event)), move_to_beams(record.p, event, old, new, record["status"] == 1))
    record.set_momenta(record.first + LEPTON_BEAM, new.lepton)
    record.set_momenta(record.first + PROTON_BEAM, new.hadron)
    away = record.vertex.t != 0
    vertices = from_lab(centre_of_mass(old, event[away]), record.vertex[away])
    record.vertex[away] = to_lab(centre_of_mass(new, event[away]), vertices)
    return record.particles()
