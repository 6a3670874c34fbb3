"""A summary's tables, as text that explains itself."""

import math
import re
import textwrap
from collections.abc import Iterator
from itertools import zip_longest
from typing import Any, NamedTuple

from qstar_coffea.settings import variables
from qstar_coffea.tallies.figures import TMD_REGION
from qstar_coffea.tallies.overview import run, words

WIDTH, _NARROWEST = 110, 24
"""In the terminal, columns of words are wrapped until a table fits the first, but not below the second."""
_WIDTHS = {"width68": "half the central 68% interval", "rms": "rms"}


def _lines(cell: str, size: int) -> list[str]:
    wrapper = textwrap.TextWrapper(
        size, subsequent_indent="  ", break_long_words=False, break_on_hyphens=False
    )
    return [
        line for part in cell.split("\n") for line in ([part] if len(part) <= size else wrapper.wrap(part))
    ]


class TextTable(NamedTuple):
    title: str
    header: tuple[str, ...]
    """A line break in a cell is where the terminal breaks it."""
    rows: list[tuple[str, ...]]
    legend: str = ""
    """What the numbers mean."""
    labels: int = 1
    """So many columns hold words, and the rest numbers."""

    def __str__(self) -> str:
        columns = list(zip(self.header, *self.rows, strict=True))
        sizes = [max(len(line) for cell in column for line in cell.split("\n")) for column in columns]
        while sum(sizes) + 2 * len(sizes) > WIDTH and (widest := max(sizes[: self.labels])) > _NARROWEST:
            sizes[sizes.index(widest)] -= 1
        cells = [[_lines(cell, size) for cell in column] for column, size in zip(columns, sizes, strict=True)]
        sizes = [max(len(line) for cell in column for line in cell) for column in cells]
        header, *body = zip(*cells, strict=True)
        rows = [*zip_longest(*(cell[::-1] for cell in header), fillvalue="")][::-1]
        rows += [line for row in body for line in zip_longest(*row, fillvalue="")]
        pads = [str.ljust if i < self.labels else str.rjust for i in range(len(sizes))]
        lines = [
            "".join("  " + pad(cell, size) for pad, cell, size in zip(pads, row, sizes, strict=True)).rstrip()
            for row in rows
        ]
        legend = textwrap.wrap(self.legend, WIDTH, initial_indent="  ", subsequent_indent="  ")
        return "\n".join([self.title, *lines, *legend])


def number(value: float | None, factor: float = 1.0) -> str:
    """
    >>> number(0.00571, 1000), number(1416.6), number(None)
    ('5.7', '1,417', 'n/a')
    """
    if value is None or value != value:
        return "n/a"
    return f"{factor * value:,.{1 if factor * value < 100 else 0}f}"


def with_error(value: float, error: float) -> str:
    """
    >>> with_error(4.231e8, 1.8e6), with_error(155, 12.45), with_error(0, 0)
    ('(4.231 ± 0.018)×10⁸', '155 ± 12', '0 ± 0')
    """
    size = max(abs(value), error)
    exponent = math.floor(math.log10(size)) if size >= 1e6 or 0 < size < 1e-3 else 0
    value, error = value / 10**exponent, error / 10**exponent
    digits = max(0, 1 - math.floor(math.log10(error or 10)))
    text = f"{value:,.{digits}f} ± {error:,.{digits}f}"
    return f"({text})×{words.power(exponent)}" if exponent else text


def _change(value: float | None, factor: float, digits: int) -> str:
    if value is None:
        return "n/a"
    return f"{factor * value:+,.{digits}f}" if round(factor * value, digits) else f"{0:.{digits}f}"


def _whose(row: dict[str, Any], summary: dict[str, Any]) -> str:
    several = len({f["beams"] for f in summary["figures"]}) > 1
    return words.hadron(row["pdg"]) + several * f", {row['beams']}"


def cutflows(summary: dict[str, Any]) -> list[TextTable]:
    """Without the checks on the input that removed nothing."""
    flows = {level: flow for level, flow in summary["cutflow"].items() if level in variables.LEVELS}
    rows: list[tuple[str, ...]] = []
    for step in dict.fromkeys(step for flow in flows.values() for step in flow):
        counts = tuple(f"{flow[step]:,}" if step in flow else "" for flow in flows.values())
        if not (" with " in step and run.is_check(step) and counts == rows[-1][1:]):
            rows.append((words.step(step), *counts))
    tables = [TextTable("Cut flow", ("left after", *(words.LEVELS[level] for level in flows)), rows)]
    if tracks := summary["cutflow"].get("tracks"):
        rows = [(step, f"{left:,}") for step, left in tracks.items()]
        tables.insert(0, TextTable("Cut flow of tracks", ("left after", "charged tracks"), rows))
    return tables


def yields(summary: dict[str, Any]) -> list[TextTable]:
    levels = [level for level in variables.LEVELS if level in summary["cutflow"]]
    rows = [
        (
            _whose(f, summary) + (f", per {f['luminosity']:g}/fb" if f["luminosity"] else ", sum of weights"),
            *(with_error(f["yield"][level], f["yield_error"][level]) for level in levels),
        )
        for f in summary["figures"]
    ]
    return [TextTable("Selected pairs", ("hadron", *(words.LEVELS[level] for level in levels)), rows)]


def _pairs(name: str, shares: dict[str, float]) -> str:
    if name in shares:
        return re.sub(r" e, (\w+) h$", r" electron, \1 hadron", name) + f" ({shares[name]:.0%})"
    return name


def resolutions(summary: dict[str, Any]) -> Iterator[TextTable]:
    header = ("pairs", "compared with", "its width\n[MeV]", "q* width\n[MeV]", "gain\nof q*")
    for f in summary["figures"]:
        for width, meaning in _WIDTHS.items() if f["resolution"] else ():
            rows: list[tuple[str, ...]] = [
                (
                    _pairs(row["pairs"], f["shares"]),
                    words.with_method(row[width].get("against") or row["against"]),
                    *(number(row[width][name], 1000) for name in ("rival", "q_star")),
                    number(row[width]["gain"]),
                )
                for row in f["resolution"]
            ]
            legend = (
                f"Widths are of reconstructed − true, for true values below {TMD_REGION:g} GeV. The gain is their "
                "ratio. The best method is sought among the pairs that every method can reconstruct."
            )
            legend = " ".join([legend, *f.get("notes", ())]) if width == "rms" else ""
            yield TextTable(f"Resolution for {_whose(f, summary)}: {meaning}", header, rows, legend, 2)


def variations(summary: dict[str, Any]) -> Iterator[TextTable]:
    """What each does to q* and to qT, side by side."""
    kinds = "mean\nshift\n[MeV]", "68%\nwidth\n[MeV]", "bin\nchange\n[%]"
    both = (f"{name}\n{kind}" for kind in kinds for name in ("q*", "qT"))
    header = ("variation", "false q*\nasymmetry\n[%]", *both, "change\nof pairs\n[%]")
    for f in summary["figures"] if "reco" in summary["cutflow"] else ():
        own = [row for row in summary["variations"] if (row["beams"], row["pdg"]) == (f["beams"], f["pdg"])]
        if not own:
            continue
        rows: list[tuple[str, ...]] = [
            (
                "nominal",
                "",
                "",
                "",
                *(number(row["width68"][n], 1000) for n in ("q_star", "rival")),
                "",
                "",
                "",
            )
            for row in f["resolution"]
            if row["pairs"] == "all"
        ]
        rows += [
            (
                row["variation"],
                _change(row["false_asymmetry"], 100, 3)
                + (f" ± {100 * error:.3f}" if (error := row["false_asymmetry_error"]) else ""),
                *(_change(row[f"{name}_shift"], 1000, 1) for name in ("q_star", "qT")),
                *(number(row[f"{name}_width68"], 1000) for name in ("q_star", "qT")),
                *(number(row[f"{name}_spectrum_change"], 100) for name in ("q_star", "qT")),
                _change(row["pairs_change"], 100, 2),
            )
            for row in own
        ]
        legend = (
            f"Changes from the nominal reconstructed pairs. Shifts and widths are for true values below {TMD_REGION:g} "
            f"GeV. The bin change is the largest in the spectrum below {TMD_REGION:g} GeV, among bins of 100 pairs or "
            "more; it includes the noise of pairs that cross an edge. The false asymmetry is the change of "
            "(N₊ − N₋)/(N₊ + N₋) in the sign of q*, with its statistical error."
        )
        yield TextTable(f"Effect of each variation on {_whose(f, summary)}", header, rows, legend)


def datasets(summary: dict[str, Any]) -> list[TextTable]:
    rows: list[tuple[str, ...]] = [
        (name, *(f"{n:,}" for n in (own["events_read"], own["pairs"]["true"], own["pairs"]["reco"])))
        for name, own in summary["datasets"].items()
    ]
    return [TextTable("Datasets", ("dataset", "events", "true pairs", "reconstructed pairs"), rows)]
