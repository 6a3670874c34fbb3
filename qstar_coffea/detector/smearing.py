"""Smearing whose random numbers belong to the particle, not to the chunk or the worker."""

import numpy as np

from qstar_coffea.kinematics.compiled import inlined, loop
from qstar_coffea.kinematics.particles import Particles
from qstar_coffea.settings.tracker import Tracker

_STEP = np.uint64(0x9E3779B97F4A7C15)


@inlined
def mix(key: np.uint64, value: np.uint64) -> np.uint64:
    """A new 64-bit key from an old one and a value, by the SplitMix64 finaliser."""
    z = (key ^ value) + _STEP
    z = (z ^ (z >> np.uint64(30))) * np.uint64(0xBF58476D1CE4E5B9)
    z = (z ^ (z >> np.uint64(27))) * np.uint64(0x94D049BB133111EB)
    return z ^ (z >> np.uint64(31))


@inlined
def two_normals(key: np.uint64) -> tuple[np.uint64, float, float]:
    """The next key, and two standard normal numbers by the polar method."""
    while True:
        key = mix(key, _STEP)
        u = (np.int64(key >> np.uint64(32)) + 0.5) * 2.0**-31 - 1
        v = (np.int64(key & np.uint64(0xFFFFFFFF)) + 0.5) * 2.0**-31 - 1
        s = u * u + v * v
        if s < 1:
            factor = np.sqrt(-2 * np.log(s) / s)
            return key, u * factor, v * factor


@inlined
def sine_cosine(angle: float) -> tuple[float, float]:
    if abs(angle) > 0.01:
        return np.sin(angle), np.cos(angle)
    # The series is exact to rounding here. It saves 16 ns a call, which is 7% of a run with ten variations.
    a2 = angle * angle
    return angle * (1 - a2 * (1 / 6) * (1 - a2 * (1 / 20))), 1 - a2 * 0.5 * (
        1 - a2 * (1 / 12) * (1 - a2 * (1 / 30))
    )


@inlined
def _bits(value: float) -> np.uint64:
    # Rounding to float32 makes the key the same whichever format and unit stored the event.
    return np.uint64(np.float32(value + 0.0).view(np.uint32))


@inlined
def key_of(key: np.uint64, px: float, py: float, pz: float) -> np.uint64:
    return mix(mix(mix(key, _bits(px)), _bits(py)), _bits(pz))


@inlined
def turned(px: float, py: float, pz: float, scale: float, d_theta: float, d_phi: float) -> tuple[float, ...]:
    """The momentum with its size scaled, and these angles added to its own."""
    pt = np.sqrt(px * px + py * py)
    sine, cosine = sine_cosine(d_theta)
    stretch, pz = scale * (cosine + sine * pz / pt), scale * (pz * cosine - pt * sine)
    sine, cosine = sine_cosine(d_phi)
    return stretch * (px * cosine - py * sine), stretch * (py * cosine + px * sine), pz


@loop
def _smear(
    truth: Particles,
    entries: np.ndarray,
    seed: int,
    sinh_edges: np.ndarray,
    momentum_terms: np.ndarray,
    angle_terms: tuple[float, float, float],
    scales: tuple[float, float],
    neutrals: bool,
    everywhere: bool,
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    offsets, p4, origin = np.zeros_like(truth.offsets), np.empty_like(truth.p4), np.empty_like(truth.origin)
    sigma_theta, sigma_phi, scattering = angle_terms
    n = 0
    for event in range(len(offsets) - 1):
        event_key = mix(mix(np.uint64(seed), _STEP), np.uint64(entries[event]))
        for i in range(truth.offsets[event], truth.offsets[event + 1]):
            px, py, pz, code = truth.p4[i, 0], truth.p4[i, 1], truth.p4[i, 2], abs(truth.pdg[i])
            pt, p = np.sqrt(px * px + py * py), np.sqrt(px * px + py * py + pz * pz)
            inside = sinh_edges[0] * pt < pz < sinh_edges[-1] * pt
            if not (pt > 0 and p < np.inf):
                continue
            if truth.charge[i] == 0:
                if not (neutrals and inside) or code == 12 or code == 14 or code == 16:
                    continue
            elif inside or everywhere:
                region = 0
                while region < len(momentum_terms) - 1 and pz >= sinh_edges[region + 1] * pt:
                    region += 1
                key = key_of(event_key, px, py, pz)
                key, g_theta, g_phi = two_normals(key)
                key, g_p, _ = two_normals(key)
                d_theta = g_theta * np.sqrt(sigma_theta**2 + (scattering / p) ** 2)
                d_phi = g_phi * np.sqrt(sigma_phi**2 + (scattering / pt) ** 2)
                scale = 1 + g_p * np.sqrt(
                    (momentum_terms[region, 0] * p) ** 2 + momentum_terms[region, 1] ** 2
                )
                if scale <= 0:  # the curvature came out with the wrong sign: the track is lost
                    continue
                scale *= scales[0] if code == 11 or code == 13 else scales[1]
                px, py, pz = turned(px, py, pz, scale, d_theta, d_phi)
            else:
                continue
            p4[n, 0], p4[n, 1], p4[n, 2], p4[n, 3], origin[n] = px, py, pz, truth.p4[i, 3], i
            n += 1
        offsets[event + 1] = n
    return offsets, p4[:n], origin[:n]


def smear(
    truth: Particles, tracker: Tracker, entries: int | np.ndarray = 0, everywhere: bool = False
) -> Particles:
    """The particles that `tracker` sees, in their true order, with `origin` pointing into `truth`.

    A particle's random numbers follow from the seed, its event's entry number and its true momentum.
    `entries` has a number for each event, or just the first of consecutive ones.
    With `everywhere`, tracks outside the acceptance are kept too, with the nearest region's resolution.
    """
    offsets, p4, origin = _smear(
        truth,
        entries if isinstance(entries, np.ndarray) else entries + np.arange(len(truth.offsets) - 1),
        tracker.seed,
        np.sinh([tracker.acceptance[0], *(region.eta[1] for region in tracker.regions)]),
        np.array([(region.slope, region.constant) for region in tracker.regions], dtype=float),
        (float(tracker.sigma_theta), float(tracker.sigma_phi), float(tracker.multiple_scattering)),
        (float(tracker.electron_scale), float(tracker.hadron_scale)),
        tracker.neutrals,
        everywhere,
    )
    return Particles(offsets, p4, truth.pdg[origin], truth.charge[origin], origin)
