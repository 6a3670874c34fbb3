"""A Parquet file as a store of columns."""

import awkward as ak
import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq

from qstar_coffea.io.failures import decoding
from qstar_coffea.io.files import File
from qstar_coffea.io.store import Store, offsets_of


def _leaves(form: ak.forms.Form) -> list[tuple[str, ...]]:
    while not form.is_record and hasattr(form, "content"):
        form = form.content
    if not form.is_record:
        return [()]
    return [(field, *path) for field in form.fields for path in _leaves(form.content(field))]


class Parquet(Store):
    kind = "Parquet"

    def __init__(self, file: File) -> None:
        self.file = file.name
        with decoding(self.file, "truncated or damaged Parquet file"):
            self._reader = pq.ParquetFile(
                pa.PythonFile(file, "r"), page_checksum_verification=True, pre_buffer=False
            )
            self._empty = ak.from_arrow(self._reader.schema_arrow.empty_table())
        metadata = self._reader.metadata
        self._edges = offsets_of([metadata.row_group(i).num_rows for i in range(metadata.num_row_groups)])
        self.entries, self.names = metadata.num_rows, self._empty.fields
        self._paths = {".".join(path): path for path in _leaves(self._empty.layout.form)}
        self._latest: dict[str, tuple[range, ak.Array]] = {}

    def __contains__(self, name: str) -> bool:
        return name in self._paths

    def columns(self) -> list[str]:
        return list(self._paths)

    def form(self, name: str) -> ak.forms.Form:
        return self._empty[self._paths[name]].layout.form

    def array(self, name: str, start: int, stop: int) -> ak.Array:
        path = self._paths[name]
        if start == stop:
            return self._empty[path]
        first, last = np.searchsorted(self._edges, [start, stop - 1], side="right") - 1
        groups = range(first, last + 1)
        # Row groups are read whole and are often longer than a chunk, so each column keeps its latest.
        if path[0] not in self._latest or self._latest[path[0]][0] != groups:
            with decoding(self.file, f"damaged column {path[0]}, within entries {start} to {stop}"):
                table = self._reader.read_row_groups(groups, columns=[path[0]], use_threads=False)
                self._latest[path[0]] = groups, ak.from_arrow(table)
        return self._latest[path[0]][1][path][start - self._edges[first] : stop - self._edges[first]]
