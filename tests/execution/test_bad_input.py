"""Nothing is lost without a word."""

import shutil

import awkward as ak
import pytest
import uproot
from compare import assert_same_result
from pytest import approx

import qstar_coffea as qc
from qstar_coffea.execution import job, patience

QUICK = ("--workers", 1, "--no-report")


def damage(source, target, basket):
    """A copy in which 8 bytes of one basket of momenta are overwritten."""
    raw = bytearray(source.read_bytes())
    with uproot.open(source) as file:
        at = int(file["events"]["MCParticles.momentum.x"].member("fBasketSeek")[basket]) + 300
    raw[at : at + 8] = bytes(8)
    target.write_bytes(raw)
    return target


@pytest.fixture(scope="module")
def bad(parts, write_part, tmp_path_factory):
    folder = tmp_path_factory.mktemp("bad")
    (folder / "empty.root").touch()
    (folder / "truncated.root").write_bytes(parts[1].read_bytes()[:100_000])
    (folder / "text.root").write_text("not found")
    with uproot.recreate(folder / "tree.root") as file:
        file.mktree("other", {"x": float})
    write_part(folder / "gun.root", 0, 20, change=lambda gen: gen[gen.status == 1])
    causes = {
        "empty": "empty",
        "gun": "no beams",
        "missing": "no such file",
        "text": "not a ROOT",
        "tree": "no tree of a known",
        "truncated": "truncated",
    }
    return {str(folder / f"{name}.root"): cause for name, cause in causes.items()}


def test_a_bad_file_stops_the_run_with_its_name_and_cause(qstar, parts, bad, tmp_path):
    for file, cause in bad.items():
        run = qstar("run", file, "-o", tmp_path / "out", *QUICK)
        assert run.exit_code == 1
        assert cause in run.stderr.partition(f"Error: {file}: ")[2]
        assert list(tmp_path.iterdir()) == []
        with pytest.raises(qc.InputError, match=cause):
            qc.run([*parts, file])


def test_skipped_files_are_listed_and_the_weights_use_the_events_read(
    qstar, parts, parts_result, bad, tmp_path
):
    run = qstar("run", *parts, *bad, "-o", tmp_path / "out", "--skip-bad-files", *QUICK)
    result = qc.Result.load(tmp_path / "out")
    assert run.exit_code == 3
    assert_same_result(result, parts_result)
    assert result.summary["figures"][0]["yield"]["true"] == approx(
        result.summary["pairs"]["true"] * 39_000 * 10_000 / 1200
    )
    assert {s["file"]: bad[s["file"]] in s["reason"] for s in result.summary["skipped"]} == dict.fromkeys(
        bad, True
    )
    assert all(file in run.stdout for file in bad)


def test_with_nothing_readable_the_run_fails(qstar, bad, tmp_path):
    run = qstar("run", *bad, "-o", tmp_path / "out", "--skip-bad-files", *QUICK)
    assert (run.exit_code, list(tmp_path.iterdir())) == (1, [])
    assert all(file in run.stderr for file in bad)


def test_a_damaged_basket_loses_exactly_its_chunks(write_part, client, tmp_path):
    good = write_part(tmp_path / "good.root", 0, 1500)
    broken = damage(good, tmp_path / "broken.root", 12)
    with pytest.raises(qc.InputError, match=r"broken\.root"):
        qc.run(broken)
    whole = qc.run(good, tmp_path / "whole", skim=True, report=False).pairs()
    result = qc.run(
        broken,
        tmp_path / "out",
        skim=True,
        chunk_size=70,
        skip_bad_files=True,
        scheduler=client,
        report=False,
    )
    assert [(s["start"], s["stop"]) for s in result.summary["skipped"]] == [(1190, 1260), (1260, 1330)]
    assert result.summary["events_read"] == 1360
    assert result.pairs().reco_q_star.equals(
        whole[~whole.entry.between(1190, 1329)].reco_q_star.reset_index(drop=True)
    )


def test_passing_read_errors_are_retried(parts, parts_result, monkeypatch):
    failures = [True, False, True, True]

    def flaky(*arguments):
        if failures and failures.pop():
            raise qc.InputError("file", "timed out", transient=True)
        return real(*arguments)

    real = job.Selected
    monkeypatch.setattr(job, "Selected", flaky)
    monkeypatch.setattr(patience, "PAUSES", (0, 0, 0))
    assert_same_result(qc.run(parts, chunk_size=300), parts_result)
    failures += [True] * 4
    assert [s["reason"] for s in qc.run(parts, skip_bad_files=True).summary["skipped"]] == ["timed out"]


def test_a_bug_is_never_a_bad_file(parts, monkeypatch):
    def bug(*arguments):
        raise OSError("a bug")

    monkeypatch.setattr(job.Selected, "add_to", bug)
    with pytest.raises(OSError, match="a bug"):
        qc.run(parts, skip_bad_files=True)


def test_different_beams_in_one_dataset_are_refused(parts, write_part, tmp_path):
    tilted = write_part(
        tmp_path / "z.root",
        0,
        30,
        change=lambda gen: ak.with_field(gen, gen.px - 0.025 * gen.pz * (gen.pdg == 2212), "px"),
    )
    copies = [shutil.copy(part, tmp_path) for part in parts]
    for files in (copies[:1], copies):  # found while the beams are fixed, and later by a worker
        with pytest.raises(qc.QstarError, match=r"part 0\.root has 18x275.*head-on.*z\.root has .* -25 mrad"):
            qc.run([*files, tilted], skip_bad_files=True)
    apart = qc.run({"straight": parts[:1], "tilted": [tilted]}, tmp_path / "out", report=False)
    assert [figures["datasets"] for figures in apart.summary["figures"]] == [["straight"], ["tilted"]]
    with pytest.raises(qc.UsageError, match="different beams"):
        apart.histogram("q_star")


def test_weights_that_start_late_are_not_dropped(write_part, tmp_path):
    from qstar_coffea.simulation import truth_collections, write_events

    with qc.open_source(write_part(tmp_path / "plain.root", 0, 1100)) as source:
        gen = ak.with_field(ak.materialize(source.events().gen), 0.0, "charge")
    write_events(
        tmp_path / "late.root", [truth_collections(gen[:1050], 0.0), truth_collections(gen[1050:], 2.0)]
    )
    with pytest.raises(qc.InputError, match="weigh zero but later ones do not"):
        qc.run(tmp_path / "late.root")
