"""Spectra with ratios, resolutions and efficiencies, with a colour for each entry."""

from collections import Counter
from collections.abc import Iterable, Sequence
from typing import Any

import numpy as np
from matplotlib.figure import Figure

from qstar_coffea.drawing.panel import Panel
from qstar_coffea.drawing.resolution import add_widths
from qstar_coffea.drawing.scale import Scale
from qstar_coffea.drawing.sheet import Heading, Sheet, shortened
from qstar_coffea.drawing.spectra import Curve, density_label, divided, label_of, stacked
from qstar_coffea.drawing.style import GREY, OBSERVABLES, look
from qstar_coffea.studies.comparison.entries import Member
from qstar_coffea.studies.comparison.tables import common_edges
from qstar_coffea.tallies.overview import words

_WIDEST_RATIO = 3.0


def _look(number: int) -> dict[str, Any]:
    """Hollow but for the first, so that equal values do not hide each other."""
    return look(number) | ({"markerfacecolor": "none"} if number else {})


def _sheet(members: Sequence[Member], what: str, marks: Iterable[str] = ()) -> Sheet:
    """Its heading has what all the members share, and its legend what tells them apart."""
    headings = [Heading.of(member.entry.result, [member.pdg], what) for member in members]
    shared = [text for text in headings[0].details if all(text in own.details for own in headings)]
    if any(set(own.details[2:]) - set(shared) for own in headings):
        shared.append("other cuts differ")
    one_species, simulated = (
        len({member.pdg for member in members}) == 1,
        [own.simulation for own in headings],
    )
    sheet = Sheet(Heading(headings[0].title if one_species else what, shared, all(simulated)))
    for member, own, mark in zip(members, headings, list(marks) or [""] * len(members), strict=True):
        more = [
            words.hadron(member.pdg) * (not one_species),
            *(text for text in own.details[:1] if text not in shared),
            "simulation" * (own.simulation and not all(simulated)),
            mark,
        ]
        more_text = f" ({', '.join(filter(None, more))})" * any(more)
        sheet.key(shortened(member.entry.name) + more_text, linestyle="none", **_look(member.number))
    return sheet


def ratio(curve: Curve, reference: Curve) -> tuple[Curve, np.ndarray] | None:
    """The curve in the bins that both have, and the reference's contents there."""
    edges = common_edges(reference.edges, curve.edges)
    return (curve.merged(edges), reference.merged(edges).contents) if len(edges) > 1 else None


def _stack(name: str, curves: dict[int, Curve], shapes: bool) -> list[Panel]:
    first, reference = next(iter(curves.items()))
    x = Scale.over(reference.edges, label_of(name))
    x.limits = min(c.edges[0] for c in curves.values()), max(c.edges[-1] for c in curves.values())
    x.log &= x.limits[0] > 0
    label = density_label(name, normalised=True)
    if shapes:
        label = label.replace("dσ", "(1/N) dN").replace(" [pb]", "").replace("[pb", "[1")
    top, bottom = Panel(x, Scale(label, include=[0])), Panel(x, Scale("ratio", include=[0.98, 1.02]))
    reference.draw(top, color=look(first)["color"], linewidth=1.0)
    ratios = []
    for i, (number, curve) in enumerate(curves.items()):
        style = _look(number) | {"markersize": 4, "place": 0.3 + 0.4 * (i + 0.5) / len(curves)}
        curve.draw(top, **style)
        if number != first and (both := ratio(curve, reference)):
            both[0].draw(bottom, both[1], **style)
            ratios.append(divided(both[0].contents, both[1]))
    if len(curves) > 1 and not bottom.filled:
        bottom.note("no common bins")
        return [top, bottom]
    bottom.band(reference.edges, 1, divided(reference.error, reference.contents), GREY, 0.2)
    bottom.rule("y", 1, look(first)["color"])
    if np.concatenate(bottom.y.seen).max() > _WIDEST_RATIO:  # show every point, but not all of its bar
        values = np.concatenate([[0, 2], *ratios])
        bottom.y.limits = np.nanmin(values), 1.15 * np.nanmax(values)
    return [top, bottom]


def spectra(members: Sequence[Member], shapes: bool, true: bool, names: Sequence[str] = ()) -> Figure | None:
    """With `true`, of the true level; else each member's reconstructed level if it has one."""
    members = [member for member in members if member.entry.has("true" if true else member.entry.level)]
    levels, stacks = ["true" if true else member.entry.level for member in members], []
    uses = Counter(name for member in members for name in member.entry.result.card.spectra)
    for name in names or uses:
        curves = {
            member.number: Curve.of(member.entry.result, name, level, member.pdg, shapes)
            for member, level in zip(members, levels, strict=True)
            if name in member.entry.result.card.spectra
        }
        if uses[name] > 1 and (curves := {number: curve for number, curve in curves.items() if curve.filled}):
            stacks.append(_stack(name, curves, shapes))
    if not stacks:
        return None
    mixed = len(set(levels)) > 1
    what = "spectra" if mixed else f"{words.LEVELS[levels[0]]} spectra"
    sheet = _sheet(members, what, (words.LEVELS[level] * mixed for level in levels))
    sheet.key("statistical error of the ratio's reference", color=GREY, alpha=0.2)
    for member in members:
        if member.entry.result.variations:
            sheet.key(
                f"systematic error of {shortened(member.entry.name)}",
                color=look(member.number)["color"],
                alpha=0.25,
            )
    return stacked(sheet, stacks, 1.3)


def _simulated(members: Sequence[Member]) -> list[Member]:
    return [member for member in members if member.entry.has("true") and member.entry.has("reco")]


def resolution(members: Sequence[Member]) -> Figure | None:
    """The central 68% width and the rms of each observable, in all regions."""
    if not (members := _simulated(members)):
        return None
    x = Scale("true size [GeV]", limits=(0, max(m.entry.result.card.resolution.edges[-1] for m in members)))
    widths = {"width68": Scale("central 68% width [GeV]", log=True), "rms": Scale("rms [GeV]", log=True)}
    columns = []
    for name, style in OBSERVABLES.items():
        columns.append([Panel(x, y, style["label"] * (width != "rms")) for width, y in widths.items()])
        for member in members:
            table = member.entry.result.resolution(name, pdg=member.pdg)
            for panel, width in zip(columns[-1], widths, strict=True):
                add_widths(
                    panel, table, width, linestyle="-", linewidth=1.4, markersize=7, **_look(member.number)
                )
    if not any(panel.filled for column in columns for panel in column):
        return None
    return _sheet(members, "resolution").figure(list(zip(*columns, strict=True)), 3.2, 2.7)


def efficiency(members: Sequence[Member]) -> Figure | None:
    """Efficiency and purity in the bins of each spectrum that has a response matrix."""
    members, columns = _simulated(members), []
    fractions = {name: Scale(name, limits=(0, 1.08)) for name in ("efficiency", "purity")}
    for name in dict.fromkeys(name for m in members for name in m.entry.result.card.resolution.response):
        x = Scale(label_of(name))
        columns.append([Panel(x, y) for y in fractions.values()])
        for member in (m for m in members if name in m.entry.result.card.resolution.response):
            table = member.entry.result.performance(name, pdg=member.pdg)
            edges = [*table["low"], table["high"].iloc[-1]]
            x.log = Scale.over(edges, "").log and (x.log or not x.seen)  # only if it suits them all
            for panel, kind in zip(columns[-1], fractions, strict=True):
                centres, errors = x.within(edges), table[f"{kind}_error"].to_numpy()
                panel.points(centres, table[kind], None, errors, markersize=4, **_look(member.number))
    if not any(panel.filled for column in columns for panel in column):
        return None
    return _sheet(members, "efficiency and purity").figure(list(zip(*columns, strict=True)), 3.2, 2.3)
