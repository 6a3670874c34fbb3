"""Sparse histograms against dense ones, in memory and on disk."""

import zipfile

import hist
import numpy as np
import pytest
import uhi.io
import uhi.io.zip
from pytest import approx

import qstar_coffea as qc
from qstar_coffea.histograms.reduction import reduced
from qstar_coffea.histograms.sparse import Sparse
from qstar_coffea.tallies import uhi_zip

CELLS = {"bins": {"z": [0.05, 0.2, 1.0], "x": [0.001, 0.01, 1.0]}, "resolution": {"by_cell": True}}


@pytest.fixture
def dense():
    rng = np.random.default_rng(0)
    axes = (
        hist.axis.IntCategory([211, 321], name="pdg", overflow=False),
        *(hist.axis.Regular(300, 0, 1, name=n) for n in "ab"),
    )
    values = rng.choice([211, 321], 500), *rng.normal(0.5, 0.4, (2, 500))
    return hist.Hist(*axes, storage=hist.storage.Weight()).fill(*values, weight=rng.normal(1, 1, 500))


def test_it_adds_scales_and_reduces_as_hist_does(dense):
    expected = (dense * 3 + dense)[{"pdg": hist.loc(321)}].project("b", "a")
    for total in Sparse.of(dense) * 3 + Sparse.of(dense), Sparse.of(dense) * 3 + dense, dense * 3 + dense:
        for keep in ("b", "a"), ("a",):
            found = reduced(total, keep, {"pdg": 321})
            np.testing.assert_allclose(
                found.values(flow=True), expected.project(*keep).values(flow=True), atol=1e-12
            )
            np.testing.assert_allclose(
                found.variances(flow=True), expected.project(*keep).variances(flow=True), atol=1e-12
            )


def test_it_is_stored_by_its_filled_bins_in_a_form_that_uhi_reads(dense, tmp_path):
    with zipfile.ZipFile(tmp_path / "h.zip", "w") as archive:
        uhi_zip.write(archive, "h", dense)
    assert (tmp_path / "h.zip").stat().st_size < 20_000
    with zipfile.ZipFile(tmp_path / "h.zip") as archive:
        assert (
            uhi_zip.read(archive, "h", sparse=False)
            == uhi_zip.read(archive, "h", sparse=True).dense()
            == dense
        )
        if hasattr(uhi.io, "from_sparse"):
            assert hist.Hist(uhi.io.from_sparse(uhi.io.zip.read(archive, "h"))) == dense


def test_an_absurd_stored_size_is_refused_before_it_is_allocated(tmp_path):
    huge = Sparse(*(hist.axis.Regular(100_000, 0, 1, name=name) for name in "ab"))
    with zipfile.ZipFile(tmp_path / "h.zip", "w") as archive:
        uhi_zip.write(archive, "h", huge)
    with (
        zipfile.ZipFile(tmp_path / "h.zip") as archive,
        pytest.raises(ValueError, match="160 GB, above the limit of 4 GB"),
    ):
        uhi_zip.read(archive, "h", sparse=False)


def test_the_resolution_in_a_cell_is_that_of_its_pairs(parts, tmp_path):
    qc.run(
        parts,
        tmp_path / "out",
        card=CELLS | {"output": {"skim_variables": ["x_da"]}},
        skim=True,
        report=False,
    )
    result = qc.Result.load(tmp_path / "out")
    pairs = (
        result.pairs().query("true_selected and true_z < 0.2 and true_x >= 0.01").dropna(subset="reco_q_star")
    )
    row = result.resolution("q_star", below=10, z=0.1, x=0.1).iloc[0]
    residual = (pairs.reco_q_star - pairs.true_q_star)[abs(pairs.true_q_star) < 10]
    assert (row.entries, row.bias, row.rms) == approx((len(residual), residual.mean(), residual.std(ddof=0)))
    assert len(residual) > 100
    parts = [result.compare("qT", below=10, z=z)["entries"] for z in (0.1, 0.5)]
    assert sum(parts).to_numpy() == approx(result.compare("qT", below=10)["entries"].to_numpy())


def test_cells_need_asking_for_and_stay_within_the_limit(sample, sample_result):
    with pytest.raises(qc.UsageError, match="by_cell = true"):
        sample_result.resolution("qT", z=0.1)
    dense = sum(
        16e-6 * h.size
        for h in qc.SIDISProcessor(CELLS)._booking.allocate().values()
        if isinstance(h, hist.Hist)
    )
    tight = CELLS | {"output": {"memory_limit_MB": dense + 0.5}}
    qc.SIDISProcessor(tight)
    with pytest.raises(qc.UsageError, match="above the limit"):
        qc.run(sample, card=tight)
