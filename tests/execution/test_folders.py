"""Nobody loses a file."""

import errno
import json
import shutil
from pathlib import Path

from compare import assert_same_result

import qstar_coffea as qc
from qstar_coffea.io.atomic import new_file
from qstar_coffea.tallies.folder import added_to, staged

QUICK = ("--workers", 1, "--no-report")


def content(folder):
    files = (path for path in folder.rglob("*") if path.is_file() and path.name != ".qstar-files")
    return {path.relative_to(folder).as_posix(): path.read_text() for path in files}


def write(folder, files):
    for name, text in files.items():
        (folder / name).parent.mkdir(parents=True, exist_ok=True)
        (folder / name).write_text(text)


def test_another_programs_summary_is_no_result(qstar, parts, tmp_path):
    write(tmp_path, theirs := {"summary.json": '{"accuracy": 0.9}', "plots/loss.png": "theirs"})
    for flag in "--overwrite", "--resume":
        assert qstar("run", parts[0], "-o", tmp_path, flag, *QUICK).exit_code == 2
    assert content(tmp_path) == theirs


def test_overwriting_removes_only_what_we_wrote(tmp_path, caplog):
    out = tmp_path / "out"
    with staged(out, False) as new:
        write(new, {"report.html": "1", "plots/a.png": "1", "plots/stale.png": "1", "figures/stale.png": "1"})
    write(out, mine := {"plots/mine.png": "m", "plots/talk/a.png": "m", "pairs/mine.parquet": "m"})
    write(out, {"plots/b.png": "m"})
    with staged(out, True) as new:
        write(new, ours := {"report.html": "2", "plots/a.png": "2", "plots/b.png": "2"})
    assert content(out) == ours | mine | {"plots/b.kept.png": "m"}
    assert "kept as b.kept.png" in caplog.text
    with added_to(out) as new:
        write(new, ours := {"report.html": "3", "plots/a.png": "3", "plots/mine.png": "3"})
    assert content(out) == mine | ours | {"plots/b.kept.png": "m", "plots/mine.kept.png": "m"}


def test_a_released_result_is_told_from_the_users_files_by_its_page(parts_result, tmp_path):
    out = shutil.copytree(Path(__file__).parents[1] / "compatibility/result_v1", tmp_path / "out")
    page = "<title>q* report</title><figcaption>The spectrum. (plots/q_star.pdf)</figcaption>"
    write(
        out, {"report.html": page, "plots/q_star.png": "", "plots/q_star.pdf": "", "plots/q_star_2.png": ""}
    )
    parts_result.save(out, overwrite=True, report=False)
    assert {p.name for p in out.rglob("*")} == {
        *("summary.json", "histograms.zip", "histograms.root"),
        *("plots", "q_star_2.png"),
    }


def test_what_a_killed_save_left_is_cleaned_up(tmp_path):
    out = tmp_path / "out"
    write(tmp_path, {".out.abcd_123/new/half": "", ".out.abcd_123/lock": "", ".out.mybackup/notes": "m"})
    old = {"old/.qstar-files": json.dumps(["a"]), "old/a": "1", "old/mine": "m", "new/a": "2", "lock": ""}
    write(tmp_path / ".out.killed_2", old)  # between the two moves
    with staged(out, True) as live:
        with staged(out, True) as new:
            write(new, {"a": "3"})
        write(live, {"a": "4"})
    assert content(tmp_path) == {"out/a": "4", "out/mine": "m", ".out.mybackup/notes": "m"}


def test_a_killed_writers_partial_file_is_cleaned_up(tmp_path):
    with new_file(tmp_path / "f", True):
        (partial,) = tmp_path.iterdir()
        with new_file(tmp_path / "f", True):
            assert partial.exists()
    partial.touch()
    with new_file(tmp_path / "f", True):
        pass
    assert [path.name for path in tmp_path.iterdir()] == ["f"]


def test_a_tilde_is_the_home_folder(parts, tmp_path, monkeypatch):
    write(home := tmp_path / "home", {"list.txt": "~/a.root"})
    shutil.copy(parts[0], home / "a.root")
    monkeypatch.setenv("HOME", str(home))
    monkeypatch.chdir(tmp_path)
    assert qc.run("~/list.txt", "~/out", skim=True, report=False).summary["events_read"] == 400
    with qc.open_source("~/a.root"), new_file(Path("~/f"), False):
        pass
    assert {path.name for path in home.iterdir()} == {"list.txt", "a.root", "out", "f"}
    assert list(tmp_path.iterdir()) == [home]


def test_a_full_disk_while_skimming_gets_one_line_and_can_be_resumed(
    qstar, parts, parts_result, tmp_path, monkeypatch
):
    import pyarrow.parquet as pq

    def write_table(table, path):
        if len(list(path.parent.iterdir())):
            path.write_bytes(b"PAR1")
            raise OSError(errno.ENOSPC, "No space left on device")
        real(table, path)

    real, command = pq.write_table, ("run", *parts, "-o", tmp_path / "out", "--skim", *QUICK)
    with monkeypatch.context() as patch:
        patch.setattr(pq, "write_table", write_table)
        run = qstar(*command)
    assert (run.exit_code, "No space left" in run.stderr.splitlines()[-1]) == (1, True)
    assert qstar(*command, "--resume").exit_code == 0
    assert_same_result(resumed := qc.Result.load(tmp_path / "out"), parts_result)
    assert resumed.pairs().true_selected.sum() == parts_result.summary["pairs"]["true"]
