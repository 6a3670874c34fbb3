"""The four contenders side by side: on a small sample, on wide files and on a long file."""

import sys
from argparse import Namespace
from contextlib import ExitStack
from dataclasses import replace
from functools import partial
from pathlib import Path

import inputs
from agreement import disagreements
from findings import Findings, table
from measuring import Contender, interleaved, seconds_of
from workload import Workload

NAMES = {
    "ours": "qstar run",
    "floor": "uproot, reading only",
    "plain_coffea": "plain coffea",
    "rdataframe": "RDataFrame",
}
LONG_NAMES = NAMES | {"full_coffea": "plain coffea with all our histograms"}
PEERS = ("plain_coffea", "rdataframe")
MOST_WIDE_FILES = 3
LESS_WORK = (
    "The peers do less than `qstar run`. All but the one with all our histograms leave out the comparison of the "
    "hadronic methods, and so smear only the electron and the π⁺. They are given the nominal beams, keep no cut flow, "
    "validate nothing and write no output. uproot and coffea use their default decompressor."
)


def compile_ours(sample: Workload) -> None:
    """Fill numba's cache, so that compiling adds to no start-up and to no peak of memory."""
    with Contender("ours") as primer:
        for workload in sample, replace(sample, links=()):
            primer.run(workload)


def start(stack: ExitStack, sample: Workload, options: Namespace, findings: Findings) -> dict[str, Contender]:
    """Start and warm up each contender."""
    with Contender("rdataframe") as builder:
        builder.call("load", options.cache)
    contenders, seconds = {}, {}
    for name in NAMES:
        contenders[name] = stack.enter_context(Contender(name))
        if name == "rdataframe":
            contenders[name].call("load", options.cache)
        seconds[name] = contenders[name].warm_up(replace(sample, links=()))
        contenders[name].run(sample)
    report = contenders["ours"].call("report").value
    findings.raw["start_up"] = {"seconds": seconds, "report_seconds": report}
    table(
        "Start-up",
        ["", "seconds"],
        [[NAMES[name], seconds[name]] for name in NAMES]
        + [["our HTML report and plots, once a run", report]],
        "From a process's start to the end of its first run on a small sample, less a second run. Compiled code "
        f"is already on disk. No time below includes start-up or the report; each is the best of {options.repeats}.",
    )
    return contenders


def _faults(ours: dict, theirs: dict, peer: str, workload: Workload) -> list[str]:
    return disagreements(ours, theirs, same_random_numbers=peer == "rdataframe" or bool(workload.links))


def _compare(findings: Findings, label: str, ours: dict, theirs: dict, peer: str, workload: Workload) -> None:
    how = (
        "exactly"
        if peer == "rdataframe" or workload.links
        else "exactly in truth, statistically after smearing"
    )
    counted = "{:,} true and {:,} reconstructed pairs".format(*ours["pairs"])
    findings.check(
        f"{LONG_NAMES[peer]}, {label}", _faults(ours, theirs, peer, workload), f"agrees {how}: {counted}"
    )


def agreement(contenders: dict[str, Contender], sample: Workload, findings: Findings) -> None:
    """The real files have too few pairs to test the matching. And a peer with a wrong setting must be caught."""
    smeared = replace(sample, links=())
    for label, workload in ("small sample's tracks", sample), ("small sample smeared", smeared):
        ours = contenders["ours"].run(workload).value
        for peer in PEERS:
            _compare(findings, label, ours, contenders[peer].run(workload).value, peer, workload)
    for label, wrong in ("z > 0.051", {"z_min": 0.051}), ("angles smeared by 2 mrad", {"sigma_angle": 0.002}):
        for peer in PEERS:
            faults = _faults(ours, contenders[peer].run(replace(smeared, **wrong)).value, peer, smeared)
            outcome = f"caught; comparisons that fail: {len(faults)}"
            findings.check(f"{NAMES[peer]}, made wrong: {label}", [] if faults else ["not caught"], outcome)


def _one_wide(
    contenders: dict[str, Contender], name: str, copies: Workload, repeats: int, findings: Findings
) -> None:
    many = len(copies.files)
    few = many // 10
    counts = {"ours": (few, many), "rdataframe": (few, many), "floor": (1,), "plain_coffea": (1,)}
    runs = {(who, n): partial(contenders[who].run, copies.first(n)) for who in NAMES for n in counts[who]}
    ours = {1: contenders["ours"].run(copies.first(1)).value}
    contenders["rdataframe"].run(copies.first(1))  # its warm-up
    timings = interleaved(runs, repeats)
    ours[many] = timings["ours", many][0].value
    for peer in PEERS:
        n = counts[peer][-1]
        _compare(findings, f"{n} × {name}", ours[n], timings[peer, n][0].value, peer, copies)

    seconds = seconds_of(timings)
    best = {key: min(values) for key, values in seconds.items()}
    opens = [timed.value["open_seconds"] for timed in timings["floor", 1]]
    each = {
        who: best[who, 1] if counts[who] == (1,) else (best[who, many] - best[who, few]) / (many - few)
        for who in NAMES
    }
    findings.raw["wide"][name] |= {
        "seconds": {f"{who}, {n} files": values for (who, n), values in seconds.items()},
        "uproot_open_seconds": opens,
        "seconds_per_file": each,
    }
    rows = [[NAMES[who], 1000 * each[who], each[who] / each["ours"]] for who in NAMES]
    table(
        f"Wide files: {name}, {copies.events:,} events, {findings.raw['wide'][name]['branches']:,} branches",
        ["", "ms per file", "times ours"],
        [*rows, ["uproot, opening only", 1000 * min(opens), min(opens) / each["ours"]]],
        f"No cuts. The slope from {few} to {many} copies for `qstar run` and RDataFrame; one file for the others.",
    )
    findings.target(f"uproot's open / our cost per file, {name}", min(opens) / each["ours"], least=15)
    findings.target(f"Our cost per file / RDataFrame's, {name}", each["ours"] / each["rdataframe"], most=1)


def wide_workloads(options: Namespace, scratch: Path, findings: Findings) -> dict[str, Workload]:
    """Copies of each of the first few suitable files."""
    found = {}
    for path in inputs.wide_files(options.wide):
        if len(found) == MOST_WIDE_FILES:
            print(f"Only the first {MOST_WIDE_FILES} wide files are used.", file=sys.stderr)
            break
        try:
            workload, branches = inputs.describe(path, tracks=True)
        except inputs.Unsuitable as reason:
            print(f"Skipped: {reason}.", file=sys.stderr)
            continue
        name = str(path) if path.name in found else path.name
        count = 10 * max(1, min(options.copies // 10, int(2e8 / path.stat().st_size)))
        found[name] = inputs.copied(replace(workload, cuts=False), count, scratch / f"wide-{len(found)}")
        findings.raw.setdefault("wide", {})[name] = {"events": workload.events, "branches": branches}
    if not found:
        print(
            "No wide files: name EICrecon files with --wide, or set QSTAR_TEST_DATA. Their targets are skipped.\n"
        )
    return found


def wide(
    contenders: dict[str, Contender], workloads: dict[str, Workload], options: Namespace, findings: Findings
) -> None:
    for name, copies in workloads.items():
        # ROOT keeps the first layout of a class that it meets, and would misread another version's.
        with Contender("rdataframe") as fresh:
            fresh.call("load", options.cache)
            _one_wide(contenders | {"rdataframe": fresh}, name, copies, options.repeats, findings)


def long(
    contenders: dict[str, Contender], workload: Workload, sample: Workload, repeats: int, findings: Findings
) -> None:
    with Contender("full_coffea") as full:
        full.run(sample)  # its warm-up
        racing = contenders | {"full_coffea": full}
        timings = interleaved({who: partial(racing[who].run, workload) for who in LONG_NAMES}, repeats)
    for peer in (*PEERS, "full_coffea"):
        _compare(findings, "long file", timings["ours"][0].value, timings[peer][0].value, peer, workload)
    seconds = seconds_of(timings)
    best = {who: min(values) for who, values in seconds.items()}
    findings.raw["long"] = {"events": workload.events, "seconds": seconds}
    table(
        f"Long file: {workload.events:,} Pythia events, smeared, on one core",
        ["", "seconds", "events per second", "times ours"],
        [
            [name, best[who], workload.events / best[who], best[who] / best["ours"]]
            for who, name in LONG_NAMES.items()
        ],
        f"Extrapolated, not measured: a billion such events would take `qstar run` "
        f"{1e9 / workload.events * best['ours'] / 3600:.1f} core-hours.",
    )
    findings.target("Our time / the floor's", best["ours"] / best["floor"], most=1.3)
    for who in "full_coffea", "plain_coffea":
        findings.target(f"The time of {LONG_NAMES[who]} / ours", best[who] / best["ours"], least=2)
    findings.target("Our time / RDataFrame's", best["ours"] / best["rdataframe"], most=0.8)
