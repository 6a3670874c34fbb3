"""The plain coffea analysis, plus the comparison of methods that `qstar run` always fills. For smeared events."""

import awkward as ak
import hist
import numpy as np
import vector
from particle import PDGID
from workload import POWERS, RESIDUAL_EDGES, TRUE_EDGES, Workload

from contenders import plain_coffea as plain

CHARGED = np.array([bool(PDGID(code).charge) for code in range(4000)])
HADRONIC = ("jb", "da", "mixed", "sigma", "esigma")
METHODS = ("electron", *HADRONIC, "angular")
QUANTITIES = [
    ("q_star", "electron"),
    *((name, method) for name in ("x", "y", "Q2", "z") for method in METHODS),
    *(
        (name, method)
        for name in ("qT", "sin_phi_h_qT", "phi_h")
        for method in (*METHODS, *(f"{m}_e" for m in HADRONIC))
    ),
]


def by_methods(lepton, proton, electron, hadron, rest, Q2_e):
    """x, y, Q², z and the transverse variables by each method but the electron's."""
    move, E = plain.head_on(lepton, proton)
    lepton, proton, e, h, rest = map(move, (lepton, proton, electron, hadron, rest))
    Pl, Ph, M2, P_plus = proton.dot(lepton), proton.dot(h), proton.mass2, proton.E + proton.pz
    sigma_e, sigma_h, pt_e, pt_h = e.E - e.pz, rest.E - rest.pz, e.pt, rest.pt
    y_jb = np.where(sigma_h < 2 * E, sigma_h / (2 * E), np.nan)
    y_sigma, tan_e, tan_h, tan_pion = (
        sigma_h / (sigma_h + sigma_e),
        sigma_e / pt_e,
        sigma_h / pt_h,
        np.exp(-h.eta),
    )
    estimates = {
        "jb": (y_jb, pt_h**2 / (1 - y_jb)),
        "da": (tan_h / (tan_e + tan_h), 4 * E**2 / (tan_e * (tan_e + tan_h))),
        "mixed": (y_jb, Q2_e),
        "sigma": (y_sigma, pt_e**2 / (1 - y_sigma)),
        "esigma": (y_sigma * Q2_e * (1 - y_sigma) / pt_e**2, Q2_e),
        "angular": (tan_pion / (tan_e + tan_pion), 4 * E**2 / (tan_e * (tan_e + tan_pion))),
    }
    shrink = np.sqrt(M2) / P_plus  # what the boost along z to the proton's rest frame does to E + pz
    beam, h = (p.boostCM_of_p4(proton).to_3D() for p in (lepton, h))
    found = {}
    for method, (y, Q2) in estimates.items():
        scale, z = -np.sqrt(Q2 * (1 - y - M2 * Q2 / (4 * Pl**2))) / pt_e, Ph / (y * Pl)
        photons = {method: (rest.px, rest.py), f"{method}_e": (scale * e.px, scale * e.py)}
        for name, (qx, qy) in ({method: photons["angular_e"]} if method == "angular" else photons).items():
            product = qx**2 + qy**2 - Q2
            minus = (y * Pl + np.sqrt((y * Pl) ** 2 - M2 * product)) / P_plus / shrink
            q = vector.zip({"x": qx, "y": qy, "z": (product / minus - minus) / 2})
            found[name] = plain.transverse(q, beam, h, z)
        found[method] |= {"x": Q2 / (2 * Pl * y), "y": y, "Q2": Q2, "z": z}
    return {method: {name: ak.to_numpy(column) for name, column in v.items()} for method, v in found.items()}


class Analysis(plain.Analysis):
    def detect(self, gen, electron, pions, rng):
        """Every charged particle is smeared, and the neutral ones in the acceptance are seen exactly."""
        final = gen.status == 1
        rows = np.flatnonzero(ak.to_numpy(ak.flatten(final)))
        code, p = abs(ak.to_numpy(ak.flatten(gen.pdg))[rows]), np.array(plain.pick(gen, rows))
        charged = CHARGED.take(code, mode="clip") & (code < len(CHARGED))
        p[:, charged] = plain.smear(*p[:, charged], self.workload, rng)
        p[0, ~charged & ((abs(p[2]) > np.sinh(3.5) * np.hypot(p[0], p[1])) | (code == 12) | (code == 14))] = (
            np.nan
        )
        places = [np.searchsorted(rows, wanted) for wanted in (electron, pions)]
        counted = np.isfinite(p[0])
        counted[places[0]] = False
        event = np.repeat(np.arange(len(gen)), ak.to_numpy(ak.sum(final, axis=1)))[counted]
        parts = {
            "px": p[0, counted],
            "py": p[1, counted],
            "pz": p[2, counted],
            "E": np.sqrt((p[:, counted] ** 2).sum(axis=0)),
        }
        rest = vector.zip({name: np.bincount(event, part, len(gen)) for name, part in parts.items()})
        return [list(p[:, place]) for place in places], rest

    def compare(self, true, reco, vectors, weight):
        found = {"electron": reco} | by_methods(*vectors, reco["Q2"])
        # vector's unit() turns NaN into zero, so an undefined photon shows as a qT of zero.
        rows = true["selected"] & np.all([abs(v["qT"]) > 0 for v in found.values()], axis=0)
        shape, w = (len(QUANTITIES), len(TRUE_EDGES) + 1), weight[rows]
        residuals = hist.Hist(*plain.integers(*shape), hist.axis.Variable(RESIDUAL_EDGES), storage="weight")
        sums, size = np.zeros((*shape, POWERS)), np.digitize(true["qT"][rows], TRUE_EDGES)
        for i, (name, method) in enumerate(QUANTITIES):
            value = true[name][rows]
            r = found[method][name][rows] - value
            r = (
                r / value
                if name in ("x", "y", "Q2", "z")
                else (r + np.pi) % (2 * np.pi) - np.pi
                if name == "phi_h"
                else r
            )
            residuals.fill(i, size, r, weight=w)
            term = w
            for power in range(POWERS):
                sums[i, :, power] = np.bincount(size, term, shape[1])
                term = term * r
        return {"methods_residuals": residuals, "methods_sums": sums}


def run(workload: Workload) -> dict:
    return plain.run(workload, Analysis)
