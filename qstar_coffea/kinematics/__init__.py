"""Beams, frames and observables: pure functions of four-vectors, in GeV and in float64."""

from qstar_coffea.kinematics.beams import Beams
from qstar_coffea.kinematics.pairs import auxiliary, inclusive, observables, spin_components
from qstar_coffea.kinematics.transformation import transform

__all__ = ["Beams", "auxiliary", "inclusive", "observables", "spin_components", "transform"]
