"""The coffea processor: from events of any format to pairs, a cut flow and histograms."""

from qstar_coffea.processor.sidis import SIDISProcessor

__all__ = ["SIDISProcessor"]
