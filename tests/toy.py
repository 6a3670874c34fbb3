"""Exactly constructed pairs and tiny events, made with plain numpy and none of the code under test."""

import awkward as ak
import numpy as np
import vector

M, PION, KAON = 0.938272089, 0.13957039, 0.493677


def _boost(p, beta):
    """[E, px, py, pz] after its frame is set moving with the velocity `beta`."""
    beta = np.asarray(beta, float)
    gamma, along = 1 / np.sqrt(1 - beta @ beta), beta @ p[1:]
    return np.array([gamma * (p[0] + along), *(p[1:] + beta * gamma * (p[0] + along * gamma / (1 + gamma)))])


def _turn(p, angle, i, j):
    p, c, s = p.copy(), np.cos(angle), np.sin(angle)
    p[i], p[j] = c * p[i] - s * p[j], s * p[i] + c * p[j]
    return p


def pair(x=0.1, y=0.2, z=0.3, qT=0.8, phi_h=0.7, phi_e=0.3, beams=(18, 275), tilt=0.0, mass=PION, nucleon=M):
    """The lab [E, px, py, pz] of the lepton beam, the nucleon beam, the electron and the hadron.

    They are laid out in the Trento frame. `tilt` is the crossing angle, put in by a boost and a turn.
    """
    rapidity = np.arccosh(beams[1] / nucleon)
    E = beams[0] * np.exp(rapidity)
    nu, Q2 = y * E, 2 * nucleon * E * x * y
    q = np.array([nu, 0, 0, np.sqrt(nu**2 + Q2)])
    along = (E * nu + Q2 / 2) / q[3]
    across = np.sqrt(Q2 * (E * (E - nu) - Q2 / 4)) / q[3]
    lepton = np.array([E, across, 0, along])
    PhT = z * qT
    hadron = np.array(
        [z * nu, PhT * np.cos(phi_h), PhT * np.sin(phi_h), np.sqrt((z * nu) ** 2 - PhT**2 - mass**2)]
    )
    vectors = []
    for p in (lepton, np.array([nucleon, 0, 0, 0]), lepton - q, hadron):
        p = _turn(p, np.pi - np.arctan2(across, along), 3, 1)  # the lepton along −z
        plus, minus = (p[0] + p[3]), (p[0] - p[3])
        if p[3] < 0:  # from the mass shell, where the sum would cancel
            plus = (p[1] ** 2 + p[2] ** 2 + (mass**2 if len(vectors) == 3 else 0)) / minus
        plus, minus = plus * np.exp(rapidity), minus * np.exp(-rapidity)
        p = _turn(np.array([(plus + minus) / 2, p[1], p[2], (plus - minus) / 2]), phi_e + np.pi, 1, 2)
        vectors.append(_turn(_boost(p, [np.sin(tilt / 2), 0, 0]), tilt / 2, 3, 1))
    return vectors


def obj(p):
    return vector.obj(E=p[0], px=p[1], py=p[2], pz=p[3])


def particle(p, pdg, mass, **more):
    return {"px": float(p[1]), "py": float(p[2]), "pz": float(p[3]), "mass": float(mass), "pdg": pdg, **more}


def record(pdg=211, lepton=11, **kinematics):
    """A generator record of two beams, the scattered lepton and one hadron."""
    masses = 0.0, kinematics.get("nucleon", M), 0.0, kinematics.get("mass", PION)
    rows = zip(pair(**kinematics), (lepton, 2212, lepton, pdg), masses, (4, 4, 1, 1), strict=True)
    return [particle(p, code, mass, status=status) for p, code, mass, status in rows]


def born(row, parents=(), vz=0.0):
    return row | {"parents": list(parents), "vx": 0.0, "vy": 0.0, "vz": vz}


def with_history(gen, vz=0.0):
    """The record with every further particle made by its two beams, at this place."""
    return [born(row) if i < 2 else born(row, (0, 1), vz) for i, row in enumerate(gen)]


def merged(*records):
    """One record of several with parents."""
    starts = np.cumsum([0, *map(len, records)]).tolist()
    return [
        row | {"parents": [start + i for i in row["parents"]]}
        for start, own in zip(starts, records, strict=False)
        for row in own
    ]


def reordered(gen, order):
    return [gen[i] | {"parents": [list(order).index(j) for j in gen[i]["parents"]]} for i in order]


def track(true, gen_index, **changes):
    """A perfect track of a true electron or hadron, but for `changes`."""
    charge = float(np.sign(true["pdg"]) * (-1 if abs(true["pdg"]) == 11 else 1))
    return (
        {k: v for k, v in true.items() if k in ("px", "py", "pz", "mass", "pdg")}
        | {"charge": charge, "gen_index": gen_index}
        | changes
    )


def tracks(gen):
    return [track(true, i) for i, true in enumerate(gen) if true["status"] == 1]


def _collection(lists, fields):
    rows = [row for rows in lists for row in rows]
    kinds = dict.fromkeys(("pdg", "status", "gen_index"), np.int32)
    columns = {name: np.array([row[name] for row in rows], kinds.get(name, float)) for name in fields}
    if "status" in fields and rows and "parents" in rows[0]:
        ends = np.array([[*row["parents"], -1, -1][:2] for row in rows], np.int32)
        columns |= {"parent1": ends[:, 0], "parent2": ends[:, 1]}
        columns |= {name: np.array([row[name] for row in rows], float) for name in ("vx", "vy", "vz")}
    return ak.unflatten(ak.zip(columns), [len(rows) for rows in lists])


def events(gen=None, reco=None, **per_event):
    """Events in memory, with the collections that every schema gives."""
    fields = {name: ak.Array(values) for name, values in per_event.items()}
    if gen is not None:
        fields["gen"] = _collection(gen, ("px", "py", "pz", "mass", "pdg", "status"))
    if reco is not None:
        fields["reco"] = _collection(reco, ("px", "py", "pz", "mass", "pdg", "charge", "gen_index"))
    return ak.zip(fields, depth_limit=1)
