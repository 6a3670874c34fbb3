"""Following podio's references in the events of `EICSchema`.

A schema can only name coffea's own transforms, and none picks the best link. So the events carry the
columns of each relation in a hidden field, and these properties apply the readers' arithmetic to them.
"""

from collections.abc import Callable
from functools import cache
from itertools import product
from typing import Any

import awkward as ak
import numpy as np
import vector.backends.awkward as vectors
from coffea.nanoevents.methods import base

from qstar_coffea.formats import links
from qstar_coffea.formats.podio.metadata import id_table_of
from qstar_coffea.formats.podio.reader import candidate_rows
from qstar_coffea.formats.podio.relations import ElectronList, Matching, Read, Reference
from qstar_coffea.io.store import Column
from qstar_coffea.nanoevents.behavior import EICEvents, also_in_dask, apply, behavior
from qstar_coffea.nanoevents.stored import PLACE, entries_of, schema_file

RELATIONS = "_relations"
CANDIDATES = "electron_candidates"


def _tracing(relation: ak.Array) -> bool:
    """Whether dask is only finding out which columns are needed; if so, tell it."""
    if tracing := ak.backend(relation) == "typetracer":
        ak.typetracer.touch_data(relation)
    return tracing


def _reader(relation: ak.Array, file: str | None = None) -> Read:
    return Read(lambda name: Column.of(relation[name]), cache(lambda: id_table_of(file)))


def _at_places(places: Any, take: Callable[[Any], ak.contents.Content]) -> Any:
    """`take(flat places)`, in the shape of `places`."""
    if not isinstance(places, ak.Array):
        return ak.Array(take(np.array([places])), behavior=behavior)[0]
    packed = ak.to_packed(places)
    return ak.transform(lambda layout, **_: take(layout.data) if layout.is_numpy else None, packed)


def _matched_rows(relation: ak.Array, file: str | None) -> Column:
    tracks, origin, gen, start, end, weight = relation.layout.purelist_parameter("plan")
    matching, read = (
        Matching(tracks, origin, gen, Reference(*start), Reference(*end), weight),
        _reader(relation, file),
    )
    return Column(read(f"{tracks}.mass").offsets, matching.gen_index(read))


def _look_up(values: np.ndarray, relation: ak.Array, places: Any) -> Any:
    """From a value for each of the chunk's tracks, those of the tracks at `places`."""
    first = _reader(relation)(PLACE).values[:1].sum()
    return _at_places(places, lambda flat: ak.contents.NumpyArray(values[np.asarray(flat) - first]))


def _gen_index_of(relation: ak.Array, places: Any, file: str | None) -> Any:
    if _tracing(relation):
        return ak.values_astype(places + 0, np.int32)
    return _look_up(_matched_rows(relation, file).values, relation, places)


def _gen_places_of(relation: ak.Array, places: Any, file: str | None) -> Any:
    if _tracing(relation):
        return places + 0
    gen = relation.layout.purelist_parameter("plan")[2]
    found = links.global_rows(_matched_rows(relation, file), _reader(relation)(f"{gen}.mass").offsets)
    return _look_up(found, relation, places)


def _take_gen(gen: ak.Array, places: Any) -> Any:
    particles = ak.flatten(gen).layout
    if ak.backend(gen) == "typetracer":
        ak.typetracer.touch_data(places)
    return _at_places(places, lambda flat: ak.contents.IndexedOptionArray(ak.index.Index64(flat), particles))


def _origin(tracks: Any) -> tuple[Any, Any, str]:
    """The whole chunk's events, the columns of these tracks' links, and the name of their truth."""
    layout = getattr(tracks, "_meta", tracks).layout
    name, gen = (layout.array if isinstance(layout, ak.record.Record) else layout).purelist_parameter("links")
    events = tracks._events()
    return events, events[RELATIONS][name] if name else None, gen


def _gen_index(tracks: Any) -> Any:
    events, relation, _ = _origin(tracks)
    if relation is None:
        return tracks[PLACE] * 0 + links.UNMATCHED
    return apply(_gen_index_of, relation, tracks[PLACE], schema_file(events))


def _matched_gen(tracks: Any) -> Any:
    events, relation, gen = _origin(tracks)
    if gen is None:
        raise AttributeError("these events have no generator record")
    places = (
        _gen_index(tracks)
        if relation is None
        else apply(_gen_places_of, relation, tracks[PLACE], schema_file(events))
    )
    return apply(_take_gen, events[gen], places)


class _Matched(base.NanoCollection):
    gen_index = also_in_dask(_gen_index, "The truth particle's row: -1 if unmatched, -2 if out of range.")
    matched_gen = also_in_dask(_matched_gen, "The truth particle of the highest-weight link, or None.")


class TrackArray(_Matched, vectors.MomentumArray4D):
    """Reconstructed particles."""


class TrackRecord(_Matched, vectors.MomentumRecord4D):
    """A reconstructed particle."""


def _candidates_of(relation: ak.Array, file: str | None) -> ak.Array:
    tracks, reference, origins = relation.layout.purelist_parameter("plan")
    candidates = ElectronList(tracks, Reference(*reference), origins)
    listed = relation[candidates.reference.row]
    if _tracing(relation):
        return ak.values_astype(listed, np.int32)
    return ak.unflatten(
        candidate_rows(file or "the events", candidates, _reader(relation, file)), ak.num(listed)
    )


def _electron_candidates(events: Any) -> Any:
    if events.choices["electrons"] is None:
        raise AttributeError("no list of electrons was chosen; see EICSchema.using")
    return apply(_candidates_of, events[RELATIONS][CANDIDATES], schema_file(events))


@ak.mixin_class(behavior)
class PodioEvents(EICEvents):
    """The events of `EICSchema`."""

    electron_candidates = also_in_dask(_electron_candidates, "The chosen list's rows of `reco`.")

    @property
    def entry(self) -> ak.Array:
        """Each event's entry number in its file. Not in dask mode."""
        if (entries := entries_of(self)) is None:
            raise AttributeError("these events do not know where in their file they start")
        return ak.Array(entries)

    def __getitem__(self, where: Any) -> Any:
        computed = isinstance(where, str) and where == "entry" and "entry" not in self.fields
        return self.entry if computed else super().__getitem__(where)


def _as_tracks(key: tuple[Any, ...]) -> list[tuple[Any, ...]]:
    """The key of a vector operation, with Track for Momentum4D in every combination."""
    return list(product(*(("Momentum4D", "Track") if part == "Momentum4D" else (part,) for part in key)))


behavior.update(
    {new: rule for key, rule in vectors.behavior.items() if isinstance(key, tuple) for new in _as_tracks(key)}
)
behavior.update({("*", "Track"): TrackArray, "Track": TrackRecord, ("__typestr__", "PodioEvents"): "event"})
