"""What a run was, and what its reader must be told."""

import re
from collections.abc import Iterable, Mapping
from pathlib import PurePath
from typing import Any

from qstar_coffea.settings import variables
from qstar_coffea.settings.samples import MeanBeams
from qstar_coffea.tallies.overview import words
from qstar_coffea.tallies.summary import Skipped

_TRACKS = {
    "file": "tracks reconstructed in the input",
    "smear": "smeared true tracks",
    "none": "generator level only",
}
_MOST_NAMES = 3


def is_check(step: str) -> bool:
    """Whether a step of the cut flow only asks for usable input."""
    return bool(re.fullmatch(r"(events|pairs|tracks)( with (beams|an electron|a (valid|finite) \w+))?", step))


def cuts(cutflow: Mapping[str, Mapping[str, int]]) -> list[str]:
    """Every cut that was applied: the card's, and a user's own."""
    steps = dict.fromkeys(step for name in (*variables.LEVELS, "tracks") for step in cutflow.get(name, ()))
    return [words.step(step) for step in steps if not is_check(step)]


def tracks(kinds: Iterable[str]) -> str:
    return " and ".join(_TRACKS.get(kind, kind) for kind in sorted(set(kinds)))


def _input(summary: dict[str, Any]) -> str:
    names = [PurePath(record["file"]).name for record in summary["inputs"] if record["read"]]
    shown = ", ".join(names[:_MOST_NAMES])
    if len(names) > _MOST_NAMES:
        shown += f" and {words.counted(len(names) - _MOST_NAMES, 'more file')}"
    events = words.counted(
        summary["events_read"], "simulated event" if "true" in summary["cutflow"] else "event"
    )
    datasets = f", in {len(summary['datasets'])} datasets" * (len(summary["datasets"]) > 1)
    return events + f" from {shown}" * bool(shown) + datasets


def description(summary: dict[str, Any]) -> dict[str, str]:
    """The lines with which a report opens."""
    card, datasets = summary["card"], summary["datasets"].values()
    bins = {name: b["bins"] if isinstance(b, dict) else len(b) - 1 for name, b in card["bins"].items()}
    lines = {
        "Input": _input(summary),
        "Beams": "; ".join(dict.fromkeys(str(MeanBeams(**beams)) for beams in summary["beams"].values())),
        "Tracks": tracks(kind for dataset in datasets for kind in dataset["reconstruction"]),
        "Hadrons": ", ".join(map(words.hadron, card["hadrons"]["pdg"])),
        "Cuts": "; ".join(cuts(summary["cutflow"])) or "none",
        "Bins": ", ".join(f"{count} in {words.symbol(name)}" for name, count in bins.items()),
        "Variations": ", ".join(dict.fromkeys(name for d in datasets for name in d["variations"])),
    }
    return {name: text for name, text in lines.items() if text}


def _listed(counts: dict[str, int]) -> str:
    return ", ".join(f"{name}: {count:,}" for name, count in counts.items() if count)


def remarks(summary: dict[str, Any]) -> list[str]:
    """Everything besides the tables that a reader must be told."""
    lines = []
    for level in variables.LEVELS:
        flow = list(summary["cutflow"].get(level, {}).items())
        if flow and not summary["pairs"][level]:
            i = next(i for i, (_, left) in enumerate(flow) if not left)
            (before, count), step = flow[i - 1], flow[i][0]
            what = "events" if before.startswith("events") else "pairs"
            cause = f"the step '{step}' removed the last {count:,} {what}"
            lines.append(
                f"No {level} pair passes: {'no event has a hadron of the species' if step == 'pairs' else cause}."
            )
    if wrong := _listed({kind: n for kind, n in summary["matching"].items() if kind != "matched"}):
        lines.append(f"Among the selected reco pairs: {wrong}.")
    for level, counts in summary["undefined"].items():
        if undefined := _listed({words.symbol(name): count for name, count in counts.items()}):
            lines.append(f"Undefined (NaN) among the selected {level} pairs: {undefined}.")
    return lines + summary["notes"]


def headline(summary: dict[str, Any]) -> str:
    pairs = summary["pairs"]
    return f"{summary['events_read']:,} events read; {pairs['true']:,} true and {pairs['reco']:,} reco pairs selected."


def losses(summary: dict[str, Any]) -> list[str]:
    return [f"Skipped {Skipped(**record)}" for record in summary["skipped"]]
