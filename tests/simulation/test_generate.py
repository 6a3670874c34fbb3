import json
import sys

import awkward as ak
import numpy as np
import pytest
import uproot

from qstar_coffea.errors import QstarError
from qstar_coffea.simulation import generate, generator, pythia
from qstar_coffea.simulation.pythia import CrossSection

NARROW = [f"PhaseSpace:{cut}" for cut in ("mHatMin=40.5", "mHatMax=48.2", "pTHatMin=17.3", "pTHatMax=18.3")]


def test_default_events(head_on):
    assert head_on["EventHeader.eventNumber"][:, 0].tolist() == list(range(600))
    assert ak.all(head_on["EventHeader.weight"] == 1)
    assert head_on.pdg[head_on.status == 4].tolist() == [[2212, 11]] * 600
    assert np.allclose(head_on.lepton.z, -18) and np.allclose(head_on.proton.t, 275)
    assert head_on.imbalance() < 1e-7
    assert ak.all(ak.sum(head_on["MCParticles.charge"][head_on.status == 1], axis=1) == 0)
    assert 16 < ak.min(head_on.Q2) < 16.5
    assert head_on["GenCrossSection"][-1] == pytest.approx(
        39200, abs=3 * head_on.record["cross_section_error_pb"]
    )
    assert head_on.record["cross_section_error_pb"] < 0.03 * 39200


def test_decays_conserve_momentum_through_the_relations(head_on):
    def related(name, event, row):
        begin, end = (head_on[f"MCParticles.{name}_{edge}"][event, row] for edge in ("begin", "end"))
        return head_on[f"_MCParticles_{name}.index"][event, begin:end].tolist()

    decays = ak.argmax(head_on.status == 2, axis=1)[:30].tolist()
    assert decays.count(None) < 10
    for event, row in enumerate(decays):
        if row is not None:
            daughters = related("daughters", event, row)
            px = head_on["MCParticles.momentum.x"][event]
            assert ak.sum(px[daughters]) == pytest.approx(px[row], abs=1e-9)
            assert [related("parents", event, d) for d in daughters] == [[row]] * len(daughters)


def test_workers_do_not_change_the_events(make, monkeypatch):
    monkeypatch.setattr(generator, "BLOCK", 200)
    one, two = (make(402, workers=workers, compact=True) for workers in (1, 2))
    assert all(ak.array_equal(one[name], two[name]) for name in one.branches)
    assert len(np.unique(one.Q2)) == 402
    # The short last block must not decide the cross section.
    assert one["GenCrossSection"][-1] == one.record["cross_section_pb"]
    assert one["GenCrossSection"][-1] == pytest.approx(one["GenCrossSection"][399], rel=0.01)


def test_seeds_and_blocks_share_no_events(make, monkeypatch):
    monkeypatch.setattr(generator, "BLOCK", 10)
    Q2 = [make(20, seed=seed, compact=True).Q2.tolist() for seed in (0, 1, 900_000_001)]
    assert make(5, seed=0, compact=True).Q2.tolist() == Q2[0][:5]
    assert len(np.unique(Q2)) == 60


def test_pooling_is_the_mean_over_all_trials():
    values = np.random.default_rng(0).exponential(size=11_000)
    total = CrossSection()
    for part in np.split(values, [1000]):
        total = total.pooled(CrossSection(part.mean(), part.std() / len(part) ** 0.5, len(part)))
    assert total.value == pytest.approx(values.mean())
    assert total.error == pytest.approx(values.std() / len(values) ** 0.5, rel=1e-3)


@pytest.mark.parametrize(("q2_min", "pb"), [(10, 69275), (1000, 79.451)])
def test_cross_sections_of_epic_productions(make, q2_min, pb):
    assert make(1000, q2_min=q2_min, compact=True).record["cross_section_pb"] == pytest.approx(pb, rel=0.06)


def test_narrow_bin_where_most_tries_fail(make):
    narrow = make(400, q2_min=400, q2_max=401, pythia=NARROW, compact=True)
    wide = make(1000, q2_min=390, q2_max=411, pythia=NARROW[:2], compact=True)
    assert len(narrow.Q2) == 400 and ak.all(abs(narrow.Q2 - 400.5) < 0.501)
    ratio = wide.record["cross_section_pb"] / narrow.record["cross_section_pb"]
    assert ratio == pytest.approx(21, rel=0.15)


def test_command(qstar, read, tmp_path, capfd):
    path = tmp_path / "new folder" / "a:b.root"
    arguments = "--beams 10x100 --positron --q2-min 2 --divergence --momentum-spread 0,1e-3"
    result = qstar("generate", "-n", 100, "-o", path, *arguments.split())
    assert result.exit_code == 0 and "100 events" in result.stdout
    assert capfd.readouterr().out == ""
    events = read(path)
    assert ak.all(events.pdg[:, 1] == -11) and np.allclose(events.lepton.t, 10)
    # Pythia's default limit on x s would leave y < Q²/16.
    y = 1 - events.proton.dot(events.scattered) / events.proton.dot(events.lepton)
    assert ak.any(y > events.Q2 / 16 + 0.1)
    stored = json.loads(uproot.open(path)["qstar_generate"])
    assert stored["divergence"] == [145e-6, 105e-6, 220e-6, 220e-6]
    assert "Beams:idB=-11" in stored["pythia_settings"]


def test_sample_is_what_the_documented_command_makes(make, read, sample):
    shipped, remade = read(sample), make(20, seed=2209, compact=True)
    assert sample.stat().st_size <= 2_000_000 and len(shipped.p) == 5800
    assert ak.almost_equal(shipped.p[:20], remade.p, atol=1e-5)
    assert ak.all((shipped.status == 1) | (shipped.status == 4))


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ("--beams 18", "such as 18x275"),
        ("--beams nanx275", "finite"),
        ("--beams 18x0.5", "at least 1 GeV"),
        ("--q2-min 1e5", "beyond the reach"),
        ("--q2-min 0.1", "ignores a lower one"),
        ("--q2-max 10", "must be above q2_min"),
        ("--crossing-angle -25", "did you mean -0.025?"),
        ("--crossing-angle 0.7", "looks like mrad"),
        ("--divergence 200,200,150,150", "in radians"),
        ("--divergence 1e-4", "four numbers"),
        ("--beams 7x77 --divergence", "your own numbers for 7x77"),
        ("--set PhaseSpace:mHatMn=3", "mHatMn"),
        ("--set PhaseSpace:mHatMin=200", "cannot start"),
        ("--set Random:seed=3", "options of their own"),
        ("--set PDF:lepton=on", "--radiation"),
        ("--card card.toml", "add --reco"),
    ],
)
def test_bad_input_leaves_nothing(qstar, tmp_path, arguments, message):
    result = qstar("generate", "-n", 5, "-o", tmp_path / "events.root", *arguments.split())
    assert result.exit_code == 2 and message in result.stderr
    assert not list(tmp_path.iterdir())


def test_hopeless_cuts_end(tmp_path, monkeypatch):
    monkeypatch.setattr(pythia, "_PATIENCE", 200)
    with pytest.raises(QstarError, match="made 0 events"):
        generate(tmp_path / "events.root", 5, q2_max=16.000001)


def test_without_pythia(qstar, tmp_path, monkeypatch):
    monkeypatch.setitem(sys.modules, "pythia8mc", None)
    monkeypatch.setattr(pythia, "_defaults", pythia._defaults.__wrapped__)
    result = qstar("generate", "-n", 5, "-o", tmp_path / "events.root")
    assert result.exit_code == 1 and "qstar-coffea[sim]" in result.stderr
