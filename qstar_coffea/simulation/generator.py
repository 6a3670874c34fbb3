"""From settings to a file, in parallel."""

import multiprocessing
import os
import signal
import threading
from collections import deque
from collections.abc import Callable, Generator, Iterator, Sequence
from concurrent.futures import Future, ProcessPoolExecutor
from concurrent.futures.process import BrokenProcessPool
from contextlib import closing
from typing import Any

import numpy as np

from qstar_coffea import __version__
from qstar_coffea.detector.beam_effects import eic_widths
from qstar_coffea.errors import QstarError, UsageError
from qstar_coffea.settings.tracker import Tracker
from qstar_coffea.simulation.block import Block, make_block
from qstar_coffea.simulation.pythia import CrossSection, pythia_version
from qstar_coffea.simulation.settings import Settings
from qstar_coffea.simulation.writer import Collections, write_events

# Events in a block, and so in a basket. Changing it changes the events of every seed.
BLOCK = 2500


def generate(
    path: str | os.PathLike[str],
    n: int,
    *,
    seed: int = 1,
    beams: tuple[float, float] = (18, 275),
    positron: bool = False,
    q2_min: float = 16,
    q2_max: float | None = None,
    crossing_angle: float = 0,
    divergence: bool | Sequence[float] = False,
    momentum_spread: bool | Sequence[float] = False,
    radiation: bool = False,
    pythia: Sequence[str] = (),
    compact: bool = False,
    reco: bool | Tracker = False,
    workers: int = 1,
    overwrite: bool = False,
    progress: Callable[[int], object] | None = None,
) -> dict[str, Any]:
    """Write `n` neutral-current DIS events from Pythia 8 to an EDM4hep file.

    Args:
        seed: Any integer from 0. It fixes the events, whatever `workers` is.
        beams: The lab energies of the lepton and the proton, in GeV.
        q2_min, q2_max: The range of Q², in GeV².
        crossing_angle: The proton beam's lean in x, in radians.
        divergence: True for the EIC's, or rms angles in radians: lepton x, lepton y, proton x, proton y.
        momentum_spread: True for the EIC's, or the rms δp/p of the lepton and of the proton.
        radiation: QED radiation from the lepton.
        pythia: Further settings, such as "PhaseSpace:mHatMin=40".
        compact: Keep only the beams and the final state, with float32 momenta.
        reco: Also write smeared tracks and truth links: True for the paper's tracker, or a `Tracker`.
        workers: Processes. With more than one, a script needs the `if __name__ == "__main__"` guard.
        progress: Called with the number of events written so far.

    Returns:
        What the file's `qstar_generate` string holds: the settings, the versions, and `cross_section_pb`
        with `cross_section_error_pb`.
    """
    if workers < 1:
        raise UsageError("workers must be at least 1")
    given = {"n": n, "seed": seed, "beams": beams, "positron": positron, "q2_min": q2_min, "q2_max": q2_max}
    given |= {"crossing_angle": crossing_angle, "radiation": radiation, "pythia": pythia, "compact": compact}
    for name, widths in ("divergence", divergence), ("momentum_spread", momentum_spread):
        given[name] = getattr(eic_widths(*beams), name) if widths is True else widths or None
    settings = Settings.parse(given, f"cannot generate {path}")
    record = settings.model_dump(mode="json") | {
        "pythia_settings": settings.pythia_lines,
        "versions": {"qstar_coffea": __version__, "pythia": pythia_version()},
    }
    tracker = Tracker() if reco is True else reco or None
    if tracker:
        record["tracker"] = tracker.model_dump(mode="json")

    def batches(blocks: Iterator[Block]) -> Iterator[Collections]:
        sigma, done = CrossSection(), 0
        for collections, estimate in blocks:
            sigma = sigma.pooled(estimate)
            record.update(cross_section_pb=sigma.value, cross_section_error_pb=sigma.error)
            size = len(collections["EventHeader"])
            yield collections | {"GenCrossSection": np.full(size, sigma.value)}
            done += size
            if progress:
                progress(done)

    with closing(_blocks(settings, tracker, workers)) as blocks:
        write_events(
            path, batches(blocks), settings=record, overwrite=overwrite, compression=9 if compact else 1
        )
    return record


def _blocks(settings: Settings, tracker: Tracker | None, workers: int) -> Generator[Block, None, None]:
    """The blocks in order. Workers run only a little ahead of the writer, which keeps memory flat."""
    spans = [(first, min(BLOCK, settings.n - first)) for first in range(0, settings.n, BLOCK)]
    workers = min(workers, len(spans))
    if workers == 1:
        yield from (make_block(settings, tracker, *span) for span in spans)
        return
    pool = ProcessPoolExecutor(workers, multiprocessing.get_context("spawn"), initializer=_follow_parent)
    pending: deque[Future[Block]] = deque()
    try:
        for span in spans:
            pending.append(pool.submit(make_block, settings, tracker, *span))
            if len(pending) > workers:
                yield pending.popleft().result()
        while pending:
            yield pending.popleft().result()
    except BrokenProcessPool:
        raise QstarError("a Pythia worker died, so nothing was written; try with one worker") from None
    finally:
        pool.shutdown(cancel_futures=True)


def _follow_parent() -> None:
    """Leave Ctrl-C to the parent, and end when it does, even if it is killed."""

    def watch() -> None:
        if parent := multiprocessing.parent_process():
            parent.join()
            os._exit(1)

    signal.signal(signal.SIGINT, signal.SIG_IGN)
    threading.Thread(target=watch, daemon=True).start()
