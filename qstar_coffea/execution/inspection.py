"""What a file holds, and whether a run on it would work."""

from collections.abc import Mapping
from typing import Any

import awkward as ak

from qstar_coffea.errors import QstarError
from qstar_coffea.nanoevents.collision import Generated
from qstar_coffea.nanoevents.usual import usual_beams
from qstar_coffea.processor.analysis import Extras, Selected
from qstar_coffea.processor.chunk import Context
from qstar_coffea.processor.survey import SURVEYED, nominal_beams, open_for, stored_cross_section, survey
from qstar_coffea.settings.card import Card
from qstar_coffea.settings.urls import shown
from qstar_coffea.tallies import findings, normalisation


def _weights(events: Any) -> str:
    if "weight" not in events.fields or not len(events):
        return "none stored"
    low, high = ak.min(events.weight), ak.max(events.weight)
    if low != high:
        return f"{low:g} to {high:g}"
    return f"all {low:g}" if low else "all zero, so unweighted"


def _trial(events: Any, card: Card, file: str) -> dict[str, Any]:
    try:
        found = survey(events, card, file)
        counts = Selected(events, card, Context(found, nominal_beams([found], card)[0], 0), Extras()).counts()
    except QstarError as error:
        return {"runs": False, "reason": getattr(error, "reason", str(error))}
    trial = {"events": len(events), "pairs": counts.pairs, "reconstruction": found.reconstruction}
    notes = sorted(counts.notes) + findings.notes(card, {"this file": counts})
    return {"runs": True, "trial": trial | {"notes": notes}}


def inspect_file(name: str, card: Card, storage_options: Mapping[str, Any] | None = None) -> dict[str, Any]:
    """The file's facts. Beams, weights and the trial run come from its first events; text is read to its end."""
    file = shown(name)
    with open_for(card, name, storage_options) as source:
        events = source.events(0, SURVEYED)
        usual = usual_beams(Generated(events).beams, file)[0]
        beams = usual and usual.beams
        facts = {
            "beams": beams and str(beams),
            "crossing_angle": beams and beams.angles[0],
            "weights": _weights(events),
        } | _trial(events, card, file)
        entries = source.entries
        if entries is None:
            entries = len(events)
            while more := len(source.events(entries, entries + 10 * SURVEYED)):
                entries += more
        head = {
            "file": file,
            "format": source.format,
            "events": entries,
            "cross_section": source.cross_section(),
            "cross_section_doubt": normalisation.doubts_of(stored_cross_section(source, file, entries)).get(
                file
            ),
            "weight_names": source.weight_names(),
        }
        return head | facts | {"collections": list(source.collections), "warnings": list(source.warnings)}
