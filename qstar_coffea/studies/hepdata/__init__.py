"""A result's spectra and asymmetries, and unfolded ones with their covariance, as a HEPData submission."""

from qstar_coffea.studies.hepdata.submission import export

__all__ = ["export"]
