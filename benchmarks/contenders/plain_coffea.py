"""The analysis with coffea's Runner, awkward, vector and hist alone.

It smears only the electron and the pions, with numpy's random numbers, and computes the costly variables
only for pairs that pass at one level or the other.
"""

import awkward as ak
import hist
import numpy as np
import vector
from coffea import processor
from coffea.nanoevents import BaseSchema
from workload import (
    CELLS,
    CHUNK,
    GEN,
    POWERS,
    RESIDUAL_EDGES,
    RESOLVED,
    RESPONSES,
    SPECTRA,
    TRACKS,
    TRUE_EDGES,
    WEIGHT,
    Workload,
)

ELECTRON_MASS = 0.00051099895
ETA_EDGES = (-2.5, -1.0, 1.0, 2.5)
SLOPE = np.array([0.001, 0.0005, 0.0005, 0.0005, 0.001])
CONSTANT = np.array([0.02, 0.01, 0.005, 0.01, 0.02])
MOMENTUM = ("px", "py", "pz", "mass")


def four_vectors(px, py, pz, mass):
    return vector.zip({"px": px, "py": py, "pz": pz, "E": np.sqrt(px**2 + py**2 + pz**2 + mass**2)})


def pick(particles, rows):
    """px, py, pz and mass of these rows of the flattened particles; NaN for the row −1."""
    columns = [ak.to_numpy(ak.flatten(particles[name])) for name in MOMENTUM]
    return [np.where(rows >= 0, c[rows].astype(float) if len(c) else np.nan, np.nan) for c in columns]


def flat_rows(index, particles):
    """Indices within each event, as rows of the flattened particles."""
    counts = ak.to_numpy(ak.num(particles))
    return index + (np.cumsum(counts) - counts)


def first(mask):
    """Each event's first flat row that passes, or −1."""
    return ak.to_numpy(ak.fill_none(flat_rows(ak.firsts(ak.local_index(mask)[mask]), mask), -1))


def smear(px, py, pz, mass, workload, rng):
    p = vector.zip({"px": px, "py": py, "pz": pz})
    size, eta, theta, phi = (ak.to_numpy(column) for column in (p.p, p.eta, p.theta, p.phi))
    region, gauss = np.digitize(eta, ETA_EDGES), rng.standard_normal((3, len(px)))
    size = size * (1 + gauss[0] * np.hypot(SLOPE[region] * size, CONSTANT[region]))
    size[(size <= 0) | (workload.cuts & (abs(eta) >= 3.5))] = np.nan
    theta, phi = theta + workload.sigma_angle * gauss[1], phi + workload.sigma_angle * gauss[2]
    pt = size * np.sin(theta)
    return pt * np.cos(phi), pt * np.sin(phi), size * np.cos(theta), mass


def invariants(lepton, proton, electron, hadron, event, workload):
    """The pairs' variables that the cuts need, and whether they pass."""
    q = lepton - electron
    Q2, Pq = -q.dot(q), proton.dot(q)
    of_event = {
        "Q2": Q2,
        "Pq": Pq,
        "y": Pq / proton.dot(lepton),
        "W2": (proton + q).mass2,
        "eta_e": electron.eta,
    }
    v = {name: ak.to_numpy(column)[event] for name, column in of_event.items()}
    v["x"], v["z"] = v["Q2"] / (2 * v["Pq"]), ak.to_numpy(proton[event].dot(hadron)) / v["Pq"]
    v["eta_h"] = ak.to_numpy(hadron.eta)
    v["present"] = v["selected"] = np.isfinite(v["z"])
    if workload.cuts:
        v["selected"] = (
            (v["x"] > 0.001) & (v["y"] > 0.01) & (v["y"] < 0.95) & (v["z"] > workload.z_min) & (v["Q2"] > 16)
        ) & ((v["W2"] > 100) & (abs(v["eta_e"]) < 3.5) & (abs(v["eta_h"]) < 3.5))
    return v


def head_on(lepton, proton):
    """The function that takes a vector to the head-on frame."""
    beta = (lepton.to_3D().unit() + proton.to_3D().unit()) * -0.5
    beam = lepton.boost_beta3(beta)
    about_y, about_x = np.arctan2(beam.px, -beam.pz), -np.arcsin(beam.py / beam.p)
    return lambda p: p.boost_beta3(beta).rotateY(about_y).rotateX(about_x), beam.E


def transverse(q, beam, h, z):
    """qT and φ_h, from three-vectors in the proton's rest frame."""
    y_axis = q.cross(beam).unit()
    h_x, h_y = h.dot(y_axis.cross(q.unit())), h.dot(y_axis)
    return {"qT": np.hypot(h_x, h_y) / z, "sin_phi_h_qT": h_y / z, "phi_h": np.arctan2(h_y, h_x)}


def observables(lepton, proton, electron, hadron, z):
    """q* from angles in the head-on frame, and the transverse variables."""
    move, E = head_on(lepton, proton)
    e, h = move(electron), move(hadron)
    exp_e, exp_h, tangent = np.exp(e.eta), np.exp(h.eta), np.tan(e.deltaphi(h))
    y = exp_e / (exp_e + exp_h)
    q_star = 2 * E * exp_h * y * tangent
    found = {"q_star": q_star, "abs_q_star": abs(q_star), "phi_star": np.sqrt(1 - y) * tangent}
    found |= transverse(*(p.boostCM_of_p4(proton).to_3D() for p in (lepton - electron, lepton, hadron)), z)
    return {name: ak.to_numpy(column) for name, column in found.items()}


def filled(axes, columns, weight):
    return hist.Hist(*axes, storage="weight").fill(*columns, weight=weight)


def integers(*sizes):
    return [hist.axis.Integer(0, size, flow=False) for size in sizes]


def histograms(true, reco, weight):
    for v in true, reco:
        v["electron"], v["hadron"] = (np.digitize(v[name], (-1, 1)) for name in ("eta_e", "eta_h"))
    level = np.repeat([0, 1], [true["selected"].sum(), reco["selected"].sum()])

    def by_level(axes, *names):
        columns = [np.concatenate([v[name][v["selected"]] for v in (true, reco)]) for name in names]
        weights = np.concatenate([weight[v["selected"]] for v in (true, reco)])
        return filled([*integers(2), *axes], [level, *columns], weights)

    out = {name: by_level([hist.axis.Regular(*bins)], name) for name, bins in SPECTRA.items()}
    log = [
        hist.axis.Regular(50, *ends, transform=hist.axis.transform.log) for ends in ((1e-5, 1), (0.1, 1e4))
    ]
    out["coverage"] = by_level(log, "x", "Q2")
    out["regions"] = by_level(integers(3, 3), "electron", "hadron")
    both = true["selected"] & reco["selected"]
    for name in RESPONSES:
        axes = [hist.axis.Regular(*SPECTRA[name])] * 2
        out[f"response_{name}"] = filled(axes, [true[name][both], reco[name][both]], weight[both])

    residuals = hist.Hist(*integers(*CELLS), hist.axis.Variable(RESIDUAL_EDGES), storage="weight")
    sums = np.zeros((*CELLS, POWERS))
    rows = true["selected"] & reco["present"]
    regions, w = (true["electron"][rows], true["hadron"][rows]), weight[rows]
    for i, name in enumerate(RESOLVED):
        value = true[name][rows]
        size, residual = np.digitize(abs(value), TRUE_EDGES), reco[name][rows] - value
        cell = np.ravel_multi_index((*regions, size), CELLS[2:])
        for kind, r in enumerate((residual, residual / value)):
            residuals.fill(i, kind, *regions, size, r, weight=w)
            term = w
            for power in range(POWERS):
                sums[i, kind, ..., power] = np.bincount(cell, term, np.prod(CELLS[2:])).reshape(CELLS[2:])
                term = term * r
    return out | {"resolution_residuals": residuals, "resolution_sums": sums}


def match(tracks, links, gen, electron, pions):
    """The electron's track; each true pion's track; and the other pion tracks, with their events."""
    track, particle, weight = (
        ak.to_numpy(ak.flatten(column))
        for column in (flat_rows(links.track, tracks), flat_rows(links.particle, gen), links.weight)
    )
    order = np.argsort(-weight, kind="stable")
    order = order[ak.to_numpy(ak.flatten((links.track >= 0) & (links.particle >= 0)))[order]]
    linked, best = np.unique(track[order], return_index=True)
    counts = ak.to_numpy(ak.num(tracks))
    event, origin = np.repeat(np.arange(len(counts)), counts), np.full(counts.sum(), -2)
    origin[linked] = particle[order[best]]
    pdg, charge = (ak.to_numpy(ak.flatten(tracks[name])) for name in ("pdg", "charge"))
    scattered = first(ak.unflatten((origin == electron[event]) & (charge != 0), counts))
    rows = np.flatnonzero((abs(pdg) == 211) & (charge > 0) & (np.arange(len(pdg)) != scattered[event]))
    _, of_pion, of_track = np.intersect1d(pions, origin[rows], return_indices=True)
    partner = np.full(len(pions), -1)
    partner[of_pion] = rows[of_track]
    others = np.delete(rows, of_track)
    return scattered, partner, others, event[others]


class Analysis(processor.ProcessorABC):
    def __init__(self, workload: Workload) -> None:
        self.workload = workload

    def detect(self, gen, electron, pions, rng):
        """The smeared electron and pions, and the sum of all else, which this analysis does not need."""
        return [smear(*pick(gen, rows), self.workload, rng) for rows in (electron, pions)], None

    def process(self, events):
        workload, fields = self.workload, {field.rpartition("/")[2]: field for field in events.fields}

        def collection(names, branches):
            return ak.zip({name: events[fields[b]] for name, b in zip(names, branches, strict=True)})

        gen = collection(("status", "pdg", *MOMENTUM), GEN)
        nominal = np.repeat(np.reshape(workload.beams, (2, 4, 1)), len(events), axis=2)
        beams, final = nominal, gen.status == 1
        if workload.stored_beams:
            beams = [pick(gen, first((gen.status == 4) & (gen.pdg == pdg))) for pdg in (11, 2212)]
        electron, is_pion = first(final & (gen.pdg == 11)), final & (gen.pdg == 211)
        pions = np.flatnonzero(ak.to_numpy(ak.flatten(is_pion)))
        event = np.repeat(np.arange(len(events)), ak.to_numpy(ak.sum(is_pion, axis=1)))

        if workload.links:
            tracks = collection(("pdg", "charge", *MOMENTUM), TRACKS)
            links = collection(("track", "particle", "weight"), workload.links)
            scattered, partner, others, their_event = match(tracks, links, gen, electron, pions)
            event, pions = np.append(event, their_event), np.append(pions, np.full(len(others), -1))
            truth = pick(gen, electron), pick(gen, pions)
            seen = [*pick(tracks, scattered)[:3], ELECTRON_MASS], pick(tracks, np.append(partner, others))
        else:
            rng = np.random.default_rng(events.metadata["entrystart"])
            truth = pick(gen, electron), pick(gen, pions)
            seen, rest = self.detect(gen, electron, pions, rng)

        with np.errstate(all="ignore"):
            vectors = [[four_vectors(*p) for p in level] for level in ((*beams, *truth), (*nominal, *seen))]
            levels = [invariants(*level, event, workload) for level in vectors]
            keep = np.flatnonzero(levels[0]["selected"] | levels[1]["selected"])
            levels, event = [{name: column[keep] for name, column in v.items()} for v in levels], event[keep]
            for v, (lepton, proton, e, hadron) in zip(levels, vectors, strict=True):
                v |= observables(lepton[event], proton[event], e[event], hadron[keep], v["z"])
            weight = ak.to_numpy(events[fields[WEIGHT]][:, 0]) if workload.weighted else np.ones(len(events))
            out = histograms(*levels, weight[event])
            if not workload.links and rest is not None:
                out |= self.compare(
                    *levels,
                    (lepton[event], proton[event], e[event], hadron[keep], rest[event]),
                    weight[event],
                )
            return out | {
                "events": len(events),
                "electrons": np.array([np.isfinite(level[0][0]).sum() for level in (truth, seen)]),
                "pairs": np.array([v["selected"].sum() for v in levels]),
            }

    def postprocess(self, accumulator):
        return accumulator


def run(workload: Workload, analysis: type[Analysis] = Analysis) -> dict:
    executor = processor.IterativeExecutor(compression=None)
    runner = processor.Runner(executor=executor, schema=BaseSchema, chunksize=CHUNK, metadata_cache={})
    dataset = {"files": list(workload.files)}
    if workload.events > 1000:  # saves reading each branch twice, but costs a pass over all the headers
        dataset["preload"] = workload.branches
    out = runner(
        {"events": dataset},
        processor_instance=analysis(workload),
        treename="events",
        iteritems_options={"filter_name": workload.branches},
    )
    return {name: h.values(flow=True) if isinstance(h, hist.Hist) else h for name, h in out.items()}
