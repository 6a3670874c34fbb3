"""Exact four-vectors for the theory's points, sent through the variables and cuts that events go through."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import NamedTuple, Self

import numpy as np

from qstar_coffea.errors import UsageError
from qstar_coffea.kinematics import formulas, frames, spin
from qstar_coffea.kinematics.beams import PROTON_MASS
from qstar_coffea.kinematics.particles import HEAVIEST_NUCLEON, Particles
from qstar_coffea.kinematics.species import mass_of
from qstar_coffea.pairs.kernels import Scattering
from qstar_coffea.pairs.level import Level, Variables
from qstar_coffea.processor.selection import cuts_of, method_for
from qstar_coffea.settings import variables
from qstar_coffea.settings.card import Card
from qstar_coffea.settings.samples import MeanBeams
from qstar_coffea.studies.prediction import transverse
from qstar_coffea.theory.domain import Array

Span = tuple[float, float]

_AT_A_TIME = 250_000
_INCLUSIVE = {"x", "y", "Q2", "W2", "W", "p_e", "eta_e", *formulas.Depolarisation._fields}
_TRANSVERSE = {*variables.BY_PHOTON, "lam", "q_star", "abs_q_star"}
_OF_ORDER_LAMBDA = {
    "q_star_M",
    "phi_star",
    *(variables.by_method(name, "angular") for name in variables.BY_PHOTON),
    *formulas.PowerCorrections._fields,
} - _TRANSVERSE


class Born(NamedTuple):
    """All of a pair but its qT and φ_h. Each field has a value for each point."""

    x: Array
    z: Array
    Q: Array
    phi_e: Array

    def take(self, rows: Array | slice) -> "Born":
        return Born(*(column[rows] for column in self))


@dataclass(frozen=True)
class Analysis:
    """One species in one cell of a card, at true level."""

    lepton: tuple[float, ...]
    nucleon: tuple[float, ...]
    """The beams as (px, py, pz, mass), with the lepton along −z."""
    mass: float
    limits: dict[str, Span]
    """What the cuts and the cell leave of each variable."""
    angles_only: bool = False
    leading_power: bool = False
    """Whether q* = −sin φ_h qT, and all but the transverse variables are those of a massless hadron at qT = 0."""

    @classmethod
    def of(
        cls, card: Card, beams: MeanBeams, pdg: int, cell: Mapping[str, Span], leading_power: bool = False
    ) -> Self:
        angles_only = card.columns is not None and card.columns.angles_only
        spans = [
            (name, -math.inf if cut.min is None else cut.min, math.inf if cut.max is None else cut.max)
            for name, cut in cuts_of(card, angles_only)[0]
        ]
        spans += [(variables.by_method(name, method_for(card, angles_only)), *cell[name]) for name in cell]
        limits: dict[str, Span] = {}
        for name, low, high in spans:
            known = limits.get(name, (low, high))
            limits[name] = max(low, known[0]), min(high, known[1])
        for refused, reason in (
            (variables.HADRONIC, "it has no hadronic final state, so use the electron or angular method"),
            (spin.SPIN, "it is unpolarised"),
            (_OF_ORDER_LAMBDA if leading_power else (), "the leading power does not define them"),
        ):
            if names := [name for name in limits if name in refused]:
                raise UsageError(f"the model cannot follow cuts or bins on {', '.join(names)}: {reason}")
        if beams.hadron[3] > HEAVIEST_NUCLEON:
            raise UsageError(f"the hadron beam's mass is {beams.hadron[3]:g} GeV; give it per nucleon")
        turn = np.array([-1, 1, -1] if beams.lepton[2] > 0 else [1, 1, 1])
        lepton = *(turn * beams.lepton[:3]), 0.0
        nucleon = *(turn * beams.hadron[:3]), beams.hadron[3] or PROTON_MASS
        return cls(
            lepton, nucleon, 0.0 if leading_power else mass_of(pdg), limits, angles_only, leading_power
        )

    @property
    def s(self) -> float:
        """2 P·l, which is Q²/(x y)."""
        return 2 * float(frames.on_shell(*self.lepton).dot(frames.on_shell(*self.nucleon)))

    @property
    def cuts_transverse(self) -> bool:
        return not _TRANSVERSE.isdisjoint(self.limits)

    def inclusive(self) -> Self | None:
        """The same for the scattered lepton alone; None if x or Q² are selected by the hadron's angle."""
        if {"x_star", "y_star", "Q2_star", "W2_star"} & self.limits.keys():
            return None
        limits = {name: span for name, span in self.limits.items() if name in _INCLUSIVE}
        return replace(self, limits=limits, mass=0.0, leading_power=True)

    def largest_qT(self, born: Born) -> Array:
        """What the cuts on λ, qT and P_hT allow."""
        lam, qT, PhT = (self.limits.get(name, (0, math.inf))[1] for name in ("lam", "qT", "PhT"))
        return np.minimum(np.minimum(lam * born.Q, PhT / born.z), qT).clip(0)

    def y(self, born: Born) -> Array:
        return born.Q**2 / (born.x * self.s)

    def sample(
        self, born: Born, shifts: Array, size: int, observable: str, edges: Array, radius: Array
    ) -> transverse.Samples:
        """About `size` samples for each point, which fill the plane of qT up to `radius`."""
        if observable != "abs_q_star":
            return transverse.in_rings(
                shifts, size, edges, radius, 1 / born.z if observable == "PhT" else 1.0
            )
        Q = born.Q + (np.inf if self.leading_power else 0)
        return transverse.in_strips(shifts, size, edges, radius, born.z, self.y(born), Q)

    def observe(self, born: Born, q_x: Array, q_y: Array, observable: str) -> Array:
        """The observable for qT (cos φ_h, sin φ_h), by point and sample. NaN for a pair that is not selected."""
        step = 1 + _AT_A_TIME // q_x.shape[1]
        parts = (slice(start, start + step) for start in range(0, len(q_x), step))
        return np.concatenate(
            [self._observe(born.take(rows), q_x[rows], q_y[rows], observable) for rows in parts]
        )

    def _observe(self, born: Born, q_x: Array, q_y: Array, observable: str) -> Array:
        qT, given = np.hypot(q_x, q_y), {}
        if self.leading_power:
            given = {"qT": qT, "PhT": qT * born.z[:, None], "lam": qT / born.Q[:, None]}
            given |= {
                "q_star": -q_y,
                "abs_q_star": abs(q_y),
                "sin_phi_h_qT": q_y,
                "phi_h": np.arctan2(q_y, q_x),
            }
            q_x = q_y = np.zeros((len(qT), 1))
        pairs = self._pairs(born, q_x, q_y)

        def column(name: str) -> Array:
            return given[name] if name in given else pairs[name].reshape(q_x.shape)

        selected = np.isfinite(pairs.hadron[:, 0]).reshape(q_x.shape)
        for name, (low, high) in self.limits.items():
            selected = selected & (low < column(name)) & (column(name) < high)
        return np.where(selected, column(observable), np.nan)

    def _pairs(self, born: Born, q_x: Array, q_y: Array) -> Variables:
        """A point or hadron that the energy does not allow is NaN."""
        n, M = len(born.x), self.nucleon[3]
        beams = [np.tile(beam, (n, 1)) for beam in (self.lepton, self.nucleon)]
        lepton, nucleon = (frames.on_shell(*beam.T) for beam in beams)
        with np.errstate(invalid="ignore", divide="ignore"):
            E, nu = self.s / (2 * M), born.Q**2 / (2 * M * born.x)
            left = formulas.only_if(nu < E, E - nu)
            along = left - born.Q**2 / (2 * E)
            across = np.sqrt((left - along) * (left + along))
            at_rest = frames.four_vector(
                across * np.cos(born.phi_e), across * np.sin(born.phi_e), along, left
            )
            sideways = frames.four_vector(np.ones(n), 0.0, 0.0, 0.0)
            electron = frames.to_lab(frames.aligned(nucleon, lepton, sideways), at_rest)
            trento = frames.trento(lepton, nucleon, frames.with_energy(lepton) - electron)
            # The frame's four axes in the lab serve all the samples of a point.
            axes = [frames.to_lab(trento, frames.four_vector(*np.tile(unit, (n, 1)).T)) for unit in np.eye(4)]
            z = born.z[:, None]
            h_x, h_y, h_t = np.broadcast_arrays(z * q_x, z * q_y, z * nu[:, None])
            h_z = np.sqrt(h_t**2 - h_x**2 - h_y**2 - self.mass**2)
        to_lab = np.array([[axis.x, axis.y, axis.z, 0 * axis.t] for axis in axes]).transpose(2, 0, 1)
        hadron = (np.stack([h_x, h_y, h_z, h_t], axis=-1) @ to_lab).reshape(-1, 4)
        hadron[:, 3] = 0.0 if self.angles_only else self.mass
        scattered = np.stack([electron.x, electron.y, electron.z, np.zeros(n)], axis=1)
        none = np.zeros(0, np.int64)
        level = Level(
            scattering=Scattering(beams[0], beams[1], scattered),
            particles=Particles(np.zeros(n + 1, np.int64), np.zeros((0, 4)), none, none, none),
            electron=np.full(n, -1),
            helicity=np.zeros(n),
            spin=np.zeros((n, 3)),
            whole_final_state=False,
            angles_only=self.angles_only,
        )
        return Variables(level, np.repeat(np.arange(n), q_x.shape[1]), hadron)
