"""The compiled loops against the `vector` route, on Pythia events."""

import os
import subprocess
import sys

import awkward as ak
import numpy as np
import pytest
import toy
import vector
from compare import assert_same_result
from pytest import approx

import qstar_coffea as qc
from qstar_coffea import kinematics
from qstar_coffea.kinematics.methods import HADRONIC
from qstar_coffea.pairs import kernels
from qstar_coffea.settings import variables

SPIN = (0.0, 1.0, 0.0)
EVERYTHING = qc.Card.load({"output": {"skim_variables": variables.ALL}}).without_cuts()


@pytest.fixture(scope="module", params=["head-on", "tilted", "slow nucleon along +z"])
def both_routes(request, sample):
    with qc.open_source(sample) as source:
        gen = ak.materialize(source.events(0, 150).gen)
    p = vector.zip({name: ak.values_astype(gen[name], float) for name in ("px", "py", "pz", "mass")})
    if request.param == "tilted":
        p = p.boostX(beta=-0.0125).boostY(beta=0.001).rotateY(-0.0125)
    elif request.param != "head-on":
        p = p.boostZ(beta=-0.99999).boostX(beta=1e-4).rotateY(np.pi)
    gen = ak.zip({"px": p.px, "py": p.py, "pz": p.pz, "mass": p.mass, "pdg": gen.pdg, "status": gen.status})
    pairs = qc.SIDISProcessor(EVERYTHING).pairs(ak.zip({"gen": gen}, depth_limit=1))
    beams = qc.Beams(*(ak.firsts(p[(gen.status == 4) & (gen.pdg == pdg)]) for pdg in (11, 2212)))
    first = ak.local_index(gen) == ak.argmax((gen.status == 1) & (gen.pdg == 11), axis=1)
    return (
        pairs,
        beams,
        ak.firsts(p[first]),
        p[(gen.status == 1) & (gen.pdg == 211)],
        p[(gen.status == 1) & ~first],
    )


def assert_agree(pairs, expected):
    assert len(pairs) > 500
    for name in expected.fields:
        values = ak.to_numpy(ak.flatten(expected[name], axis=None))
        np.testing.assert_allclose(pairs[f"true_{name}"], values, rtol=2e-5, atol=1e-6, err_msg=name)


def test_pair_variables(both_routes):
    pairs, beams, electron, hadrons, _ = both_routes
    assert_agree(pairs, qc.observables(beams, electron, hadrons))
    assert_agree(pairs, kinematics.auxiliary(beams, electron, hadrons))
    assert_agree(pairs, kinematics.spin_components(beams, electron, hadrons, SPIN))


def test_hadronic_methods(both_routes):
    pairs, beams, electron, _, others = both_routes
    assert_agree(pairs, kinematics.inclusive(beams, electron, others)[ak.to_numpy(pairs.entry)])


@pytest.mark.parametrize("method", [*HADRONIC, *(f"{method}_e" for method in HADRONIC)])
def test_with_all_particles_seen_each_methods_photon_is_the_true_one(both_routes, method):
    pairs = both_routes[0]
    pairs = pairs[(pairs.true_y > 0.1) & (pairs.true_y < 0.9) & (pairs.true_z > 0.05) & (pairs.true_qT > 0.3)]
    assert len(pairs) > 50
    names = ["qT", "sin_phi_h_qT"] + ([] if method.endswith("_e") else ["x", "y", "Q2", "z"])
    for name in (
        names
    ):  # the mass term M²/(4 E E_P y (1 − y)) is at most 5e-4 here, and qT is a difference of terms like Q
        tolerance = {"abs": 0.02} if "qT" in name else {"rel": 1e-3}
        assert pairs[f"true_{name}_{method}"].to_list() == approx(
            pairs[f"true_{name}"].to_list(), **tolerance
        )


WITHOUT_JIT = """
import sys, vector, qstar_coffea as qc
boost, calls = vector.VectorObject4D.boostCM_of_p4, []
vector.VectorObject4D.boostCM_of_p4 = lambda p, frame: calls.append(1) or boost(p, frame)
result = qc.run(sys.argv[1], sys.argv[2], skim=True, report=False)
assert len(calls) > result.summary["pairs"]["true"]
"""


def test_without_the_compiler_a_run_boosts_with_vector_and_gives_the_same(write_part, tmp_path):
    file = write_part(tmp_path / "few.root", 0, 30)
    command = [sys.executable, "-c", WITHOUT_JIT, file, tmp_path / "out"]
    run = subprocess.run(command, env=os.environ | {"NUMBA_DISABLE_JIT": "1"}, capture_output=True, text=True)
    assert (run.returncode, run.stderr) == (0, "")
    assert_same_result(qc.Result.load(tmp_path / "out"), qc.run(file), rtol=1e-6)


def test_a_missing_pair_is_nan_in_every_variable():
    def nothing_leaks(pairs):
        missing = np.isnan(pairs.hadron[:, 0])
        seen.append(
            [name for name in variables.ALL if not np.isnan(pairs[name][missing]).all()]
            if missing.any()
            else None
        )
        return np.ones(len(missing), bool)

    gen, seen = toy.record(), []
    qc.SIDISProcessor(pair_cuts={"spy": nothing_leaks}).process(
        toy.events([gen], [[toy.track(gen[2], 2), toy.track(gen[3], 3, pdg=321)]])
    )
    assert seen == [None, []]


def test_the_loops_azimuth_is_the_c_librarys():
    random = np.random.default_rng(3)
    x, y = random.normal(size=(2, 100_000)) * 10.0 ** random.integers(-5, 5, (2, 100_000))
    x[:9], y[:9] = np.transpose(
        [(1, 0), (0, 1), (0, -1), (1, 1), (-1, -1), (np.nan, 1), (1, np.nan), (-1, -0.0), (-1, -1e-300)]
    )
    expected = np.arctan2(y, x)
    expected[7:9] = np.pi  # the range ends there
    found = dict(
        zip(variables.BY_PHOTON, kernels.transverse(x, y, np.ones_like(x), 0 * np.ones_like(x)), strict=True)
    )
    np.testing.assert_allclose(found["phi_h"], expected, rtol=1e-15, atol=0)
