import json

import numpy as np
import pytest

import qstar_coffea as qc
from qstar_coffea.simulation import generate
from qstar_coffea.studies.budget import budget
from qstar_coffea.studies.conditions import read_born

MAIN = {"cuts": {"eta_e": {"max": -1}, "eta_h": {"min": -1, "max": 1}}}


@pytest.fixture(scope="module")
def found(sample):
    return budget(sample, card=MAIN)


@pytest.fixture(scope="module")
def effects(found):
    return found.effects.set_index(["effect", "observable"])


@pytest.fixture(scope="module")
def pairs(sample_result):
    return sample_result.pairs().query("true_selected and true_eta_e < -1 and -1 < true_eta_h < 1")


def test_the_tracker_row_agrees_with_the_processor(effects, sample_result):
    for name in "q_star", "qT":
        theirs = sample_result.resolution(name, electron="backward", hadron="central", below=2).iloc[0]
        ours = effects.loc["tracker", name]
        assert ours.entries == pytest.approx(theirs.entries, abs=3)
        assert ours.width68 == pytest.approx(theirs.width68, abs=4 * ours.width68_error)


def test_small_effects_on_q_star_follow_their_closed_forms(effects, pairs):
    """q* = k tan φ_acop with k = Q* √(1 − y*); a beam's tilt α turns a track's azimuth by about α e^(∓η)/2."""
    p = pairs[abs(pairs.true_q_star) < 2]
    slope = np.sqrt(p.true_Q2_star * (1 - p.true_y_star)) / np.cos(p.true_phi_acop) ** 2
    lever = {sign: np.exp(sign * p.true_eta_e) + np.exp(sign * p.true_eta_h) for sign in (-1, 1)}
    tilt2 = (195e-6 * lever[-1] / 2) ** 2 + (150e-6 * lever[1] / 2) ** 2
    for effect, square in {
        "track angles": 2 * (1e-3 * slope) ** 2,
        "beam divergence": tilt2 * slope**2,
        "momentum spread": (10.9e-4 * p.true_q_star) ** 2,
        "track momentum": 0.0,
    }.items():
        assert effects.rms[effect, "q_star"] == pytest.approx(np.sqrt(np.mean(square)), rel=0.1, abs=1e-12), (
            effect
        )


def test_only_an_ignored_crossing_angle_costs_80_MeV(effects):
    rms = effects.rms[:, "q_star"]
    assert rms["ignored crossing angle"] == pytest.approx(0.080, rel=0.12)
    parts = rms[["track angles", "beam divergence", "momentum spread"]]
    assert rms["tracker and beams"] == pytest.approx(np.linalg.norm(parts), rel=0.08)


def test_radiation_counts_against_the_born_value(effects, sample):
    assert effects.width68["QED radiation", "qT"] > 0.2
    assert effects.width68["QED radiation", "q_star"] < 0.005
    born = read_born(str(sample), qc.Card(), 5800).collisions
    radiated, kept = born.radiated(seed=1)
    fraction = 1 - np.linalg.norm(radiated.electron[:, :3], axis=1) / np.linalg.norm(
        born.electron[:, :3], axis=1
    )
    # Each of two legs loses over a tenth with a chance of b (ln 10 − 0.65), where b = 0.041 at Q² = 30 GeV².
    assert np.mean(fraction[kept] > 0.1) == pytest.approx(2 * 0.041 * 1.65, rel=0.25)


def test_the_scan_runs_from_the_beams_floor_to_a_width_in_proportion_to_the_angle(found, effects):
    scan = found.scan.query("observable == 'q_star'").set_index(["term", "value"])
    per_mrad = effects.width68["track angles", "q_star"]
    assert scan.width68["angle", 10] == pytest.approx(10 * per_mrad, rel=0.08)
    assert scan.width68["angle", 0.1] == pytest.approx(effects.width68["beam divergence", "q_star"], rel=0.15)
    assert np.all(np.diff(scan.width68["scattering"]) > 0)
    assert found.needed(10) == pytest.approx(effects.width68["tracker", "qT"] / 10 / per_mrad, rel=0.15)
    assert np.isnan([found.needed(1), found.needed(1000)]).all()


def test_command_generates_events_and_draws(qstar, tmp_path):
    result = qstar("budget", "--beams", "10x100", "-n", 200, "--json", "--plot", tmp_path / "budget.pdf")
    printed = json.loads(result.stdout, parse_constant=pytest.fail)
    assert printed["title"].startswith("10x100 GeV")
    assert [row["gain"] for row in printed["effects"] if row["effect"] == "track momentum"] == [None, None]
    assert (tmp_path / "budget.pdf").read_bytes().startswith(b"%PDF")


def test_command_prints_a_table_for_the_first_events_of_a_file(qstar, sample):
    text = qstar("budget", sample, "-n", 300, "--divergence", "0,0,0,0").stdout
    assert "of 300 events" in text
    assert "beam divergence 0 0 0 0 0 0 -" in " ".join(text.split())


def test_events_that_are_not_ideal_are_refused(qstar, tmp_path):
    generate(tmp_path / "real.root", 20, divergence=True)
    result = qstar("budget", tmp_path / "real.root")
    assert result.exit_code == 1
    assert "real.root: its beams cross at an angle or vary" in result.stderr


@pytest.mark.parametrize(
    ("options", "words"),
    [
        (["--beams", "7x77"], "give your own numbers"),
        (["--crossing-angle", "-25"], "looks like mrad"),
        (["--divergence", "1e-4"], "four numbers"),
        (["--below", "0"], "above 0"),
        (["events.root", "--beams", "10x100"], "not both"),
    ],
)
def test_bad_options_are_refused_before_any_work(qstar, options, words):
    result = qstar("budget", *options)
    assert result.exit_code == 2
    assert words in result.stderr
