import numpy as np
import pytest
from pytest import approx

from qstar_coffea.detector.smearing import smear
from qstar_coffea.detector.tracker import Tracker
from qstar_coffea.kinematics.particles import Particles
from qstar_coffea.kinematics.species import charge_of

N = 20_000


def gun(p, eta, pdg=211, n=N):
    """The same particle in each of n events."""
    p4 = np.tile([p / np.cosh(eta), 0.0, p * np.tanh(eta), 0.14], (n, 1))
    codes = np.full(n, pdg, np.int32)
    return Particles(np.arange(n + 1), p4, codes, charge_of(codes), np.arange(n))


def polar(particles):
    x, y, z, _ = particles.p4.T
    return np.array([np.sqrt(x * x + y * y + z * z), np.arctan2(np.hypot(x, y), z), np.arctan2(y, x)])


@pytest.mark.parametrize(
    ("eta", "slope", "constant"),
    [
        (0.99, 0.0005, 0.005),
        (-1.01, 0.0005, 0.01),
        (2.4, 0.0005, 0.01),
        (2.6, 0.001, 0.02),
        (-3.4, 0.001, 0.02),
    ],
)
def test_the_papers_resolutions(eta, slope, constant):
    truth = gun(15.0, eta)
    pulls = (polar(smear(truth, Tracker())) - polar(truth)) / np.array(
        [[15 * np.hypot(15 * slope, constant)], [1e-3], [1e-3]]
    )
    assert pulls.mean(axis=1) == approx(0, abs=4 / np.sqrt(N))
    assert np.cov(pulls) == approx(np.eye(3), abs=4 * np.sqrt(2 / N))
    assert np.mean(abs(pulls) > 2) == approx(0.0455, abs=0.004)


def test_multiple_scattering_turns_the_direction_alike_in_both_planes():
    truth = gun(2.0, 2.0)
    _, theta, phi = polar(
        smear(truth, Tracker(sigma_theta=0, sigma_phi=0, multiple_scattering=0.004))
    ) - polar(truth)
    assert (theta.std(), phi.std() / np.cosh(2.0)) == approx((0.002, 0.002), rel=0.02)


def test_acceptance_and_neutrals():
    def seen(truth, everywhere=False, **settings):
        return len(smear(truth, Tracker(**settings), everywhere=everywhere).pdg)

    assert [seen(gun(5, 3.6, n=3)), seen(gun(5, 3.6, n=3), everywhere=True)] == [0, 3]
    assert [seen(gun(5, 0, 22, 3)), seen(gun(5, 0, 22, 3), neutrals=False), seen(gun(5, 0, 12, 3))] == [
        3,
        0,
        0,
    ]


def test_scales_act_on_their_own_particles():
    tracker = Tracker(electron_scale=1.01, hadron_scale=0.9)
    for pdg, scale in ((11, 1.01), (211, 0.9)):
        truth = gun(10, 0, pdg, 5)
        assert polar(smear(truth, tracker))[0] == approx(scale * polar(smear(truth, Tracker()))[0])


def test_a_track_whose_curvature_changes_sign_is_lost_from_its_own_event():
    seen = smear(gun(5, 0), Tracker(regions=[{"eta": (-1, 1), "slope": 0, "constant": 1}]))
    assert 1 - len(seen.pdg) / N == approx(0.1587, abs=0.008)  # a Gaussian's share below −1σ, within 3σ
    assert np.flatnonzero(np.diff(seen.offsets)).tolist() == seen.origin.tolist()
    assert (seen.p4[:, 0] > 0).all()


def test_the_numbers_follow_the_seed_and_the_entry_but_not_the_chunk():
    whole = smear(gun(5, 0, n=10), Tracker()).p4
    assert np.array_equal(smear(gun(5, 0, n=3), Tracker(), entries=7).p4, whole[7:])
    assert not np.isin(smear(gun(5, 0, n=10), Tracker(seed=1)).p4[:, 0], whole[:, 0]).any()


def test_charges_of_common_rare_and_meaningless_codes():
    codes = np.array([11, -211, 2224, 22, 100211, -1000020040, 0, 9999, -(2**31)], np.int32)
    assert charge_of(codes).tolist() == [-1, -1, 2, 0, 1, -2, 0, 0, 0]
