"""The settings that differ, the headline figures, and what makes the entries hard to compare."""

import json
import math
from collections import Counter
from collections.abc import Iterator, Mapping, Sequence
from typing import Any

import numpy as np

from qstar_coffea import __version__
from qstar_coffea.drawing.spectra import per_pair
from qstar_coffea.studies.comparison.entries import Entry, Member
from qstar_coffea.tallies.by_event import yield_variance
from qstar_coffea.tallies.figures import TMD_REGION
from qstar_coffea.tallies.normalisation import sample_of
from qstar_coffea.tallies.overview import run, words
from qstar_coffea.tallies.overview.tables import TextTable, number, with_error


def _text(value: Any) -> str:
    if isinstance(value, dict) and "bins" in value:
        return "{bins} bins, {start:g} to {stop:g}".format(**value) + ", log" * value["log"]
    if isinstance(value, list):
        return ", ".join(map(_text, value)) or "none"
    if isinstance(value, dict):
        return ", ".join(f"{key} = {_text(own)}" for key, own in value.items() if own is not None) or "none"
    return value if isinstance(value, str) else json.dumps(value).removesuffix(".0")


def _flat(key: str, value: Any) -> Iterator[tuple[str, str]]:
    """By the card's dotted keys. A cut or a binning stays in one piece."""
    if isinstance(value, dict) and not key.startswith(("cuts.", "bins.", "spectra.")):
        for name, own in value.items():
            yield from _flat(f"{key}.{name}" if key else name, own)
    elif key.startswith("variations.") and value in (0, None, 1):  # the defaults, which change nothing
        return
    elif isinstance(value, list) and value and isinstance(value[0], dict):
        for i, own in enumerate(value, 1):
            yield f"{key} {i}", _text(own)
    elif value is not None:
        yield key, _text(value)


def _settings(entry: Entry) -> dict[str, str]:
    result = entry.result
    ranges = sorted({sample_of(tally).Q2_range for tally in result._tallies.values()})
    return {
        "beams": str(next(iter(result.by_beams()))),
        "tracks": run.tracks(result._total("reconstruction")),
        "generated Q² [GeV²]": ", ".join(f"{low:g} to {high:g}" for low, high in ranges).replace(
            "0 to inf", "0 to ∞"
        ),
        "cross section": "known" if result.luminosity else "unknown",
        "selections from Python": ", ".join(cut for cut in cuts_of(entry) if " passing " in cut) or "none",
        "release": result._versions["qstar_coffea"],
    } | dict(_flat("", result.card.model_dump(mode="json")))


def cuts_of(entry: Entry) -> list[str]:
    return run.cuts(entry.result._total("cutflow"))


def differences(entries: Sequence[Entry]) -> TextTable:
    settings = [_settings(entry) for entry in entries]
    keys = dict.fromkeys(key for own in settings for key in own)
    rows: list[tuple[str, ...]] = [(key, *(own.get(key, "not set") for own in settings)) for key in keys]
    header = ("setting", *(entry.name for entry in entries))
    return TextTable(
        "Settings that differ", header, [r for r in rows if len(set(r[1:])) > 1], labels=len(header)
    )


def efficiency(member: Member) -> float:
    """Of the true pairs, the share that is also selected after reconstruction."""
    result, pdg = member.entry.result, member.pdg
    if not (member.entry.has("reco") and result.card.resolution.response):
        return math.nan
    name = result.card.resolution.response[0]
    true = result.counts(name, "true", pdg=pdg).sum(flow=True).value
    return result.response(name, pdg=pdg).sum(flow=True).value / true if true > 0 else math.nan


def _figures(member: Member) -> tuple[str, ...]:
    (name, _, result), pdg = member.entry, member.pdg
    yields = []
    for level in "true", "reco":
        total, factor = result._reduced("regions", ("electron",), pdg, level=level).sum(), per_pair(result)
        variance = yield_variance(result, level, pdg) or total.variance
        text = with_error(factor * total.value, factor * math.sqrt(variance))
        yields.append(text + " pb" * bool(result.luminosity) if level in result._total("cutflow") else "n/a")
    widths = (
        result.resolution(each, pdg=pdg, below=TMD_REGION).iloc[0]["width68"] for each in ("q_star", "qT")
    )
    return (
        name,
        words.hadron(pdg),
        *yields,
        number(efficiency(member), 100),
        *(number(w, 1000) for w in widths),
    )


def figures(groups: Sequence[Sequence[Member]]) -> TextTable:
    header = "result", "hadron", "true\npairs", "reconstructed\npairs", "efficiency\n[%]"
    legend = (
        "Pairs are in pb, or else sums of weights. Widths are half the central 68% interval of reconstructed − true, "
        f"for true values below {TMD_REGION:g} GeV."
    )
    rows = [_figures(member) for group in groups for member in group]
    return TextTable("Selected pairs", (*header, "q* width\n[MeV]", "qT width\n[MeV]"), rows, legend, 2)


def common_edges(first: np.ndarray, second: np.ndarray) -> np.ndarray:
    """
    >>> common_edges(np.array([0, 1, 2, 3, 4.0]), np.array([0, 0.5, 2, 3, 5]))
    array([0., 2., 3.])
    """
    return first[np.isclose(first[:, None], second, 1e-9, 1e-9 * np.diff(first).min()).any(axis=1)]


def _differ(values: Mapping[str, Any]) -> bool:
    first, *others = values.values()
    return any(other != first for other in others)


def _binnings(entries: Sequence[Entry]) -> Iterator[str]:
    uses = Counter(name for entry in entries for name in entry.result.card.spectra)
    unlike = []
    for name in uses:
        edges = {
            e.name: e.result.counts(name).axes[0].edges for e in entries if name in e.result.card.spectra
        }
        (reference, first), *others = edges.items()
        if len(edges) < len(entries):
            fate = "is left out" if len(edges) == 1 else "is drawn for those"
            yield f"The spectrum of {words.symbol(name)} is only in {', '.join(edges)}, and {fate}."
        for other, own in others:
            if (shared := len(common_edges(first, own))) < 2:
                yield f"{other} and {reference} share no bin of {words.symbol(name)}, so it has no ratio."
            if shared < max(len(first), len(own)):
                unlike.append(words.symbol(name))
    if unlike:
        yield (
            f"The binnings of {', '.join(dict.fromkeys(unlike))} differ. Each spectrum keeps its own bins, and ratios "
            "take the edges that both have. Purity depends on the bins' widths."
        )


def notes(entries: Sequence[Entry], groups: Sequence[Sequence[Member]]) -> Iterator[str]:
    """What a reader must know before trusting a ratio."""
    settings = {entry.name: _settings(entry) for entry in entries}
    if not all(
        next(iter(e.result.by_beams())).same_as(next(iter(entries[0].result.by_beams()))) for e in entries
    ):
        yield "The beams differ, so the ratios hold a change of the cross section too."
    if _differ({name: own["generated Q² [GeV²]"] for name, own in settings.items()}):
        yield "The samples were generated in different ranges of Q²."
    if _differ({entry.name: set(cuts_of(entry)) for entry in entries}):
        yield "The cuts differ; the plots list those that all have."
    if lacking := [entry.name for entry in entries if not entry.result.luminosity]:
        yield f"No cross section is known for {', '.join(lacking)}, so all spectra are shapes, per selected pair."
    elif _differ({entry.name: entry.result.luminosity for entry in entries}):
        yield "The luminosities differ. Spectra are cross sections, which do not depend on them."
    if len({member.pdg for member in groups[0]}) > 1:
        yield (
            "Different species are compared: "
            + ", ".join(f"{words.hadron(member.pdg)} of {member.entry.name}" for member in groups[0])
            + "."
        )
    drawn = {(member.number, member.pdg) for group in groups for member in group}
    for i, entry in enumerate(entries):
        if alone := [words.hadron(pdg) for pdg in entry.result.card.hadrons.pdg if (i, pdg) not in drawn]:
            yield f"Only {entry.name} has {', '.join(alone)}, which the comparison leaves out."
        if (release := entry.result._versions["qstar_coffea"]) != __version__:
            yield f"{entry.name} was made by release {release}, and this is {__version__}."
        if not entry.has("reco") and entry.has("true"):
            yield f"{entry.name} has no reconstructed pairs: its true spectra are drawn, and it has no efficiency."
        elif not entry.has("true"):
            what = "true pairs, and so no resolution or efficiency" if entry.has("reco") else "selected pairs"
            yield f"{entry.name} has no {what}."
    yield from _binnings(entries)
