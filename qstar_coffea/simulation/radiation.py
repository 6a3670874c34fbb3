"""A photon from the incoming lepton, in the leading-logarithm approximation.

Pythia's own way, `PDF:lepton=on`, misses the peak of the lepton's distribution at x = 1 in DIS: nearly all
of its events lose energy, and its cross section does not converge.
"""

import awkward as ak
import numpy as np
import vector

from qstar_coffea.detector.beam_effects import X_AXIS
from qstar_coffea.kinematics.arrays import Vector
from qstar_coffea.kinematics.frames import Frame, with_energy
from qstar_coffea.simulation.record import LEPTON_BEAM, SCATTERED_LEPTON, FlatRecord

_ALPHA = 1 / 137.036
_SOFTEST = 1e-5  # of the beam's energy


def radiate(particles: ak.Array, rng: np.random.Generator) -> tuple[ak.Array, np.ndarray]:
    """The events with their photons, and which of them to keep.

    An event keeps its x, its boson's Q² and its hadrons in the Trento frame. With a fraction z of the
    lepton's energy, its y becomes y/z, where the cross section is lower by the ratio of 1 + (1 − y)².
    That ratio is the chance to be kept.
    """
    record = FlatRecord(particles)
    _balance(record)
    event, outgoing = record.event, _from_scattered_lepton(record)
    proton, beam = record.beams.hadron, with_energy(record.beams.lepton)
    final = outgoing & (record["status"] == 1)
    leptons = vector.array({c: np.bincount(event[final], getattr(record.p[final], c)) for c in "xyzt"})
    q = beam - leptons
    u = rng.random((len(particles), 5))
    fraction, photon = _photon(record.beams.lepton, -q.tau2, u[:, :4])
    incoming = beam - photon

    y = proton.dot(q) / proton.dot(beam)
    new_y = y / (1 - fraction)
    new_q, possible = _boson(proton, beam, incoming, q, leptons.tau2)
    keep = (fraction == 0) | (possible & (new_y < 1) & (u[:, 4] * (1 + (1 - y) ** 2) < 1 + (1 - new_y) ** 2))
    emitted = keep & (fraction > 0)

    def frame(rows: np.ndarray, along_z: Vector, towards_x: Vector = None) -> Frame:
        events = event[rows]
        return Frame(proton[events]).aligned(
            along_z[events], X_AXIS if towards_x is None else towards_x[events]
        )

    changed = emitted[event] & (record["status"] != 4)
    rows = changed & outgoing
    old, new = frame(rows, leptons), frame(rows, new_leptons := incoming - new_q)
    before, after = old.from_lab(leptons[event[rows]]), new.from_lab(new_leptons[event[rows]])
    rapidity = np.log((after.t + after.z) / (before.t + before.z))
    record.set_momenta(rows, new.to_lab(old.from_lab(record.p[rows]).boostZ(beta=np.tanh(rapidity))))

    beam_copy = (record["pdg"] == record["pdg"][record.first + LEPTON_BEAM][event]) & (record["status"] > 4)
    rows = changed & ~outgoing & beam_copy
    record.set_momenta(rows, incoming[event[rows]])

    rows = changed & ~outgoing & ~beam_copy
    old, new = frame(rows, q, beam), frame(rows, new_q, incoming)
    record.set_momenta(rows, new.to_lab(old.from_lab(record.p[rows])))
    record.vertex[rows] = new.to_lab(old.from_lab(record.vertex[rows]))

    return ak.concatenate([record.particles(), _photon_rows(particles, photon, emitted)], axis=1), keep


def _balance(record: FlatRecord) -> None:
    """Pythia's QED shower leaves the stored lepton beam up to 5e-5 short of what the final state carries."""
    pz = np.bincount(record.event, np.where(record["status"] == 1, record.p.z, 0))
    record.p["z"][record.first + LEPTON_BEAM] = pz - record.beams.hadron.z


def _photon(beam: Vector, Q2: np.ndarray, u: np.ndarray) -> tuple[np.ndarray, Vector]:
    """The fraction f of the energy that a beam along −z loses (0 for no photon), and the photon.

    f follows b f^(b−1) (1 + (1−f)²)/2, with b = (α/π)(ln Q²/m² − 1). The photon's angle is flat in its
    logarithm, from m/E to Q/E.
    """
    log = np.log(np.maximum(Q2 / beam.tau2, np.e**2))
    f = u[:, 0] ** (np.pi / _ALPHA / (log - 1))
    f = np.where((f > _SOFTEST) & (2 * u[:, 1] < 1 + (1 - f) ** 2), f, 0.0)
    scale, phi = beam.tau * np.exp(u[:, 2] * log / 2), 2 * np.pi * u[:, 3]
    minus = beam.t - beam.z
    plus = scale**2 / minus
    direction = {"x": scale * np.cos(phi), "y": scale * np.sin(phi), "z": (plus - minus) / 2}
    return f, vector.array(direction | {"t": (plus + minus) / 2}) * f


def _boson(
    proton: Vector, beam: Vector, incoming: Vector, q: Vector, mass2: np.ndarray
) -> tuple[Vector, np.ndarray]:
    """`q`, turned in the proton's rest frame until (incoming − q)² = mass2; and whether that can be done."""
    q = Frame(proton).aligned(beam, X_AXIS).from_lab(q)
    frame = Frame(proton).aligned(incoming, X_AXIS)
    a = frame.from_lab(incoming)
    cosine = (mass2 - incoming.tau2 - q.tau2 + 2 * a.t * q.t) / (2 * a.mag * q.mag)
    possible = abs(cosine) < 1
    cosine = np.where(possible, cosine, 0)
    turned = {"rho": q.mag * np.sqrt(1 - cosine**2), "phi": q.phi, "z": q.mag * cosine, "t": q.t}
    return frame.to_lab(with_energy(vector.array(turned))), possible


def _from_scattered_lepton(record: FlatRecord) -> np.ndarray:
    """Marks the hard process's outgoing lepton, its later copies and its photons."""
    own_row = np.arange(len(record.event))
    parent = ak.fill_none(ak.firsts(record.rows["parents"]), 0).to_numpy() + record.first[record.event]
    marked = own_row == record.first[record.event] + SCATTERED_LEPTON
    while (more := marked[parent] & ~marked).any():
        marked |= more
    return marked


def _photon_rows(particles: ak.Array, photon: Vector, emitted: np.ndarray) -> ak.Array:
    n = len(photon)
    columns = {field: np.zeros(n) for field in particles.fields} | {
        "pdg": np.full(n, 22, np.int32),
        "status": np.ones(n, np.int32),
        "parents": ak.unflatten(np.full(n, LEPTON_BEAM), np.ones(n, int)),
        **{f"p{axis}": np.ascontiguousarray(photon[axis]) for axis in "xyz"},
    }
    return ak.unflatten(ak.zip(columns, depth_limit=1)[emitted], emitted.astype(int))
