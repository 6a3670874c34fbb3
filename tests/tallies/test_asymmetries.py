"""Events built here, without the package's kinematics, go through a file and the processor to meet the theory."""

import json

import numpy as np
import pandas as pd
import pytest
from scipy.spatial.transform import Rotation
from scipy.stats import chi2

import qstar_coffea as qc
from qstar_coffea import theory
from qstar_coffea.drawing import asymmetries as plots
from qstar_coffea.studies.asymmetries import asymmetries

M, M_PION, E_LEPTON, E_PROTON = 0.93827209, 0.13957039, 18.0, 275.0
RAPIDITY = np.arccosh(E_PROTON / M)
E_REST = E_LEPTON * np.exp(RAPIDITY)
# The formula is leading power. At Q = 20 GeV, samples of this size see the 1/Q² corrections in the tail of q*.
Q, Z, YS = 40.0, 0.3, np.array([0.15, 0.6, 0.85])
EDGES = [0.0, 0.5, 1.0, 2.0, 4.0]
TMDS = theory.GaussianTMDs(h1_perp=0.15)


def point(y):
    return {"x": Q**2 / (2 * M * E_REST * y), "y": y, "z": Z, "Q": Q}


def lab_columns(y, PhT, phi_h, spin, rng):
    """From the Trento frame: turn the lepton beam to −z, turn about it at random, and boost to the collider."""
    nu, zero = y * E_REST, np.zeros(len(y))
    q = np.hypot(nu, Q)
    l_z = (2 * E_REST * nu + Q**2) / (2 * q)
    l_x = np.sqrt(E_REST**2 - l_z**2)
    h_z = np.sqrt((Z * nu) ** 2 - M_PION**2 - PhT**2)
    angles = np.stack([np.pi - np.arctan2(l_x, l_z), rng.uniform(0, 2 * np.pi, len(y))], axis=1)
    turn = Rotation.from_euler("yz", angles)
    columns = {f"s_{axis}": values for axis, values in zip("xyz", turn.apply(spin).T, strict=True)}
    for name, E, p in (
        ("e", E_REST - nu, (l_x, zero, l_z - q)),
        ("h", Z * nu, (PhT * np.cos(phi_h), PhT * np.sin(phi_h), h_z)),
    ):
        px, py, pz = turn.apply(np.stack(p, axis=1)).T
        pz = np.sinh(RAPIDITY) * E + np.cosh(RAPIDITY) * pz
        columns |= {f"{name}_px": px, f"{name}_py": py, f"{name}_pz": pz}
        columns |= {f"{name}_theta": np.arctan2(np.hypot(px, py), pz), f"{name}_phi": np.arctan2(py, px)}
    return columns


def draw(path, trials, terms, seed):
    """Write events from Σ_y y dσ/dx dy dz, with spins in all directions; return them and that sum in pb."""
    rng, width = np.random.default_rng(seed), 1.15 * (Z**2 * TMDS.kT2 + TMDS.PT2)
    y, helicity = rng.choice(YS, trials), rng.choice([-1.0, 1.0], trials)
    PhT, phi_h = np.sqrt(rng.exponential(width, trials)), rng.uniform(-np.pi, np.pi, trials)
    s = rng.normal(size=(trials, 3))
    s /= np.linalg.norm(s, axis=1, keepdims=True)
    spin = theory.Spin(helicity, -s[:, 2], np.hypot(s[:, 0], s[:, 1]), np.arctan2(s[:, 1], s[:, 0]))
    sigma = theory.cross_section(TMDS, **point(y), PhT=PhT, phi_h=phi_h, spin=spin, terms=terms)
    weight = len(YS) * y * sigma * np.pi * width * np.exp(PhT**2 / width)
    assert weight.min() > 0
    keep = rng.uniform(0, weight.max(), trials) < weight
    events = pd.DataFrame(
        lab_columns(y[keep], PhT[keep], phi_h[keep], s[keep], rng) | {"hel": helicity[keep]}
    )
    events.to_parquet(path, compression=None, use_dictionary=False)
    return events, {"toy": {"files": [str(path)], "metadata": {"cross_section": weight.mean()}}}


def card(spin, coordinates=("px", "py", "pz"), **tables):
    e, h = ({c: f"{name}_{c}" for c in coordinates} for name in "eh")
    columns = {"true": {"electron": e, "hadron": h | {"pdg": 211}}, "helicity": "hel"}
    settings = {
        "columns": columns | {f"spin_{axis}": f"s_{axis}" for axis in "xyz"},
        "beams": {"lepton_energy": E_LEPTON, "hadron_energy": E_PROTON},
        "reconstruction": {"source": "none"},
        "spin": {"edges": EDGES} | spin,
        "bins": {"y": [0.0, 0.4, 0.7, 1.0]},
    }
    return qc.Card.load(settings | tables).without_cuts()


def in_bins(edges, function):
    nodes, weights = np.polynomial.legendre.leggauss(12)
    low, half = np.array(edges[:-1])[:, None], np.diff(edges)[:, None] / 2
    return np.sum(function(low + half * (nodes + 1)) * half * weights, axis=-1)


def factorized(tmds, edges, side=1, **spin):
    """y dσ/dx dy dz in each bin of `side` × q*, with a row for each y."""
    y = YS[:, None, None]
    at = point(y) | {"spin": theory.Spin(**spin)}
    return in_bins(edges, lambda q: y * theory.q_star_cross_section(tmds, **at, q_star=side * q))


def predicted(tmds):
    """Every asymmetry in the bins of EDGES; those of q* from `q_star_cross_section` alone."""
    total, eps = 2 * factorized(tmds, EDGES), theory.epsilon(point(YS)["x"], YS, Q)[:, None]
    circular = np.sqrt(1 - eps**2)

    def odd(**spin):
        return factorized(tmds, EDGES, 1, **spin) - factorized(tmds, EDGES, -1, **spin)

    def mean(difference, factor=1.0):
        return np.sum(factor * difference, axis=0) / np.sum(factor**2 * total, axis=0)

    cos, sin = {"S_T": 1, "phi_S": 0}, {"S_T": 1, "phi_S": np.pi / 2}
    lines = [
        np.polyfit(eps[:, 0], d / n, 1, w=np.sqrt(n)) for d, n in zip(odd(**cos).T, total.T, strict=True)
    ]
    found = {
        "q_star_UU": mean(odd()),
        "q_star_LU": mean(odd(helicity=1), np.sqrt(2 * eps * (1 - eps))),
        "q_star_LL": mean(2 * factorized(tmds, EDGES, helicity=1, S_L=1) - total, circular),
        "q_star_UT_cos": mean(odd(**cos)),
        "q_star_UT_sin": mean(odd(**sin)),
        "q_star_LT_cos": mean(odd(helicity=1, **cos) - odd(**cos), circular),
        "q_star_LT_sin": mean(odd(helicity=1, **sin) - odd(**sin), circular),
        "q_star_sivers": np.array(lines)[:, 1],
        "q_star_collins": np.array(lines)[:, 0],
        "phi_h_LU": np.zeros(len(EDGES) - 1),
    }

    def W(term):
        return in_bins(
            EDGES, lambda qT: qT * theory.structure_functions(tmds, x=0.1, z=Z, Q=Q, PhT=Z * qT)[term]
        )

    terms = {name: name for name in ("sivers", "collins", "pretzelosity", "worm_gear_T", "worm_gear_L")}
    terms["LL"] = "double_longitudinal"
    return found | {f"phi_h_{name}": W(term) / W("unpolarised") for name, term in terms.items()}


def chi2_by_name(table, expected):
    return {
        name: float(np.sum(((rows["value"].to_numpy() - expected[name]) / rows["error"].to_numpy()) ** 2))
        for name, rows in table.groupby("name")
    }


def assert_agree(table, expected):
    found = chi2_by_name(table, expected)
    print(f"\nchi2 = {sum(found.values()):.1f}/{len(table)}", {k: round(v, 1) for k, v in found.items()})
    assert all(value < chi2.isf(1e-3, len(EDGES) - 1) for value in found.values()), found
    assert chi2.ppf(1e-3, len(table)) < sum(found.values()) < chi2.isf(1e-3, len(table))


@pytest.fixture(scope="module")
def polarised(tmp_path_factory):
    return draw(tmp_path_factory.mktemp("spin") / "polarised.parquet", 500_000, None, seed=1)


@pytest.fixture(scope="module")
def result(polarised):
    return qc.run(polarised[1], card=card({"states": "columns"}), chunk_size=100_000)


@pytest.fixture(scope="module")
def folder(result, tmp_path_factory):
    path = tmp_path_factory.mktemp("spin") / "out"
    result.save(path, report=False)
    return path


def rerun(events, path, settings):
    events.to_parquet(path, compression=None, use_dictionary=False)
    return qc.run(path, card=settings, chunk_size=100_000)


def test_the_spectrum_is_the_factorization_formula(result):
    spectrum = result.spectrum("q_star", "true")
    edges = np.linspace(-4, 4, 41)
    found, without = (
        np.sum(
            ((spectrum["dsigma"] - factorized(tmds, edges).sum(axis=0) / 0.2) / spectrum["dsigma_error"]) ** 2
        )
        for tmds in (TMDS, theory.GaussianTMDs(h1_perp=-TMDS.h1_perp))
    )
    print(f"\n{result.summary['pairs']} chi2 = {found:.1f}/40; with Boer-Mulders flipped {without:.0f}")
    assert found < chi2.isf(1e-3, 40) < chi2.isf(1e-9, 40) < without


def test_the_asymmetries_are_the_factorization_formula_with_its_signs(result):
    table, expected = asymmetries(result), predicted(TMDS)
    assert set(table["name"]) == set(expected)
    assert_agree(table, expected)
    flipped = chi2_by_name(table, {name: -values for name, values in expected.items()})
    flipped = {name: round(value) for name, value in flipped.items() if abs(expected[name]).max() > 1e-9}
    print("with the sign flipped", flipped)
    assert len(flipped) == 11
    assert min(flipped.values()) > chi2.isf(1e-9, 4)


def test_mirrored_events_fail_that_comparison(polarised, tmp_path):
    """Mirroring the spin like a momentum turns q* and sin φ_S around, and keeps cos φ_S."""
    events = polarised[0][:30_000].copy()
    events[["e_py", "h_py", "s_y"]] *= -1
    table = asymmetries(rerun(events, tmp_path / "mirror.parquet", card({"states": "columns"})))
    assert chi2_by_name(table, predicted(TMDS))["q_star_UT_cos"] > 100


def test_injected_weights_give_the_formula_too(tmp_path):
    _, fileset = draw(tmp_path / "unpolarised.parquet", 120_000, ["unpolarised"], seed=2)
    sizes = {
        "sivers": 0.3,
        "collins": -0.5,
        "worm_gear_T": -0.4,
        "worm_gear_L": 0.3,
        "double_longitudinal": 0.4,
    }
    beams = {"direction": [0, 4, 3], "lepton_polarisation": 0.8, "nucleon_polarisation": 0.7}
    injected = qc.run(fileset, card=card({"states": "random", "inject": sizes} | beams), chunk_size=100_000)
    tmds = theory.GaussianTMDs(f1T=0.3, h1=-0.5, H1=1, g1T=-0.4, h1L=0.3, g1L=0.4, h1T=0, h1_perp=0)
    assert_agree(asymmetries(injected), predicted(tmds))
    total = injected.counts("q_star", "true").sum(flow=True)
    expected = 1e4 * fileset["toy"]["metadata"]["cross_section"]
    assert total.value == pytest.approx(expected, abs=total.variance**0.5)


def test_angles_alone_give_the_same_q_star_asymmetries(polarised, tmp_path):
    full, angles = (
        asymmetries(rerun(polarised[0][:5000], tmp_path / f"{i}.parquet", card({"states": "columns"}, given)))
        for i, given in enumerate([("px", "py", "pz"), ("theta", "phi")])
    )
    assert angles["value"].notna().all() and angles["projected_error"].isna().all()
    pd.testing.assert_frame_equal(angles, full[full["name"].str.startswith("q_star")], atol=1e-6)


def test_one_y_has_no_lever_arm(result):
    table = asymmetries(result, "y").set_index("name")
    assert table.loc["q_star_UT_cos", "value"].notna().all()
    for name in "q_star_sivers", "q_star_collins":
        assert table.loc[name, "value"].isna().all()
        assert table.loc[name, "note"].str.contains("lever arm is too short").all()
    picked = asymmetries(result, None, y=0.6).set_index("name")
    assert picked.loc["q_star_LL", "value"] == pytest.approx(table.loc["q_star_LL", "value"].iloc[1])


def test_errors_are_projected_by_counting(result):
    table = asymmetries(result, None, luminosity=40, lepton_polarisation=0.8, nucleon_polarisation=0.5)
    table = table.set_index("name")
    pairs = 4 * table.loc["q_star_UU", "pairs"]
    projected = table["projected_error"] * np.sqrt(pairs)
    assert projected["q_star_UU"] == pytest.approx(1, rel=0.01)
    assert projected["q_star_UT_cos"] == pytest.approx(np.sqrt(3) / 0.5, rel=0.01)  # ⟨S_x²⟩ = 1/3
    ratio = projected / (table["error"] * np.sqrt(result.summary["pairs"]["true"]))
    assert ratio[["q_star_LU", "q_star_LL", "phi_h_sivers"]].tolist() == pytest.approx([1.25, 2.5, 2])


def test_pairs_of_one_event_do_not_count_as_independent(polarised, tmp_path):
    """Three copies of each hadron tell no more than one."""
    single = polarised[0][:2000]
    triple = single.assign(**{c: [[v] * 3 for v in single[c]] for c in ("h_px", "h_py", "h_pz")})
    once, thrice = (
        asymmetries(rerun(events, tmp_path / f"{i}.parquet", card({"states": "columns"})))
        for i, events in enumerate([single, triple])
    )
    pd.testing.assert_frame_equal(thrice, once.assign(pairs=3 * once["pairs"]))


def test_unequal_luminosities_and_empty_bins_are_reported(polarised, tmp_path):
    events = polarised[0][:3000]
    events = events[(events["hel"] > 0) | (events.index % 2 == 0)]
    settings = card({"states": "columns", "edges": [0, 6, 100]})
    table = asymmetries(rerun(events, tmp_path / "uneven.parquet", settings))
    assert ["positive helicity" in note for note in table.attrs["notes"] if "Unequal" in note] == [True]
    assert table["value"].isna().tolist() == (table["low"] == 6).tolist()
    assert table["note"].str.contains("fewer than").tolist() == (table["low"] == 6).tolist()


def test_with_nothing_injected_every_asymmetry_of_pythia_is_zero(sample):
    pulls = []
    for seed, direction in enumerate([[0, 1, 0], [0, 0, 1]] * 2):
        result = qc.run(sample, card={"spin": {"states": "random", "seed": seed, "direction": direction}})
        table = asymmetries(result).dropna(subset="value")
        assert ("q_star_LL" in set(table["name"])) != ("q_star_UT_cos" in set(table["name"]))
        pulls += (table["value"] / table["error"]).tolist()
    print(f"\n{len(pulls)} pulls: mean {np.mean(pulls):.2f}, width {np.std(pulls):.2f}")
    assert len(pulls) > 200 and np.abs(pulls).max() < 4
    assert abs(np.mean(pulls)) < 0.2 and 0.85 < np.std(pulls) < 1.15
    assert len(plots.of_result(result, 211).axes) == 3


def test_the_command_prints_the_table(qstar, result, folder, tmp_path):
    run = qstar("asymmetries", folder, "--by", "y", "--bin", "abs_q_star=1.5", "--json")
    found, table = (
        json.loads(run.stdout, parse_constant=pytest.fail),
        asymmetries(result, "y", abs_q_star=1.5),
    )
    pd.testing.assert_frame_equal(pd.DataFrame(found["asymmetries"]), table)
    assert (found["level"], found["luminosity"], found["bins"]) == ("true", 10, {"abs_q_star": 1.5})
    text = qstar("asymmetries", folder, "--by", "all", "--plot", tmp_path / "a.png").stdout
    assert f"{asymmetries(result, None)['value'][2]:.4f}" in text and "pretzelosity" in text
    assert (tmp_path / "a.png").read_bytes().startswith(b"\x89PNG")


@pytest.mark.parametrize(
    ("options", "status", "message"),
    [
        ("--by z", 2, "unknown binned variable 'z'"),
        ("--bin y=2", 2, "outside its bins"),
        ("--bin y", 2, "such as x=0.1"),
        ("--bin level=1", 2, "only binned variables"),
        ("--by y --bin y=0.5", 2, "cannot be both"),
        ("--nucleon-polarisation 70", 2, "at most 1"),
        ("--luminosity nan", 2, "must be positive"),
        ("--hadron 321", 2, "unknown pdg"),
        ("--plot a.txt", 2, ".png or .pdf"),
        ("--level reco", 1, "no reco pairs"),
    ],
)
def test_the_command_refuses(qstar, folder, options, status, message):
    run = qstar("asymmetries", folder, *options.split())
    assert run.exit_code == status and message in run.stderr
