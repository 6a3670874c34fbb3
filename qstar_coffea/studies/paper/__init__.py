"""The numbers and figures of arXiv:2209.11211, computed afresh."""

from qstar_coffea.studies.paper.reproduction import reproduce

__all__ = ["reproduce"]
