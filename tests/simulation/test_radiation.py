import awkward as ak
import numpy as np
import pytest
import vector

from qstar_coffea.simulation.pythia import run_pythia
from qstar_coffea.simulation.radiation import radiate


def momenta(particles):
    return vector.zip({field: particles[field] for field in ("px", "py", "pz", "mass")}).to_xyzt()


@pytest.fixture(scope="module")
def born(head_on):
    particles, _, _ = run_pythia(head_on.record["pythia_settings"], 300, np.random.default_rng(5))
    return particles[np.tile(np.arange(300), 20)]


@pytest.fixture(scope="module")
def radiated(born):
    return radiate(born, np.random.default_rng(6))


def photons(born, radiated, initial):
    """Each kept event's photon from one leg, as a list of none or one."""
    particles, keep = radiated
    added = particles[ak.local_index(particles, axis=1) >= ak.num(born)][keep]
    return momenta(added[(added["parents"][:, :, 0] == 1) == initial])


@pytest.mark.parametrize("initial", [True, False])
def test_photons_follow_the_electron_structure_function(born, radiated, initial):
    p = momenta(born)
    q = p[:, 1] - p[:, 5]
    y, Q2 = (np.asarray(v)[:300, None] for v in (p[:, 0].dot(q) / p[:, 0].dot(p[:, 1]), -q.tau2))
    f = np.linspace(0.02, 1, 2000, endpoint=False)
    b = (np.log(Q2 / 0.000511**2) - 1) / (137.036 * np.pi)
    density = b * f**b * (1 + (1 - f) ** 2) / (2 * f)
    if initial:
        density *= np.where(y < 1 - f, (1 + (1 - y / (1 - f)) ** 2) / (1 + (1 - y) ** 2), 0)
    expected = 20 * density.sum() * (f[1] - f[0])

    particles, keep = radiated
    photon, proton, after = photons(born, radiated, initial), p[keep][:, 0], particles[keep]
    electron = momenta(after[(after["status"] == 1) & (after["pdg"] == 11)])[:, 0]
    parent = p[keep][:, 1] + 0 * photon if initial else electron + photon
    assert ak.sum(photon.dot(proton) / parent.dot(proton) > 0.02) == pytest.approx(
        expected, abs=3 * expected**0.5
    )
    # Half of the logarithm from m/E to Q/E lies below their geometric mean.
    angle = ak.flatten(photon.deltaangle(parent) * parent.t)
    assert np.median(angle) == pytest.approx(np.sqrt(0.000511 * 5.5), rel=0.4)


def test_the_hadronic_system_keeps_its_invariants(born, radiated):
    def invariants(events):
        p, final = momenta(events), events["status"] == 1
        hadronic = final & (ak.local_index(final) < ak.num(born[keep]))
        electron = p[final & (events["pdg"] == 11)][:, 0]
        X = vector.zip({c: ak.sum(getattr(p[hadronic], c), axis=1) for c in "xyzt"}) - electron
        q, pion = X - p[:, 0], ak.firsts(p[final & (events["pdg"] == 211)])
        return [ak.drop_none(v) for v in (q.tau2, p[:, 0].dot(q), p[:, 0].dot(pion), q.dot(pion))]

    particles, keep = radiated
    for before, after in zip(invariants(born[keep]), invariants(particles[keep]), strict=True):
        assert np.allclose(before, after, rtol=1e-6, atol=1e-5)


def test_the_first_final_electron_descends_from_the_beam(make):
    events = make(600, radiation=True, crossing_angle=-0.025)
    assert len(events.p) == 600 and events.imbalance() < 1e-6 and np.allclose(events.lepton.t, 18)
    parents, begins = (
        events["_MCParticles_parents.index"].tolist(),
        events["MCParticles.parents_begin"].tolist(),
    )
    rows = events.scattered_row[:, 0].tolist()
    for row, pdg, parent, begin in zip(rows, events.pdg.tolist(), parents, begins, strict=True):
        while row > 5:
            row = parent[begin[row]]
            assert pdg[row] == 11
        assert row == 5
    # Initial-state photons alone could only raise the lepton's own Q² above the boson's.
    assert ak.min(events.Q2) < 15
