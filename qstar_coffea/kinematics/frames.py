"""The frames, as `vector` boosts and rotations from the lab.

The same code runs on arrays of vectors, and on single vectors inside the compiled loops.
"""

from typing import Any, NamedTuple

import numpy as np
import vector

from qstar_coffea.kinematics import formulas
from qstar_coffea.kinematics.formulas import Real

Vector = Any
"""A vector object, or a numpy, awkward or dask-awkward array of vectors."""

Turn = tuple[Real, Real, Real, Real]
"""A rotation as a unit quaternion, which takes no trigonometry to make or to apply."""


class Frame(NamedTuple):
    """A boost to the rest frame of `moving_with`, followed by a rotation."""

    moving_with: Vector
    turn: Turn


def _made(**parts: Real) -> Vector:
    if not any(map(np.ndim, parts.values())):
        return vector.obj(**{name: np.float64(part) for name, part in parts.items()})
    return vector.array(dict(zip(parts, np.broadcast_arrays(*parts.values()), strict=True)))


def on_shell(x: Real, y: Real, z: Real, mass: Real) -> Vector:
    return _made(x=x, y=y, z=z, tau=mass)


def four_vector(x: Real, y: Real, z: Real, t: Real) -> Vector:
    return _made(x=x, y=y, z=z, t=t)


def with_energy(p: Vector) -> Vector:
    """`p` as (x, y, z, t), the form in which sums and multiples are exact for any sign of p² and E."""
    return p.to_xyzt()


def dot(a: Vector, b: Vector) -> Real:
    """Minkowski's product. `vector`'s own takes a spatial part that is NaN for zero."""
    return a.t * b.t - (a.x * b.x + a.y * b.y + a.z * b.z)


def _rotated(p: Vector, turn: Turn) -> Vector:
    u, i, j, k = turn
    return p.rotate_quaternion(u, i, j, k)


def from_lab(frame: Frame, p: Vector) -> Vector:
    return _rotated(p.boostCM_of_p4(frame.moving_with), frame.turn)


def to_lab(frame: Frame, p: Vector) -> Vector:
    u, i, j, k = frame.turn
    return _rotated(p, (u, -i, -j, -k)).boost_p4(frame.moving_with)


def _onto_z(x: Real, y: Real, z: Real) -> Turn:
    """The smallest turn that sends this direction along +z, after one by π about y if it points backwards."""
    size = np.sqrt(x * x + y * y + z * z)
    u = size + np.abs(z)
    norm = 1 / np.sqrt(2 * size * u)
    back, ahead = (z < 0) * norm, (z >= 0) * norm
    return ahead * u - back * x, ahead * y, back * u - ahead * x, back * y


def aligned(moving_with: Vector, along_z: Vector, towards_x: Vector) -> Frame:
    """The rest frame in which one lab vector runs along +z, and the transverse part of another along +x."""
    axis = along_z.boostCM_of_p4(moving_with)
    u, i, j, k = _onto_z(axis.x, axis.y, axis.z)
    p = from_lab(Frame(moving_with, (u, i, j, k)), towards_x)
    # The cosine and sine of half its azimuth, in the form that does not cancel.
    long = p.rho + np.abs(p.x) + (p.rho == 0)
    norm = 1 / np.sqrt(long * long + p.y * p.y)
    back, ahead = (p.x < 0) * norm, (p.x >= 0) * norm
    c, s = ahead * long + back * p.y, ahead * p.y + back * long
    return Frame(moving_with, (c * u + s * k, c * i + s * j, c * j - s * i, c * k - s * u))


def head_on(lepton: Vector, nucleon: Vector) -> Frame:
    """The smallest boost that makes the beams collinear, then the smallest turn that sends the lepton along −z.

    A lepton that travels towards +z is first turned by π about y.
    """
    M2 = formulas.boost_mass2(nucleon.mag2, np.maximum(nucleon.tau2, 0.0))
    P = with_energy(on_shell(nucleon.x, nucleon.y, nucleon.z, np.sqrt(M2)))
    a, b = formulas.collinear_frame(lepton.t, P.t, lepton.tau2, M2, dot(P, lepton))
    u = with_energy(lepton) * a + P * b
    moving_with = on_shell(u.x, u.y, u.z, 1.0)
    axis = with_energy(lepton).boostCM_of_p4(moving_with)
    return Frame(moving_with, _onto_z(-axis.x, -axis.y, -axis.z))


def target_rest(lepton: Vector, nucleon: Vector, q: Vector) -> Frame:
    return aligned(nucleon, lepton, with_energy(lepton) - q)


def trento(lepton: Vector, nucleon: Vector, q: Vector) -> Frame:
    return aligned(nucleon, q, lepton)


def breit(lepton: Vector, nucleon: Vector, q: Vector) -> Frame:
    """The Trento frame, boosted along z until the photon has no energy: the rest frame of q + 2xP."""
    two_x = -q.tau2 / dot(nucleon, q)
    u = (q + with_energy(nucleon) * two_x) * (np.sign(two_x) / np.sqrt(two_x * two_x * nucleon.tau2 - q.tau2))
    return aligned(on_shell(u.x, u.y, u.z, 1.0), q, lepton)
