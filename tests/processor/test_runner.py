"""`SIDISProcessor` under coffea's own Runner."""

import shutil

import awkward as ak
import hist
import numpy as np
import pytest
from coffea import processor
from coffea.analysis_tools import PackedSelection, Weights
from compare import assert_same_result
from pytest import approx

import qstar_coffea as qc


def run(fileset, analysis, executor=None, schema=None):
    executor = executor or processor.IterativeExecutor(status=False)
    runner = processor.Runner(executor=executor, schema=schema or qc.EICSchema, chunksize=2000)
    return analysis.result(runner(fileset, processor_instance=analysis, treename="events"))


def test_on_a_two_process_cluster_it_gives_what_qstar_run_gives(sample, sample_result, client):
    result = run(
        {"events": [str(sample)]}, qc.SIDISProcessor(), processor.DaskExecutor(client=client, status=False)
    )
    assert_same_result(result, sample_result)
    assert result.summary["figures"][0]["yield"] == approx(sample_result.summary["figures"][0]["yield"])


def test_a_users_cuts_weights_and_histograms(sample, sample_result, tmp_path):
    def select(events):
        selection = PackedSelection()
        selection.add("hard electron", events.electron.pt > 5)
        return selection

    def weights(events):
        factors = Weights(len(events))
        factors.add("trigger", np.full(len(events), 0.5))
        return factors

    analysis = qc.SIDISProcessor(
        select=select,
        weights=weights,
        pair_cuts={"fast": lambda pairs: pairs["z"] > 0.3},
        histograms={
            "mine": [hist.axis.Regular(7, 0, 1, name="z"), hist.axis.Variable([-1, 0, 1], name="x_F")]
        },
    )
    run({"events": [str(sample)]}, analysis).save(tmp_path / "out", report=False)
    result, pairs = qc.Result.load(tmp_path / "out"), sample_result.pairs()
    wanted = pairs[
        pairs.true_selected & (pairs.true_p_e / np.cosh(pairs.true_eta_e) > 5) & (pairs.true_z > 0.3)
    ]
    assert result.summary["cutflow"]["true"]["pairs passing fast"] == len(wanted) > 100
    assert "events passing hard electron" in result.summary["cutflow"]["true"]
    expected = np.histogram(wanted.true_z, 7, (0, 1), weights=0.5 * wanted.scaled_weight)[0]
    assert result.histogram("mine")[0, "true", :, sum].values() == approx(expected)


def test_a_file_listed_twice_is_refused(sample, tmp_path):
    copy = shutil.copy(sample, tmp_path / "copy.root")
    with pytest.raises(qc.QstarError, match=r"same file twice.*copy\.root"):
        run({"events": [str(sample), str(copy)]}, qc.SIDISProcessor())


def test_a_file_in_two_datasets_is_refused(parts):
    with pytest.raises(qc.QstarError, match=r"same file twice: .*part 0\.root in a, .*part 0\.root in b"):
        run({"a": [str(parts[0])], "b": [str(parts[0]), str(parts[1])]}, qc.SIDISProcessor())


def test_wrong_additions_are_named(sample):
    with pytest.raises(qc.UsageError, match="did you mean 'q_star'"):
        qc.SIDISProcessor(histograms={"mine": [hist.axis.Regular(2, 0, 1, name="qstar")]})
    with pytest.raises(qc.UsageError, match="reserved"):
        qc.SIDISProcessor(histograms={"qT": [hist.axis.Regular(2, 0, 1, name="qT")]})
    with qc.open_source(sample) as source:
        with pytest.raises(qc.UsageError, match="one value per event"):
            qc.SIDISProcessor(select=lambda events: ak.Array([True])).process(source.events(0, 5))
        with pytest.raises(qc.UsageError, match=r"EICSchema\.using\(tracks='Mine'\)"):
            qc.SIDISProcessor({"reconstruction": {"collection": "Mine"}}).process(source.events(0, 5))
