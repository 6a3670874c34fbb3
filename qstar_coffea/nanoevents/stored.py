"""What a file holds besides the common collections: entry numbers, weights by name, and the tracks' members."""

import weakref
from dataclasses import dataclass
from typing import Any

import awkward as ak
import numpy as np

from qstar_coffea.errors import InputError
from qstar_coffea.formats import links
from qstar_coffea.formats.detection import Choices, open_reader
from qstar_coffea.formats.reader import Batch, Reader
from qstar_coffea.io.files import open_file
from qstar_coffea.nanoevents.flat import flat
from qstar_coffea.nanoevents.runner import storage_options_of

ORIGIN = "@origin"
"""The key of the events' `attrs`. They outlive slicing; by the @, they are not pickled."""
PLACE = "_place"
"""In `EICSchema`, an event's or a track's place among all those of its chunk, which outlives any selection."""


@dataclass
class Origin:
    reader: Reader
    batch: Batch


def schema_file(events: Any) -> str | None:
    """The file behind the events of `EICSchema`, except in dask mode."""
    if hasattr(events, "dask"):
        return None
    handle = getattr(events.attrs.get("@events_factory"), "file_handle", None)
    named = (events.layout.purelist_parameter("metadata") or {}).get("filename")
    path = named or getattr(handle, "file_path", None)
    return None if path is None else str(path)


def schema_range(events: Any) -> tuple[int, int] | None:
    """The entries that coffea's factory was asked for. A schema is not told, and coffea keeps them only in a key."""
    if hasattr(events, "dask") or (factory := events.attrs.get("@events_factory")) is None:
        return None
    start, _, stop = factory._partition_key.rpartition("/")[2].partition("-")
    return int(start), int(stop)


def entries_of(events: Any) -> np.ndarray | None:
    """Each event's entry number in its file, if the events know it."""
    if "entry" in events.fields:
        return ak.to_numpy(events["entry"]).astype(np.int64, copy=False)
    span = schema_range(events) if PLACE in events.fields else None
    return None if span is None else span[0] + ak.to_numpy(events[PLACE])


def origin_of(events: Any) -> Origin | None:
    """The reader behind the events. For those of `EICSchema` one is opened, and closed when they are dropped."""
    if ORIGIN not in events.attrs and (span := schema_range(events)) and (file := schema_file(events)):
        reader = open_reader(
            open_file(file, storage_options_of(events)), None, Choices(events.choices["tracks"])
        )
        events.attrs[ORIGIN] = origin = Origin(reader, reader.read(*span))
        weakref.finalize(origin, reader.close)
    return events.attrs.get(ORIGIN)


def _places(events: Any, batch: Batch, file: str) -> np.ndarray:
    entries = entries_of(events)
    places = np.full(1, -1) if entries is None else entries - batch.start
    if len(places) and (places.min() < 0 or places.max() >= batch.length or np.bincount(places).max() > 1):
        raise InputError(file, "events that were joined, or lost their entry numbers, cannot be read further")
    return places


def _missing(file: str, kind: str, name: str, known: list[str]) -> InputError:
    return InputError(file, f"it has no {kind} {name!r}; it has {', '.join(map(repr, known)) or 'none'}")


def stored_weight(events: Any, name: str, file: str) -> np.ndarray:
    """Each event's weight of this name; NaN for an event that lacks it. For events in memory, it is a field."""
    if (origin := origin_of(events)) is None:
        known = [field for field in events.fields if events[field].ndim == 1 and field != "entry"]
        if name not in known:
            raise _missing(file, "weight", name, known)
        return ak.to_numpy(events[name]).astype(float)
    if (values := origin.batch.weight(name)) is None:
        raise _missing(file, "weight", name, origin.reader.weight_names())
    return values[_places(events, origin.batch, file)].astype(float)


def nominal_weight(events: Any, file: str) -> np.ndarray:
    """The weight that `open_source` gives, also for the events of `EICSchema`, which has only the first."""
    origin = origin_of(events)
    assert origin is not None
    values: Any = origin.batch.parts["weight"]
    return values.make()[_places(events, origin.batch, file)].astype(float)


def stored_member(events: Any, name: str, file: str) -> tuple[np.ndarray, np.ndarray]:
    """A stored member for each row of `reco`, and which rows have it. For events in memory, it is a field."""
    if (origin := origin_of(events)) is None:
        if name not in events["reco"].fields:
            raise _missing(file, "member of its tracks", name, events["reco"].fields)
        values = flat(events["reco"][name])
        return values, np.ones(len(values), bool)
    if (member := origin.batch.member(name)) is None:
        raise _missing(file, "member of its tracks", name, origin.reader.member_names())
    places = _places(events, origin.batch, file)
    offsets = member.offsets
    found = links.ranges(member.values, offsets[places], offsets[places + 1])
    if not np.array_equal(np.diff(found.offsets), ak.to_numpy(ak.num(events["reco"]["px"]))):
        raise InputError(file, f"the tracks were changed, so the stored {name} no longer fits them")
    return np.ma.getdata(found.values), ~np.ma.getmaskarray(found.values)
