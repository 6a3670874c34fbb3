"""Event files of every format, as NanoEvents with the same collections.

Names are imported on first use, so that a card can hold a `ColumnMap` without loading coffea.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from qstar_coffea.nanoevents.columns import ColumnMap

if TYPE_CHECKING:
    from qstar_coffea.nanoevents.opening import open_source
    from qstar_coffea.nanoevents.schema import EICSchema
    from qstar_coffea.nanoevents.source import Source

__all__ = ["ColumnMap", "EICSchema", "Source", "open_source"]

_MODULES = {"EICSchema": "schema", "Source": "source", "open_source": "opening"}


def __getattr__(name: str) -> Any:
    if name in _MODULES:
        return getattr(import_module(f"{__name__}.{_MODULES[name]}"), name)
    raise AttributeError(name)
