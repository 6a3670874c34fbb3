"""Smeared tracks with their truth links, in the layout of EICrecon."""

import awkward as ak
import numpy as np

from qstar_coffea.detector.smearing import smear
from qstar_coffea.kinematics.particles import Particles
from qstar_coffea.settings.tracker import Tracker
from qstar_coffea.simulation.writer import Collections, references


def reco_collections(particles: ak.Array, tracker: Tracker, first_event: int = 0) -> Collections:
    """What `tracker` sees of the `particles` of `truth_collections`, for `write_events`. PID is perfect."""
    seen = _seen(particles, tracker, first_event)
    tracks = seen[seen["charge"] != 0]
    everything = ak.concatenate([tracks, seen[seen["charge"] == 0]], axis=1)

    lepton_beam = ak.firsts(particles["pdg"][(particles["status"] == 4) & (abs(particles["pdg"]) == 11)])
    leptons = (particles["status"] == 1) & (particles["pdg"] == ak.fill_none(lepton_beam, 11))
    scattered = ak.fill_none(ak.firsts(ak.local_index(leptons)[leptons]), -1)
    matched = ak.local_index(tracks)[tracks["row"] == scattered]
    order = ak.argsort(tracks["momentum.z"] - tracks["energy"])
    candidates = order[abs(tracks["PDG"][order]) == 11]
    return {
        **_with_links("ReconstructedChargedParticle", tracks),
        **_with_links("ReconstructedParticle", everything),
        "ScatteredElectronsTruth_objIdx": references(matched, "ReconstructedChargedParticles"),
        "ScatteredElectronsEMinusPz_objIdx": references(candidates, "ReconstructedParticles"),
    }


def _seen(particles: ak.Array, tracker: Tracker, first_event: int) -> ak.Array:
    """The members of a ReconstructedParticle, and `row`: its place in MCParticles."""
    is_final = particles["status"] == 1
    final = ak.flatten(particles[is_final])
    truth = Particles(
        np.r_[0, np.cumsum(ak.sum(is_final, axis=1).to_numpy())],
        np.column_stack([np.asarray(final[field], float) for field in ("px", "py", "pz", "mass")]),
        np.asarray(final["pdg"], np.int32),
        np.asarray(final["charge"], float),
        np.arange(len(final)),
    )
    seen = smear(truth, tracker, first_event)
    floats = dict(zip(("momentum.x", "momentum.y", "momentum.z", "mass"), seen.p4.T, strict=True))
    floats |= {"energy": np.linalg.norm(seen.p4, axis=1), "charge": seen.charge}
    members = {name: values.astype(np.float32) for name, values in floats.items()} | {
        "goodnessOfPID": np.zeros(len(seen.pdg), np.float32),
        "type": np.zeros_like(seen.pdg),
        "PDG": seen.pdg,
        "row": ak.flatten(ak.local_index(is_final)[is_final]).to_numpy()[seen.origin],
    }
    return ak.unflatten(ak.zip(members), np.diff(seen.offsets))


def _with_links(stem: str, seen: ak.Array) -> Collections:
    reco, true = references(ak.local_index(seen), f"{stem}s"), references(seen["row"], "MCParticles")
    weights = ak.zip({"weight": ak.ones_like(seen["charge"])})
    return {
        f"{stem}s": ak.without_field(seen, "row"),
        f"{stem}Associations": weights,
        f"_{stem}Associations_rec": reco,
        f"_{stem}Associations_sim": true,
        f"{stem}Links": weights,
        f"_{stem}Links_from": reco,
        f"_{stem}Links_to": true,
    }
