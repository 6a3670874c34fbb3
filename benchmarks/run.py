"""Time qstar-coffea against plain uproot, plain coffea and RDataFrame, and check that the answers agree.

Prints Markdown. The exit status is 1 if a check of the answers fails; a missed target is only reported.
Needs ROOT and a C++ compiler: `make benchmark ARGS=--quick` sets up the former.
"""

import argparse
import json
import os
import sys
import tempfile
from contextlib import ExitStack
from dataclasses import asdict, replace
from pathlib import Path

import comparison
import inputs
import prediction
import remote
import scaling
import waiting
from findings import Findings, machine

PARTS = (
    "agreement",
    "wide",
    "long",
    "workers",
    "events",
    "files",
    "chunks",
    "variations",
    "small",
    "remote",
    "prediction",
    "help",
)
SAMPLE_EVENTS = 10_000
SIZES = {"events": (1_000_000, 20_000), "copies": (50, 10), "chunks": (10_000, 500), "repeats": (3, 1)}
"""The defaults, and those of --quick."""


def _existing(text: str) -> Path:
    if not Path(text).exists():
        raise argparse.ArgumentTypeError(f"{text} does not exist")
    return Path(text).resolve()


def parse() -> argparse.Namespace:
    parser = argparse.ArgumentParser(description=__doc__)
    add = parser.add_argument
    add("--only", nargs="+", choices=PARTS, default=PARTS, help="the parts to run")
    add("--quick", action="store_true", help="small inputs and one repeat: a test, not a measurement")
    add(
        "--wide",
        nargs="+",
        type=_existing,
        metavar="PATH",
        help="EICrecon files or folders; by default $QSTAR_TEST_DATA",
    )
    add("--long", type=_existing, metavar="FILE", help="a long EDM4hep file; by default generated once")
    add(
        "--short",
        type=_existing,
        metavar="FILE",
        help="a like file a tenth as long; by default generated once",
    )
    add("--small", type=_existing, metavar="FILE", help="a few hundred events; by default generated once")
    add("--events", type=int, help="in the generated long file; by default a million")
    add("--copies", type=int, help="of each wide file, fewer if they would exceed 2 GB; by default 50")
    add("--chunks", type=int, help=f"for the client's memory; by default, and at most, {SAMPLE_EVENTS:,}")
    add("--repeats", type=int, help="of each timing; by default 3")
    cache = Path(tempfile.gettempdir(), f"qstar-benchmark-{os.getuid()}")
    add(
        "--cache",
        type=Path,
        default=cache,
        help="keeps generated files and compiled C++; by default %(default)s",
    )
    add("--json", type=Path, metavar="FILE", help="write the raw numbers here")
    options = parser.parse_args()
    for name, defaults in SIZES.items():
        if getattr(options, name) is None:
            setattr(options, name, defaults[options.quick])
    if options.repeats < 1 or min(options.events, options.copies, options.chunks) < 10:
        parser.error("--repeats must be at least 1, and --events, --copies and --chunks at least 10")
    if options.chunks > SAMPLE_EVENTS:
        parser.error(f"--chunks can be at most {SAMPLE_EVENTS}")
    if options.json and not options.json.parent.is_dir():
        parser.error(f"--json: there is no folder {options.json.parent}")
    options.cache = options.cache.resolve()
    options.cache.mkdir(mode=0o700, parents=True, exist_ok=True)
    if options.cache.stat().st_uid != os.getuid():
        parser.error(f"--cache: {options.cache} is another user's, and compiled code is loaded from it")
    return options


def measure(options: argparse.Namespace, scratch: Path, findings: Findings) -> None:
    parts, repeats, cache = set(options.only), options.repeats, options.cache
    if parts - {"help", "small", "remote", "prediction"}:
        sample, _ = inputs.describe(
            inputs.generated(cache, SAMPLE_EVENTS, "--reco", "--divergence"), tracks=True
        )
        smeared = replace(sample, links=())
        comparison.compile_ours(sample)
    if parts & {"long", "workers", "events", "variations"}:
        long, _ = inputs.describe(options.long or inputs.generated(cache, options.events), tracks=False)
    if "events" in parts:
        short, _ = inputs.describe(options.short or inputs.generated(cache, long.events // 10), tracks=False)
    wide = comparison.wide_workloads(options, scratch, findings) if parts & {"wide", "files"} else {}

    if parts & {"agreement", "wide", "long"}:
        print(comparison.LESS_WORK, end="\n\n")
        with ExitStack() as stack:
            contenders = comparison.start(stack, sample, options, findings)
            if "agreement" in parts:
                comparison.agreement(contenders, sample, findings)
            if "wide" in parts:
                comparison.wide(contenders, wide, options, findings)
            if "long" in parts:
                comparison.long(contenders, long, smeared, repeats, findings)
    if "workers" in parts:
        scaling.workers(long, smeared, repeats, findings)
    if "events" in parts:
        scaling.tenfold("events", short, long, repeats, findings)
    if "files" in parts and wide:
        copies = next(iter(wide.values()))
        scaling.tenfold("files", copies.first(len(copies.files) // 10), copies, repeats, findings)
    if "chunks" in parts:
        scaling.chunks(smeared, options.chunks, findings)
    if "variations" in parts:
        scaling.variations(long, smeared, repeats, findings)
    if "small" in parts:
        waiting.small_run(options.small, cache, scratch, repeats, findings)
    if "remote" in parts:
        remote.remote(cache, repeats, findings)
    if "prediction" in parts:
        prediction.measure(findings, options.events)
    if "help" in parts:
        scaling.help_text(findings)


def main() -> int:
    options, findings = parse(), Findings(machine())
    findings.raw["arguments"] = sys.argv[1:]
    print(findings.machine, end="\n\n", flush=True)
    try:
        with tempfile.TemporaryDirectory(dir=options.cache) as scratch:
            measure(options, Path(scratch), findings)
    except inputs.Unsuitable as reason:
        sys.exit(f"Error: {reason}")
    finally:
        findings.conclude()
        if options.json:
            options.json.write_text(json.dumps(asdict(findings), indent=1), "utf-8")
    return int(any(check["faults"] for check in findings.checks))


if __name__ == "__main__":
    sys.exit(main())
