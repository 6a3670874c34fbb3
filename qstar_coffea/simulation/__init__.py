"""Simulated events: Pythia 8, and files in the layout of EDM4hep."""

from qstar_coffea.simulation.generator import generate
from qstar_coffea.simulation.reconstruction import reco_collections
from qstar_coffea.simulation.writer import truth_collections, write_events

__all__ = ["generate", "reco_collections", "truth_collections", "write_events"]
