"""Each contender in a process of its own, timed from inside."""

import gc
import importlib
import multiprocessing
import os
import re
import resource
import sys
import time
from collections.abc import Callable, Hashable, Mapping
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path
from typing import Any, NamedTuple, Self


class Timed(NamedTuple):
    seconds: float
    value: Any


def peak_megabytes() -> float:
    """This process's largest resident size so far."""
    if sys.platform == "linux":  # where getrusage would include the parent's
        return int(re.search(r"VmHWM:\s*(\d+)", Path("/proc/self/status").read_text())[1]) * 1024e-6
    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * 1e-6


def _timed(module: str, function: str, args: tuple, options: dict) -> Timed:
    call = getattr(importlib.import_module(f"contenders.{module}"), function)
    gc.collect()
    began = time.perf_counter()
    value = call(*args, **options)
    return Timed(time.perf_counter() - began, value)


class Contender:
    """A module of `contenders` in a fresh interpreter, which idles between calls and prints to stderr."""

    def __init__(self, module: str) -> None:
        self.module, self._born = module, time.perf_counter()
        self._process = ProcessPoolExecutor(1, multiprocessing.get_context("spawn"), os.dup2, (2, 1))

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        try:
            if self.module == "ours":
                self.call("close")
        finally:
            self._process.shutdown()

    def call(self, function: str, *args: Any, **options: Any) -> Timed:
        return self._process.submit(_timed, self.module, function, args, options).result()

    def run(self, workload: Any, **options: Any) -> Timed:
        """The time of a run, and its answer."""
        timed = self.call("run", workload, **options)
        return timed._replace(value=self.call("answer").value) if self.module == "ours" else timed

    def warm_up(self, workload: Any, **options: Any) -> float:
        """The start-up: from the process's birth to the end of a first run, less the time of a second."""
        self.call("run", workload, **options)
        cold = time.perf_counter() - self._born
        return cold - self.call("run", workload, **options).seconds

    def peak(self) -> float:
        return self._process.submit(peak_megabytes).result()


def interleaved(runs: Mapping[Hashable, Callable[[], Timed]], repeats: int) -> dict[Any, list[Timed]]:
    """All take turns, so that a slow spell of the machine hits them alike."""
    timings = {name: [] for name in runs}
    for _ in range(repeats):
        for name, run in runs.items():
            timings[name].append(run())
    return timings


def seconds_of(timings: Mapping[Any, list[Timed]]) -> dict[Any, list[float]]:
    return {name: [timed.seconds for timed in repeats] for name, repeats in timings.items()}
