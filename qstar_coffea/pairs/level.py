"""A chunk at one level, true or reconstructed, and the variables of its pairs."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from qstar_coffea.kinematics import formulas, spin
from qstar_coffea.kinematics.particles import Particles
from qstar_coffea.pairs import kernels
from qstar_coffea.settings import variables
from qstar_coffea.settings.textfiles import unknown


@dataclass(frozen=True)
class Level:
    """The events at one level. Vectors are in the lab, turned so that the lepton beam runs along −z."""

    scattering: kernels.Scattering
    particles: Particles
    electron: np.ndarray
    """Each event's row of `particles`, or −1."""
    helicity: np.ndarray
    spin: np.ndarray
    """With `helicity`, each event's state times the beam's polarisation."""
    whole_final_state: bool
    angles_only: bool
    spectators: np.ndarray | None = None
    """The rows of `particles` that stay out of the hadronic sums."""

    @property
    def summed(self) -> Particles:
        if self.spectators is None or not len(self.spectators):
            return self.particles
        p4 = self.particles.p4.copy()
        p4[self.spectators] = 0
        return self.particles._replace(p4=p4)


@dataclass
class Variables:
    """The pairs at one level: `pairs["q_star"]` is a column, computed on first use. A missing pair is NaN."""

    level: Level
    event: np.ndarray
    """Each pair's event, counted from the start of the chunk."""
    hadron: np.ndarray
    _columns: dict[str, np.ndarray] = field(default_factory=dict)
    kept: dict[Any, Any] = field(default_factory=dict)
    """What the histograms have worked out from the columns, and need again."""

    def __getitem__(self, name: str) -> np.ndarray:
        if name not in self._columns:
            if self.level.angles_only and name in variables.ALL and name not in variables.FROM_ANGLES:
                return np.full(len(self.event), np.nan)
            for known, column in zip(*self._group_of(name), strict=True):
                if not self.level.angles_only or known in variables.FROM_ANGLES:
                    self._columns.setdefault(known, column)
        return self._columns[name]

    def _group_of(self, name: str) -> tuple[Sequence[str], Any]:
        level = self.level
        pairs = level.scattering, self.event, self.hadron
        if name in formulas.Invariants._fields:
            return formulas.Invariants._fields, kernels.invariants(*pairs)
        if name in variables.LAB:
            return variables.LAB, kernels.lab(*pairs)
        if name in kernels.MAIN:
            return kernels.MAIN, kernels.main(*pairs)
        if name in variables.STARRED:
            return variables.STARRED, kernels.starred(*pairs, self["y_star"], self["Q2_star"])
        if name in variables.HADRONIC and level.whole_final_state:
            values = kernels.hadronic(*pairs, level.summed, level.electron)
            return variables.HADRONIC, values
        if name in variables.HADRONIC:
            return [name], [np.full(len(self.event), np.nan)]
        if name in formulas.Longitudinal._fields:
            return formulas.Longitudinal._fields, kernels.longitudinal(*pairs)
        if name in spin.SPIN:
            return spin.SPIN, kernels.spin_components(*pairs, level.spin)
        with np.errstate(all="ignore"):
            if name in formulas.Depolarisation._fields:
                M2 = level.scattering.nucleon[self.event, 3] ** 2
                return formulas.Depolarisation._fields, formulas.depolarisation(
                    self["x"], self["y"], self["Q2"], M2
                )
            if name in formulas.PowerCorrections._fields:
                terms = formulas.power_corrections(self["y"], self["Q2"], self["qT"], self["phi_h"])
                return formulas.PowerCorrections._fields, terms
        raise KeyError(unknown("variable", name, variables.ALL))

    def subset(self, rows: np.ndarray) -> "Variables":
        columns = {name: column.take(rows) for name, column in self._columns.items()}
        return Variables(self.level, self.event.take(rows), self.hadron.take(rows, axis=0), columns)
