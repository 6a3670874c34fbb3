"""The frames, as `vector` boosts and rotations from the lab."""

from collections.abc import Callable
from typing import Any, Literal

import awkward as ak
import numpy as np
import vector

from qstar_coffea.kinematics import formulas
from qstar_coffea.kinematics.arrays import Columns, Vector, elementwise
from qstar_coffea.kinematics.beams import Beams

FrameName = Literal["lab", "head_on", "target_rest", "trento", "breit"]


def with_energy(p: Vector) -> Vector:
    """`p` as (x, y, z, t), the form in which sums and multiples are exact for any sign of p² and E."""
    return p.to_xyzt()


def _with_mass(p: Vector, mass: Any) -> Vector:
    return vector.array({"x": p.x, "y": p.y, "z": p.z, "tau": mass})


class Frame:
    """A boost to the rest frame of `moving_with`, followed by rotations."""

    def __init__(self, moving_with: Vector) -> None:
        self.moving_with = moving_with
        self.rotations: list[tuple[str, Any]] = []

    def from_lab(self, p: Vector) -> Vector:
        p = p.boostCM_of_p4(self.moving_with)
        for rotate, angle in self.rotations:
            p = getattr(p, rotate)(angle)
        return p

    def to_lab(self, p: Vector) -> Vector:
        for rotate, angle in reversed(self.rotations):
            p = getattr(p, rotate)(-angle)
        return p.boost_p4(self.moving_with)

    def aligned(self, along_z: Vector, towards_x: Vector) -> "Frame":
        """Turn one lab vector onto +z, and the transverse part of another onto +x."""
        axis = self.from_lab(along_z)
        self.rotations += [("rotateZ", -axis.phi), ("rotateY", -np.arctan2(axis.rho, axis.z))]
        self.rotations += [("rotateZ", -self.from_lab(towards_x).phi)]
        return self


def head_on(lepton: Vector, hadron: Vector) -> Frame:
    """The smallest boost that makes the beams collinear, then the smallest turn that sends the lepton along −z.

    A lepton that travels towards +z is first turned by π about y.
    """
    M2 = formulas.boost_mass2(hadron.mag2, np.maximum(hadron.tau2, 0))
    hadron = _with_mass(hadron, np.sqrt(M2))
    a, b = formulas.collinear_frame(lepton.t, hadron.t, lepton.tau2, M2, hadron.dot(lepton))
    frame = Frame(_with_mass(with_energy(lepton) * a + with_energy(hadron) * b, np.ones_like(a)))
    frame.rotations.append(("rotateY", np.where(lepton.z > 0, np.pi, 0.0)))
    axis = frame.from_lab(lepton)
    frame.rotations += [
        ("rotateZ", -axis.phi),
        ("rotateY", np.arctan2(axis.rho, -axis.z)),
        ("rotateZ", axis.phi),
    ]
    return frame


def target_rest(lepton: Vector, hadron: Vector, electron: Vector) -> Frame:
    return Frame(hadron).aligned(lepton, electron)


def trento(lepton: Vector, hadron: Vector, electron: Vector) -> Frame:
    return Frame(hadron).aligned(with_energy(lepton) - with_energy(electron), lepton)


def breit(lepton: Vector, hadron: Vector, electron: Vector) -> Frame:
    """The Trento frame, boosted along z until the photon has no energy: the rest frame of q + 2xP."""
    q = with_energy(lepton) - with_energy(electron)
    two_x = -q.tau2 / hadron.dot(q)
    moving_with = (q + with_energy(hadron) * two_x) * np.sign(two_x)
    return Frame(_with_mass(moving_with, np.sqrt(two_x**2 * hadron.tau2 - q.tau2))).aligned(q, lepton)


_FRAMES: dict[str, Callable[..., Frame]] = {
    "head_on": lambda lepton, hadron, *_: head_on(lepton, hadron),
    "target_rest": target_rest,
    "trento": trento,
    "breit": breit,
}


def transform(
    p: Vector, beams: Beams, electron: Vector = None, *, source: FrameName = "lab", to: FrameName
) -> Vector:
    """The four-vectors `p`, given in the frame `source`, in the frame `to`.

    `beams` and `electron` are always lab vectors. The lab and head-on frames need no electron.

    >>> beams = Beams.collider(18, 275, crossing_angle=-0.025)
    >>> bool(transform(beams.hadron, beams, to="head_on").theta < 1e-7)
    True
    """
    for name in (source, to):
        if name != "lab" and name not in _FRAMES:
            raise ValueError(f"unknown frame {name!r}; known: lab, {', '.join(_FRAMES)}")
        if electron is None and name not in ("lab", "head_on"):
            raise ValueError(f"the {name} frame needs the scattered electron")

    def move(p: Vector, *event: Vector) -> Columns:
        last = {"mass": p.tau} if "tau" in p.dtype.names else None
        if source != "lab":
            p = _FRAMES[source](*event).to_lab(p)
        if to != "lab":
            p = _FRAMES[to](*event).from_lab(p)
        return {"px": p.x, "py": p.y, "pz": p.z} | (last or {"E": p.t})

    moved = elementwise(move, p, beams.lepton, beams.hadron, *([] if electron is None else [electron]))
    if isinstance(moved, ak.Record):
        return vector.obj(**moved.to_list())
    return ak.with_name(moved, "Momentum4D", behavior=vector.backends.awkward.behavior)
