"""Event files of every format, as NanoEvents with the same collections."""

from qstar_coffea.nanoevents.schema import EICSchema
from qstar_coffea.nanoevents.source import Source, open_source
from qstar_coffea.settings.columns import ColumnMap

__all__ = ["ColumnMap", "EICSchema", "Source", "open_source"]
