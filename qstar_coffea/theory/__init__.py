"""TMD factorization for q* and P_hT, on numpy and scipy alone. Momenta are in GeV, and b in 1/GeV."""

from qstar_coffea.theory.cross_sections import (
    collinear_cross_section,
    cross_section,
    project_to_q_star,
    q_star_cross_section,
    structure_functions,
)
from qstar_coffea.theory.domain import TheoryError
from qstar_coffea.theory.evolution import alpha_s, evolution_factor
from qstar_coffea.theory.gaussian import GaussianTMDs
from qstar_coffea.theory.maptmd22 import Parameters, default_parameters, maptmd22_tmds, prior_std
from qstar_coffea.theory.templates import PAPER_EDGES, Templates
from qstar_coffea.theory.terms import Spin, epsilon
from qstar_coffea.theory.tmds import BSpaceTMDs, MomentumTMDs

__all__ = [
    "PAPER_EDGES",
    "BSpaceTMDs",
    "GaussianTMDs",
    "MomentumTMDs",
    "Parameters",
    "Spin",
    "Templates",
    "TheoryError",
    "alpha_s",
    "collinear_cross_section",
    "cross_section",
    "default_parameters",
    "epsilon",
    "evolution_factor",
    "maptmd22_tmds",
    "prior_std",
    "project_to_q_star",
    "q_star_cross_section",
    "structure_functions",
]
