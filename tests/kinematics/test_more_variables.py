import awkward as ak
import numpy as np
import pytest
import toy
import vector
from pytest import approx

import qstar_coffea as qc
from qstar_coffea.kinematics import auxiliary, inclusive, spin_components
from qstar_coffea.kinematics.methods import HADRONIC


def scattering(**point):
    lepton, nucleon, electron, hadron = map(toy.obj, toy.pair(**point))
    return qc.Beams(lepton, nucleon), electron, hadron


def test_longitudinal_variables_against_explicit_boosts():
    beams, electron, hadron = scattering(tilt=-0.025, beams=(5, 41))
    found, q = auxiliary(beams, electron, hadron), beams.lepton - electron
    system = beams.hadron + q
    along = q.boostCM_of_p4(system).to_xyz().unit()
    assert found.x_F == approx(2 * hadron.boostCM_of_p4(system).to_xyz().dot(along) / system.mass)
    assert approx((system.mass, (system - hadron).mass)) == (found.W, found.M_X)
    assert found.y_Breit == approx(qc.transform(hadron, beams, electron, to="breit").rapidity)


def test_epsilon_is_the_rosenbluth_form():
    beams, electron, hadron = scattering(x=0.5, y=0.6, qT=0.2, beams=(10.6, toy.M))
    found, q = auxiliary(beams, electron, hadron), beams.lepton - electron
    epsilon = 1 / (1 + 2 * q.p2 / -q.mass2 * np.tan(electron.deltaangle(beams.lepton) / 2) ** 2)
    assert found.epsilon == approx(epsilon)


def test_depolarisation_factors_without_target_mass():
    y = 0.4
    found = auxiliary(*scattering(x=0.001, y=y, qT=0.1))
    closed = 1 - y + y * y / 2, 1 - y, y * (1 - y / 2), (2 - y) * np.sqrt(1 - y), y * np.sqrt(1 - y)
    assert [found[f"depol_{name}"] for name in "ABCVW"] == approx(closed, rel=1e-6)


@pytest.mark.parametrize("phi_e", [0.0, 0.9, -2.4])
def test_spin_against_a_boosted_spin_four_vector(phi_e):
    beams, electron, hadron = scattering(phi_e=phi_e, qT=1e-4, mass=0.0, beams=(5, 41), x=0.5)
    s = 0.3, 0.5, -0.6
    S = qc.transform(
        vector.obj(px=s[0], py=s[1], pz=s[2], E=0).boost_p4(beams.hadron), beams, electron, to="trento"
    )
    found = spin_components(beams, electron, hadron, s)
    assert (found.S_L, found.S_T, found.phi_S) == approx((-S.pz, S.pt, S.phi), abs=1e-8)
    # With the printed A = e^Y in place of e^−Y, the hadron would point backwards and S_L would change sign.
    assert (found.S_L_star, found.S_T_star, found.phi_S_star) == approx((-S.pz, S.pt, S.phi), abs=1e-5)


def by_methods(beams, electron, others):
    as_array = [{"px": p.px, "py": p.py, "pz": p.pz, "E": p.E} for p in (electron, *others)]
    return inclusive(beams, ak.Array(as_array[:1]), ak.Array([as_array[1:]]))[0]


@pytest.mark.parametrize("method", HADRONIC)
@pytest.mark.parametrize("tilt", [0.0, -0.025])
def test_every_method_is_exact_up_to_the_nucleon_mass(method, tilt):
    beams, electron, hadron = scattering(tilt=tilt)
    found = by_methods(beams, electron, [hadron, beams.lepton + beams.hadron - electron - hadron])
    true = qc.observables(beams, electron, hadron)
    mass_term = toy.M**2 / (4 * 18 * 275 * true.y * (1 - true.y))
    for name in ("x", "y", "Q2"):
        assert found[f"{name}_{method}"] == approx(true[name], rel=1.5 * mass_term)


def test_jacquet_blondel_is_undefined_beyond_y_of_one():
    beams, electron, _ = scattering()
    found = by_methods(beams, electron, [vector.obj(px=2.1 * 18, py=0, pz=0, mass=0)])
    assert np.isnan([found.x_jb, found.y_jb, found.Q2_jb, found.x_mixed]).all()
    assert 0 < found.y_sigma < 1
