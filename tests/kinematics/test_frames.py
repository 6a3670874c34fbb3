from itertools import product

import awkward as ak
import numpy as np
import pytest
import toy
import vector
from pytest import approx

import qstar_coffea as qc

LEPTON, NUCLEON, ELECTRON, HADRON = map(toy.obj, toy.pair(tilt=-0.025))
BEAMS, PHOTON = qc.Beams(LEPTON, NUCLEON), LEPTON - ELECTRON
FRAMES = ("lab", "head_on", "target_rest", "trento", "breit")


def seen(p, frame):
    p = qc.transform(p, BEAMS, ELECTRON, to=frame)
    return p.E, p.px, p.py, p.pz


def test_head_on_puts_tilted_beams_back_on_the_axis():
    assert seen(LEPTON, "head_on") == approx((18, 0, 0, -18), abs=1e-8)
    assert seen(NUCLEON, "head_on") == approx((275, 0, 0, np.sqrt(275**2 - toy.M**2)), abs=275 * 1e-7)
    assert seen(HADRON, "head_on") == approx(toy.pair()[3], abs=1e-6)


@pytest.mark.parametrize("beams", [qc.Beams.collider(18, 275), qc.Beams.fixed_target(10.6)])
def test_head_on_is_the_identity_for_collinear_beams(beams):
    assert qc.transform(HADRON, beams, to="head_on").isclose(HADRON, rtol=1e-13)


def test_head_on_is_exact_for_a_slow_nucleon():
    beams = qc.Beams(
        vector.obj(px=0.1, py=0, pz=10.6, mass=0), vector.obj(px=0.2, py=-0.1, pz=0.05, mass=toy.M)
    )
    lepton, nucleon = (qc.transform(p, beams, to="head_on") for p in (beams.lepton, beams.hadron))
    assert (lepton.pt, nucleon.pt) == approx((0, 0), abs=1e-12)
    assert lepton.pz < 0


def test_target_rest():
    assert seen(NUCLEON, "target_rest") == approx((toy.M, 0, 0, 0), abs=1e-7)
    E = NUCLEON.dot(LEPTON) / toy.M
    assert seen(LEPTON, "target_rest") == approx((E, 0, 0, E), rel=1e-9, abs=1e-7)
    assert seen(ELECTRON, "target_rest")[1] > 0
    assert seen(ELECTRON, "target_rest")[2] == approx(0, abs=1e-7)


@pytest.mark.parametrize("frame", ["trento", "breit"])
def test_photon_frames(frame):
    assert seen(PHOTON, frame)[1:3] == approx((0, 0), abs=1e-7)
    assert seen(LEPTON, frame)[1] > 0
    assert seen(HADRON, frame)[1:3] == approx((0.24 * np.cos(0.7), 0.24 * np.sin(0.7)), abs=1e-7)


def test_the_breit_photon_has_no_energy():
    assert seen(PHOTON, "breit") == approx((0, 0, 0, np.sqrt(-PHOTON.mass2)), abs=1e-7)


@pytest.mark.parametrize(("source", "to"), list(product(FRAMES, ("lab", "trento"))))
def test_transforms_compose(source, to):
    there = qc.transform(HADRON, BEAMS, ELECTRON, to=source)
    p = qc.transform(there, BEAMS, ELECTRON, source=source, to=to)
    assert (p.E, p.px, p.py, p.pz) == approx(seen(HADRON, to), rel=1e-8, abs=1e-7)


def test_a_float32_proton_comes_to_rest():
    columns = {"px": -6.875, "py": 0.03, "pz": 274.9, "mass": toy.M}
    proton = ak.zip({name: np.array([value], np.float32) for name, value in columns.items()})
    at_rest = qc.transform(proton, qc.Beams(LEPTON, proton), ELECTRON, to="target_rest")
    assert at_rest.p[0] < 1e-10
    assert at_rest.E[0] == approx(float(np.float32(toy.M)), rel=1e-14)


def test_wrong_frames_are_named():
    with pytest.raises(ValueError, match="unknown frame 'rest'"):
        qc.transform(HADRON, BEAMS, ELECTRON, to="rest")
    with pytest.raises(ValueError, match="needs the scattered electron"):
        qc.transform(HADRON, BEAMS, to="breit")
