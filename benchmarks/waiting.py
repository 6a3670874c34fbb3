"""How long a user waits for a small run, in units of the imports that any coffea analysis needs."""

import os
import subprocess
import sys
import time
from functools import partial
from pathlib import Path

import inputs
from findings import Findings, table
from measuring import Timed, interleaved, seconds_of

UNIT = "import coffea.processor, coffea.nanoevents, hist"
USUAL_BINS = """
[hadrons]
pdg = [211, -211, 321]

[bins]
x = { bins = 12, start = 0.001, stop = 1, log = true }
Q2 = { bins = 8, start = 16, stop = 10000, log = true }
z = { bins = 8, start = 0.1, stop = 0.9 }
"""


def _timed(command: list) -> Timed:
    environment = {key: value for key, value in os.environ.items() if key != "PYTHONDONTWRITEBYTECODE"}
    began = time.perf_counter()
    subprocess.run(command, check=True, capture_output=True, env=environment)
    return Timed(time.perf_counter() - began, None)


def small_run(file: Path | None, cache: Path, scratch: Path, repeats: int, findings: Findings) -> None:
    file = file or inputs.generated(cache, 300, "--reco")
    (scratch / "bins.toml").write_text(USUAL_BINS)
    run = [inputs.QSTAR, "run", file, "-o", scratch / "small", "--overwrite"]
    cases = {
        "with the report": (run, 9),
        "--no-report": ([*run, "--no-report"], 4),
        "--no-report, 12 × 8 × 8 bins, three species": (
            [*run, "--no-report", "--card", scratch / "bins.toml"],
            7,
        ),
    }
    runs = {"unit": partial(_timed, [sys.executable, "-c", UNIT])}
    runs |= {name: partial(_timed, command) for name, (command, _) in cases.items()}
    interleaved(runs, 1)  # compiles
    findings.raw["small run"] = seconds = seconds_of(interleaved(runs, repeats))
    best = {name: min(values) for name, values in seconds.items()}
    rows = [[name, best[name], best[name] / best["unit"]] for name in cases]
    table(
        f"From command to answer: {file.name}",
        ["", "seconds", "units"],
        rows,
        f"A unit, `{UNIT}`, is {best['unit']:.2f} s.",
    )
    for name, (_, most) in cases.items():
        findings.target(f"Units for a small run, {name}", best[name] / best["unit"], most=most)
