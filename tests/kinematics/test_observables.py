import json
from pathlib import Path

import awkward as ak
import numpy as np
import pytest
import toy
import uproot
import vector
from coffea.nanoevents import EDM4HEPSchema, NanoEventsFactory
from coffea.nanoevents.mapping import SimplePreloadedColumnSource
from coffea.nanoevents.methods import candidate
from hypothesis import given
from hypothesis import strategies as st
from pytest import approx

import qstar_coffea as qc
from qstar_coffea.kinematics.pairs import FIELDS

REFERENCE = json.loads(Path(__file__).with_name("reference_pairs.json").read_text())

points = st.fixed_dictionaries(
    {
        "x": st.floats(0.01, 0.5),
        "y": st.floats(0.05, 0.9),
        "z": st.floats(0.1, 0.9),
        "qT": st.floats(0.05, 1.0),
        "phi_h": st.floats(-3.1, 3.1),
    }
)


def measure(vectors):
    lepton, nucleon, electron, hadron = map(toy.obj, vectors)
    return qc.observables(qc.Beams(lepton, nucleon), electron, hadron)


@pytest.mark.parametrize("case", REFERENCE, ids=lambda case: case["name"])
def test_a_separate_calculation(case):
    found = measure([case[name] for name in ("lepton_beam", "hadron_beam", "electron", "hadron")])
    assert {name: found[name] for name in case["expected"]} == approx(case["expected"], rel=1e-7, abs=1e-10)


@given(points)
def test_the_constructed_point_comes_back(point):
    found = measure(toy.pair(**point))
    assert {name: found[name] for name in point} == approx(point, rel=1e-6, abs=1e-7)


@given(points, st.floats(-3, 3))
def test_a_turn_about_the_beam_changes_nothing(point, angle):
    assert measure(toy.pair(**point, phi_e=angle)).to_list() == approx(
        measure(toy.pair(**point)).to_list(), 1e-7, 1e-8
    )


@given(points, st.floats(-0.04, 0.04))
def test_a_crossing_angle_leaves_q_star(point, angle):
    # The boost takes the proton as massless, which turns it by angle × M²/4p² = 0.1 µrad.
    assert measure(toy.pair(**point, tilt=angle)).q_star == approx(
        measure(toy.pair(**point)).q_star, abs=1e-5
    )


@given(points, st.floats(0.2, 5), st.floats(0.2, 5))
def test_rescaling_either_momentum_leaves_the_angular_observables(point, a, b):
    lepton, nucleon, electron, hadron = toy.pair(**point)
    scaled = np.array([np.hypot(b * np.linalg.norm(hadron[1:]), toy.PION), *(b * hadron[1:])])
    before, after = (
        measure([lepton, nucleon, electron, hadron]),
        measure([lepton, nucleon, a * electron, scaled]),
    )
    for name in ("q_star", "q_star_M", "phi_star", "x_star", "y_star", "Q2_star"):
        assert after[name] == approx(before[name], rel=1e-9, abs=1e-10)


def test_correction_1_the_lepton_energy_sets_the_scale():
    electron = vector.obj(pt=1.0, eta=-0.472, phi=0.0, mass=0.0)
    found = qc.observables(
        qc.Beams.collider(18, 275), electron, vector.obj(pt=1.0, eta=0.892, phi=3.0, mass=0.0)
    )
    assert np.sqrt(found.Q2_star) == approx(20.04, abs=0.01)  # the printed form gives 306 GeV
    assert found.x_star == approx(0.0996, abs=1e-4)  # and 23


@pytest.mark.parametrize("beams", [(5, 41), (10.6, toy.M)])
def test_correction_2_the_finite_mass_form_is_exact_at_leading_power(beams):
    vectors = toy.pair(x=0.6, y=0.5, qT=1e-4, mass=0.0, beams=beams)
    found, expected = measure(vectors), -np.sin(0.7) * 1e-4
    assert found.q_star_M == approx(expected, rel=1e-4)
    assert found.q_star != approx(expected, rel=1e-3)

    def printed(sign):
        Y = np.arccosh(beams[1] / toy.M)
        e, h = (2 * np.arctan(np.exp(toy.obj(p).eta + sign * Y)) for p in vectors[2:])
        shape = (np.cos(e + h) + np.cos(h)) * np.tan(e / 2) * np.sin(h) / np.sin(e + h)
        return beams[0] * np.exp(Y) * shape * np.tan(found.phi_acop)

    assert found.q_star_M == approx(printed(-1), rel=1e-9)
    assert beams[1] == toy.M or printed(+1) != approx(expected, rel=0.05)


Y, ROOT = 0.3, np.sqrt(0.7)


@pytest.mark.parametrize(
    ("starred", "correct", "printed"),
    [
        pytest.param("y_star", ROOT, 0.0, id="correction 3"),
        pytest.param("Q2_star", -Y / ROOT, -1 / ROOT, id="correction 4"),
        pytest.param("q_star", ROOT, -0.5 / ROOT, id="correction 5"),
        pytest.param("x_star", -1 / ROOT, None, id="x is right as printed"),
    ],
)
def test_first_order_terms(starred, correct, printed):
    vectors = toy.pair(x=0.02, y=Y, qT=0.005, mass=0.0)
    found = measure(vectors)
    exact = -np.sin(0.7) * 0.005 if starred == "q_star" else found[starred.removesuffix("_star")]
    term = np.cos(0.7) * found.qT / np.sqrt(found.Q2)
    assert (found[starred] / exact - 1) / term == approx(correct, abs=0.02)
    assert printed is None or abs(correct - printed) > 0.5
    lepton, nucleon, electron, hadron = map(toy.obj, vectors)
    more = qc.kinematics.auxiliary(qc.Beams(lepton, nucleon), electron, hadron)
    assert more[f"{starred}_shift"] == approx(correct * term, rel=1e-6)


@pytest.mark.parametrize("energies", [(10, 130), (10, 166), (7, 77)])
def test_any_beam_energies_give_the_right_x(energies):
    *_, electron, hadron = map(toy.obj, toy.pair(x=0.123, beams=energies))
    assert qc.observables(qc.Beams.collider(*energies), electron, hadron).x == approx(0.123, rel=1e-8)


def test_W2_at_large_x_and_low_Q2():
    y = 2 / (0.7 * 2 * toy.M * 10.6)
    *_, electron, hadron = map(toy.obj, toy.pair(x=0.7, y=y, z=0.5, qT=0.1, beams=(10.6, toy.M)))
    assert approx(1.7375, abs=1e-4) == qc.observables(qc.Beams.fixed_target(10.6), electron, hadron).W2


def test_a_fixed_target_beam_along_either_axis():
    *_, electron, hadron = map(toy.obj, toy.pair(x=0.3, y=0.6, qT=0.3, beams=(10.6, toy.M)))
    turned = electron.rotateY(np.pi), hadron.rotateY(np.pi)
    expected = qc.observables(qc.Beams.fixed_target(10.6), electron, hadron).to_list()
    assert qc.observables(qc.Beams.fixed_target(10.6, direction=1), *turned).to_list() == approx(expected)
    with pytest.warns(UserWarning, match="direction=1"):
        qc.observables(qc.Beams.fixed_target(10.6), *turned)


def test_a_massless_nucleon_beam():
    *_, electron, hadron = map(toy.obj, toy.pair())
    beams = qc.Beams(vector.obj(E=18, px=0, py=0, pz=-18), vector.obj(E=275, px=0, py=0, pz=275))
    assert qc.observables(beams, electron, hadron).to_list() == approx(
        measure(toy.pair()).to_list(), rel=1e-3
    )


BEAMS = qc.Beams.collider(18, 275, -0.025)
ELECTRON = {"px": 17.0, "py": 5.0, "pz": -8.0, "mass": 0.0}
HADRON = {"px": -2.5, "py": -0.75, "pz": 2.5, "mass": 0.125}


def test_the_result_is_shaped_like_the_hadrons():
    electrons, one = (
        ak.Array([ELECTRON, ELECTRON, None]),
        qc.observables(BEAMS, vector.obj(**ELECTRON), vector.obj(**HADRON)),
    )
    jagged = qc.observables(BEAMS, electrons, ak.Array([[HADRON, HADRON], [], [HADRON]]))
    assert set(jagged.fields) == set(FIELDS)
    np.testing.assert_equal(jagged.q_star.to_list(), [[one.q_star] * 2, [], [np.nan]])
    flat = qc.observables(
        BEAMS, electrons[:2], vector.array({name: np.full(2, value) for name, value in HADRON.items()})
    )
    assert flat.to_list() == [one.to_list()] * 2
    assert len(qc.observables(BEAMS, electrons[:0], ak.Array([[HADRON]])[:0]).q_star) == 0


def test_a_square_block_of_hadrons_is_broadcast_by_event():
    electrons = ak.Array([ELECTRON, ELECTRON | {"py": 6.0}])
    found = qc.observables(BEAMS, electrons, ak.to_regular(ak.Array([[HADRON] * 2] * 2)))
    assert found.Q2[0, 0] == found.Q2[0, 1] != found.Q2[1, 0]


def test_float32_candidates_are_computed_in_float64():
    def candidates(p, dtype):
        p = vector.obj(**p)
        columns = {"pt": p.pt, "eta": p.eta, "phi": p.phi, "mass": p.mass, "charge": 1}
        columns = {name: np.array([value], np.float32).astype(dtype) for name, value in columns.items()}
        return ak.zip(columns, with_name="PtEtaPhiMCandidate", behavior=candidate.behavior)

    single, double = (
        qc.observables(BEAMS, candidates(ELECTRON, t), candidates(HADRON, t)) for t in (np.float32, float)
    )
    assert single.to_list() == double.to_list()
    assert single.q_star[0] == approx(
        qc.observables(BEAMS, vector.obj(**ELECTRON), vector.obj(**HADRON)).q_star, 1e-4
    )


@pytest.mark.parametrize("bad", [(0, 0, 0), (np.nan, 1, 1), (1, np.inf, 1)])
def test_undefined_values_are_nan(bad):
    broken = dict(zip(("px", "py", "pz"), map(float, bad), strict=True))
    found = qc.observables(
        BEAMS, ak.Array([ELECTRON | broken, ELECTRON]), ak.Array([HADRON, HADRON | broken])
    )
    assert all(np.isnan(found[name][0]) for name in FIELDS)
    assert {name for name in FIELDS if not np.isnan(found[name][1])} == {"x", "y", "Q2", "W2"}


def test_a_track_along_the_beam_has_no_q_star():
    found = qc.observables(
        qc.Beams.collider(18, 275), vector.obj(**ELECTRON), vector.obj(px=0, py=0, pz=50, mass=0.14)
    )
    assert np.isnan(found.q_star)
    assert found.PhT > 0


def test_wrong_input_is_named():
    with pytest.raises(ValueError, match="one electron"):
        qc.observables(BEAMS, ak.Array([[ELECTRON]]), ak.Array([[HADRON]]))
    with pytest.raises(ValueError, match="same number of events"):
        qc.observables(BEAMS, ak.Array([ELECTRON] * 2), ak.Array([[HADRON]] * 3))
    with pytest.raises(ValueError, match="same number of events"):
        qc.observables(BEAMS, ak.Array([ELECTRON]), ak.Array([[HADRON]] * 3))
    with pytest.raises(TypeError, match="a mass or an energy"):
        qc.observables(BEAMS, ak.Array([ELECTRON]), ak.Array([{"px": 1, "py": 1, "pz": 1}]))
    with pytest.raises(ValueError, match="in rad"):
        qc.Beams.collider(18, 275, -25)
    with pytest.raises(ValueError, match="hadron beam"):
        qc.Beams.collider(18, 0.5)


def test_the_particles_of_coffeas_own_edm4hep_schema(sample):
    class Schema(EDM4HEPSchema):
        def __init__(self, base_form):  # podio's parent branch would name the type
            super().__init__(base_form | {"typenames": {"MCParticles": "vector<edm4hep::MCParticleData>"}})

        def _process_OneToManyRelations(self, forms, _):  # the sample has no parents or daughters
            return forms

    stored = uproot.open(sample)["events"].arrays(filter_name="MCParticles.*", entry_stop=5, how=dict)
    columns = SimplePreloadedColumnSource(
        {f"MCParticles/{name}": array for name, array in stored.items()}, "id", 5, "/events"
    )
    mc = NanoEventsFactory.from_preloaded(columns, schemaclass=Schema).events().MCParticles
    final = mc[mc.generatorStatus == 1]
    found = qc.observables(
        qc.Beams(mc[:, 1], mc[:, 0]), ak.firsts(final[final.PDG == 11]), final[final.PDG == 211]
    )
    with qc.open_source(sample) as source:
        events = source.events(0, 5)
        expected = qc.observables(events.beams, events.electron, events.hadrons[events.hadrons.pdg == 211])
    assert type(mc).__name__ == "MCParticleArray"
    assert found.to_list() == expected.to_list() != []
