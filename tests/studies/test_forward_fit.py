"""The fit gives back what went into exact events. benchmarks/prediction.py does the same with a million."""

import json
from dataclasses import replace
from functools import cache
from pathlib import Path

import awkward as ak
import pytest
from drawn import CLOSURE, analysed, drawn

import qstar_coffea as qc
from qstar_coffea.simulation import truth_collections, write_events
from qstar_coffea.studies.fit import fit
from qstar_coffea.studies.measurement import fit_result

OMEGA3, AT = 0.76, {"x": 0.1, "z": 0.15}


@cache
def events(wide):
    return drawn(150_000, OMEGA3, seed=1, wide=wide)


def closes(found):
    return found.fit.status == "ok" and abs(found.fit.mean[2] - OMEGA3) < 2.5 * found.fit.std[2]


@pytest.mark.parametrize("case", CLOSURE)
def test_q_star_closes_where_the_leading_power_does_not(case):
    wide, card = CLOSURE[case]
    result = analysed(events(wide), card)
    exact, old = (fit_result(result, prior=True, at=AT, leading_power=flag) for flag in (False, True))
    assert closes(exact)
    assert abs(old.fit.mean[2] - OMEGA3) > 4 * exact.fit.std[2]
    assert ("is cut away" if "lam" in card.get("cuts", ()) else "is MISSING") in exact.notes[3]
    if wide:
        assert fit(exact.spectrum, prior=True, below=4).mean == pytest.approx(exact.fit.mean)


def test_a_skim_gives_the_tail_and_the_pairs_of_an_angular_cell(tmp_path):
    gen = ak.with_field(drawn(120_000, OMEGA3, seed=2, wide=True, flat_tail=0.3).gen, 0.0, "charge")
    write_events(tmp_path / "events.root", [truth_collections(gen)])
    card = {
        "selection": {"method": "angular"},
        "bins": {"z": [0.11, 0.28]},
        "reconstruction": {"source": "none"},
    }
    result = qc.run(tmp_path / "events.root", tmp_path / "out", card=card, skim=True, report=False)
    bare = replace(result, _skim=())
    lacking, given = (fit_result(bare, prior=True, at=AT, simulation=other) for other in (None, result))
    assert "taken from the simulation" in given.notes[3]
    assert closes(given)
    assert closes(fit_result(result, prior=True, at=AT))
    assert lacking.fit.mean[2] - OMEGA3 > 4 * given.fit.std[2]


@pytest.mark.parametrize(
    ("settings", "name"),
    [
        ({"card": {"cuts": {"y_jb": {"min": 0.01}}}}, "y_jb"),
        ({"card": {"selection": {"method": "da"}}}, "x_da"),
        ({"card": {"cuts": {"S_T": {"max": 2}}}}, "S_T"),
        ({"pair_cuts": {"forward": lambda pairs: pairs["x_F"] > 0}}, "'forward'"),
    ],
)
def test_a_cut_that_the_model_cannot_follow_is_refused_by_name(settings, name, sample):
    processor = qc.SIDISProcessor(**settings)
    with qc.open_source(sample) as source:
        result = processor.result(processor.process(source.events(0, 300)))
    with pytest.raises(qc.UsageError, match=f"cannot follow .*{name}"):
        fit_result(result, prior=True)
    assert fit_result(result, prior=True, leading_power=True).fit.std[2] > 0


@pytest.mark.parametrize(("observable", "level"), [("q_star", "reco"), ("qT", "true")])
def test_a_result_of_version_1_is_fitted_with_or_without_its_skim(qstar, observable, level):
    folder = Path(__file__).parents[1] / "compatibility/result_v1"
    options = "--observable", observable, "--level", level, "--bin", "z=0.1", "--hadron", "pi+"
    assert (
        json.loads(qstar("fit", folder, *options, "--prior", "--json").stdout)["status"] == "prior_dominated"
    )
    found = fit_result(
        replace(qc.Result.load(folder), _skim=()), observable, level=level, bins={"z": 0.1}, prior=True
    )
    assert "GUESSED to be even in ln z from 0.05 to 0.2" in found.notes[2]
    assert found.fit.status == "prior_dominated"
