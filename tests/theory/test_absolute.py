"""Against APFEL++, NangaParbat and LHAPDF, step by step; and against closed forms, which need no outside set."""

import json
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
from scipy.integrate import quad

from qstar_coffea.studies.prediction import predict
from qstar_coffea.theory.absolute import coefficients, resummation, sidis
from qstar_coffea.theory.absolute.collinear_sidis import sidis_structure_functions
from qstar_coffea.theory.absolute.lhapdf import read_set
from qstar_coffea.theory.absolute.model import MAPTMD22
from qstar_coffea.theory.absolute.sets import QUARKS, CollinearSet
from qstar_coffea.theory.absolute.toys import pion, proton, toy_set
from qstar_coffea.theory.evolution import B0, initial_scale

REFERENCE = json.loads(Path(__file__).with_name("reference_absolute.json").read_text())
ORDERS = ("NLL", "NNLL")


def check(block, ours, theirs):
    theirs = np.asarray(theirs)
    size = np.maximum(abs(theirs), 0.01 * abs(theirs).max())
    worst = np.max(abs(ours - theirs) / np.where(size > 0, size, 1))
    print(block, f"{worst:.1e}")
    assert worst <= REFERENCE["tolerances"][block]


def rows(block):
    return pytest.mark.parametrize("row", REFERENCE[block])


def one(*values):
    return [np.array([value]) for value in values]


def frozen(alpha):
    return replace(toy_set("pdf"), coupling=((np.array([1.0, 1e3]), np.full(2, alpha)),), thresholds=())


@pytest.fixture(scope="module")
def sets(real_data):
    folders = {"pdf": real_data.parent / "theory/MSHT20_REP", "ff": real_data.parent / "theory/DSS14_NLO_Pip"}
    if not all(map(Path.is_dir, folders.values())):
        pytest.skip("the LHAPDF sets are not beside QSTAR_TEST_DATA")
    return {kind: read_set(folder) for kind, folder in folders.items()}


@rows("couplings")
def test_alpha_em_and_the_hard_factor(row):
    check("couplings", sidis.alpha_em(row["Q"]), row["alpha_em"])
    for order, value in row["hard"].items():
        hard = resummation.hard_factor(frozen(row["alpha_s"]), row["Q"], resummation.order_of(order))
        check("couplings", hard, value)


@rows("nonperturbative")
def test_nonperturbative(row):
    check(
        "nonperturbative",
        getattr(MAPTMD22(), row["kind"])(row["x"], np.array(row["b"]), row["Q"]),
        row["value"],
    )


@rows("evolution")
def test_b_star(row):
    check("evolution", B0 / initial_scale(np.array(row["b"]), row["Q"]), row["b_star"])


def test_evolution_with_a_frozen_coupling_is_a_double_logarithm():
    b, a = np.array([0.1, 0.5, 3.0]), 0.2 / (4 * np.pi)
    L = np.log(20 / initial_scale(b, 20.0))
    cusp = 32 / 3 * a + (32 / 3) * (67 / 3 - np.pi**2 - 10 / 3) * a**2
    R, K = resummation.evolution(frozen(0.2), b, 20.0, resummation.order_of("NLL"))
    assert np.log(R) == pytest.approx(8 * a * L - cusp * L**2 / 2, rel=1e-7)
    assert pytest.approx(-cusp * L, rel=1e-7) == K


def test_a_convolution_matches_adaptive_quadrature():
    kernel, z = coefficients.MATCHING["ff"], 0.2

    def integrand(y):
        return (kernel.quark(y) * pion(2, z / y, 5) + kernel.gluon(y) * pion(21, z / y, 5)) / y

    exact = quad(integrand, z, 1)[0] + kernel.delta * pion(2, z, 5)
    assert coefficients.convolved(kernel, toy_set("ff"), z, [5.0])[1][0, 0, QUARKS.index(2)] == pytest.approx(
        exact, 1e-4
    )


def test_F2_keeps_the_adler_sum_rule():
    """The first moment of its quark coefficient is 0, plus distributions and all."""
    x = np.geomspace(1e-6, 0.99, 150)
    valence = CollinearSet.tabulated(lambda flavour, x, Q: (flavour == 2) * 20 * x * (1 - x) ** 3)
    correction = coefficients.convolved(coefficients.F_2, valence, x, 5.0)[1][:, 0, QUARKS.index(2)]
    assert abs(np.trapezoid(x * correction, np.log(x))) < 1e-3 * np.trapezoid(abs(x * correction), np.log(x))


def test_at_NLL_the_spectrum_integrates_to_the_collinear_cross_section():
    theory, (x, z) = sidis.Matched(toy_set("pdf"), toy_set("ff"), "NLL"), one(0.1, 0.3)
    q = np.sinh(np.linspace(0, np.arcsinh(100), 400))
    total = 2 * np.trapezoid(sidis.densities(theory, x, z, 4.0, q, projected=True)[0, 0], q)
    exact = sum((4 / 9, 1 / 9)[f % 2] * proton(f, 0.1, 4) * pion(f, 0.3, 4) for f in QUARKS if abs(f) < 5)
    assert total == pytest.approx(exact, rel=2e-3)
    assert theory.omega(x, z, 4.0) == pytest.approx(1)


@rows("couplings")
def test_alpha_s(sets, row):
    check("couplings", sets["pdf"].alphasQ(row["Q"]), row["alpha_s"])


@rows("collinear")
def test_collinear(sets, row):
    check(
        "collinear",
        np.array([sets[row["set"]].xfxQ(f, row["x"], row["Q"]) for f in row["flavours"]]),
        row["xf"],
    )


@rows("evolution")
def test_evolution(sets, row):
    for order in row["sudakov"]:
        R, K = resummation.evolution(sets["pdf"], np.array(row["b"]), row["Q"], resummation.order_of(order))
        check("evolution", R, row["sudakov"][order])
        check("evolution", K, row["collins_soper"][order])


@rows("tmd_b")
def test_tmds(sets, row):
    for order, values in row["value"].items():
        (ours,) = sidis.Matched(**sets, order=order).tmds(
            row["kind"], [row["x"]], np.array(row["b"]), row["Q"]
        )
        for flavour, theirs in zip(row["flavours"], values, strict=True):
            check("tmd_b", ours[:, QUARKS.index(flavour)] / row["x"] ** (2 * (row["kind"] == "ff")), theirs)


@rows("sidis_points")
def test_points(sets, row):
    (x, z), Q, q = one(row["x"], row["z"]), row["Q"], np.array(row["q"])
    born = sidis.born(Q**2 / (x * row["s"]), Q)
    for order in ORDERS:
        theory = sidis.Matched(**sets, order=order)
        plane, line = (sidis.densities(theory, x, z, Q, q, projected)[0, 0] for projected in (False, True))
        check("sidis_points", x / z**2 * plane, row[order]["F_UUT"])
        check("sidis_points", born * 2 * np.pi * q * plane, row[order]["dsigma_dx_dz_dQ_dqT"])
        check("sidis_points", born * line, row[order]["dsigma_dx_dz_dQ_dqstar"])
        check("sidis_points", theory.omega(x, z, Q), row[order]["omega"])


@rows("collinear_sidis")
def test_collinear_sidis(sets, row):
    for order, name in ("NLL", "F2_LO"), ("NNLL", "F2_nomix"):
        ours = sidis.Matched(**sets, order=order).collinear(*one(row["x"], row["z"]), row["Q"])
        check("collinear_sidis", row["x"] * ours, row[name])
    F_2, F_L = sidis_structure_functions(sets["pdf"], sets["ff"], row["x"], row["z"], row["Q"])
    check("collinear_sidis", F_2, row["F2_NLO"])
    check("collinear_sidis", F_L, row["FL_NLO"])


@rows("dis")
def test_dis(sets, row):
    for order in "LO", "NLO":
        ours = coefficients.dis_structure_functions(sets["pdf"], *one(row["x"], row["Q"]), order == "NLO")[
            0, 0
        ]
        for value, name in zip(ours, ("F2", "FL"), strict=True):
            check("dis", value, row[order][name])


@rows("sidis_bins")
def test_bins(sets, row):
    card = {
        "beams": {"lepton_energy": row["E_lepton"], "hadron_energy": row["E_nucleon"]},
        "hadrons": {"pdg": row["hadron"]},
        "selection": {"acceptance": False},
        "cuts": {"x": {}, "z": {}, "Q2": {}, "W2": {}, "y": row["y"]},
        "bins": {name: row[name] for name in ("x", "Q2", "z")},
        "spectra": dict.fromkeys(("abs_q_star", "qT"), row["edges"]),
    }
    for order in ORDERS:
        for name, theirs in row[order].items():
            observable, omega = "qT" if name.startswith("qT") else "abs_q_star", name.endswith("omega")
            # qT needs no approximation, so it goes through the exact four-vectors.
            settings = {
                "order": order,
                "omega": omega,
                "target": row["target"],
                "leading_power": observable != "qT",
            }
            check("sidis_bins", predict(card, observable, **sets, **settings).cells[0].sigma, theirs)
