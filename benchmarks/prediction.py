"""Time one cell's prediction and a fit, and check that the fit closes: python benchmarks/prediction.py"""

import os
import sys
import time
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import Any

from findings import Findings, table

from qstar_coffea.studies.measurement import fit_result
from qstar_coffea.studies.prediction import predict

OMEGA3 = 0.76
CARD = {
    "beams": {"lepton_energy": 18, "hadron_energy": 275},
    "cuts": {"lam": {"max": 0.3}},
    "bins": {"x": [0.05, 0.15], "Q2": [300, 500], "z": [0.12, 0.2]},
}


def _timed(call: Callable[[], Any]) -> tuple[Any, float, float]:
    """The answer, seconds and CPU seconds of a second call: the first loads the compiled loops."""
    call()
    wall, cpu = time.perf_counter(), time.process_time()
    return call(), time.perf_counter() - wall, time.process_time() - cpu


def _sets() -> dict[str, Any]:
    """Those of the tests if they are there, and else the toys, whose grids are as large."""
    folder = Path(os.environ.get("QSTAR_TEST_DATA", ".")).resolve().parent / "theory"
    sets = {"pdf": folder / "MSHT20_REP", "ff": folder / "DSS14_NLO_Pip"}
    return sets if all(path.is_dir() for path in sets.values()) else dict.fromkeys(sets, "toy")


def measure(findings: Findings, events: int = 1_000_000) -> None:
    sys.path.append(str(Path(__file__).parents[1] / "tests"))
    from drawn import CLOSURE, analysed, drawn

    rows = []
    for name, card in ("one cell", CARD), ("all of the paper's cuts", {"beams": CARD["beams"]}):
        prediction, wall, cpu = _timed(partial(predict, card, **_sets()))
        rows.append([name, wall, cpu])
        findings.target(f"seconds to predict {name}", wall, most=5)
    table(f"Prediction of |q*|: {prediction.theory}", ["", "seconds", "CPU seconds"], rows)

    rows, samples = [], {wide: drawn(events, OMEGA3, seed=1, wide=wide) for wide in (False, True)}
    for name, (wide, card) in CLOSURE.items():
        at = {"x": 0.1, "z": 0.15} | ({} if wide else {"Q": 20})
        fit_of = partial(fit_result, analysed(samples[wide], card), prior=True, at=at)
        (_, fit, *_), wall, cpu = _timed(fit_of)
        old = fit_of(leading_power=True).fit
        rows.append([name, *(f"{f.mean[2]:.3f} ± {f.std[2]:.3f}, {f.status}" for f in (fit, old)), wall, cpu])
        allowed = min(3 * fit.std[2], 0.03 * OMEGA3 * (1e6 / events) ** 0.5)
        off = abs(fit.mean[2] - OMEGA3) > allowed
        findings.check(f"ω₃ comes back, {name}", [f"{fit.mean[2]:.3f} for {OMEGA3}"] if off else [])
    findings.target("seconds for the slowest fit", max(row[3] for row in rows), most=10)
    header = ["", "ω₃", "at leading power", "seconds", "CPU seconds"]
    table(f"Fits of |q*| to {events:,} exact events with ω₃ = {OMEGA3} GeV²", header, rows)


if __name__ == "__main__":
    found = Findings("")
    measure(found)
    found.conclude()
    sys.exit(any(check["faults"] for check in found.checks))
