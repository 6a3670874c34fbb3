"""An RNTuple as a store of columns."""

import re
from bisect import bisect_left, bisect_right
from collections.abc import Iterator, Sequence
from typing import Any

import awkward as ak
import numpy as np

from qstar_coffea.errors import InputError
from qstar_coffea.io.baskets import decompress
from qstar_coffea.io.failures import decoding
from qstar_coffea.io.files import File
from qstar_coffea.io.rntuple import envelopes, pages
from qstar_coffea.io.rntuple.envelopes import Cluster, Envelope, Page, Role, Storage
from qstar_coffea.io.store import Column, Store, offsets_of
from qstar_coffea.settings.limits import DEEPEST, TOO_DEEP

_BASE_CLASS = re.compile(r":_\d+")


def _member(name: str) -> str:
    """The members of a pair or tuple go by their numbers, as in uproot."""
    return name[1:] if re.fullmatch(r"_\d+", name) else name


class RNTuple(Store):
    """A column's name leaves out the items of collections and base classes, which have none of their own."""

    kind = "RNTuple"

    def __init__(self, file: File, anchor: Any) -> None:
        super().__init__(file)
        self._anchor = anchor  # uproot closes the file once nothing of its own refers to it
        with decoding(self.file, "damaged or unreadable RNTuple header"):
            ends = []
            for part in ("Header", "Footer"):
                start, size, length = (anchor.member(f"f{what}{part}") for what in ("Seek", "NBytes", "Len"))
                ends.append(Envelope(start, start + size, length))
            self._schema, lists = envelopes.described(*self._envelopes(ends))
            self._clusters = [c for data in self._envelopes(lists) for c in envelopes.clusters_of(data)]
            self._edges = offsets_of([cluster.entries for cluster in self._clusters]).tolist()
            if [cluster.first for cluster in self._clusters] != self._edges[:-1]:
                raise ValueError("its clusters do not follow one another")
        self.entries, self._fields = self._edges[-1], self._schema.fields
        self._top = {self._fields[number].name: number for number in self._schema.children[-1]}
        self.names = list(self._top)
        self._paths: dict[str, dict[str, tuple[int, ...]]] = {}
        self._forms: dict[str, ak.forms.Form] = {}
        # Clusters are decoded whole and are often longer than a chunk, so each column keeps its latest.
        self._latest: dict[int, tuple[Cluster, np.ndarray]] = {}

    def _envelopes(self, places: Sequence[Envelope]) -> list[bytes]:
        records = self._file.ranges([(place.start, place.stop) for place in places])
        return [
            envelopes.verified(bytes(decompress(self.file, "damaged RNTuple header", record, place.length)))
            for record, place in zip(records, places, strict=True)
        ]

    def _children(self, number: int) -> list[int]:
        return self._schema.children.get(number, [])

    def _walk(self, name: str, chain: tuple[int, ...]) -> Iterator[tuple[str, tuple[int, ...]]]:
        """Each name below a field, with the fields that lead to it."""
        if len(chain) > DEEPEST:
            raise InputError(self.file, f"field {self._fields[chain[0]].name}: {TOO_DEEP}")
        for child in self._children(chain[-1]):
            own = _member(self._fields[child].name)
            named = self._fields[chain[-1]].role == Role.RECORD and not _BASE_CLASS.fullmatch(own)
            if named:
                yield f"{name}.{own}", (*chain, child)
            yield from self._walk(f"{name}.{own}" if named else name, (*chain, child))

    def _below(self, top: str) -> dict[str, tuple[int, ...]]:
        if top not in self._paths:
            chain = (self._top[top],)
            self._paths[top] = {top: chain} | dict(self._walk(top, chain))
        return self._paths[top]

    def _chain(self, name: str) -> tuple[int, ...]:
        top = name if name in self._top else name.partition(".")[0]
        return self._below(top).get(name, ()) if top in self._top else ()

    def __contains__(self, name: str) -> bool:
        return bool(self._chain(name))

    def columns(self) -> list[str]:
        return [name for top in self.names for name in self._below(top)]

    def _stored(self, number: int, cluster: Cluster | None) -> list[tuple[Storage, list[Page]]]:
        """A field's own columns in the representation that the cluster has, with their pages."""
        found = [
            (c, cluster.pages(c.number) if cluster else []) for c in self._schema.storage.get(number, [])
        ]
        active = [(column, own) for column, own in found if own is not None]
        return [each for each in active if each[0].representation == active[0][0].representation]

    def _values(self, column: Storage, own: list[Page], cluster: Cluster | None, count: int) -> np.ndarray:
        stored, dtype = sum(page.elements for page in own), pages.dtype_of(column)
        if stored > count or (stored < count and not column.deferred):
            raise ValueError(f"it has {stored} values where {count} are needed")
        if cluster is None or not stored:
            return np.zeros(count, dtype)
        if self._latest.get(column.number, (None,))[0] is not cluster:
            records = self._file.ranges([(page.start, page.stop) for page in own])
            what = f"damaged page, within entries {cluster.first} to {cluster.first + cluster.entries}"
            parts = [pages.decoded(self.file, what, *pair, column) for pair in zip(records, own, strict=True)]
            self._latest[column.number] = cluster, np.concatenate([np.zeros(count - stored, dtype), *parts])
        return self._latest[column.number][1]

    def _offsets(self, column: Storage, own: list[Page], cluster: Cluster | None, count: int) -> np.ndarray:
        offsets = np.concatenate([[0], self._values(column, own, cluster, count)], dtype=np.int64)
        if (offsets[1:] < offsets[:-1]).any():
            raise ValueError("its offsets are not in order")
        return offsets

    def _layout(self, chain: tuple[int, ...], cluster: Cluster | None, count: int) -> Any:
        """A cluster's `count` values of the first field of the chain, narrowed to the last. No cluster gives its type."""
        number, rest = chain[0], chain[1:]
        field, children, stored = self._fields[number], self._children(number), self._stored(number, cluster)
        if field.role == Role.RECORD:
            if rest:
                return self._layout(rest, cluster, count)
            members: dict[str, Any] = {}
            for child in children:
                name, inner = _member(self._fields[child].name), self._layout((child,), cluster, count)
                inherited = _BASE_CLASS.fullmatch(name)
                members |= (
                    dict(zip(inner.fields, inner.contents, strict=True)) if inherited else {name: inner}
                )
            names = None if list(members) == [str(i) for i in range(len(members))] else list(members)
            return ak.contents.RecordArray(list(members.values()), names, count)
        if field.role not in (Role.LEAF, Role.COLLECTION):
            raise ValueError(f"fields of type {field.type} are not supported")
        if field.role == Role.COLLECTION:
            offsets = self._offsets(*stored[0], cluster, count)
            items = self._layout(rest or (children[0],), cluster, int(offsets[-1]))
            if field.type.startswith(("std::optional", "std::unique_ptr")):
                index = ak.index.Index64(np.where(offsets[1:] > offsets[:-1], offsets[:-1], -1))
                return ak.contents.IndexedOptionArray.simplified(index, items)
            return ak.contents.ListOffsetArray(ak.index.Index64(offsets), items)
        size = count * (field.repetition or 1)
        if not stored:  # an array, an enum or an atomic
            items = self._layout(rest or (children[0],), cluster, size)
        elif stored[0][0].type not in pages.INDEX:
            dtype = pages.dtype_of(self._schema.storage[number][0])
            items = ak.contents.NumpyArray(self._values(*stored[0], cluster, size).astype(dtype, copy=False))
        elif len(stored) == 1:  # the lengths of a collection
            items = ak.contents.NumpyArray(np.diff(self._offsets(*stored[0], cluster, size)))
        else:
            offsets = self._offsets(*stored[0], cluster, size)
            letters = self._values(*stored[1], cluster, int(offsets[-1]))
            text = ak.contents.NumpyArray(letters, parameters={"__array__": "char"})
            items = ak.contents.ListOffsetArray(
                ak.index.Index64(offsets), text, parameters={"__array__": "string"}
            )
        return ak.contents.RegularArray(items, field.repetition) if field.repetition else items

    def form(self, name: str) -> ak.forms.Form:
        if name not in self._forms:
            with decoding(self.file, f"field {name} is unreadable"):
                self._forms[name] = self._layout(self._chain(name), None, 0).form
        return self._forms[name]

    def _touched(self, start: int, stop: int) -> list[Cluster]:
        return self._clusters[bisect_right(self._edges, start) - 1 : bisect_left(self._edges, stop)]

    def spans(self, name: str, start: int, stop: int) -> list[tuple[int, int]]:
        numbers = list(self._chain(name))
        below = [numbers[-1]]
        while below := [child for number in below for child in self._children(number)]:
            numbers += below
        with decoding(self.file, "damaged list of pages"):
            return [
                (page.start, page.stop)
                for cluster in self._touched(start, stop)
                for number in numbers
                for column, own in self._stored(number, cluster)
                if self._latest.get(column.number, (None,))[0] is not cluster
                for page in own
            ]

    def _parts(self, name: str, start: int, stop: int) -> list[Any]:
        self._reading(name, start, stop)
        with decoding(self.file, f"damaged page of {name}, within entries {start} to {stop}"):
            return [
                self._layout(self._chain(name), cluster, cluster.entries)[
                    max(start - cluster.first, 0) : stop - cluster.first
                ]
                for cluster in (self._touched(start, stop) if start < stop else [])
            ] or [self.form(name).length_zero_array()]

    def array(self, name: str, start: int, stop: int) -> ak.Array:
        parts = self._parts(name, start, stop)
        return ak.concatenate(parts) if len(parts) > 1 else ak.Array(parts[0])

    def read(self, name: str, start: int, stop: int) -> Column:
        form = self.form(name)
        if not (isinstance(form, ak.forms.ListOffsetForm) and form.content.is_numpy):
            return super().read(name, start, stop)
        parts = [(part.offsets.data, part.content.data) for part in self._parts(name, start, stop)]
        counts = np.concatenate([np.diff(offsets) for offsets, _ in parts])
        values = np.concatenate([values[offsets[0] : offsets[-1]] for offsets, values in parts])
        return Column(offsets_of(counts), values)
