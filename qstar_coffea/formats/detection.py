"""Finding a file's format from its content."""

from typing import NamedTuple

from qstar_coffea.errors import InputError
from qstar_coffea.formats.delphes import Delphes, is_delphes
from qstar_coffea.formats.eicsmear import EICTree, is_eictree
from qstar_coffea.formats.hepmc.listings import blocks_of, compression_of, version_of
from qstar_coffea.formats.hepmc.text import HepMCText
from qstar_coffea.formats.hepmc.tree import HepMCTree, is_hepmc
from qstar_coffea.formats.ntuple import Ntuple
from qstar_coffea.formats.podio.reader import Podio
from qstar_coffea.formats.podio.relations import Layout
from qstar_coffea.formats.reader import Reader, no_collection
from qstar_coffea.io.files import File
from qstar_coffea.io.parquet import Parquet
from qstar_coffea.io.root import RootFile, Tree
from qstar_coffea.io.signatures import GENERATOR_TEXT, HEAD, is_generator_text
from qstar_coffea.settings.columns import ColumnMap

_NEEDS_MAP = "a flat ntuple needs a column map, given as [columns] in the card"
_PODIO_SIDE_TREES = {"runs", "meta", *(f"{kind}metadata" for kind in ("", "podio_", "run_", "evt_", "col_"))}


class Choices(NamedTuple):
    """Collections by name; see `open_source`."""

    tracks: str | None = None
    electrons: str | None = None
    pid: tuple[str, ...] = ()


def open_reader(file: File, columns: ColumnMap | None, choices: Choices) -> Reader:
    try:
        reader = _detect(file, columns, choices)
        if not isinstance(reader, Podio | Delphes) and (named := choices.tracks or choices.electrons):
            raise InputError(file.name, f"it has no collection {named!r}: a {reader.format} names none")
        if choices.pid and not isinstance(reader, Delphes):
            raise InputError(
                file.name, f"reconstruction.pid names Delphes's branches, but this is {reader.format}"
            )
    except BaseException:
        file.close()
        raise
    return reader


def _detect(file: File, columns: ColumnMap | None, choices: Choices) -> Reader:
    if not file.size:
        raise InputError(file.name, "the file is empty")
    if file.head.startswith(b"root"):
        root = RootFile(file)
        return _root_ntuple(root, columns) if columns else _root_events(root, choices)
    if file.head.startswith(b"PAR1"):
        table = Parquet(file)
        if columns is None:
            raise InputError(file.name, f"a Parquet table; {_NEEDS_MAP}")
        return Ntuple(file, table, columns)
    if version := version_of(file):
        return HepMCText(file, version)
    if is_generator_text(next(blocks_of(file, HEAD), b"")):
        raise InputError(file.name, GENERATOR_TEXT)
    if compression := compression_of(file):
        raise InputError(file.name, f"{compression} data that is not HepMC text; decompress it first")
    raise InputError(file.name, "not a ROOT file, a Parquet file or HepMC text")


def _root_ntuple(root: RootFile, columns: ColumnMap) -> Reader:
    name = root.file.name
    if columns.tree is not None and columns.tree not in root.tables:
        raise no_collection(name, "tree", columns.tree, root.tables)
    if columns.tree is None and len(root.tables) != 1:
        found = ", ".join(root.tables)
        raise InputError(name, f"the column map must name one tree of {found}" if found else "it has no tree")
    return Ntuple(root.file, root.store(columns.tree or root.tables[0]), columns)


def _root_events(root: RootFile, choices: Choices) -> Reader:
    file, smeared, (tracks, electrons, pid) = root.file, False, choices
    tables = sorted(set(root.tables) - _PODIO_SIDE_TREES, key=lambda name: (name != "events", name))
    for name in tables:
        store = root.store(name)
        layout = Layout(store)
        if layout.gen or layout.best_tracks or (tracks and layout.holds_tracks(tracks)):
            return Podio(root, store, layout, tracks, electrons)
        if is_hepmc(store):
            return HepMCTree(file, store)
        if is_delphes(store):
            return Delphes(file, store, tracks, electrons, pid)
        if isinstance(store, Tree) and is_eictree(store):
            return EICTree(root, store)
        smeared |= "eventS" in store.names
    if smeared:
        reason = (
            "an eic-smear Smeared tree, which cannot be read; give the EICTree file that it was made from"
        )
    elif not tables:
        reason = f"it has no events tree, only {', '.join(root.classes)}"
    elif "podio_metadata" in root.tables:
        reason = "a podio file with neither MCParticles nor reconstructed particles"
    else:
        reason = f"no tree of a known event format among {', '.join(tables)}; {_NEEDS_MAP}"
    raise InputError(file.name, reason)
