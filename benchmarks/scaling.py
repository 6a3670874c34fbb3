"""How our run scales with workers, events, files and chunks; and how soon the command answers."""

import subprocess
import time
from functools import partial

from agreement import disagreements
from findings import Findings, table
from inputs import QSTAR
from measuring import Contender, interleaved, seconds_of
from workload import Workload

FLAT = 1.2
"""Memory counts as flat if ten times the work raises its peak by no more than this factor."""


def workers(long: Workload, sample: Workload, repeats: int, findings: Findings) -> None:
    with Contender("ours") as one, Contender("ours") as two:
        two.call("start_cluster", 2)
        start_up = two.warm_up(sample, chunk_size=sample.events // 16)  # enough tasks to warm both workers
        one.warm_up(sample)
        timings = interleaved({1: partial(one.run, long), 2: partial(two.run, long)}, repeats)
        peaks = {1: one.peak(), 2: two.call("worker_peak").value}
    seconds = seconds_of(timings)
    findings.raw["workers"] = {
        "seconds": seconds,
        "worker_peak_MB": peaks,
        "cluster_start_up_seconds": start_up,
    }
    findings.check("Two workers against one", disagreements(timings[1][0].value, timings[2][0].value))
    table(
        f"Workers: {long.events:,} events",
        ["workers", "seconds", "peak MB per worker"],
        [[n, min(seconds[n]), peaks[n]] for n in seconds],
        f"One worker runs in-process. The start-up with a cluster of two, left out above, is {start_up:.1f} s.",
    )
    findings.target("Speed of two workers / one", min(seconds[1]) / min(seconds[2]), least=1.7)
    findings.target("Peak MB of a cluster's worker", peaks[2], most=1000)


def variations(long: Workload, sample: Workload, repeats: int, findings: Findings) -> None:
    with Contender("ours") as ours:
        ours.call("run_varying_tracks", sample)  # its warm-up
        runs = {
            "plain": partial(ours.call, "run", long),
            "ten of the tracks": partial(ours.call, "run_varying_tracks", long),
            "plain, as a processor": partial(ours.call, "run_with_weights", long, 0),
            "ten of the weights, as a processor": partial(ours.call, "run_with_weights", long, 5),
        }
        findings.raw["variations"] = seconds = seconds_of(interleaved(runs, repeats))
    plain, tracks, processor, weights = best = [min(values) for values in seconds.values()]
    table(
        f"Variations: {long.events:,} events",
        ["", "seconds"],
        [list(row) for row in zip(runs, best, strict=True)],
    )
    findings.target("Time with ten variations of the tracks / plain", tracks / plain, most=3)
    findings.target("Time with ten variations of the weights / plain", weights / processor, most=1.5)


def tenfold(what: str, small: Workload, large: Workload, repeats: int, findings: Findings) -> None:
    """Each size has its own process, so that it has its own peak."""
    with Contender("ours") as first, Contender("ours") as second:
        for contender in first, second:
            contender.call("run", small)
        runs = {"small": partial(first.call, "run", small), "large": partial(second.call, "run", large)}
        seconds = seconds_of(interleaved(runs, repeats))
        peaks = {"small": first.peak(), "large": second.peak()}
    sizes = {"small": small, "large": large}
    events = {size: len(w.files) * w.events for size, w in sizes.items()}
    findings.raw[f"tenfold {what}"] = {"events": events, "seconds": seconds, "peak_MB": peaks}
    table(
        f"Ten times the {what}",
        ["files", "events", "seconds", "peak MB"],
        [[len(w.files), f"{events[size]:,}", min(seconds[size]), peaks[size]] for size, w in sizes.items()],
    )
    factor = events["large"] / events["small"]
    label = f"{factor:.3g} times the {what}"
    findings.target(f"{label}: time ratio", min(seconds["large"]) / min(seconds["small"]), most=1.1 * factor)
    findings.target(f"{label}: peak memory ratio", peaks["large"] / peaks["small"], most=FLAT)
    findings.target(f"{label}: peak MB", peaks["large"], most=1000)


def chunks(sample: Workload, count: int, findings: Findings) -> None:
    """The same events in `count` chunks and in a tenth as many."""
    found, answers = {}, []
    for size in 10 * (sample.events // count), sample.events // count:
        with Contender("ours") as client:
            client.call("start_cluster", 2)
            seconds, checkpoints = client.call("run_watched", sample, size)
            found[-(-sample.events // size)] = {
                "seconds": seconds,
                "checkpoints": checkpoints,
                "peak_MB": client.peak(),
            }
            answers.append(client.call("answer").value)
    findings.raw["chunks"] = found
    (few, before), (many, after) = found.items()
    faults = disagreements(*answers) + ([] if after["checkpoints"] else ["no checkpoint was written"])
    findings.check(f"{many:,} chunks against {few:,}", faults)
    table(
        "The client's memory, with two workers",
        ["chunks", "seconds", "checkpoints seen", "client's peak MB"],
        [[f"{n:,}", *row.values()] for n, row in found.items()],
        "The client's process also holds the scheduler. These times include the workers' first imports.",
    )
    ratio = after["peak_MB"] / before["peak_MB"]
    findings.target(f"Client's peak memory, {many:,} chunks / {few:,}", ratio, most=FLAT)


def help_text(findings: Findings) -> None:
    seconds = []
    for _ in range(7):
        began = time.perf_counter()
        subprocess.run([QSTAR, "--help"], check=True, stdout=subprocess.DEVNULL)
        seconds.append(time.perf_counter() - began)
    findings.raw["help"] = {"seconds": seconds}
    findings.target("Seconds for `qstar --help`, median of 7", sorted(seconds)[3], most=0.3)
