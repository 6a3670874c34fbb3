"""An open event file."""

import os
from typing import Self

import awkward as ak

from qstar_coffea.formats.detection import open_reader
from qstar_coffea.formats.reader import Reader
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
        return assemble(*self._reader.read(start, stop), self._reader.choices)

    def cross_section(self) -> float | None:
        """The file's last estimate in pb; for text, the last one seen."""
        return self._reader.cross_section()

    def close(self) -> None:
        self._reader.close()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *error: object) -> None:
        self.close()


def open_source(
    path_or_url: str | os.PathLike[str],
    *,
    columns: ColumnMap | None = None,
    tracks: str | None = None,
    electrons: str | None = None,
) -> Source:
    """Open an event file of any supported format.

    `columns` describes a flat ntuple. `tracks` names the collection that becomes `events.reco`, and
    `electrons` a stored list that becomes `events.electron_candidates`.
    """
    return Source(open_reader(os.fspath(path_or_url), columns, tracks, electrons))
