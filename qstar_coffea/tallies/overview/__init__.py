"""The short tables and remarks that the terminal, notebooks and the report show, from a summary."""

import html
from collections.abc import Iterable
from typing import Any

from qstar_coffea.tallies.overview import tables
from qstar_coffea.tallies.overview.run import description, headline, losses, remarks
from qstar_coffea.tallies.overview.tables import TextTable

__all__ = ["as_html", "as_text", "description", "headline", "losses", "remarks", "text_tables"]


def text_tables(summary: dict[str, Any]) -> list[TextTable]:
    kinds = tables.cutflows, tables.yields, tables.resolutions, tables.variations
    return [table for kind in kinds for table in kind(summary) if table.rows]


def _opening(summary: dict[str, Any]) -> list[str]:
    told = description(summary)
    return [headline(summary), *(f"{name}: {told[name]}" for name in ("Beams", "Tracks") if name in told)]


def as_text(summary: dict[str, Any]) -> str:
    blocks = _opening(summary), *([str(t)] for t in text_tables(summary)), remarks(summary), losses(summary)
    return "\n\n".join("\n".join(lines) for lines in blocks if lines)


def as_html(summary: dict[str, Any]) -> str:
    def tags(tag: str, texts: Iterable[str]) -> str:
        return "".join(f"<{tag}>{html.escape(text)}</{tag}>" for text in texts if text or tag != "p")

    shown = "".join(
        f"<table>{tags('caption', [table.title])}<tr>{tags('th', table.header)}</tr>"
        + "".join(f"<tr>{tags('td', row)}</tr>" for row in table.rows)
        + f"</table>{tags('p', [table.legend])}"
        for table in text_tables(summary)
    )
    return tags("p", _opening(summary)) + shown + tags("p", remarks(summary) + losses(summary))
