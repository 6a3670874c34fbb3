"""From reconstructed counts to true ones: cross sections and multiplicities, with their covariance."""

from qstar_coffea.studies.unfolding.correction import unfold
from qstar_coffea.studies.unfolding.unfolded import Corrected, Unfolded

__all__ = ["Corrected", "Unfolded", "unfold"]
