"""An open event file."""

import os
from collections.abc import Mapping, Sequence
from typing import Any, Self

import awkward as ak

from qstar_coffea.formats.cross_sections import doubt_in, last_of
from qstar_coffea.formats.detection import Choices, open_reader
from qstar_coffea.formats.reader import Reader
from qstar_coffea.io.files import File, open_file
from qstar_coffea.nanoevents.assemble import assemble
from qstar_coffea.settings.columns import ColumnMap


class Source:
    """An open event file of any format. Use it in a `with` block, and its lazy events inside that."""

    def __init__(self, reader: Reader) -> None:
        self._reader, self.format, self.collections = reader, reader.format, reader.collections
        self.entries = reader.entries
        """The number of events; None for text, which is streamed."""
        self.warnings = reader.warnings
        """Complete once the file has been read."""

    def events(self, start: int = 0, stop: int | None = None) -> ak.Array:
        """Events `start` to `stop`, or fewer at the end of the file."""
        return assemble(self._reader, self._reader.read(start, stop))

    def cross_section(self) -> float | None:
        """The file's last estimate in pb; for text, the last one seen."""
        return last_of(self._reader.estimates())

    def cross_section_doubt(self) -> str | None:
        """Why that estimate cannot be used, if it is a placeholder or jumps within the file."""
        return doubt_in(self._reader.estimates())

    def weight_names(self) -> list[str]:
        """The stored weights that a card can name; for text, those seen so far."""
        return self._reader.weight_names()

    def close(self) -> None:
        self._reader.close()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *error: object) -> None:
        self.close()


def open_source(
    path_or_url: str | os.PathLike[str] | File,
    *,
    columns: ColumnMap | None = None,
    tracks: str | None = None,
    electrons: str | None = None,
    pid: Sequence[str] = (),
    storage_options: Mapping[str, Any] | None = None,
) -> Source:
    """Open an event file of any supported format.

    `columns` describes a flat ntuple. `tracks` names the collection that becomes `events.reco`, and
    `electrons` a stored list that becomes `events.electron_candidates`. In a Delphes file, the first of
    the branches `pid` that holds a track identifies it. `storage_options` are fsspec's, for a URL.
    """
    return Source(
        open_reader(open_file(path_or_url, storage_options), columns, Choices(tracks, electrons, tuple(pid)))
    )
