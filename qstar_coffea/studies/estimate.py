"""What a posterior and a fit have in common."""

from dataclasses import dataclass

import numpy as np

from qstar_coffea.theory.domain import Array


@dataclass(frozen=True)
class Estimate:
    """ω₁, ω₂, ω₃ in GeV², with their covariance."""

    mean: Array
    covariance: Array

    @property
    def std(self) -> Array:
        return np.sqrt(np.diag(self.covariance))

    @property
    def correlation(self) -> Array:
        return self.covariance / np.outer(self.std, self.std)
