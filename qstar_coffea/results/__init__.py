"""A run's outcome: saving, loading, merging and normalising it, and the figures that follow from it."""

from qstar_coffea.results.merging import merge
from qstar_coffea.results.result import Result

__all__ = ["Result", "merge"]
