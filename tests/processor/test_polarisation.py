from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import qstar_coffea as qc
from qstar_coffea import theory
from qstar_coffea.studies.asymmetries import asymmetries

CARD = qc.Card.load(Path(__file__).parents[2] / "processors" / "spin.toml")


def skim(source, folder, card, **options):
    result = qc.run(source, folder, card=card, skim=True, report=False, **options)
    return result, result.pairs()


@pytest.fixture(scope="module")
def injected(sample, tmp_path_factory):
    card = CARD.changed(output={"skim_variables": ["epsilon"]})
    return skim(sample, tmp_path_factory.mktemp("spin") / "out", card)


def test_an_event_has_one_fair_state(injected):
    by_event = injected[1].groupby("entry")[["helicity", "spin_x", "spin_y", "spin_z"]]
    assert (by_event.size() > 1).any() and (by_event.nunique() == 1).all(axis=None)
    states = by_event.first().value_counts()
    assert set(states.index) == {(h, 0, s, 0) for h in (-0.7, 0.7) for s in (-0.7, 0.7)}
    assert (abs(states - states.mean()) < 4 * np.sqrt(states.mean())).all()


def test_chunks_and_slices_change_nothing_but_the_seed_does(sample, injected, tmp_path):
    card = injected[0].card.changed(normalisation={"Q2_splits": [40.0]})
    result, pairs = skim(sample, tmp_path / "chunked", card, chunk_size=2111)
    pd.testing.assert_frame_equal(pairs, injected[1])
    pd.testing.assert_frame_equal(asymmetries(result, "x"), asymmetries(injected[0], "x"))
    _, other = skim(sample, tmp_path / "seeded", CARD.changed(spin={"seed": 2}))
    assert 0.45 < np.mean(other["helicity"] == pairs["helicity"]) < 0.55


def test_the_weight_is_the_ratio_of_cross_sections(injected):
    pairs = injected[1].query("true_selected and true_z < 1 and true_PhT < 3")
    point = {name: pairs[f"true_{name}"].to_numpy() for name in ("x", "y", "z", "PhT", "phi_h")}
    point["Q"] = np.sqrt(pairs["true_Q2"].to_numpy())
    spin = theory.Spin(*pairs[["helicity", "true_S_L", "true_S_T", "true_phi_S"]].to_numpy().T)
    tmds = theory.GaussianTMDs(f1T=-0.4, h1=0.3, H1=1, g1T=0.4, g1L=0.4, h1_perp=0, h1L=0, h1T=0)
    ratio = theory.cross_section(tmds, **point, spin=spin) / theory.cross_section(tmds, **point)
    assert pairs["spin_weight"].to_numpy() == pytest.approx(ratio) and ratio.std() > 0.05
    assert (pairs["weight"] == pairs["spin_weight"]).all()


def test_the_sums_give_what_a_loop_over_the_skim_does(injected):
    """Summed over bins, with several pairs to an event."""
    result, pairs = injected[0], injected[1].query("true_selected and 0.15 <= true_z < 0.3")
    h, S, eps, helicity = (pairs[name] for name in ("true_phi_h", "true_phi_S", "true_epsilon", "helicity"))
    transverse = {
        "sivers": np.sin(h - S),
        "collins": eps * np.sin(h + S),
        "pretzelosity": eps * np.sin(3 * h - S),
        "worm_gear_T": helicity * np.sqrt(1 - eps**2) * np.cos(h - S),
    }
    f = pd.DataFrame(transverse).mul(pairs["true_S_T"], axis=0)
    f["LU"] = helicity * np.sqrt(2 * eps * (1 - eps)) * np.sin(h)
    weighted = f.mul(pairs["scaled_weight"], axis=0)
    inverse, by_event = np.linalg.inv(f.T @ weighted), weighted.groupby(pairs["entry"]).sum().to_numpy()
    table = asymmetries(result, None, level="true", z=0.2).set_index("name").loc["phi_h_" + f.columns]
    assert table["value"].to_numpy() == pytest.approx(inverse @ weighted.sum())
    assert table["error"].to_numpy() == pytest.approx(np.linalg.norm(by_event @ inverse, axis=0))


def test_a_card_without_states_has_no_trace_of_them(sample, injected, tmp_path):
    plain, pairs = skim(sample, tmp_path / "plain", None)
    assert not [name for name in (*plain.names, *pairs) if "spin" in name or "helicity" in name]
    bare = injected[1]["scaled_weight"] / injected[1]["spin_weight"].fillna(1)
    assert bare.to_numpy() == pytest.approx(pairs["scaled_weight"].to_numpy())
    with pytest.raises(qc.UsageError, match="no spin states"):
        asymmetries(plain)


def ntuple(path, spin, coordinates=("pt", "eta", "phi"), **changes):
    """Three rows of one event: a usual pair, one with z above 1, and a usual one again."""
    rows = {"e_pt": 10.0, "e_eta": -1.0, "e_phi": 0.3, "h_pt": [3.0, 30.0, 2.0], "h_eta": 0.5, "h_phi": 3.3}
    pd.DataFrame(rows | {"hel": 1.0, "sx": 0.0, "sy": 1.0, "sz": 0.0} | changes).to_parquet(path)
    e, h = ({c: f"{name}_{c}" for c in coordinates} for name in "eh")
    columns = {"true": {"electron": e, "hadron": h | {"pdg": 211}}, "helicity": "hel"}
    columns |= {f"spin_{axis}": f"s{axis}" for axis in "xyz"}
    beams = {"lepton_energy": 18.0, "hadron_energy": 275.0}
    return qc.Card.load({"columns": columns, "beams": beams, "spin": spin}).without_cuts()


def test_rows_of_one_event_share_their_state(tmp_path):
    card = ntuple(tmp_path / "a.parquet", {"states": "random"}, h_pt=np.linspace(1, 3, 30))
    _, pairs = skim(tmp_path / "a.parquet", tmp_path / "out", card)
    assert len(pairs) == 30 and len(pairs[["helicity", "spin_y"]].drop_duplicates()) == 1


def test_pairs_outside_the_theory_or_without_a_state_are_counted(tmp_path):
    spin = {"states": "columns", "nucleon_polarisation": 0.5, "inject": {"sivers": 0.5}}
    card = ntuple(tmp_path / "a.parquet", spin, sy=[-1, 1, np.nan])
    result, pairs = skim(tmp_path / "a.parquet", tmp_path / "out", card)
    assert pairs["spin_y"][:2].tolist() == [-0.5, 0.5]
    assert pairs["spin_weight"].isna().tolist() == (pairs["weight"] == 1).tolist() == [False, True, True]
    undefined = result.summary["undefined"]["true"]
    assert (undefined["spin_weight"], undefined["q_star modulations"]) == (2, 1)


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"hel": -99.0}, "helicity has the size 99"),
        ({"sx": 1.0}, "spin vector has the size 1.41"),
        ({"coordinates": ("eta", "phi")}, "needs true momenta"),
    ],
)
def test_unfit_input_is_refused(tmp_path, changes, message):
    card = ntuple(tmp_path / "a.parquet", {"states": "columns", "inject": {"sivers": 0.5}}, **changes)
    with pytest.raises(qc.InputError, match=rf"a\.parquet.*{message}"):
        qc.run(tmp_path / "a.parquet", card=card)


def test_missing_columns_are_refused(sample):
    with pytest.raises(qc.InputError, match="no column map names helicity"):
        qc.run(sample, card={"spin": {"states": "columns"}})


@pytest.mark.parametrize(
    ("spin", "message"),
    [
        ({"inject": {"sivers": 0.1}}, "need states"),
        ({"states": "random", "inject": {"silvers": 0.1}}, "did you mean 'sivers'"),
        ({"states": "random", "inject": {"sivers": 2}}, "must be at most 1"),
        ({"states": "random", "direction": [0, 0, 0]}, "cannot be zero"),
        ({"states": "random", "edges": [-1, 1]}, "from 0 or more"),
    ],
)
def test_a_wrong_card_is_refused(spin, message):
    with pytest.raises(qc.UsageError, match=message):
        qc.Card.load({"spin": spin})
