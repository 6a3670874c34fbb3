"""QED radiation from the lepton: at most one photon from each leg, in the leading-logarithm approximation.

Pythia's own fails in DIS. `PDF:lepton=on` misses the peak at x = 1, so that nearly all events lose energy,
and `TimeShower:QEDshowerByL=on` gives half the hard photons, and hardly any at wide angles.
"""

from typing import NamedTuple

import awkward as ak
import numpy as np
import vector

from qstar_coffea.detector.beam_effects import X_AXIS
from qstar_coffea.kinematics.frames import Vector, aligned, from_lab, to_lab, with_energy
from qstar_coffea.simulation.record import LEPTON_BEAM, SCATTERED_LEPTON, FlatRecord

_ALPHA = 1 / 137.036
_SOFTEST = 1e-5  # of the lepton's energy


class _Emission(NamedTuple):
    fraction: np.ndarray
    """Of the lepton's energy in the proton's rest frame; 0 for no photon."""
    scale: np.ndarray
    """The photon's angle times the lepton's energy."""
    phi: np.ndarray


def radiate(particles: ak.Array, rng: np.random.Generator) -> tuple[ak.Array, np.ndarray]:
    """The events with their photons at the end, and which of them to keep.

    An event keeps its x, its boson's Q² and its hadrons in the Trento frame. With a fraction z of the
    beam's energy, its y becomes y/z, where the cross section is lower by the ratio of 1 + (1 − y)².
    That ratio is the chance to be kept.
    """
    record = FlatRecord(particles)
    event, outgoing = record.event, _copies_of_scattered_lepton(record)
    scattered = np.flatnonzero(outgoing & (record["status"] == 1))
    proton, beam, m = record.beams.hadron, with_energy(record.beams.lepton), record.beams.lepton.tau
    q = beam - with_energy(record.p[scattered])
    Q2, y = -q.tau2, proton.dot(q) / proton.dot(beam)

    u = rng.random((len(particles), 9)).T
    initial, final = _emission(Q2, m, u[:4]), _emission(Q2, m, u[4:8])
    virtuality = final.scale**2 * final.fraction / (1 - final.fraction)
    virtuality[virtuality > Q2] = 0
    initial_photon = _initial_photon(beam, initial)
    incoming = beam - initial_photon
    new_q, possible = _boson(proton, beam, incoming, q, m**2 + virtuality)
    leptons = incoming - new_q
    leptons = vector.array(
        {"x": leptons.x, "y": leptons.y, "z": leptons.z, "tau": np.sqrt(m**2 + virtuality)}
    )
    final_photon = _final_photon(proton, leptons, final, virtuality)

    new_y = y / (1 - initial.fraction)
    emitted = (initial.fraction > 0) | (virtuality > 0)
    keep = ~emitted | (possible & (new_y < 1) & (u[8] * (1 + (1 - y) ** 2) < 1 + (1 - new_y) ** 2))
    emitted &= keep

    changed = emitted[event] & (record["status"] != 4)
    is_lepton = record["pdg"] == record["pdg"][scattered][event]
    beam_copy = is_lepton & (record["status"] > 4) & ~outgoing
    for rows, p in (changed & beam_copy, incoming), (changed & outgoing, leptons):
        record.set_momenta(rows, p[event[rows]])
    record.set_momenta(scattered[emitted], (with_energy(leptons) - final_photon)[emitted])

    rows = changed & ~outgoing & ~beam_copy
    events = event[rows]
    old = aligned(proton[events], q[events], beam[events])
    new = aligned(proton[events], new_q[events], incoming[events])
    record.set_momenta(rows, to_lab(new, from_lab(old, record.p[rows])))
    record.vertex[rows] = to_lab(new, from_lab(old, record.vertex[rows]))

    from_beam = ak.unflatten(np.full(len(m), LEPTON_BEAM), np.ones(len(m), int))
    photons = [
        _photon_rows(particles, initial_photon, from_beam, keep & (initial.fraction > 0)),
        _photon_rows(particles, final_photon, record.rows["parents"][scattered], keep & (virtuality > 0)),
    ]
    return ak.concatenate([record.particles(), *photons], axis=1), keep


def _emission(Q2: np.ndarray, m: np.ndarray, u: np.ndarray) -> _Emission:
    """From four uniform numbers: the fraction f by the electron's structure function, and the direction.

    f follows b f^(b−1) (1 + (1−f)²)/2, with b = (α/π)(ln Q²/m² − 1). The angle is flat in its logarithm,
    from m/E to Q/E.
    """
    log = np.log(Q2 / m**2)
    f = u[0] ** (np.pi / _ALPHA / (log - 1))
    f = np.where((f > _SOFTEST) & (2 * u[1] < 1 + (1 - f) ** 2), f, 0.0)
    return _Emission(f, m * np.exp(u[2] * log / 2), 2 * np.pi * u[3])


def _initial_photon(beam: Vector, emission: _Emission) -> Vector:
    """From a beam along −z."""
    minus = beam.t - beam.z
    plus = emission.scale**2 / minus
    whole = {"rho": emission.scale, "phi": emission.phi, "z": (plus - minus) / 2, "t": (plus + minus) / 2}
    return with_energy(vector.array(whole)) * emission.fraction


def _final_photon(proton: Vector, leptons: Vector, emission: _Emission, virtuality: np.ndarray) -> Vector:
    """From the decay of `leptons`, whose mass² exceeds the lepton's by `virtuality`."""
    energy = virtuality / (2 * leptons.tau)
    cosine = 1 - 2 * emission.fraction * leptons.tau2 / np.where(virtuality > 0, virtuality, np.inf)
    return to_lab(aligned(leptons, proton, X_AXIS), _polar(energy, cosine, emission.phi, energy))


def _boson(
    proton: Vector, beam: Vector, incoming: Vector, q: Vector, mass2: np.ndarray
) -> tuple[Vector, np.ndarray]:
    """`q`, turned in the proton's rest frame until (incoming − q)² = mass2; and whether that can be done."""
    q = from_lab(aligned(proton, beam, X_AXIS), q)
    frame = aligned(proton, incoming, X_AXIS)
    a = from_lab(frame, incoming)
    cosine = (mass2 - incoming.tau2 - q.tau2 + 2 * a.t * q.t) / (2 * a.mag * q.mag)
    return to_lab(frame, _polar(q.mag, cosine, q.phi, q.t)), abs(cosine) < 1


def _polar(p: np.ndarray, cosine: np.ndarray, phi: np.ndarray, energy: np.ndarray) -> Vector:
    cosine = np.clip(cosine, -1, 1)
    return with_energy(
        vector.array({"rho": p * np.sqrt(1 - cosine**2), "phi": phi, "z": p * cosine, "t": energy})
    )


def _copies_of_scattered_lepton(record: FlatRecord) -> np.ndarray:
    """Marks the hard process's outgoing lepton, and the rows that Pythia copied it to."""
    parent = ak.fill_none(ak.firsts(record.rows["parents"]), 0).to_numpy() + record.first[record.event]
    marked = np.zeros(len(parent), bool)
    marked[record.first + SCATTERED_LEPTON] = True
    while (more := marked[parent] & ~marked).any():
        marked |= more
    return marked


def _photon_rows(particles: ak.Array, photon: Vector, parents: ak.Array, emitted: np.ndarray) -> ak.Array:
    n = len(photon)
    columns = {field: np.zeros(n) for field in particles.fields} | {
        "pdg": np.full(n, 22, np.int32),
        "status": np.ones(n, np.int32),
        "parents": parents,
        **{f"p{axis}": np.ascontiguousarray(getattr(photon, axis)) for axis in "xyz"},
    }
    return ak.unflatten(ak.zip(columns, depth_limit=1)[emitted], emitted.astype(int))
