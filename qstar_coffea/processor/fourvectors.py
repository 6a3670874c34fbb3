"""Four-vectors as (E, px, py, pz) tuples, for the compiled loops. Tests hold them against `vector`."""

from typing import Any

import numpy as np

from qstar_coffea.compiled import inlined
from qstar_coffea.kinematics import formulas

P4 = tuple[float, ...]
HeadOn = tuple[P4, float, tuple[float, float, float]]
"""The frame's four-velocity, −1 if it is turned by π about y, and the direction that becomes +z."""


@inlined
def on_shell(px: float, py: float, pz: float, mass: float) -> P4:
    return np.sqrt(px * px + py * py + pz * pz + mass * mass), px, py, pz


@inlined
def row(p4: Any, i: int) -> P4:
    """Row i of an array of (px, py, pz, mass)."""
    return on_shell(p4[i, 0], p4[i, 1], p4[i, 2], p4[i, 3])


@inlined
def dot(a: P4, b: P4) -> float:
    return a[0] * b[0] - a[1] * b[1] - a[2] * b[2] - a[3] * b[3]


@inlined
def combine(a: float, p: P4, b: float, k: P4) -> P4:
    """a p + b k"""
    return a * p[0] + b * k[0], a * p[1] + b * k[1], a * p[2] + b * k[2], a * p[3] + b * k[3]


@inlined
def pt(p: P4) -> float:
    return np.sqrt(p[1] * p[1] + p[2] * p[2])


@inlined
def mag(p: P4) -> float:
    return np.sqrt(p[1] * p[1] + p[2] * p[2] + p[3] * p[3])


@inlined
def exp_eta(p: P4) -> float:
    """e^η; NaN along the beam."""
    transverse = formulas.only_if(pt(p) > formulas.ROUNDING * mag(p), pt(p))
    return (mag(p) + p[3]) / transverse if p[3] > 0 else transverse / (mag(p) - p[3])


@inlined
def _boost(p: P4, u: P4) -> P4:
    """`p` in the frame with the four-velocity `u`."""
    E = dot(p, u)
    shift = (E + p[0]) / (1 + u[0])
    return E, p[1] - shift * u[1], p[2] - shift * u[2], p[3] - shift * u[3]


@inlined
def head_on_frame(lepton: P4, nucleon: P4, m2: float, M2: float) -> HeadOn:
    M2 = formulas.boost_mass2(mag(nucleon) ** 2, M2)
    nucleon = on_shell(nucleon[1], nucleon[2], nucleon[3], np.sqrt(M2))
    a, b = formulas.collinear_frame(lepton[0], nucleon[0], m2, M2, dot(nucleon, lepton))
    u = combine(a, lepton, b, nucleon)
    flip, k = -1.0 if lepton[3] > 0 else 1.0, _boost(lepton, u)
    return u, flip, (-flip * k[1] / mag(k), -k[2] / mag(k), -flip * k[3] / mag(k))


@inlined
def to_head_on(p: P4, frame: HeadOn) -> P4:
    u, flip, n = frame
    E, x, y, z = _boost(p, u)
    along = flip * (x * n[0] + z * n[2]) + y * n[1]
    shift = (along + flip * z) / (1 + n[2])
    return E, flip * x - shift * n[0], y - shift * n[1], along


@inlined
def cross(a: P4, b: P4) -> P4:
    """The cross product of the momenta, with no energy."""
    return 0.0, a[2] * b[3] - a[3] * b[2], a[3] * b[1] - a[1] * b[3], a[1] * b[2] - a[2] * b[1]


@inlined
def trento_components(lepton: P4, nucleon: P4, q: P4, h: P4, M2: float) -> tuple[float, float]:
    """The hadron's Trento-frame px and py, from vectors in any one frame.

    The x axis is the part of the lepton that is orthogonal to P and q; py is the four vectors' determinant.
    """
    Pl, Pq, ql, Q2 = dot(nucleon, lepton), dot(nucleon, q), dot(q, lepton), -dot(q, q)
    gram = Pq * Pq + M2 * Q2
    x_axis = combine(gram, lepton, -1.0, combine(Pl * Q2 + ql * Pq, nucleon, Pl * Pq - ql * M2, q))
    lepton_pT = np.sqrt(-dot(x_axis, lepton) / gram)
    determinant = dot(cross(q, h), combine(nucleon[0], lepton, -lepton[0], nucleon)) + dot(
        cross(nucleon, lepton), combine(q[0], h, -h[0], q)
    )
    return -dot(x_axis, h) / (gram * lepton_pT), determinant / (np.sqrt(gram) * lepton_pT)
