"""Pythia's event record, in the conventions of HepMC."""

from typing import Any

import awkward as ak
import numpy as np

MM_PER_NS = 299.792458


def hepmc_record(record: ak.Array, particle_data: Any) -> ak.Array:
    """The particles in the form that `truth_collections` takes. Row 0 is the proton beam, row 1 the lepton."""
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
    columns = {
        "pdg": pdg,
        "status": status,
        "charge": charge,
        "mass": flat["m"],
        "px": px,
        "py": py,
        "pz": flat["p", "pz"],
        "vx": vx,
        "vy": vy,
        "vz": vz,
        "time": ct / MM_PER_NS,
        "parents": _parents(flat["mother1"].to_numpy(), flat["mother2"].to_numpy(), abs(code)),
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
