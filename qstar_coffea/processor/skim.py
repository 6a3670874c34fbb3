"""The selected pairs as a table."""

from collections.abc import Iterable

import numpy as np
import pyarrow as pa

from qstar_coffea.nanoevents.flat import take
from qstar_coffea.pairs.record import Pairs
from qstar_coffea.processor.chunk import Chunk


def indices(pairs: Pairs, chunk: Chunk, own_tracks: bool) -> dict[str, np.ndarray]:
    """Where each pair's tracks are in its event's `reco`, and their particles in its `gen`; −1 for none.

    A track of another species than the pair's still gives its particle.
    """
    event, tracks = pairs.rows.event, chunk.reco.particles
    columns = {}
    for prefix, true, reco in (
        ("", pairs.rows.true, pairs.rows.reco),
        ("electron_", chunk.true.electron[event], chunk.reco.electron[event]),
    ):
        columns[f"{prefix}track"] = np.where(own_tracks & (reco >= 0), reco - tracks.offsets[event], -1)
        columns[f"{prefix}particle"] = take(
            chunk.particle_index, np.where(true >= 0, true, take(tracks.origin, reco, -1)), -1
        )
    return {name: column.astype(np.int32) for name, column in columns.items()}


def pair_table(
    pairs: Pairs, names: Iterable[str], file: str, dataset: str, columns: dict[str, np.ndarray]
) -> pa.Table:
    """A row for each selected pair, in the order of `columns["entry"]`. A level that lacks the pair is null."""
    passing = np.flatnonzero(pairs.selected["true"] | pairs.selected["reco"])
    order = passing[np.argsort(columns["entry"][passing], kind="stable")]
    table = {name: pa.repeat(text, len(order)) for name, text in (("dataset", dataset), ("file", file))}
    table |= {name: column[order] for name, column in columns.items()}
    table |= {f"{level}_selected": mask[order] for level, mask in pairs.selected.items()}
    for level, at in pairs.at.items():
        missing = ~pairs.present[level][order]
        table |= {f"{level}_{name}": pa.array(at[name][order], mask=missing) for name in names}
    return pa.table(table)
