"""A chunk at one level, true or reconstructed, and the variables of its pairs."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import numpy as np

from qstar_coffea.kinematics import formulas, spin
from qstar_coffea.kinematics.particles import Particles
from qstar_coffea.pairs import kernels, photons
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
            with np.errstate(all="ignore"):
                group = self._group_of(name)
            for known, column in group.items():
                if not self.level.angles_only or known in variables.FROM_ANGLES:
                    self._columns.setdefault(known, column)
        return self._columns[name]

    @cached_property
    def _moved(self) -> np.ndarray:
        return kernels.head_on(self.level.scattering, self.event, self.hadron)

    def _group_of(self, name: str) -> Mapping[str, np.ndarray]:
        """The variables that are computed together with this one."""
        level = self.level
        pairs = level.scattering, self.event, self.hadron
        if name in formulas.Invariants._fields:
            return formulas.Invariants(*kernels.invariants(*pairs))._asdict()
        if name in variables.LAB:
            return dict(zip(variables.LAB, kernels.lab(*pairs), strict=True))
        if name in formulas.Angular._fields:
            return formulas.Angular(*kernels.angular(self._moved))._asdict()
        if name == "abs_q_star":
            return {name: abs(self["q_star"])}
        if name in variables.BY_PHOTON:
            return photons.by_electron(self._moved, self["z"])
        if name in variables.STARRED:
            return photons.by_methods(self._moved, {"angular": np.array([self["y_star"], self["Q2_star"]])})
        if name in variables.HADRONIC and level.whole_final_state:
            return photons.by_hadrons(
                self._moved, kernels.hadronic(level.scattering, self.event, level.summed, level.electron)
            )
        if name in variables.HADRONIC:
            return {name: np.full(len(self.event), np.nan)}
        if name in formulas.Longitudinal._fields:
            return formulas.Longitudinal(
                *kernels.longitudinal(self._moved, self.hadron[:, 3].copy())
            )._asdict()
        if name in spin.SPIN:
            return dict(
                zip(spin.SPIN, kernels.spin_components(self._moved, level.spin[self.event]), strict=True)
            )
        if name in formulas.Depolarisation._fields:
            M2 = level.scattering.nucleon[self.event, 3] ** 2
            return formulas.depolarisation(self["x"], self["y"], self["Q2"], M2)._asdict()
        if name in formulas.PowerCorrections._fields:
            return formulas.power_corrections(self["y"], self["Q2"], self["qT"], self["phi_h"])._asdict()
        raise KeyError(unknown("variable", name, variables.ALL))

    def subset(self, rows: np.ndarray) -> "Variables":
        columns = {name: column.take(rows) for name, column in self._columns.items()}
        return Variables(self.level, self.event.take(rows), self.hadron.take(rows, axis=0), columns)
