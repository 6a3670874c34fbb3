"""The file that coffea's Runner has opened for a chunk, which the processor opens again to survey it."""

from typing import Any

import uproot

from qstar_coffea.io.failures import Replaced
from qstar_coffea.settings.urls import shown


class StorageOptions(dict[str, Any]):
    """fsspec's options, as the argument of a cached function. They may hold secrets, and are never printed."""

    def __hash__(self) -> int:  # type: ignore[override]
        return hash(frozenset(self))

    def __repr__(self) -> str:
        return f"StorageOptions({', '.join(self)})"


def _file_of(events: Any) -> Any:
    factory = (getattr(events, "attrs", None) or {}).get("@events_factory")
    handle = getattr(factory, "file_handle", None)
    file = getattr(handle, "file", handle)
    return file if isinstance(file, uproot.ReadOnlyFile) else None


def storage_options_of(events: Any) -> StorageOptions:
    """Those of Runner's `uproot_options` that uproot hands on to fsspec."""
    options = file.options if (file := _file_of(events)) else {}
    return StorageOptions(
        {
            k: v
            for k, v in options.items()
            if v is not None and (k == "timeout" or k not in uproot.open.defaults)
        }
    )


def check_not_replaced(events: Any) -> None:
    """Refuse a chunk whose file is no longer the one that Runner counted the entries of."""
    metadata, file = getattr(events, "metadata", None) or {}, _file_of(events)
    if file is not None and metadata.get("fileuuid") and metadata["fileuuid"] != str(file.uuid):
        raise Replaced.of(shown(metadata["filename"]))
