"""Our default run, which writes its result folder; and the variants that the scaling targets need."""

import tempfile
import threading
import time
from contextlib import ExitStack, suppress
from pathlib import Path

import numpy as np
from coffea.analysis_tools import Weights
from coffea.processor import accumulate
from measuring import peak_megabytes
from workload import CHUNK, SPECTRA, Workload

import qstar_coffea as qc
from qstar_coffea.settings.card import Card

_AXES = (
    "pdg",
    "level",
    "quantity",
    "observable",
    "kind",
    "electron",
    "hadron",
    "true",
    "reco",
    "residual",
    "power",
    "x",
    "Q2",
    *SPECTRA,
)
"""The order of the peers' axes."""

_stack = ExitStack()
_scratch = Path(_stack.enter_context(tempfile.TemporaryDirectory(prefix="qstar-benchmark-")))
_out = _scratch / "out"
_client = _result = None


def _card(workload: Workload) -> Card:
    tables = {"reconstruction": {"source": "file" if workload.links else "smear"}}
    if not workload.stored_beams:
        tables["beams"] = {"lepton_energy": 18.0, "hadron_energy": 275.0, "crossing_angle": -0.025}
    return Card.load(tables) if workload.cuts else Card.load(tables).without_cuts()


def run(workload: Workload, **options) -> None:
    global _result
    card = _card(workload)
    _result = qc.run(
        workload.files, _out, card=card, overwrite=True, report=False, scheduler=_client, **options
    )


TRACK_VARIATIONS = [
    *({key: 1.01} for key in ("electron_scale", "hadron_scale")),
    *({f"{who}_{angle}": 1e-3} for who in ("electron", "hadron", "sigma") for angle in ("phi", "theta")),
    {"charge_phi": 1e-3},
    {"crossing_angle": 1e-4},
]


def run_varying_tracks(workload: Workload) -> None:
    variations = {f"v{i}": variation for i, variation in enumerate(TRACK_VARIATIONS)}
    result = qc.run(
        workload.files,
        _out,
        card=_card(workload).changed(variations=variations),
        overwrite=True,
        report=False,
    )
    assert len(result.variations) == 10


def run_with_weights(workload: Workload, sources: int) -> None:
    """Our processor with coffea's `Weights`, which have an Up and a Down for each source."""

    def weights(events) -> Weights:
        factors, ones = Weights(len(events)), np.ones(len(events))
        for i in range(sources):
            factors.add(f"source{i}", ones, weightUp=1.1 * ones, weightDown=0.9 * ones)
        return factors

    analysis = qc.SIDISProcessor(_card(workload), weights=weights)
    with qc.open_source(workload.files[0]) as source:
        output = accumulate(
            analysis.process(source.events(i, i + CHUNK)) for i in range(0, workload.events, CHUNK)
        )
    assert len(analysis.result(output).save(_out, overwrite=True, report=False).variations) == 2 * sources


def answer() -> dict:
    """The last run's numbers, laid out as the peers give them."""
    summary, levels = _result.summary, ("true", "reco")
    found = {
        "events": summary["events_read"],
        "electrons": np.array([summary["cutflow"][level]["events with an electron"] for level in levels]),
        "pairs": np.array([summary["pairs"][level] for level in levels]),
    }
    for name in _result.names:
        if name != "methods_sums":
            histogram = _result.histogram(name, normalise=False)
            order = sorted(range(histogram.ndim), key=lambda i: _AXES.index(histogram.axes[i].name))
            found[name] = histogram.values(flow=True).transpose(order)[0]
    return found


def report() -> float:
    """The seconds that the HTML report and its plots add to the last run, their imports included."""
    seconds = []
    for wanted in False, True:
        began = time.perf_counter()
        _result.save(_scratch / "report", overwrite=True, report=wanted)
        seconds.append(time.perf_counter() - began)
    return seconds[1] - seconds[0]


def start_cluster(workers: int) -> None:
    """Later runs use the cluster that `--workers` would start."""
    from qstar_coffea.execution.clusters import local_cluster

    global _client
    _client = _stack.enter_context(local_cluster(workers))


def worker_peak() -> float:
    return max(_client.run(peak_megabytes).values())


def run_watched(workload: Workload, chunk_size: int) -> int:
    """Run, and count the checkpoints that appear meanwhile."""
    seen, finished = set(), threading.Event()

    def watch() -> None:
        while not finished.wait(0.1):
            with suppress(FileNotFoundError):
                seen.add((_scratch / "out.partial" / "checkpoint.zip").stat().st_mtime_ns)

    threading.Thread(target=watch, daemon=True).start()
    try:
        run(workload, chunk_size=chunk_size)
    finally:
        finished.set()
    return len(seen)


def close() -> None:
    _stack.close()
