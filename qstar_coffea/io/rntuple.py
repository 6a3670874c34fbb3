"""An RNTuple as a store of columns."""

from typing import Any

import awkward as ak
import uproot
import xxhash

from qstar_coffea.io.failures import decoding
from qstar_coffea.io.files import File
from qstar_coffea.io.store import Store

_CHECKSUM = 8


def _verify_pages(file: File, table: Any) -> None:
    """Make this one table check each page against the checksum behind it, which uproot ignores."""
    read_page = table.read_page

    def checked(destination: Any, cluster: int, column: int, number: int, metadata: Any) -> None:
        page = table.page_link_list[cluster][column].pages[number]
        if page.has_checksum:
            start = page.locator.offset
            (data,) = file.ranges([(start, start + page.locator.num_bytes + _CHECKSUM)])
            if xxhash.xxh3_64_intdigest(data[:-_CHECKSUM]) != int.from_bytes(data[-_CHECKSUM:], "little"):
                raise ValueError("wrong checksum")
        read_page(destination, cluster, column, number, metadata)

    table.read_page = checked


class RNTuple(Store):
    kind = "RNTuple"

    def __init__(self, file: File, table: Any) -> None:
        self.file = file.name
        _verify_pages(file, table)
        with decoding(self.file, "damaged RNTuple header"):
            self.entries = int(table.num_entries)
            self._fields = dict(table.iteritems())
            self.names = [field.name for field in table.fields]
        self._forms: dict[str, ak.forms.Form] = {}
        # Clusters are decompressed whole, and the members of a collection share its offsets.
        self._clusters = uproot.LRUArrayCache("150 MB")

    def __contains__(self, name: str) -> bool:
        return name in self._fields

    def columns(self) -> list[str]:
        return list(self._fields)

    def form(self, name: str) -> ak.forms.Form:
        if name not in self._forms:
            with decoding(self.file, f"field {name} is unreadable"):
                form, path = self._fields[name].to_akform()
            self._forms[name] = form.length_zero_array(highlevel=False)[tuple(path or [name])].form
        return self._forms[name]

    def array(self, name: str, start: int, stop: int) -> ak.Array:
        if start == stop:
            return ak.Array(self.form(name).length_zero_array(highlevel=False))
        with decoding(self.file, f"damaged page of {name}, within entries {start} to {stop}"):
            return self._fields[name].array(entry_start=start, entry_stop=stop, array_cache=self._clusters)
