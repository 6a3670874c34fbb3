"""Smearing whose random numbers belong to the particle, not to the chunk or the worker."""

import numpy as np

from qstar_coffea.kinematics.compiled import inlined, loop, rows_of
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
def _try_point(keys: np.ndarray, i: np.uint64, u: np.ndarray, v: np.ndarray) -> np.bool_:
    """Draw a point in the square, and say whether it misses the unit circle."""
    keys[i] = key = mix(keys[i], _STEP)
    u[i] = x = (np.int64(key >> np.uint64(32)) + 0.5) * 2.0**-31 - 1
    v[i] = y = (np.int64(key & np.uint64(0xFFFFFFFF)) + 0.5) * 2.0**-31 - 1
    return x * x + y * y >= 1


@loop
def two_normals(keys: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Two standard normal numbers for each key, by the polar method. The keys move on."""
    u, v, left = np.empty(len(keys)), np.empty(len(keys)), np.arange(len(keys), dtype=np.uint64)
    while len(left):  # in rounds, since the CPU cannot foresee which points miss
        missed = np.uint64(0)
        for k in range(len(left)):
            left[missed] = i = left[k]
            missed += np.uint64(_try_point(keys, i, u, v))
        left = left[:missed]
    log = np.log(u * u + v * v)
    for k in range(len(keys)):
        factor = np.sqrt(-2 * log[k] / (u[k] * u[k] + v[k] * v[k]))
        u[k], v[k] = u[k] * factor, v[k] * factor
    return u, v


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


@inlined
def _squared(value: float) -> float:
    """With its sign. Comparing these needs no root for pT."""
    return value * abs(value)


@loop
def _seen(
    truth: Particles, entries: np.ndarray, seed: int, sinh_edges: np.ndarray, neutrals: bool, everywhere: bool
) -> tuple[Particles, np.ndarray, np.ndarray]:
    """The particles that are seen, as they truly are; the rows of the tracks among them; and the tracks' keys."""
    size = len(truth.pdg) + 1
    offsets, origin = np.zeros_like(truth.offsets), np.empty(size, np.int64)
    p4, pdg, charge = np.empty((size, 4)), np.empty(size, np.int32), np.empty(size)
    tracks, keys = np.empty(size, np.uint64), np.empty(size, np.uint64)
    n = m = np.uint64(0)
    low, high = _squared(sinh_edges[0]), _squared(sinh_edges[-1])
    for event in range(len(offsets) - 1):
        event_key = mix(mix(np.uint64(seed), _STEP), np.uint64(entries[event]))
        for i in rows_of(truth.offsets, event):
            px, py, pz, code = truth.p4[i, 0], truth.p4[i, 1], truth.p4[i, 2], abs(truth.pdg[i])
            pt2, charged = px * px + py * py, truth.charge[i] != 0
            neutrino = (code == 12) | (code == 14) | (code == 16)
            inside = (low * pt2 < _squared(pz)) & (_squared(pz) < high * pt2)
            seen = charged & (inside | everywhere) | (not charged) & neutrals & inside & (not neutrino)
            seen &= (pt2 > 0) & (pt2 + pz * pz < np.inf)
            # Every row is written, and kept only by counting it; a branch here would be slow.
            p4[n, 0], p4[n, 1], p4[n, 2], p4[n, 3] = px, py, pz, truth.p4[i, 3]
            pdg[n], charge[n], origin[n], tracks[m], keys[m] = truth.pdg[i], truth.charge[i], i, n, event_key
            n, m = n + np.uint64(seen), m + np.uint64(seen & charged)
        offsets[event + 1] = n
    for k, i in enumerate(tracks[:m]):
        keys[k] = key_of(keys[k], p4[i, 0], p4[i, 1], p4[i, 2])
    return Particles(offsets, p4[:n], pdg[:n], charge[:n], origin[:n]), tracks[:m], keys[:m]


@loop
def _smear(
    seen: Particles,
    tracks: np.ndarray,
    normals: tuple[np.ndarray, np.ndarray, np.ndarray],
    sinh_edges: np.ndarray,
    momentum_terms: np.ndarray,
    angle_terms: tuple[float, float, float],
    scales: tuple[float, float],
) -> np.ndarray:
    """Smear these rows in place, and say which are lost because their curvature came out with the wrong sign."""
    (sigma_theta, sigma_phi, scattering), (g_theta, g_phi, g_p) = angle_terms, normals
    p4, lost = seen.p4, np.empty(len(tracks), np.bool_)
    for k, i in enumerate(tracks):
        px, py, pz, code = p4[i, 0], p4[i, 1], p4[i, 2], abs(seen.pdg[i])
        pt2, region = px * px + py * py, np.uint64(0)
        for edge in range(1, len(momentum_terms)):
            region += np.uint64(_squared(pz) >= _squared(sinh_edges[edge]) * pt2)
        p2, width_theta, width_phi = pt2 + pz * pz, sigma_theta, sigma_phi
        if scattering:
            width_theta = np.sqrt(sigma_theta**2 + scattering**2 / p2)
            width_phi = np.sqrt(sigma_phi**2 + scattering**2 / pt2)
        scale = 1 + g_p[k] * np.sqrt(momentum_terms[region, 0] ** 2 * p2 + momentum_terms[region, 1] ** 2)
        lost[k] = scale <= 0
        scale *= scales[0] if (code == 11) | (code == 13) else scales[1]
        p4[i, 0], p4[i, 1], p4[i, 2] = turned(
            px, py, pz, scale, g_theta[k] * width_theta, g_phi[k] * width_phi
        )
    return tracks[lost]


def smear(
    truth: Particles, tracker: Tracker, entries: int | np.ndarray = 0, everywhere: bool = False
) -> Particles:
    """The particles that `tracker` sees, in their true order, with `origin` pointing into `truth`.

    A particle's random numbers follow from the seed, its event's entry number and its true momentum.
    `entries` has a number for each event, or just the first of consecutive ones.
    With `everywhere`, tracks outside the acceptance are kept too, with the nearest region's resolution.
    """
    entries = entries if isinstance(entries, np.ndarray) else entries + np.arange(len(truth.offsets) - 1)
    edges = np.sinh([tracker.acceptance[0], *(region.eta[1] for region in tracker.regions)])
    seen, tracks, keys = _seen(truth, entries, tracker.seed, edges, tracker.neutrals, everywhere)
    lost = _smear(
        seen,
        tracks,
        (*two_normals(keys), two_normals(keys)[0]),
        edges,
        np.array([(region.slope, region.constant) for region in tracker.regions], dtype=float),
        (float(tracker.sigma_theta), float(tracker.sigma_phi), float(tracker.multiple_scattering)),
        (float(tracker.electron_scale), float(tracker.hadron_scale)),
    ).astype(np.int64)
    if not len(lost):
        return seen
    offsets, *columns = seen
    return Particles(offsets - np.searchsorted(lost, offsets), *(np.delete(c, lost, axis=0) for c in columns))
