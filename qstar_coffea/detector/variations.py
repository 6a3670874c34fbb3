"""Miscalibrated and misaligned copies of reconstructed tracks and of the nominal beams."""

import math
from dataclasses import replace

import numpy as np
import vector

from qstar_coffea.detector.smearing import key_of, mix, turned, two_normals
from qstar_coffea.kinematics.compiled import loop
from qstar_coffea.kinematics.particles import Particles
from qstar_coffea.settings.samples import MeanBeams
from qstar_coffea.settings.variations import Variation

_STREAM = np.uint64(0x5EED)
"""Keeps these random numbers apart from the tracker's."""


@loop
def _keys(p4: np.ndarray, rows: np.ndarray, seed: int) -> np.ndarray:
    keys, start = np.empty(len(rows), np.uint64), mix(np.uint64(seed), _STREAM)
    for n, i in enumerate(rows):
        keys[n] = key_of(start, p4[i, 0], p4[i, 1], p4[i, 2])
    return keys


@loop
def _move(
    p4: np.ndarray, rows: np.ndarray, kind: np.ndarray, changes: np.ndarray, normals: tuple[np.ndarray, ...]
) -> None:
    """Change these rows in place. `changes[kind]` is the scale, the two shifts and the two widths."""
    for n, i in enumerate(rows):
        px, py, pz, k = p4[i, 0], p4[i, 1], p4[i, 2], kind[n]
        d_theta, d_phi = changes[k, 1], changes[k, 2]
        if len(normals[0]):
            d_theta, d_phi = d_theta + normals[0][n] * changes[k, 3], d_phi + normals[1][n] * changes[k, 4]
        if px * px + py * py > 0:
            p4[i, 0], p4[i, 1], p4[i, 2] = turned(px, py, pz, changes[k, 0], d_theta, d_phi)


class Tracks:
    """The tracks among some reconstructed particles, ready to be varied. Neutral particles stay as they are.

    `electron` are the rows that were taken as the scattered lepton, whatever their PID. `flipped` says that the
    vectors were turned by π about y, which reverses both lab angles.
    """

    def __init__(self, particles: Particles, electron: np.ndarray, flipped: bool) -> None:
        lepton = np.isin(abs(particles.pdg), (11, 13))
        lepton[electron[electron >= 0]] = True
        self._rows = np.flatnonzero(particles.charge != 0)
        self._kind = 2 * lepton[self._rows] + (particles.charge[self._rows] > 0)
        self._particles, self._sign = particles, -1.0 if flipped else 1.0

    def varied(self, v: Variation, seed: int) -> Particles:
        """A track's random numbers follow from the seed and its nominal momentum, so all variations share them."""
        own = (
            (v.hadron_scale, v.hadron_theta, v.hadron_phi),
            (v.electron_scale, v.electron_theta, v.electron_phi),
        )
        changes = np.array(
            [
                (
                    scale,
                    theta + charge * v.charge_theta,
                    phi + charge * v.charge_phi,
                    v.sigma_theta,
                    v.sigma_phi,
                )
                for scale, theta, phi in own
                for charge in (-1, 1)
            ]
        )
        changes[:, 1:3] *= self._sign
        p4 = self._particles.p4.copy()
        normals = (
            two_normals(_keys(p4, self._rows, seed)) if v.sigma_theta + v.sigma_phi else (np.empty(0),) * 2
        )
        _move(p4, self._rows, self._kind, changes, normals)
        return self._particles._replace(p4=p4)


def leaned(beams: MeanBeams, angle: float) -> MeanBeams:
    """The beams with `angle` added to the hadron beam's lean in x."""
    px, py, pz, mass = beams.hadron
    p = vector.obj(x=px, y=py, z=pz).rotateY(math.copysign(1, pz) * angle)
    return replace(beams, hadron=(float(p.x), py, float(p.z), mass))
