"""The analysis that every contender runs: the paper's default card, stated without the package."""

import math
from dataclasses import dataclass, replace

import numpy as np

SPECTRA = {
    "q_star": (40, -4.0, 4.0),
    "abs_q_star": (20, 0.0, 4.0),
    "phi_star": (40, -1.0, 1.0),
    "qT": (20, 0.0, 4.0),
    "sin_phi_h_qT": (40, -4.0, 4.0),
    "phi_h": (24, -math.pi, math.pi),
}
RESPONSES = ("q_star", "abs_q_star", "qT")
RESOLVED = ("q_star", "qT", "sin_phi_h_qT")
TRUE_EDGES = (0.1, 0.25, 0.5, 1.0, 1.5, 2.0, 3.0, 4.0, 6.0, 10.0)
POWERS = 5
_SIZES = np.outer(2.0 ** np.arange(-20, 11), 1 + np.arange(8) / 8).ravel()[:-7]
RESIDUAL_EDGES = np.concatenate([-_SIZES[::-1], _SIZES])
CELLS = (len(RESOLVED), 2, 3, 3, len(TRUE_EDGES) + 1)
"""Observable, absolute or relative, the electron's region, the hadron's, and the true size."""

GEN = [
    f"MCParticles.{member}"
    for member in ("generatorStatus", "PDG", "momentum.x", "momentum.y", "momentum.z", "mass")
]
TRACKS = [
    f"ReconstructedParticles.{member}"
    for member in ("PDG", "charge", "momentum.x", "momentum.y", "momentum.z", "mass")
]
WEIGHT = "EventHeader.weight"
CHUNK = 100_000
"""coffea's default, and no slower for it or for uproot than a quarter or a half of that."""


@dataclass(frozen=True)
class Workload:
    files: tuple[str, ...]
    events: int
    """In each file."""
    beams: tuple[float, ...]
    """The nominal lepton and proton, each as px, py, pz and mass."""
    stored_beams: bool
    weighted: bool
    links: tuple[str, ...]
    """The truth links' branches of track, particle and weight. Without them, the truth is smeared."""
    cuts: bool = True
    z_min: float = 0.05
    sigma_angle: float = 0.001
    """With `z_min`, changed only to show that a wrong peer is caught."""

    @property
    def branches(self) -> list[str]:
        return GEN + ([*TRACKS, *self.links] if self.links else []) + [WEIGHT] * self.weighted

    def first(self, files: int) -> "Workload":
        return replace(self, files=self.files[:files])
