"""Writing events as a podio TTree, with the member names and types of EDM4hep."""

import json
import os
from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import Any

import awkward as ak
import numpy as np
import uproot

from qstar_coffea.io.atomic import new_file

Collections = dict[str, Any]

# podio's ID of a collection is the 32-bit MurmurHash3 of its name.
COLLECTION_IDS = {
    "MCParticles": 2714477136,
    "ReconstructedParticles": 2071149774,
    "ReconstructedChargedParticles": 1401444351,
}

_MEMBERS = {
    "pdg": ("PDG", np.int32),
    "status": ("generatorStatus", np.int32),
    "charge": ("charge", np.float32),
    "mass": ("mass", np.float64),
    **{f"p{axis}": (f"momentum.{axis}", np.float64) for axis in "xyz"},
}
_OPTIONAL_MEMBERS = {"time": ("time", np.float32), **{f"v{a}": (f"vertex.{a}", np.float64) for a in "xyz"}}


def truth_collections(
    particles: ak.Array, weight: Any = 1.0, first_event: int = 0, float32: bool = False
) -> Collections:
    """`MCParticles` and `EventHeader`, for `write_events`.

    `particles` has a list for each event, with `pdg`, `status` (4 for beams, 1 for the final state),
    `charge`, `mass`, `px`, `py` and `pz`. It may have `vx`, `vy`, `vz` (mm), `time` (ns), and `parents`,
    a list of rows in the event. `float32` stores momenta as ePIC did until 2025.
    """
    table = _MEMBERS | {
        field: member for field, member in _OPTIONAL_MEMBERS.items() if field in particles.fields
    }
    if float32:
        table |= {f"p{axis}": (f"momentum.{axis}", np.float32) for axis in "xyz"}
    members = {name: ak.values_astype(particles[field], dtype) for field, (name, dtype) in table.items()}
    relations = {}
    if "parents" in particles.fields:
        parents = ak.values_astype(particles["parents"], np.int64)
        for name, rows in ("parents", parents), ("daughters", _daughters(parents)):
            sizes = ak.num(rows, axis=2)
            ends = _running_sum(sizes)
            members[f"{name}_begin"] = ak.values_astype(ends - sizes, np.uint32)
            members[f"{name}_end"] = ak.values_astype(ends, np.uint32)
            relations[f"_MCParticles_{name}"] = references(ak.flatten(rows, axis=2), "MCParticles")
    n = len(particles)
    header = {
        "eventNumber": np.arange(first_event, first_event + n, dtype=np.uint64),
        "runNumber": np.zeros(n, np.uint32),
        "timeStamp": np.zeros(n, np.uint64),
        "weight": np.full(n, weight, np.float64),
    }
    return {
        "EventHeader": ak.unflatten(ak.zip(header), np.ones(n, int)),
        "MCParticles": ak.zip(members),
    } | relations


def references(rows: ak.Array, collection: str) -> ak.Array:
    """podio's references to these rows of a collection."""
    ids = ak.full_like(rows, COLLECTION_IDS[collection], dtype=np.uint32)
    return ak.zip({"index": ak.values_astype(rows, np.int32), "collectionID": ids})


def _running_sum(sizes: ak.Array) -> ak.Array:
    totals = ak.sum(sizes, axis=1).to_numpy()
    return ak.unflatten(np.cumsum(ak.flatten(sizes).to_numpy()), ak.num(sizes)) - (np.cumsum(totals) - totals)


def _daughters(parents: ak.Array) -> ak.Array:
    """The inverse relation."""
    counts = ak.num(parents).to_numpy()
    parent = ak.ravel(parents + (np.cumsum(counts) - counts)).to_numpy()
    child = np.repeat(
        ak.ravel(ak.local_index(parents, axis=1)).to_numpy(), ak.ravel(ak.num(parents, axis=2)).to_numpy()
    )
    lists = ak.unflatten(
        child[np.argsort(parent, kind="stable")], np.bincount(parent, minlength=counts.sum())
    )
    return ak.unflatten(lists, counts)


def write_events(
    path: str | os.PathLike[str],
    batches: Iterable[Collections],
    *,
    settings: Mapping[str, Any] | None = None,
    overwrite: bool = False,
    compression: int = 1,
) -> None:
    """Write the tree `events`, one basket for each batch. The file appears only when it is complete.

    A batch maps names to arrays: a list of records for each event gives the branches `name.member`, and a
    number for each event a plain branch. `settings` is stored as JSON in the string `qstar_generate`.
    `compression` is the zlib level.
    """
    with (
        new_file(Path(path), overwrite) as stream,
        uproot.recreate(stream, compression=uproot.ZLIB(compression)) as file,
    ):
        tree = None
        for batch in batches:
            if tree is None:
                types = {name: ak.type(array).content for name, array in batch.items()}
                tree = file.mktree("events", types, field_name=lambda outer, inner: f"{outer}.{inner}")
            tree.extend(batch)
        if settings is not None:
            file["qstar_generate"] = json.dumps(settings)
