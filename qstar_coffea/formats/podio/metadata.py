"""What podio keeps beside its collections: event parameters, names of weights, and the table of IDs."""

from contextlib import closing

import awkward as ak

from qstar_coffea.formats.weights import value_of
from qstar_coffea.io.files import open_file
from qstar_coffea.io.root import RootFile
from qstar_coffea.io.store import Store

_ID_TABLES = {
    "podio_metadata": (
        ("events___CollectionTypeInfo.name", "events___CollectionTypeInfo.collectionID"),
        ("events___idTable/m_names", "events___idTable/m_collectionIDs"),
        ("events___idTable.m_names", "events___idTable.m_collectionIDs"),
        ("events_collectionNames", "events___idTable"),
    ),
    "metadata": (
        ("CollectionIDs/m_names", "CollectionIDs/m_collectionIDs"),
        ("CollectionIDs.m_names", "CollectionIDs.m_collectionIDs"),
    ),
}


def id_table(root: RootFile) -> dict[str, int]:
    """Each collection's ID; empty if the file has no such table."""
    for store, layouts in (
        (root.store(name), own) for name, own in _ID_TABLES.items() if name in root.tables
    ):
        for columns in layouts:
            if store.entries and all(column in store for column in columns):
                names, ids = (store.array(column, 0, 1).to_list()[0] for column in columns)
                return {name: number % 2**32 for name, number in zip(names, ids, strict=False)}
    return {}


def id_table_of(name: str | None) -> dict[str, int]:
    if name is None:
        return {}
    with closing(open_file(name)) as file:
        return id_table(RootFile(file))


def _columns(store: Store, kind: str) -> tuple[str, str] | None:
    """The keys and values of the parameters of a kind: String, Double or Float."""
    old = f"PARAMETERS/_{kind.lower()}Map/_{kind.lower()}Map"
    layouts = (f"GP{kind}Keys", f"GP{kind}Values"), (f"{old}.first", f"{old}.second")
    return next((both for both in layouts if store.entries and all(name in store for name in both)), None)


def keys_of(store: Store, kind: str) -> list[str]:
    """The last entry's parameters of a kind."""
    return store.last_strings(columns[0]) if (columns := _columns(store, kind)) else []


def strings_at(store: Store, entry: int) -> dict[str, list[str]]:
    if (columns := _columns(store, "String")) is None or not (
        keys := store.last_strings(columns[0], entry=entry)
    ):
        return {}
    return dict(zip(keys, store.last_strings(columns[1], depth=2, entry=entry), strict=False))


def parameter(store: Store, kind: str, key: str, start: int, stop: int) -> ak.Array:
    """Each event's list of values of a parameter that the file has."""
    keys, values = (store.array(name, start, stop) for name in _columns(store, kind) or ())
    return ak.fill_none(value_of(keys, values, key), [], axis=0)
