"""A Parquet file as a store of columns."""

import awkward as ak
import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq

from qstar_coffea.errors import InputError
from qstar_coffea.io.failures import decoding
from qstar_coffea.io.files import File
from qstar_coffea.io.store import Store, offsets_of
from qstar_coffea.settings.limits import DEEPEST, TOO_DEEP


def _is_list(kind: pa.DataType) -> bool:
    return pa.types.is_list(kind) or pa.types.is_large_list(kind) or pa.types.is_fixed_size_list(kind)


def _plain(kind: pa.DataType) -> pa.DataType:
    """The type as awkward takes it: categories as their values, decimals as floats, views as strings."""
    if pa.types.is_dictionary(kind):
        return _plain(kind.value_type)
    if pa.types.is_decimal(kind):
        return pa.float64()
    if pa.types.is_string_view(kind) or pa.types.is_binary_view(kind):
        return pa.large_binary() if pa.types.is_binary_view(kind) else pa.large_string()
    if pa.types.is_struct(kind):
        fields = [field.with_type(_plain(field.type)) for field in kind]
        return pa.struct(fields) if fields != list(kind) else kind
    if _is_list(kind) and (inner := _plain(kind.value_type)) != kind.value_type:
        return pa.large_list(kind.value_field.with_type(inner))
    return kind


def _leaves(kind: pa.DataType, depth: int = 0) -> list[tuple[str, ...]]:
    """The paths to the fields of nested records."""
    kind = getattr(kind, "storage_type", kind)
    if depth > DEEPEST:
        raise RecursionError
    if _is_list(kind):
        return _leaves(kind.value_type, depth + 1)
    if pa.types.is_struct(kind):
        return [(field.name, *path) for field in kind for path in _leaves(field.type, depth + 1)]
    return [()]


class Parquet(Store):
    """Each column is converted only if it is used, so that one of an odd type does no harm."""

    kind = "Parquet"

    def __init__(self, file: File) -> None:
        super().__init__(file)
        with decoding(self.file, "truncated or damaged Parquet file"):
            self._reader = pq.ParquetFile(
                pa.PythonFile(file, "r"), page_checksum_verification=True, pre_buffer=False
            )
            self._schema = self._reader.schema_arrow
        metadata = self._reader.metadata
        self._edges = offsets_of([metadata.row_group(i).num_rows for i in range(metadata.num_row_groups)])
        self.entries, self.names = metadata.num_rows, self._schema.names
        self._paths: dict[str, tuple[str, ...]] = {}
        for field in self._schema:
            try:
                paths = [(field.name, *path) for path in _leaves(field.type)]
            except RecursionError:
                raise InputError(self.file, f"column {field.name}: {TOO_DEEP}") from None
            self._paths |= {".".join(path): path for path in paths}
        self._latest: dict[str, tuple[range, ak.Array]] = {}
        self._empties: dict[str, ak.Array] = {}

    def __contains__(self, name: str) -> bool:
        return name in self._paths

    def columns(self) -> list[str]:
        return list(self._paths)

    def _converted(self, table: pa.Table) -> ak.Array:
        (field,) = table.schema
        if (plain := _plain(field.type)) != field.type:
            table = pa.table({field.name: table.column(0).cast(plain)})
        with decoding(self.file, f"column {field.name} holds {field.type}, which cannot be read"):
            return ak.from_arrow(table.replace_schema_metadata())

    def _empty(self, name: str) -> ak.Array:
        path = self._paths[name]
        if path[0] not in self._empties:
            with decoding(self.file, f"column {path[0]} cannot be read"):
                field = self._schema.field(path[0])
                self._empties[path[0]] = self._converted(
                    pa.schema([field.with_type(_plain(field.type))]).empty_table()
                )
        return self._empties[path[0]][path]

    def form(self, name: str) -> ak.forms.Form:
        return self._empty(name).layout.form

    def _groups(self, start: int, stop: int) -> range:
        first, last = np.searchsorted(self._edges, [start, stop - 1], side="right") - 1
        return range(first, last + 1)

    def spans(self, name: str, start: int, stop: int) -> list[tuple[int, int]]:
        top, metadata, spans = self._paths[name][0], self._reader.metadata, []
        own = [i for i, path in enumerate(self._reader.reader.column_paths) if path[0] == top]
        for group in self._groups(start, stop):
            for chunk in map(metadata.row_group(group).column, own):
                first = chunk.dictionary_page_offset or chunk.data_page_offset
                spans.append((first, first + chunk.total_compressed_size))
        return spans

    def array(self, name: str, start: int, stop: int) -> ak.Array:
        if start == stop:
            return self._empty(name)
        self._reading(name, start, stop)
        path, groups = self._paths[name], self._groups(start, stop)
        # Row groups are read whole and are often longer than a chunk, so each column keeps its latest.
        if path[0] not in self._latest or self._latest[path[0]][0] != groups:
            with decoding(self.file, f"damaged column {path[0]}, within entries {start} to {stop}"):
                table = self._reader.read_row_groups(groups, columns=[path[0]], use_threads=False)
                self._latest[path[0]] = groups, self._converted(table.select([path[0]]))
        first = self._edges[groups[0]]
        return self._latest[path[0]][1][path][start - first : stop - first]
