"""From settings to a file, in blocks of events that do not depend on each other."""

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
from qstar_coffea.errors import QstarError, UsageError
from qstar_coffea.simulation.pythia import CrossSection, pythia_version, run_pythia
from qstar_coffea.simulation.settings import Settings
from qstar_coffea.simulation.writer import Collections, truth_collections, write_events

# Events in a block, and so in a basket. Changing it changes the events of every seed.
BLOCK = 2500

Block = tuple[Collections, CrossSection]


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
        workers: Processes. With more than one, a script needs the `if __name__ == "__main__"` guard.
        progress: Called with the number of events written so far.

    Returns:
        What the file's `qstar_generate` string holds: the settings, the versions, and `cross_section_pb`
        with `cross_section_error_pb`.
    """
    if workers < 1:
        raise UsageError("workers must be at least 1")
    given = {
        "n": n,
        "seed": seed,
        "beams": beams,
        "positron": positron,
        "q2_min": q2_min,
        "q2_max": q2_max,
        "crossing_angle": crossing_angle,
        "divergence": divergence or None,
        "momentum_spread": momentum_spread or None,
        "radiation": radiation,
        "pythia": pythia,
        "compact": compact,
    }
    settings = Settings.parse(given, f"cannot generate {path}")
    record = settings.model_dump(mode="json") | {
        "pythia_settings": settings.pythia_lines,
        "versions": {"qstar_coffea": __version__, "pythia": pythia_version()},
    }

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

    with closing(_blocks(settings, workers)) as blocks:
        write_events(
            path, batches(blocks), settings=record, overwrite=overwrite, compression=9 if compact else 1
        )
    return record


def _block(settings: Settings, first: int) -> Block:
    """The block that starts at event `first`."""
    collisions, _ = map(
        np.random.default_rng, np.random.SeedSequence(settings.seed, spawn_key=[first]).spawn(2)
    )
    particles, weight, sigma = run_pythia(settings.pythia_lines, min(BLOCK, settings.n - first), collisions)
    if settings.compact:
        particles = particles[["pdg", "status", "charge", "mass", "px", "py", "pz"]]
        particles = particles[(particles.status == 1) | (particles.status == 4)]
    return truth_collections(particles, weight, first, float32=settings.compact), sigma


def _blocks(settings: Settings, workers: int) -> Generator[Block, None, None]:
    """The blocks in order. Workers run only a little ahead of the writer, which keeps memory flat."""
    starts = range(0, settings.n, BLOCK)
    workers = min(workers, len(starts))
    if workers == 1:
        yield from (_block(settings, first) for first in starts)
        return
    pool = ProcessPoolExecutor(workers, multiprocessing.get_context("spawn"), initializer=_follow_parent)
    pending: deque[Future[Block]] = deque()
    try:
        for first in starts:
            pending.append(pool.submit(_block, settings, first))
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
