"""Input beyond the limits is refused in one line, in a process whose memory and time are capped."""

import json
import shutil
import subprocess
import sys
import zipfile

import awkward as ak
import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq
from writers import sample_events, write_podio

CAPPED = """
import json, resource, sys
resource.setrlimit(resource.RLIMIT_DATA, (2 << 30, 2 << 30))
resource.setrlimit(resource.RLIMIT_CPU, (60, 60))
from click.testing import CliRunner
from qstar_coffea.cli import main
runs = [CliRunner().invoke(main, command, catch_exceptions=False) for command in json.loads(sys.argv[1])]
print(json.dumps([(run.exit_code, run.stderr.splitlines()[-1]) for run in runs]))
"""


def crowded(path, **options):
    """One event whose last particle, and its track, are there 300,000 times."""
    events = sample_events(1)
    gen, reco = (
        ak.concatenate([p, p[ak.Array(np.full((1, 300_000), -1)).to_list()]], axis=1)
        for p in (events.gen, events.reco)
    )
    write_podio(path, ak.zip({"gen": gen, "reco": reco}, depth_limit=1), **options)


def with_a_huge_histogram(result, folder):
    shutil.copytree(result, folder)
    with (
        zipfile.ZipFile(result / "histograms.zip") as old,
        zipfile.ZipFile(folder / "histograms.zip", "w") as new,
    ):
        for name in old.namelist():
            huge = old.read(name).replace(b'"bins": 40', b'"bins": 400000')
            new.writestr(name, huge if name.endswith("response_q_star.json") else old.read(name))


def test_limits(sample, sample_folder, tmp_path):
    crowded(tmp_path / "tree.root")
    crowded(tmp_path / "rntuple.root", rntuple=True)
    for name, start in {"deep.json": '{"a": ', "deep.yaml": "a: ", "deep.toml": "a = "}.items():
        (tmp_path / name).write_text(start + "[" * 100_000 + "]" * 100_000 + "}" * (name == "deep.json"))
    column = pa.array([1.0])
    for _ in range(40):
        column = pa.StructArray.from_arrays([column], ["a"])
    pq.write_table(pa.table({"a": column}), tmp_path / "deep.parquet")
    spectrum = {"observable": "q_star", "x": 0.03, "z": 0.3, "Q": 5, "counts": [1] * 100_000}
    (tmp_path / "bins.json").write_text(json.dumps(spectrum | {"edges": np.linspace(0, 2, 100_000).tolist()}))
    with_a_huge_histogram(sample_folder, tmp_path / "huge")
    cases = {
        "tree.root": (["run", "tree.root", "-o", "out"], 1, "particles, above the limit of 100,000"),
        "rntuple.root": (["run", "rntuple.root", "-o", "out"], 1, "particles, above the limit of 100,000"),
        "deep.json": (["run", "deep.json", "-o", "out"], 2, "limit of 32 levels"),
        "deep.yaml": (["run", "deep.yaml", "-o", "out"], 2, "limit of 32 levels"),
        "deep.toml": (["run", str(sample), "--card", "deep.toml", "-o", "out"], 2, "limit of 32 levels"),
        "deep.parquet": (["run", "deep.parquet", "-o", "out"], 1, "limit of 32 levels"),
        "bins.json": (["fit", "bins.json"], 2, "limit is 1,000 bins"),
        "huge": (["report", "huge"], 1, "above the limit of 4 GB"),
    }
    commands = json.dumps([command for command, *_ in cases.values()])
    process = subprocess.run(
        [sys.executable, "-c", CAPPED, commands], cwd=tmp_path, capture_output=True, text=True
    )
    assert process.returncode == 0, process.stderr
    for (file, (_, status, cause)), (code, line) in zip(
        cases.items(), json.loads(process.stdout), strict=True
    ):
        assert (code, file in line, cause in line) == (status, True, True), line
