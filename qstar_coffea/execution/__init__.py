"""Planning a run's chunks, running them, and accounting for each."""

from qstar_coffea.execution.running import run

__all__ = ["run"]
