"""Observables of electron-hadron pairs for any arrays of vectors: the public route."""

import warnings
from collections.abc import Callable, Sequence
from typing import Any

import awkward as ak
import numpy as np
import vector

from qstar_coffea.kinematics import formulas, frames, methods, scattering, spin
from qstar_coffea.kinematics.arrays import Columns, depth, elementwise
from qstar_coffea.kinematics.beams import Beams
from qstar_coffea.kinematics.formulas import only_if
from qstar_coffea.kinematics.frames import Vector
from qstar_coffea.kinematics.scattering import Event

FIELDS = (*formulas.Angular._fields, *formulas.Invariants._fields, *formulas.Transverse._fields)


def _measured(p: Vector) -> Vector:
    """`p`, with NaN for a vector that is zero or not finite."""
    good = (p.mag2 > 0) & np.isfinite(p.mag2) & np.isfinite(p.t)
    return vector.array({name: only_if(good, p[name]) for name in p.dtype.names})


def _observables(p: Event, h: Vector, m2_h: np.ndarray) -> Columns:
    found = scattering.invariants(p, h)
    # The Breit frame shares the Trento frame's transverse plane, and exists for a massless nucleon too.
    seen = frames.from_lab(frames.breit(p.lepton, p.nucleon, p.q), h)
    transverse = formulas.transverse(seen.x, seen.y, found.z, h.t)
    planar = scattering.exp_eta(p.electron) > 0  # an electron along the beam spans no lepton plane
    across = {name: only_if(planar, value) for name, value in transverse._asdict().items()}
    return scattering.angular(p, h)._asdict() | found._asdict() | across


def _auxiliary(p: Event, h: Vector, m2_h: np.ndarray) -> Columns:
    o = _observables(p, h, m2_h)
    return (
        scattering.longitudinal(p, h, m2_h)._asdict()
        | formulas.depolarisation(o["x"], o["y"], o["Q2"], p.M2)._asdict()
        | formulas.power_corrections(o["y"], o["Q2"], o["qT"], o["phi_h"])._asdict()
    )


def _spin_components(p: Event, h: Vector, m2_h: np.ndarray, s: Vector) -> Columns:
    return dict(zip(spin.SPIN, scattering.spin_components(p, h, s.x, s.y, s.z), strict=True))


def _inclusive(p: Event, h: Vector, m2_h: np.ndarray) -> Columns:
    columns: Columns = {}
    for method, (y, Q2) in zip(methods.HADRONIC, scattering.hadronic(p, h), strict=True):
        x = Q2 / (2 * y * frames.dot(p.nucleon, p.lepton))
        columns |= {f"x_{method}": x, f"y_{method}": y, f"Q2_{method}": Q2}
    return columns


def _per_pair(
    method: Callable[..., Columns], beams: Beams, electron: Vector, hadrons: Vector, *more: Vector
) -> Any:
    if max(depth(beams.lepton), depth(beams.hadron), depth(electron)) > 1:
        raise ValueError("give one electron and one pair of beams per event, for example with ak.firsts")

    def compute(lepton: Vector, nucleon: Vector, electron: Vector, hadron: Vector, *more: Vector) -> Columns:
        if np.sum((nucleon.mag2 == 0) & (lepton.z * electron.z < 0)) > len(lepton) / 2:
            warnings.warn(
                "most electrons leave this fixed target against the beam; "
                "for a beam along +z use Beams.fixed_target(energy, direction=1)",
                stacklevel=2,
            )
        frame, event = scattering.head_on(lepton, nucleon, _measured(electron))
        h = frames.from_lab(frame, frames.with_energy(_measured(hadron)))
        columns = method(event, h, hadron.tau2, *more)
        return {name: only_if(np.isfinite(value), value) for name, value in columns.items()}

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
    return _per_pair(_observables, beams, electron, hadrons)


def auxiliary(beams: Beams, electron: Vector, hadrons: Vector) -> Any:
    """W, x_F, M_X, y_Breit, ε, the depolarisation factors, λ and the first-order terms, like `observables`."""
    return _per_pair(_auxiliary, beams, electron, hadrons)


def spin_components(beams: Beams, electron: Vector, hadrons: Vector, polarisation: Sequence[Any]) -> Any:
    """S_L, S_T and phi_S, and their `_star` forms from angles alone, like `observables`.

    `polarisation` is (x, y, z), as numbers or one per event: the nucleon's spin in its rest frame along the
    head-on axes, where +z is the nucleon beam's direction.
    """
    x, y, z = polarisation
    columns = {"x": x, "y": y, "z": z, "t": 0.0}
    s = vector.obj(**columns) if all(map(np.isscalar, polarisation)) else ak.zip(columns)
    return _per_pair(_spin_components, beams, electron, hadrons, s)


def inclusive(beams: Beams, electron: Vector, others: Vector) -> Any:
    """x, y and Q2 of each event by the hadronic methods, as x_jb, x_da, x_mixed, x_sigma, x_esigma and so on.

    `others` lists, for each event, the whole final state but the scattered electron.
    """
    parts = elementwise(lambda p: {"x": p.x, "y": p.y, "z": p.z, "t": p.t}, others)
    total = ak.zip({name: ak.sum(parts[name], axis=-1) for name in "xyzt"})
    return _per_pair(_inclusive, beams, electron, total)
