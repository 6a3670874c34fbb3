"""Exact events whose qT follows the theory. They are laid out in light-cone variables, without any frame of ours."""

import awkward as ak
import numpy as np

import qstar_coffea as qc
from qstar_coffea.theory import Templates, default_parameters
from qstar_coffea.theory.maptmd22 import from_fit

M, PION = 0.938272089, 0.13957039
METRIC = np.array([1, -1, -1, -1])[:, None]

CLOSURE = {
    "no cut": (False, {}),
    "lam < 0.3": (False, {"cuts": {"lam": {"max": 0.3}}}),
    "eta_h < 1": (False, {"cuts": {"eta_h": {"max": 1.0}}}),
    "wide cell": (True, {"bins": {"z": [0.1, 0.3], "Q2": [100, 400]}}),
}
"""Whether the events are `wide`, and the card."""


def analysed(events, card):
    """At true level."""
    processor = qc.SIDISProcessor(card | {"reconstruction": {"source": "none"}})
    return processor.result(processor.process(events))


def dot(a, b):
    return np.sum(METRIC * a * b, axis=0)


def four_vectors(x, z, Q, qT, phi_h, phi_e, beams=(18, 275), mass=PION):
    """[E, px, py, pz] of the lepton, the nucleon, the electron and the hadron, for head-on beams."""
    E, one = beams[0], np.ones_like(x)
    lepton, P = np.outer([E, 0, 0, -E], one), np.outer([beams[1], 0, 0, np.sqrt(beams[1] ** 2 - M**2)], one)
    Pq, P_plus = Q**2 / (2 * x), P[0] + P[3]
    plus = Q**2 / (2 * E)
    minus = (2 * (E * P_plus - Pq) - M**2 / P_plus * plus) / P_plus
    pT = np.sqrt(plus * minus)
    electron = np.array([(plus + minus) / 2, pT * np.cos(phi_e), pT * np.sin(phi_e), (plus - minus) / 2])
    q = lepton - electron
    # In the nucleon's rest frame: the photon's direction, the lepton's across it, and the normal to both.
    along = (q - Pq / M**2 * P) / np.sqrt(Pq**2 / M**2 + Q**2)
    n = q + 2 * x / (1 + np.sqrt(1 + (2 * x * M / Q) ** 2)) * P
    across = lepton - dot(lepton, n) / dot(P, n) * P
    across -= (dot(lepton, P) - dot(lepton, n) / dot(P, n) * M**2) / dot(P, n) * n
    across /= np.sqrt(-dot(across, across))
    normal = np.array([0 * x, np.sin(phi_e), -np.cos(phi_e), 0 * x])
    energy = z * Pq / M
    hadron = energy / M * P + np.sqrt(energy**2 - (z * qT) ** 2 - mass**2) * along
    return lepton, P, electron, hadron + z * qT * (np.cos(phi_h) * across + np.sin(phi_h) * normal)


def as_events(vectors):
    n = vectors[0].shape[1]
    gen = {
        name: np.stack([p[i] for p in vectors], axis=1).ravel()
        for i, name in enumerate(("px", "py", "pz"), 1)
    }
    columns = {"mass": [0, M, 0, PION], "pdg": [11, 2212, 11, 211], "status": [4, 4, 1, 1]}
    gen |= {name: np.tile(values, n) for name, values in columns.items()}
    return ak.zip({"gen": ak.unflatten(ak.zip(gen), np.full(n, 4))}, depth_limit=1)


def parameters(x, z, omega3):
    """With `omega3` at x = 0.1 and z = 0.15, and MAPTMD22's dependence on x and z."""
    return np.array(default_parameters()._replace(omega3=omega3)) * from_fit(x, z) / from_fit(0.1, 0.15)


def drawn(n, omega3, seed, wide=False, flat_tail=0.0):
    """With qT up to Q/2, at the paper's point or all over 0.1 < z < 0.3 and 100 < Q² < 400.

    A share `flat_tail` lies beyond, evenly from 0.5 Q to 0.8 Q.
    """
    rng = np.random.default_rng(seed)
    xs, zs, Qs = [0.1], [0.15], [20.0]
    if wide:
        xs, zs, Qs = (
            np.geomspace(0.05, 0.2, 7)[1::2],
            np.geomspace(0.1, 0.3, 81)[1::2],
            np.geomspace(10, 20, 17)[1::2],
        )
    sets, parts = [(x, z) for x in xs for z in zs], []
    omega = np.array([parameters(x, z, omega3) for x, z in sets])
    rates = np.outer(1 / np.array(Qs) ** 2, [(1 - z) ** 3 / z for _, z in sets])
    for Q, counts in zip(
        Qs, rng.multinomial(n, (rates / rates.sum()).ravel()).reshape(rates.shape), strict=True
    ):
        edges = np.linspace(0, 0.53 * Q, 65) if wide else np.linspace(0, Q / 2, 201)
        shares = Templates("qT", edges, Q=Q)(omega[:, :3], omega[:, 3])[:, :-1].clip(0)
        for (x, z), below, count in zip(sets, shares.cumsum(axis=1), counts, strict=True):
            # Within a step, the density is flat in the plane.
            qT = np.sqrt(np.interp(rng.uniform(0, below[-1], count), [0, *below], edges**2))
            parts.append([np.full(count, x), np.full(count, z), np.full(count, Q), qT])
    x, z, Q, qT = np.concatenate(parts, axis=1)
    if wide:  # each value of the grid stands for its surroundings
        x, z, Q = (v * (g[1] / g[0]) ** rng.uniform(-0.5, 0.5, n) for v, g in ((x, xs), (z, zs), (Q, Qs)))
        x, z, Q, qT = (v[qT < Q / 2] for v in (x, z, Q, qT))
        n = len(x)
    qT = np.where(rng.random(n) < flat_tail, Q * rng.uniform(0.5, 0.8, n), qT)
    return as_events(four_vectors(x, z, Q, qT, *rng.uniform(-np.pi, np.pi, (2, n))))
