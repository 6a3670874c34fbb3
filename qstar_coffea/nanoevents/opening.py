"""Finding a file's format from its content."""

import os

from qstar_coffea.errors import InputError
from qstar_coffea.nanoevents.columns import ColumnMap
from qstar_coffea.nanoevents.files import open_file
from qstar_coffea.nanoevents.podio import Podio
from qstar_coffea.nanoevents.relations import Layout
from qstar_coffea.nanoevents.root import RootFile
from qstar_coffea.nanoevents.source import Source


def open_source(
    path_or_url: str | os.PathLike[str],
    *,
    columns: ColumnMap | None = None,
    tracks: str | None = None,
    electrons: str | None = None,
) -> Source:
    file = open_file(os.fspath(path_or_url))
    root = RootFile(file)
    if "events" not in root.tables:
        raise InputError(file.name, "no events tree")
    store = root.store("events")
    return Podio(file, store, Layout(store), tracks, electrons)
