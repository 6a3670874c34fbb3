"""The whole nonperturbative model of MAPTMD22 (arXiv:2206.07598), the same for every flavour and hadron."""

from typing import NamedTuple

import numpy as np

from qstar_coffea.theory.domain import Array
from qstar_coffea.theory.maptmd22 import ff_width, pdf_width


class MAPTMD22(NamedTuple):
    """The 21 parameters, by default those of the central fit."""

    g2: float = 0.24824209
    N1: float = 0.31560484
    sigma1: float = 0.51541879
    alpha1: float = 1.1349706
    N1B: float = 0.12887993
    sigma2: float = 0.41795806
    alpha2: float = 4.265335
    N1C: float = 0.016302544
    sigma3: float = 12.673324
    alpha3: float = 4.3239265
    lambda1: float = 1.8893386
    lambda2: float = 0.019602748
    N3: float = 0.0043928549
    beta1: float = 10.843399
    delta1: float = 0.0070355513
    gamma1: float = 1.5397221
    N3B: float = 0.21739975
    beta2: float = 4.2619417
    delta2: float = 0.16186674
    gamma2: float = 0.0005892038
    lambdaF: float = 0.061287263

    def _collins_soper(self, b: Array, Q: float) -> Array:
        return np.exp(-(self.g2**2) * b**2 / 2 * np.log(Q))

    def pdf(self, x: float, b: Array, Q: float) -> Array:
        """f_NP."""
        t = b**2 / 4
        g, gB = (
            pdf_width(x, self.N1, self.sigma1, self.alpha1),
            pdf_width(x, self.N1B, self.sigma2, self.alpha2),
        )
        gC = pdf_width(x, self.N1C, self.sigma3, self.alpha3)
        B, C = (self.lambda1 * gB) ** 2, self.lambda2**2 * gC
        shape = g * np.exp(-g * t) + B * (1 - gB * t) * np.exp(-gB * t) + C * np.exp(-gC * t)
        return self._collins_soper(b, Q) * shape / (g + B + C)

    def ff(self, z: float, b: Array, Q: float) -> Array:
        """D_NP."""
        u = b**2 / 4 / z**2
        g = ff_width(z, self.N3, self.beta1, self.delta1, self.gamma1)
        gB = ff_width(z, self.N3B, self.beta2, self.delta2, self.gamma2)
        B = self.lambdaF * gB**2 / z**2
        return self._collins_soper(b, Q) * (g * np.exp(-g * u) + B * (1 - gB * u) * np.exp(-gB * u)) / (g + B)
