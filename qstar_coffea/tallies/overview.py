"""The short tables and remarks that the terminal, notebooks and the report show, from a summary."""

import html
from typing import Any, NamedTuple

from qstar_coffea.kinematics import species
from qstar_coffea.settings import variables
from qstar_coffea.tallies.figures import TMD_REGION
from qstar_coffea.tallies.summary import Skipped


class TextTable(NamedTuple):
    title: str
    header: tuple[str, ...]
    rows: list[tuple[str, ...]]


def _cutflow(summary: dict[str, Any]) -> TextTable:
    """The cut flow, without the checks on the input that removed nothing."""
    flows = {level: flow for level, flow in summary["cutflow"].items() if level in variables.LEVELS}
    rows: list[tuple[str, ...]] = []
    for step in dict.fromkeys(step for flow in flows.values() for step in flow):
        counts = tuple(f"{flow[step]:,}" if step in flow else "" for flow in flows.values())
        if not (step.startswith(("events with", "pairs with")) and counts == rows[-1][1:]):
            rows.append((step, *counts))
    return TextTable("Cut flow", ("left after", *flows), rows)


def _yields(summary: dict[str, Any]) -> TextTable:
    levels = [level for level in variables.LEVELS if level in summary["cutflow"]]
    rows = [
        (
            species.name_of(f["pdg"]),
            f["beams"],
            f"per {f['luminosity']:g}/fb" if f["luminosity"] else "sum of weights",
            *(f"{f['yield'][level]:.4g} ± {f['yield_error'][level]:.2g}" for level in levels),
        )
        for f in summary["figures"]
    ]
    return TextTable("Selected pairs", ("hadron", "beams", "unit", *levels), rows)


def _resolutions(f: dict[str, Any], title: str) -> TextTable:
    def cells(width: dict[str, float | None]) -> list[str]:
        values = [None if width[name] is None else 1000 * (width[name] or 0) for name in ("q_star", "rival")]
        return [
            "n/a" if value is None else f"{value:,.{1 if value < 100 else 0}f}"
            for value in (*values, width["gain"])
        ]

    shares = {pairs: f" ({share:.1%})" for pairs, share in f["shares"].items()}
    rows = [
        (r["pairs"] + shares.get(r["pairs"], ""), r["against"], *cells(r["rms"]), *cells(r["width68"]))
        for r in f["resolution"]
    ]
    return TextTable(title, ("pairs", "rival", "rms: q*", "rival", "gain", "68%: q*", "rival", "gain"), rows)


def text_tables(summary: dict[str, Any]) -> list[TextTable]:
    found = [_cutflow(summary), _yields(summary)]
    several = len({f["beams"] for f in summary["figures"]}) > 1
    for f in summary["figures"]:
        title = (
            f"Resolution in MeV below {TMD_REGION:g} GeV, {species.name_of(f['pdg'])}"
            + several * f", {f['beams']}"
        )
        found.append(_resolutions(f, title))
    return [table for table in found if table.rows]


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
    if faults := _listed(summary["cutflow"]["faults"]):
        lines.append(f"Faults in the input: {faults}.")
    if wrong := _listed({kind: n for kind, n in summary["matching"].items() if kind != "matched"}):
        lines.append(f"Among the selected reco pairs: {wrong}.")
    for level, counts in summary["undefined"].items():
        if undefined := _listed(counts):
            lines.append(f"Undefined (NaN) among the selected {level} pairs: {undefined}.")
    return lines + summary["notes"]


def headline(summary: dict[str, Any]) -> str:
    pairs = summary["pairs"]
    return f"{summary['events_read']:,} events read; {pairs['true']:,} true and {pairs['reco']:,} reco pairs selected."


def losses(summary: dict[str, Any]) -> list[str]:
    return [f"Skipped {Skipped(**record)}" for record in summary["skipped"]]


def as_text(summary: dict[str, Any]) -> str:
    blocks = [headline(summary)]
    for table in text_tables(summary):
        sizes = [max(map(len, column)) for column in zip(table.header, *table.rows, strict=True)]
        lines = [
            "  ".join(["", row[0].ljust(sizes[0]), *map(str.rjust, row[1:], sizes[1:])])
            for row in (table.header, *table.rows)
        ]
        blocks.append("\n".join([table.title, *lines]))
    return "\n\n".join(filter(None, [*blocks, "\n".join(remarks(summary)), "\n".join(losses(summary))]))


def as_html(summary: dict[str, Any]) -> str:
    def tags(tag: str, texts: Any) -> str:
        return "".join(f"<{tag}>{html.escape(text)}</{tag}>" for text in texts)

    tables = "".join(
        f"<table>{tags('caption', [table.title])}<tr>{tags('th', table.header)}</tr>"
        + "".join(f"<tr>{tags('td', row)}</tr>" for row in table.rows)
        + "</table>"
        for table in text_tables(summary)
    )
    return tags("p", [headline(summary)]) + tables + tags("p", remarks(summary) + losses(summary))
