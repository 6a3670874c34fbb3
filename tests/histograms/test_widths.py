import hist
import numpy as np
import pytest
from pytest import approx

from qstar_coffea.histograms.residuals import ABSOLUTE, Residual, add_residuals, power_axis, residual_axis
from qstar_coffea.histograms.widths import widths


def measured(residuals, weights=None):
    one = hist.axis.Integer(0, 1, underflow=False, overflow=False, name="cell")
    counts, sums = (
        hist.Hist(axis, one, storage=hist.storage.Weight()) for axis in (residual_axis(), power_axis())
    )
    weights = np.ones(len(residuals)) if weights is None else weights
    cell, true = np.zeros(len(residuals), int), np.zeros(len(residuals))
    add_residuals([((counts, sums), weights)], cell, [Residual(residuals, true, ABSOLUTE)])
    finite = np.isfinite(residuals)
    by_hist = hist.Hist(residual_axis()).fill(residuals[finite], weight=weights[finite])
    assert counts.values(flow=True)[:, 0] == approx(by_hist.values(flow=True))
    return widths(
        counts.values(flow=True)[:, 0], residual_axis().edges, sums.values()[:, 0], sums.variances()[0, 0]
    )


@pytest.mark.parametrize("sigma", [1e-5, 0.008, 0.42, 50.0])
def test_no_width_is_distorted_by_binning_or_overflow(sigma):
    residuals = np.append(np.random.default_rng(1).normal(0.3 * sigma, sigma, 20_000), [1e6, np.nan])
    found, finite = measured(residuals), residuals[:-1]
    assert found["width68"] == approx(np.diff(np.quantile(finite, [0.158655, 0.841345]))[0] / 2, rel=0.005)
    assert (found["entries"], found["bias"], found["rms"]) == approx((20_001, finite.mean(), finite.std()))


def test_errors_match_the_spread_of_weighted_toys():
    rng = np.random.default_rng(2)
    toys = [measured(rng.laplace(0.1, 0.1, 2000), rng.uniform(0.2, 2, 2000)) for _ in range(300)]
    for name in ("bias", "rms", "width68"):
        spread = np.std([toy[name] for toy in toys])
        assert np.mean([toy[f"{name}_error"] for toy in toys]) == approx(spread, rel=0.12)


def test_what_cannot_be_told_is_nan():
    rng = np.random.default_rng(3)
    assert np.isnan(measured(np.zeros(0))["rms"])
    assert np.isnan(measured(rng.normal(size=5))["width68"])
    assert np.isnan(measured(rng.normal(1.0, 0.01, 1000))["width68"])
    assert np.isnan(measured(rng.normal(0, 1e4, 1000))["width68"])
    assert measured(np.zeros(100))["width68"] == 0
