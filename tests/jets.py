"""Toy DIS events with a jet of pions that fly close together, and a poor detector. Plain numpy."""

from typing import NamedTuple

import awkward as ak
import numpy as np

import qstar_coffea as qc

E, P = 18.0, 275.0
X, Z, Q_STAR = [0.01, 0.03, 0.1], [0.1, 0.25, 0.6], [0.0, 0.35, 0.7, 1.1, 1.8]
CARD = qc.Card.load(
    {
        "beams": {"lepton_energy": E, "hadron_energy": P},
        "cuts": {"y": {"min": 0.22}},
        "bins": {"x": X, "z": Z},
        "spectra": {name: [0.0, 1.0] for name in qc.Card().spectra} | {"abs_q_star": Q_STAR},
        "resolution": {"response": ["abs_q_star"], "edges": [0.1, 10.0]},
    }
)


class Jets(NamedTuple):
    events: ak.Array
    dis: np.ndarray
    """The true events that pass the cut on y, in each bin of x."""


def _particles(pt, phi, pz, **more):
    return {"px": pt * np.cos(phi), "py": pt * np.sin(phi), "pz": pz} | more


def _collection(event, n, *parts):
    order, size = np.argsort(event, kind="stable"), [len(part["px"]) for part in parts]
    columns = {
        name: np.concatenate([np.broadcast_to(part[name], k) for part, k in zip(parts, size, strict=True)])[
            order
        ]
        for name in parts[0]
    }
    return ak.unflatten(ak.zip(columns), np.bincount(event, minlength=n))


def jets(n, seed, width=1.0, hardness=1.0, blur=0.13, truth=True, weighted=False, dips=False):
    """`width` is that of q*, `blur` its resolution in GeV, and `hardness` scales z.

    `dips` thins out every other bin of |q*|, and the low z.

    A quarter of the electrons are lost, soft pions are lost more often, and a tenth of the tracks are fakes.
    """
    rng, every = np.random.default_rng(seed), np.arange(n)
    x, y, phi = 0.008 * 15 ** rng.random(n), rng.uniform(0.2, 0.6, n), rng.uniform(-np.pi, np.pi, n)
    Q2 = 4 * E * P * x * y
    pt, pz = np.sqrt(Q2 * (1 - y)), Q2 / (4 * E) - E * (1 - y)
    event = np.repeat(every, rng.poisson(6, n) * (rng.random(n) < 0.7))
    k = len(event)
    z = hardness * (0.06 + rng.exponential(0.14, n))[event] * rng.uniform(0.8, 1.2, k)
    q_star = width * (rng.normal(0, 1, n)[event] + rng.normal(0, 0.2, k))
    if dips:
        kept = rng.random(k) < np.where(np.digitize(abs(q_star), Q_STAR) % 2, 1, 0.2) * np.where(
            z < Z[1], 0.3, 1
        )
        event, z, q_star, k = event[kept], z[kept], q_star[kept], kept.sum()
    pions = np.array([z * pt[event], phi[event] + np.pi + q_star / pt[event], z * (x * P - E - pz)[event]])
    fake = rng.random(k) < 0.1

    found, seen = rng.random(n) < 0.75, rng.random(k) < 0.6 + 0.6 * np.minimum(z, 0.5)
    scale, h_scale = rng.normal(1, 0.04, n), rng.normal(1, 0.1, k)
    electrons = np.array([pt * scale, phi + rng.normal(0, blur, n) / pt, pz * scale])
    tracks = pions * [h_scale, np.ones(k), h_scale] + np.outer(
        [0, 1, 0], rng.normal(0, blur / 2, k) / pt[event]
    )
    place = 3 + np.arange(k) - np.searchsorted(event, event)
    fields = {
        "reco": _collection(
            np.concatenate([every[found], event[seen]]),
            n,
            _particles(*electrons[:, found], mass=0.0, pdg=11, charge=-1.0, gen_index=2 if truth else -1),
            _particles(
                *tracks[:, seen], mass=0.14, pdg=211, charge=1.0, gen_index=place[seen] if truth else -1
            ),
        )
    }
    if truth:
        fields["gen"] = _collection(
            np.concatenate([every, every, every, event]),
            n,
            _particles(0 * pt, 0, -E, mass=0.0, pdg=11, status=4),
            _particles(0 * pt, 0, P, mass=0.938, pdg=2212, status=4),
            _particles(pt, phi, pz, mass=0.0, pdg=11, status=1),
            _particles(*pions, mass=0.14, pdg=np.where(fake, 321, 211), status=1),
        )
    weight = rng.uniform(0.5, 1.5, n) if weighted else np.ones(n)
    events = ak.zip(fields | {"weight": weight}, depth_limit=1)
    return Jets(events, np.histogram(x, X, weights=weight * (y > 0.22))[0])


def analysed(*chunks, card=CARD, **extras):
    from coffea.processor import accumulate

    processor = qc.SIDISProcessor(card, **extras)
    return processor.result(accumulate(processor.process(events) for events in chunks))


def spectra(result, level):
    """By cell and bin."""
    return result.histogram("abs_q_star")[0, level, :, :, :].values().reshape(4, -1)
