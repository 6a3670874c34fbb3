"""Weights, samples that overlap in Q², and merging."""

import awkward as ak
import numpy as np
import pytest
from compare import assert_same_result
from pytest import approx

import qstar_coffea as qc


def total(result):
    return result.counts("q_star", "true").sum(flow=True).value


def hard(gen):
    """The events above Q² = 40 GeV²."""
    electron = ak.firsts(gen[(gen.status == 1) & (gen.pdg == 11)])
    return gen[ak.fill_none(2 * 18 * (electron.p + electron.pz) > 40, False)]


@pytest.fixture(scope="module")
def samples(write_part, tmp_path_factory):
    folder = tmp_path_factory.mktemp("samples")
    low = write_part(folder / "low.root", 0, 1000)
    high = write_part(folder / "high.root", 1000, 5000, cross_section=12_000.0, change=hard)
    return {
        "low": {"files": [low], "metadata": {"Q2_min": 16}},
        "high": {"files": [high], "metadata": {"Q2_min": 40}},
    }


def test_a_common_factor_on_the_weights_drops_out(parts, write_part, tmp_path):
    assert total(qc.run(write_part(tmp_path / "a.root", 0, 400, weight=2.5))) == approx(
        total(qc.run(parts[0]))
    )


def test_the_filesets_cross_section_and_the_cards_luminosity(parts, parts_result):
    result = qc.run(
        {"a": {"files": parts, "metadata": {"cross_section": 78_000}}},
        card={"normalisation": {"luminosity": 1}},
    )
    assert total(result) == approx(total(parts_result) * 2 / 10)
    assert result.spectrum("qT")["dsigma"].to_numpy() == approx(
        2 * parts_result.spectrum("qT")["dsigma"].to_numpy()
    )


def test_without_one_cross_section_nothing_is_normalised(parts, write_part, samples, tmp_path):
    for inputs, reason in (
        (write_part(tmp_path / "a.root", 0, 100, cross_section=None), "has no cross section"),
        ([parts[2], *samples["high"]["files"]], "has 3.9e+04 pb, but"),
        ({"a": parts[2:], "b": samples["high"]["files"]}, "give Q2_min and Q2_max"),
    ):
        result = qc.run(inputs)
        assert (result.luminosity, total(result)) == (None, result.summary["pairs"]["true"])
        assert reason in result.notes[-1]
        assert result.spectrum("qT")["dsigma"].isna().all()


def test_overlapping_samples_share_the_events_that_both_cover(samples, tmp_path):
    result = qc.run(samples, tmp_path / "out", skim=True, report=False)
    pairs = result.pairs().query("true_selected")
    low, high = 1000 / 39_000, result.select("high").summary["events_read"] / 12_000
    weights = 10_000 / np.where(pairs.true_Q2 < 40, low, low + high)
    assert pairs.scaled_weight.to_numpy() == approx(weights)
    assert result.counts("qT", "true").values() == approx(
        np.histogram(pairs.true_qT, 20, (0, 4), weights=weights)[0]
    )
    assert total(result.select("low")) == approx(10_000 / low * np.sum(pairs.dataset == "low"))


def test_closed_ranges_add(parts, samples):
    closed = {"files": parts[2:], "metadata": {"Q2_min": 16, "Q2_max": 40}}
    result = qc.run({"closed": closed, "high": samples["high"]})
    assert total(result) == approx(total(result.select("closed")) + total(result.select("high")))


def run_each(jobs, folder, **options):
    folders = [folder / f"job{i}" for i in range(len(jobs))]
    for job, out in zip(jobs, folders, strict=True):
        qc.run(job, out, report=False, **options)
    return folders


def test_merged_jobs_equal_one_run(qstar, parts, parts_result, tmp_path):
    folders = run_each([parts[:1], parts[1:]], tmp_path, skim=True)
    assert qstar("merge", *folders, "-o", tmp_path / "all", "--no-report").exit_code == 0
    merged = qc.Result.load(tmp_path / "all")
    assert_same_result(merged, parts_result)
    assert total(merged) == approx(total(parts_result))
    assert merged.pairs().query("true_selected").scaled_weight.sum() == approx(total(parts_result))


def test_merging_overlapping_samples_needs_their_splits(qstar, samples, tmp_path):
    jobs = [{name: sample} for name, sample in samples.items()]
    refused = qstar("merge", *run_each(jobs, tmp_path / "plain"), "-o", tmp_path / "all")
    assert refused.exit_code == 1
    assert "normalisation.Q2_splits" in refused.stderr
    folders = run_each(jobs, tmp_path / "split", card={"normalisation": {"Q2_splits": [40]}})
    assert total(qc.merge(folders)) == approx(total(qc.run(samples)))


def test_merge_refuses_other_cards_and_shared_input(qstar, parts, tmp_path):
    folders = run_each([parts[:2], parts[1:]], tmp_path)
    qc.run(parts[2], tmp_path / "other", card={"cuts": {"z": {"min": 0.2}}}, report=False)
    for second, message in (
        (folders[1], "both read"),
        (folders[0], "both read"),
        (tmp_path / "other", "cuts.z.min"),
    ):
        run = qstar("merge", folders[0], second, "-o", tmp_path / "all")
        assert (run.exit_code, (tmp_path / "all").exists()) == (1, False)
        assert message in run.stderr
