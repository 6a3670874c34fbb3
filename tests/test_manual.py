"""The examples, the notebook and the snippets of the manual all run."""

import re
import runpy
import shlex
import shutil
import sys
from pathlib import Path

import nbclient
import nbformat
import numpy as np
import pytest

import qstar_coffea as qc
from qstar_coffea.simulation import generate
from qstar_coffea.studies.unfolding import unfold

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]


def blocks(page, language):
    return re.findall(rf"^```{language}\n(.*?)^```", page.read_text(), re.MULTILINE | re.DOTALL)


@pytest.fixture
def example(sample, monkeypatch):
    monkeypatch.setattr(sys, "argv", ["", str(sample)])
    return lambda name: runpy.run_path(ROOT / "examples" / name, run_name="__main__")


def test_own_processor(example):
    spectrum = example("own_processor.py")["out"]["q_star"].values()
    assert spectrum.argmax() in (7, 8)
    assert spectrum.sum() > 1000


def test_own_runner(example):
    result = example("own_runner.py")["result"]
    flow = result.summary["cutflow"]["reco"]
    assert 5800 > flow["events passing electron above 10 GeV"] > flow["pairs passing TMD region"] > 1000
    assert result.histogram("mine", normalise=False)[sum, "reco", sum, sum].value == pytest.approx(
        0.95 * flow["pairs passing TMD region"]
    )


def test_own_tracks(tmp_path, monkeypatch):
    file = tmp_path / "reco.root"
    generate(file, 300, crossing_angle=-0.025, reco=True)
    monkeypatch.setattr(sys, "argv", ["", str(file)])
    mine = runpy.run_path(ROOT / "examples/own_tracks.py", run_name="__main__")["out"]["q_star"]
    card = {"cuts": {"z": {"min": 0.2}, "W2": {}, "x": {}}, "electron": {"find": "finder"}}
    ours = qc.run(file, card=card | {"spectra": {"q_star": {"bins": 16, "start": -4, "stop": 4}}})
    assert mine.values().tolist() == ours.histogram("q_star", normalise=False)[0, "reco", :].values().tolist()
    assert mine.sum() > 50


def test_one_call(example, sample_result):
    assert example("one_call.py")["result"].summary["pairs"] == sample_result.summary["pairs"]


def test_the_notebook(tmp_path):
    notebook = nbformat.read(ROOT / "examples/resolution.ipynb", 4)
    nbclient.execute(notebook, cwd=tmp_path)
    shown = [output.get("data", {}) for cell in notebook.cells for output in cell.get("outputs", ())]
    assert "<caption>Cut flow</caption>" in shown[0]["text/html"]
    assert "image/png" in shown[-1]


@pytest.mark.parametrize(
    "page", [page for page in PAGES if blocks(page, "python")], ids=lambda page: page.name
)
def test_python_snippets(page, sample, sample_folder, tmp_path, monkeypatch):
    shutil.copy(sample, tmp_path / "events.root")
    shutil.copytree(sample_folder, tmp_path / "out")
    monkeypatch.chdir(tmp_path)
    namespace = {}
    for block in blocks(page, "python"):
        exec(compile(block, page.name, "exec"), namespace)
    assert len(namespace) > 1


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_and_commands_exist(page, qstar):
    for target in re.findall(r"\]\((?!http)([^)#]+)", page.read_text()):
        assert (page.parent / target).exists()
    for command, rest in re.findall(r"(?m)(?:^ *|`)qstar ([a-z]+)([^`\n]*)", page.read_text()):
        usage = qstar(command, "--help")
        assert usage.exit_code == 0
        assert set(re.findall(r"--[a-z][\w-]*", rest)) <= set(re.findall(r"--[a-z][\w-]*", usage.stdout))


def test_the_card_page_names_every_key_and_its_cards_load(tmp_path):
    page = ROOT / "docs/cards.md"
    for table, keys in qc.Card.load({"beams": {"lepton_energy": 1}}).model_dump().items():
        for key in () if table in ("cuts", "spectra", "spin", "columns") else keys:
            assert f"`{key}`" in page.read_text()
    for block in blocks(page, "toml"):
        (tmp_path / "card.toml").write_text(block)
        qc.SIDISProcessor(tmp_path / "card.toml")


def test_the_tutorial(qstar, tmp_path, monkeypatch):
    page = ROOT / "docs/tutorial.md"
    monkeypatch.setattr("dask.system.CPU_COUNT", 1)  # the other cores are busy with other tests
    monkeypatch.chdir(tmp_path)
    Path("card.toml").write_text(*blocks(page, "toml"))
    for line in "".join(blocks(page, "sh")).splitlines():
        run = qstar(*shlex.split(line)[1:])
        assert run.exit_code == 0, run.output
    assert all(Path(name).stat().st_size for name in ("unfolded.png", "theory.png"))
    data = qc.Result.load("data")
    assert data.systematics("abs_q_star", x=0.1)["pairs_systematic"].any()
    for cell in unfold(data, qc.Result.load("simulation"), "abs_q_star").to_dict()["cells"]:
        true = data.counts("abs_q_star", "true", x=cell["bins"]["x"][0]).values()
        assert (abs(true - cell["pairs"]) < 3 * np.array(cell["pairs_error"])).all()
