"""Observables of electron-hadron pairs, through `vector` boosts. This is the public route."""

import warnings
from collections.abc import Callable, Sequence
from functools import cached_property
from typing import Any

import awkward as ak
import numpy as np
import vector

from qstar_coffea.kinematics import formulas, frames, methods, spin
from qstar_coffea.kinematics.arrays import Columns, Vector, depth, elementwise
from qstar_coffea.kinematics.beams import Beams
from qstar_coffea.kinematics.formulas import only_if

FIELDS = (*formulas.ANGULAR, *formulas.INVARIANTS, *formulas.TRANSVERSE)


def _measured(p: Vector) -> Vector:
    """`p`, with NaN for a vector that is zero or not finite."""
    good = (p.mag2 > 0) & np.isfinite(p.mag2) & np.isfinite(p.t)
    return vector.array({name: only_if(good, p[name]) for name in p.dtype.names})


def _direction(p: Vector) -> tuple[np.ndarray, np.ndarray]:
    """e^η and φ; NaN along the beam."""
    rho = only_if(p.rho > formulas.ROUNDING * p.mag, p.rho)
    return np.exp(np.arcsinh(p.z / rho)), only_if(rho > 0, p.phi)


def _named(names: Sequence[str], values: Sequence[np.ndarray]) -> Columns:
    return {name: only_if(np.isfinite(value), value) for name, value in zip(names, values, strict=True)}


class _Scattering:
    """What follows from the beams and the electron, on flat arrays."""

    def __init__(self, lepton: Vector, nucleon: Vector, electron: Vector) -> None:
        self.lepton, self.nucleon, self.electron = lepton, nucleon, _measured(electron)
        self.q = frames.with_energy(lepton) - frames.with_energy(self.electron)
        self.Q2, self.M2 = -self.q.tau2, nucleon.tau2
        self.Pl, self.Pq = nucleon.dot(lepton), nucleon.dot(self.q)
        self.head_on = frames.head_on(lepton, nucleon).from_lab
        self.E = self.head_on(lepton).t
        self.exp_eta_e, self.phi_e = _direction(self.head_on(self.electron))
        if np.sum((nucleon.mag2 == 0) & (lepton.z * electron.z < 0)) > len(lepton) / 2:
            warnings.warn(
                "most electrons leave this fixed target against the beam; "
                "for a beam along +z use Beams.fixed_target(energy, direction=1)",
                stacklevel=2,
            )

    @cached_property
    def exp_minus_Y(self) -> np.ndarray:
        nucleon = self.head_on(self.nucleon)
        return np.sqrt(np.maximum(self.M2, 0)) / (nucleon.t + nucleon.z)

    def observables(self, hadron: Vector) -> Columns:
        Ph = self.nucleon.dot(hadron)
        exp_eta_h, phi_h = _direction(self.head_on(hadron))
        angular = formulas.angular(
            self.E, self.Pl, Ph, self.exp_minus_Y, self.exp_eta_e, exp_eta_h, self.phi_e - phi_h
        )
        x, y, z, Q2, W2 = formulas.invariants(self.Q2, self.Pl, self.Pq, Ph, self.M2)
        # The Breit frame shares the Trento frame's transverse plane, and exists for a massless nucleon too.
        h = frames.breit(self.lepton, self.nucleon, self.electron).from_lab(hadron)
        transverse = formulas.transverse(only_if(self.exp_eta_e > 0, h.x), h.y, z, hadron.t)
        return _named(FIELDS, (*angular, x, y, z, Q2, W2, *transverse))

    def auxiliary(self, hadron: Vector) -> Columns:
        o = self.observables(hadron)
        products = self.Q2, self.Pq, self.nucleon.dot(hadron), self.q.dot(hadron), self.M2, hadron.tau2
        return (
            _named(formulas.LONGITUDINAL, formulas.longitudinal(*products))
            | _named(formulas.DEPOLARISATION, formulas.depolarisation(o["x"], o["y"], self.Q2, self.M2))
            | _named(
                formulas.POWER_CORRECTIONS, formulas.power_corrections(o["y"], self.Q2, o["qT"], o["phi_h"])
            )
        )

    def spin_components(self, hadron: Vector, s: Vector) -> Columns:
        q = self.head_on(self.q)
        exact = spin.photon_angle(q.rho, q.t + q.z, q.t - q.z, self.exp_minus_Y)
        angular = spin.hadron_angle(_direction(self.head_on(hadron))[0], self.exp_minus_Y)
        both = [spin.trento_spin(s.x, s.y, s.z, self.phi_e, theta) for theta in (exact, angular)]
        return _named(spin.SPIN, both[0] + both[1])

    def inclusive(self, total: Vector) -> Columns:
        e, h = self.head_on(self.electron), self.head_on(total)
        estimates = methods.hadronic(self.E, self.Q2, e.t - e.z, e.rho, h.t - h.z, h.rho)
        columns: Columns = {}
        for method, (y, Q2) in zip(methods.HADRONIC, estimates, strict=True):
            x = formulas.invariants(Q2, self.Pl, y * self.Pl, 0.0, self.M2)[0]
            columns |= _named([f"x_{method}", f"y_{method}", f"Q2_{method}"], (x, y, Q2))
        return columns


def _per_pair(
    method: Callable[..., Columns], beams: Beams, electron: Vector, hadrons: Vector, *more: Vector
) -> Any:
    if max(depth(beams.lepton), depth(beams.hadron), depth(electron)) > 1:
        raise ValueError("give one electron and one pair of beams per event, for example with ak.firsts")

    def compute(lepton: Vector, nucleon: Vector, electron: Vector, hadron: Vector, *more: Vector) -> Columns:
        return method(_Scattering(lepton, nucleon, electron), _measured(hadron), *more)

    return elementwise(compute, beams.lepton, beams.hadron, electron, hadrons, *more)


def observables(beams: Beams, electron: Vector, hadrons: Vector) -> Any:
    """q* and its relatives, the invariants, and P_hT, qT and φ_h: a record array shaped like `hadrons`.

    All vectors are in the lab. There is one electron per event; `hadrons` is jagged or flat. The fields are
    q_star, q_star_M, phi_star, phi_acop, x_star, y_star, z_star, Q2_star, x, y, z, Q2, W2, PhT, qT and phi_h.
    Undefined values are NaN.

    >>> electron = vector.obj(px=17.0673, py=5.2795, pz=-8.809, mass=0.0)
    >>> pion = vector.obj(px=-2.4218, py=-0.8503, pz=2.4835, mass=0.1396)
    >>> round(float(observables(Beams.collider(18, 275), electron, pion).q_star), 2)
    -0.67
    """
    return _per_pair(_Scattering.observables, beams, electron, hadrons)


def auxiliary(beams: Beams, electron: Vector, hadrons: Vector) -> Any:
    """W, x_F, M_X, y_Breit, ε, the depolarisation factors, λ and the first-order terms, like `observables`."""
    return _per_pair(_Scattering.auxiliary, beams, electron, hadrons)


def spin_components(beams: Beams, electron: Vector, hadrons: Vector, polarisation: Sequence[Any]) -> Any:
    """S_L, S_T and phi_S, and their `_star` forms from angles alone, like `observables`.

    `polarisation` is (x, y, z), as numbers or one per event: the nucleon's spin in its rest frame along the
    head-on axes, where +z is the nucleon beam's direction.
    """
    x, y, z = polarisation
    columns = {"x": x, "y": y, "z": z, "t": 0.0}
    s = vector.obj(**columns) if all(map(np.isscalar, polarisation)) else ak.zip(columns)
    return _per_pair(_Scattering.spin_components, beams, electron, hadrons, s)


def inclusive(beams: Beams, electron: Vector, others: Vector) -> Any:
    """x, y and Q2 of each event by the hadronic methods, as x_jb, x_da, x_mixed, x_sigma, x_esigma and so on.

    `others` lists, for each event, the whole final state but the scattered electron.
    """
    parts = elementwise(lambda p: {"x": p.x, "y": p.y, "z": p.z, "t": p.t}, others)
    total = ak.zip({name: ak.sum(parts[name], axis=-1) for name in "xyzt"})
    return _per_pair(_Scattering.inclusive, beams, electron, total)
