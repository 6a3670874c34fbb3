"""What is stored for unfolding and for errors by event, against sums over a table of the pairs."""

import awkward as ak
import numpy as np
import pytest
from jets import CARD, Q_STAR, X, Z, analysed, jets
from pytest import approx

import qstar_coffea as qc
from qstar_coffea.histograms.sparse import Sparse
from qstar_coffea.histograms.unfolding import entries
from qstar_coffea.studies.unfolding.stored import Space, products
from qstar_coffea.tallies.by_event import spectrum_variances, yield_variance

EVENTS = jets(600, 1, weighted=True).events
TWO_SPECIES = CARD.changed(hadrons={"pdg": [321, 211], "identify": "charge"})
TRIGGER = {"reco_weights": lambda events: 0.5 + 0.1 * ak.to_numpy(ak.num(events.reco))}


@pytest.fixture(scope="module")
def table():
    pairs = ak.to_dataframe(qc.SIDISProcessor(TWO_SPECIES, **TRIGGER).pairs(EVENTS)).reset_index(drop=True)
    return pairs.query("pdg == 211").assign(true_weight=lambda rows: rows.weight)


@pytest.fixture(scope="module")
def result():
    return analysed(EVENTS, card=TWO_SPECIES, **TRIGGER)


def by_event(table, level):
    """Each event's sum of weights in each bin of |q*|, z and x, with flow bins."""
    rows = table[table[f"{level}_selected"]]
    columns = [rows.entry, abs(rows[f"{level}_q_star"]), rows[f"{level}_z"], rows[f"{level}_x"]]
    edges = [np.arange(len(EVENTS) + 1), *([-9, *own, 1e9] for own in (Q_STAR, Z, X))]
    return np.histogramdd(np.transpose(columns), edges, weights=rows[f"{level}_weight"])[0]


@pytest.mark.parametrize("level", ["true", "reco"])
def test_variances_by_event_in_a_cell_and_in_any_sum_of_cells(result, table, level):
    sums = by_event(table, level)
    for bins, own in [
        ({}, sums.sum(axis=(2, 3))),
        ({"z": 0.2}, sums[:, :, 1].sum(axis=2)),
        ({"z": 0.3, "x": 0.02}, sums[:, :, 2, 1]),
    ]:
        found = spectrum_variances(result, "abs_q_star", level, 211, **bins)
        assert found == approx((own**2).sum(axis=0)[1:-1])
        assert (found > 1.3 * result.counts("abs_q_star", level, pdg=211, **bins).variances()).all()
    assert yield_variance(result, level, 211) == approx((sums.sum(axis=(1, 2, 3)) ** 2).sum())


def test_the_stored_sums_give_the_covariance_of_all_bins_at_both_levels(result, table):
    space = Space.of_pairs(result.card, "abs_q_star", 211, result)
    response, (P, C) = space.response(result), products(result, [space])
    mixed = response.mixed.toarray()
    own = np.block([[np.diag(response.true.variance), mixed.T], [mixed, np.diag(response.reco.variance)]])
    sums = np.hstack(
        [by_event(table, level).reshape(len(EVENTS), -1)[:, space.used] for level in ("true", "reco")]
    )
    assert np.allclose(own + (P.T @ C @ P).toarray(), sums.T @ sums)


def test_grouped_bins_keep_the_covariance_of_whole_cells(table):
    card = TWO_SPECIES.changed(spectra={"abs_q_star": {"bins": 400, "start": 0.0, "stop": 2.0}})
    result = analysed(EVENTS, card=card, **TRIGGER)
    space = Space.of_pairs(card, "abs_q_star", 211, result)
    P, C = products(result, [space])
    assert isinstance(result._sums("products_abs_q_star_sums"), Sparse)
    assert P.shape[0] < 16 * 402
    cells, n = np.eye(16)[space.used % 16], len(space.used)
    whole = np.diag(space.counts(result, "reco").variance) + (P.T @ C @ P).toarray()[n:, n:]
    sums = by_event(table, "reco").sum(axis=1).reshape(-1, 16)
    assert np.allclose(cells.T @ whole @ cells, sums.T @ sums)


def test_chunks_batches_and_slices_of_Q2_change_nothing(result, monkeypatch):
    monkeypatch.setattr(entries, "_BATCH", 300)
    card = TWO_SPECIES.changed(normalisation={"Q2_splits": [200.0]})
    parts = analysed(EVENTS[:250], EVENTS[250:], card=card, **TRIGGER)
    names = [
        name for name in result._any if name.startswith(("migration_", "products", "partners", "inclusive"))
    ]
    assert len(names) > 10
    for name in names:
        ours, theirs = (Sparse.of(own._sums(name)).filled() for own in (result, parts))
        assert np.array_equal(ours[0], theirs[0])
        assert np.allclose(ours[1], theirs[1])


def test_a_fine_binning_keeps_a_response_for_the_nominal_analysis_alone():
    bins = {name: {"bins": n, "start": 0.01, "stop": 1.0} for name, n in (("x", 12), ("Q2", 8), ("z", 8))}
    card = {"hadrons": {"pdg": [211, -211, 321]}, "bins": bins, "variations": {str(i): {} for i in range(10)}}
    booking = qc.SIDISProcessor(card)._booking
    assert {"migration_qT_sums", "products_qT_sums", "partners_qT_sums"} <= booking.sparse
    assert not booking.family["migration_qT_sums"].varied
