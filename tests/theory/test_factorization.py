from dataclasses import replace

import numpy as np
import pytest

from qstar_coffea import theory
from qstar_coffea.theory import GaussianTMDs, Spin, TheoryError
from qstar_coffea.theory.quadrature import octaves, panel_rule
from qstar_coffea.theory.terms import TERMS

X, Y, Z, Q = 0.2, 0.7, 0.4, 5.0
POINT = {"x": X, "y": Y, "z": Z, "Q": Q}
SPIN = Spin(helicity=0.8, S_L=0.5, S_T=0.7, phi_S=0.9)
Q_STAR = np.array([-1.3, 0.0, 0.4, 2.5])
TMDS = GaussianTMDs()
EPS = theory.epsilon(X, Y, Q)
SIGMA_0 = 3.893793721e8 * np.pi * Y / (137.035999**2 * Z * Q**2 * (1 - EPS))

each_term = pytest.mark.parametrize("term", list(TERMS))


def pdf(flavour, x, Q):
    return {2: 2.0, 1: 1.0, -1: 0.2}.get(flavour, 0) * (1 - x) ** 3 / np.sqrt(x) * np.log(3 * Q)


def ff(flavour, z, Q):
    return {2: 1.0, -1: 0.9}.get(flavour, 0.4) * (1 - z) / z


def in_q_star(tmds, q_star=Q_STAR, **options):
    return theory.q_star_cross_section(tmds, **POINT, q_star=q_star, **{"spin": SPIN} | options)


def in_plane(terms=None):
    return lambda PhT, phi_h: theory.cross_section(
        TMDS, **POINT, PhT=PhT, phi_h=phi_h, spin=SPIN, terms=terms
    )


def projected(function, **options):
    return theory.project_to_q_star(function, y=Y, z=Z, Q=Q, q_star=Q_STAR, **options)


@each_term
def test_every_route_to_q_star_agrees(term):
    closed_form, size = in_q_star(TMDS, terms=[term]), in_q_star(TMDS, 0, terms=["unpolarised"])
    assert (np.abs(closed_form).max() > 1e-3 * size) == (term != "worm_gear_L")
    for route in (
        in_q_star(TMDS.b_space(), terms=[term]),
        in_q_star(TMDS.momentum_space(), terms=[term]),
        projected(in_plane([term])),
    ):
        assert route == pytest.approx(closed_form, abs=1e-9 * size)


def test_a_cos_phi_term_drops_out_and_a_sin_phi_term_does_not():
    unpolarised = in_plane(["unpolarised"])
    cahn = projected(lambda PhT, phi: unpolarised(PhT, phi) * (1 - PhT * np.cos(phi)))
    sine = projected(lambda PhT, phi: unpolarised(PhT, phi) * (1 - PhT * np.sin(phi)))
    assert cahn == pytest.approx(projected(unpolarised), rel=1e-12)
    assert sine == pytest.approx(projected(unpolarised) * (1 + Z * Q_STAR), rel=1e-12)


def test_structure_functions_against_the_papers_momentum_space_weights():
    """The convolution as printed, on a plain grid in k, with ĥ along x and p = k − P_hT/z."""
    model, PhT, step = TMDS.momentum_space(), 0.5, 0.1
    kx, ky = np.meshgrid(*[np.arange(-5, 5, step)] * 2)
    px, M, M_h = kx - PhT / Z, model.M, model.M_h
    k2, kp = kx**2 + ky**2, kx * px + ky**2
    printed = {
        "unpolarised": ("f1", "D1", 1),
        "double_longitudinal": ("g1L", "D1", 1),
        "boer_mulders": ("h1_perp", "H1", (kp - 2 * kx * px) / (M * M_h)),
        "worm_gear_L": ("h1L", "H1", (kp - 2 * kx * px) / (M * M_h)),
        "sivers": ("f1T", "D1", -kx / M),
        "collins": ("h1", "H1", -px / M_h),
        "pretzelosity": ("h1T", "H1", (2 * kx * kp + k2 * px - 4 * kx**2 * px) / (2 * M**2 * M_h)),
        "worm_gear_T": ("g1T", "D1", kx / M),
    }
    expected = {}
    for name, (g, D, weight) in printed.items():
        product = getattr(model, g)(2, X, np.sqrt(k2), Q) * getattr(model, D)(2, Z, np.hypot(px, ky), Q)
        expected[name] = 2 * Z * 4 / 9 * np.sum(weight * product) * step**2
    for tmds in TMDS, TMDS.b_space(), model:
        assert theory.structure_functions(tmds, x=X, z=Z, Q=Q, PhT=PhT) == pytest.approx(expected, rel=1e-7)


def test_cross_section_against_the_papers_modulations():
    phi, (helicity, S_L, S_T, phi_S) = np.linspace(-3, 3, 9), vars(SPIN).values()
    W, root = theory.structure_functions(TMDS, x=X, z=Z, Q=Q, PhT=0.5), np.sqrt(1 - EPS**2)
    expected = (
        W["unpolarised"]
        + helicity * S_L * root * W["double_longitudinal"]
        + EPS * (np.cos(2 * phi) * W["boer_mulders"] + S_L * np.sin(2 * phi) * W["worm_gear_L"])
        + S_T * np.sin(phi - phi_S) * W["sivers"]
        + EPS * S_T * (np.sin(phi + phi_S) * W["collins"] + np.sin(3 * phi - phi_S) * W["pretzelosity"])
        + helicity * S_T * root * np.cos(phi - phi_S) * W["worm_gear_T"]
    )
    assert in_plane()(0.5, phi) == pytest.approx(SIGMA_0 * expected)


def test_q_star_against_the_papers_b_space_formula():
    model, (helicity, S_L, S_T, phi_S) = TMDS.b_space(), vars(SPIN).values()
    (b, db), root = panel_rule(np.arange(15)), np.sqrt(1 - EPS**2)

    def term(g, n, D, m):
        masses = (model.M * b) ** n * (-model.M_h * b) ** m
        return masses * 4 / 9 * getattr(model, g)(2, X, b, Q) * getattr(model, D)(2, Z, b, Q)

    even = term("f1", 0, "D1", 0) - EPS * term("h1_perp", 1, "H1", 1)
    even += helicity * S_L * root * term("g1L", 0, "D1", 0)
    odd = term("f1T", 1, "D1", 0) + EPS * term("h1", 0, "H1", 1) + EPS / 4 * term("h1T", 2, "H1", 1)
    odd = S_T * (np.cos(phi_S) * odd - np.sin(phi_S) * helicity * root * term("g1T", 1, "D1", 0))
    qb = np.outer(Q_STAR, b)
    assert in_q_star(TMDS) == pytest.approx(
        2 * Z**3 / np.pi * SIGMA_0 * (np.cos(qb) * even + np.sin(qb) * odd) @ db
    )


def test_pretzelosity_carries_epsilon_in_momentum_space():
    """As printed it has none, and its ratio to the unpolarised term would not change with y."""
    y = np.array([0.1, 0.9])
    point = POINT | {"y": y, "q_star": 1.0, "spin": SPIN}
    pretzelosity, unpolarised = (
        theory.q_star_cross_section(TMDS.momentum_space(), **point, terms=[term])
        for term in ("pretzelosity", "unpolarised")
    )
    ratio, eps = pretzelosity / unpolarised, theory.epsilon(X, y, Q)
    assert ratio[0] / ratio[1] == pytest.approx(eps[0] / eps[1])


@pytest.mark.parametrize("make", [theory.maptmd22_tmds, lambda pdf, ff: GaussianTMDs(pdf=pdf, ff=ff)])
def test_the_integral_over_q_star_is_the_textbook_collinear_cross_section(make):
    """Without the 1/z² in the matching of the FF, which the paper omits, it would be z² times this."""
    flavours = sum(e2 * pdf(f, X, Q) * ff(f, Z, Q) for f, e2 in {2: 4 / 9, 1: 1 / 9, -1: 1 / 9}.items())
    textbook = 3.893793721e8 * 2 * np.pi / 137.035999**2 * (1 + (1 - Y) ** 2) / (Y * Q**2) * flavours
    assert theory.collinear_cross_section(pdf, ff, **POINT, M=0) == pytest.approx(textbook)

    q, dq = panel_rule(octaves(0, 7), 12)
    tmds = make(pdf, ff)
    total = (in_q_star(tmds, q, spin=Spin()) + in_q_star(tmds, -q, spin=Spin())) @ dq
    assert total == pytest.approx(theory.collinear_cross_section(pdf, ff, **POINT), rel=1e-6)


def test_maptmd22_cross_sections_have_the_shapes_of_the_templates():
    tmds, (q, dq) = theory.maptmd22_tmds(), panel_rule([0.5, 1.5], 8)
    total = theory.collinear_cross_section(None, None, **POINT)
    plane = theory.cross_section(tmds, **POINT, PhT=Z * q, phi_h=0) * 2 * np.pi * Z**2 * q
    for observable, density in ("q_star", 2 * in_q_star(tmds, q)), ("qT", plane):
        share = theory.Templates(observable, [0.5, 1.5], x=X, z=Z, Q=Q)()[0]
        assert density @ dq / total == pytest.approx(share, rel=1e-8)


def test_objects_with_xfxq_and_sizes_by_flavour():
    class Grid:
        def __init__(self, function):
            self.xfxQ = lambda flavour, x, Q: float(x) * float(function(flavour, x, Q))

    x = np.array([0.1, 0.3])
    tmds = GaussianTMDs(pdf=Grid(pdf), ff=Grid(ff), g1L={2: 0.5, 1: -0.25})
    u, d, dbar = (e2 * pdf(f, x, Q) * ff(f, Z, Q) for f, e2 in {2: 4 / 9, 1: 1 / 9, -1: 1 / 9}.items())
    for model in tmds, tmds.b_space():
        W = theory.structure_functions(
            model, x=x, z=Z, Q=Q, PhT=0.3, terms=["unpolarised", "double_longitudinal"]
        )
        assert W["double_longitudinal"] / W["unpolarised"] == pytest.approx((u / 2 - d / 4) / (u + d + dbar))
    assert theory.collinear_cross_section(Grid(pdf), Grid(ff), **POINT) == pytest.approx(
        theory.collinear_cross_section(pdf, ff, **POINT)
    )


def test_a_users_tmd_with_a_power_tail_gives_the_same_in_both_spaces():
    in_b = replace(TMDS.b_space(), f1=lambda f, x, b, Q: np.exp(-0.7 * b))
    in_k = replace(TMDS.momentum_space(), f1=lambda f, x, k, Q: 0.7 / (2 * np.pi * (0.49 + k**2) ** 1.5))
    options = {"q_star": [0.3, 30], "terms": ["unpolarised"]}
    assert in_q_star(in_k, **options) == pytest.approx(in_q_star(in_b, **options), rel=1e-4)


def test_power_correction_against_weighted_points_moved_by_it():
    """First and second moments in q*, from a grid in the P_hT plane."""
    qx, qy = np.meshgrid(*[np.arange(-8, 8, 0.04)] * 2)
    weights = in_plane()(Z * np.hypot(qx, qy), np.arctan2(qy, qx)) * (0.04 * Z) ** 2
    moved = -qy * (1 + np.clip(qx / Q, -0.5, 0.5) * np.sqrt(1 - Y))
    q, dq = panel_rule(np.linspace(-9, 9, 5))
    corrected, plain = in_q_star(TMDS, q, power_correction=True), in_q_star(TMDS, q)
    for n in 0, 1, 2:
        assert corrected @ (dq * q**n) == pytest.approx(np.sum(weights * moved**n), rel=1e-5)
    assert abs((corrected @ (dq * q)) / (plain @ (dq * q)) - 1) > 5e-3


def test_target_mass_epsilon_is_the_ratio_of_lepton_tensor_components():
    """ε = 1/(1 + 2 (1 + ν²/Q²) tan²(θ/2)) in the target's rest frame."""
    x, y, Q, M = 0.4, 0.6, 2.0, 0.93827209
    nu = Q**2 / (2 * M * x)
    sin2 = Q**2 / (4 * (nu / y) * (nu / y - nu))
    assert theory.epsilon(x, y, Q) == pytest.approx(1 / (1 + 2 * (1 + nu**2 / Q**2) * sin2 / (1 - sin2)))


@pytest.fixture(scope="module")
def pairs():
    rng, n = np.random.default_rng(5), 200_000
    z, polar = rng.uniform(0.01, 0.99, n), rng.uniform(0, np.pi, n)
    return {
        "x": rng.uniform(0.001, 0.3, n),
        "y": rng.uniform(0.001, 0.99, n),
        "z": z,
        "Q": rng.uniform(3, 30, n),
        "PhT": rng.uniform(0, 3, n) * np.sqrt(0.12 + 0.57 * z**2),
        "phi_h": rng.uniform(-np.pi, np.pi, n),
        "spin": Spin(rng.choice([-1, 1], n), np.cos(polar), np.sin(polar), rng.uniform(-np.pi, np.pi, n)),
    }


def test_default_weights_are_sizeable_positive_ratios_of_cross_sections(pairs):
    unpolarised = theory.cross_section(TMDS, **pairs, terms=["unpolarised"])
    weights = TMDS.weight(**pairs)
    np.testing.assert_allclose(weights, theory.cross_section(TMDS, **pairs) / unpolarised, rtol=1e-12)
    assert 0.2 < weights.min() < 0.5
    sivers = theory.cross_section(TMDS, **pairs, terms=["sivers"])
    np.testing.assert_allclose(TMDS.weight(**pairs, terms=["sivers"]), 1 + sivers / unpolarised, rtol=1e-12)


def test_weights_survive_where_cross_sections_underflow():
    assert TMDS.weight(**POINT, PhT=200, phi_h=1, spin=Spin(S_T=1)) == 1


def test_a_size_is_the_peak_share_of_the_positivity_bound():
    model, k = TMDS.momentum_space(), np.linspace(0, 8, 4001)
    for name, base, bound in (
        ("f1T", "f1", k / model.M),
        ("h1T", "f1", k**2 / (2 * model.M**2)),
        ("H1", "D1", k / model.M_h),
    ):
        share = bound * getattr(model, name)(2, Z, k, Q) / getattr(model, base)(2, Z, k, Q)
        assert share[np.abs(share).argmax()] == pytest.approx(getattr(TMDS, name), rel=1e-5)


@pytest.mark.parametrize(
    ("call", "words"),
    [
        (lambda: TMDS.weight(**POINT | {"z": [0.3, 1.2, 2]}, PhT=1, phi_h=0), "not 1.2 .and 1 more"),
        (lambda: TMDS.weight(**POINT, PhT=-1, phi_h=0), "PhT"),
        (lambda: in_q_star(TMDS, terms=["Sievers"]), "unknown term"),
        (lambda: in_q_star(TMDS, spin=Spin([1, -1]), power_correction=True), "single numbers"),
        (lambda: theory.epsilon(0.9, 0.9, 1), "y must"),
        (lambda: Spin(S_L=0.8, S_T=0.8), "at most 1"),
        (lambda: GaussianTMDs(f1T={2: 1.5}), "f1T"),
        (lambda: GaussianTMDs(pdf=pdf), "both"),
        (lambda: theory.BSpaceTMDs(flavours=(21,)), "quarks"),
    ],
)
def test_bad_arguments(call, words):
    with pytest.raises(TheoryError, match=words):
        call()
