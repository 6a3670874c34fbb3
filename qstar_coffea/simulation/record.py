"""Pythia's event record, in the conventions of HepMC."""

from typing import Any

import awkward as ak
import numpy as np
import vector

from qstar_coffea.kinematics.beams import Beams
from qstar_coffea.kinematics.frames import Vector

MM_PER_NS = 299.792458
# Rows of every event. The last is the lepton as it leaves the hard process, before any radiation.
PROTON_BEAM, LEPTON_BEAM, SCATTERED_LEPTON = 0, 1, 5


def hepmc_record(record: ak.Array, particle_data: Any) -> ak.Array:
    """The particles in the form that `truth_collections` takes."""
    record = record[:, 1:]  # Pythia's row 0 stands for the whole event.
    counts = ak.num(record).to_numpy()
    flat = ak.flatten(record)
    pdg, code = flat["id"].to_numpy(), flat["status"].to_numpy()
    species, which = np.unique(pdg, return_inverse=True)
    charge = np.array([particle_data.charge(int(i)) for i in species])[which]
    can_decay = np.array([particle_data.isHadron(int(i)) or abs(i) in (13, 15) for i in species])[which]

    daughter = flat["daughter1"].to_numpy()
    row = np.repeat(np.cumsum(counts) - counts, counts) + daughter - 1
    decayed = can_decay & (daughter > 0) & (pdg[row] != pdg) & np.isin(abs(code[row]), [91, 92, 93, 94])
    status = np.select([code > 0, code == -12, decayed], [1, 4, 2], -code)

    vx, vy, vz, ct = (ak.fill_none(flat["vProd", c], 0.0).to_numpy() for c in ("px", "py", "pz", "e"))
    # The beams come back from Pythia's boosts with a transverse momentum of rounding errors.
    px, py = (np.where(status == 4, 0.0, flat["p", c].to_numpy()) for c in ("px", "py"))
    parents = _parents(flat["mother1"].to_numpy(), flat["mother2"].to_numpy(), abs(code))
    columns = {"pdg": pdg, "status": status, "charge": charge, "mass": flat["m"], "px": px, "py": py}
    columns |= {
        "pz": flat["p", "pz"],
        "vx": vx,
        "vy": vy,
        "vz": vz,
        "time": ct / MM_PER_NS,
        "parents": parents,
    }
    return ak.unflatten(ak.zip(columns, depth_limit=1), counts)


def _parents(first: np.ndarray, second: np.ndarray, code: np.ndarray) -> ak.Array:
    """Two mother numbers mean none, one or two parents; for a hadron from a string, all in between too."""
    two = (second > 0) & (second != first)
    string = two & (code >= 81) & (code <= 89)
    counts = np.select([first == 0, string, two], [0, second - first + 1, 2], 1)
    step = np.where(string, 1, second - first)
    position = np.arange(counts.sum()) - np.repeat(np.cumsum(counts) - counts, counts)
    return ak.unflatten(np.repeat(first - 1, counts) + position * np.repeat(step, counts), counts)


class FlatRecord:
    """A block's particles in one run of rows, with their momenta and vertices as vectors to change."""

    def __init__(self, particles: ak.Array) -> None:
        self.counts = ak.num(particles).to_numpy()
        self.rows = ak.flatten(particles)
        self.first = np.cumsum(self.counts) - self.counts
        self.event = np.repeat(np.arange(len(particles)), self.counts)
        self.p = vector.array({field: self[field] for field in ("px", "py", "pz", "mass")})
        self.vertex = vector.array(
            {axis: self[f"v{axis}"] for axis in "xyz"} | {"t": self["time"] * MM_PER_NS}
        )

    def __getitem__(self, field: str) -> np.ndarray:
        return self.rows[field].to_numpy()

    @property
    def beams(self) -> Beams:
        return Beams(self.p[self.first + LEPTON_BEAM], self.p[self.first + PROTON_BEAM])

    def set_momenta(self, rows: np.ndarray, p: Vector) -> None:
        for axis in "xyz":
            self.p[axis][rows] = getattr(p, axis)

    def particles(self) -> ak.Array:
        columns = {field: self.rows[field] for field in self.rows.fields} | {
            "time": self.vertex.t / MM_PER_NS
        }
        for axis in "xyz":
            columns[f"p{axis}"] = np.ascontiguousarray(self.p[axis])
            columns[f"v{axis}"] = np.ascontiguousarray(self.vertex[axis])
        return ak.unflatten(ak.zip(columns, depth_limit=1), self.counts)
