"""How far a miscalibration or an uneven efficiency moves ω₁, ω₂ and ω₃."""

from qstar_coffea.studies.bias.pairs import PAPER_BIN, BinnedPairs, pairs_in_bin, paper_pairs
from qstar_coffea.studies.bias.strengths import Strengths, strengths

__all__ = ["PAPER_BIN", "BinnedPairs", "Strengths", "pairs_in_bin", "paper_pairs", "strengths"]
