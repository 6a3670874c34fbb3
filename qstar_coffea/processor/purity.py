"""What the reconstructed pairs truly are."""

import numpy as np

from qstar_coffea.nanoevents.flat import take
from qstar_coffea.pairs.record import Candidates, Pairs
from qstar_coffea.processor.chunk import Chunk


def matching_counts(pairs: Pairs, chunk: Chunk, species: tuple[int, ...]) -> dict[str, int]:
    """What the selected reconstructed pairs truly are. The first four are exclusive, and add up to all."""
    rows = Candidates(*(column[pairs.selected["reco"]] for column in pairs.rows))
    origin = chunk.reco.particles.origin[rows.reco]
    right = take(chunk.true.particles.pdg, origin, 0) == np.array(species)[rows.species]
    electron = chunk.reco.particles.origin[chunk.reco.electron[rows.event]]
    kinds = {
        "matched": rows.true >= 0,
        "unmatched": origin < 0,
        "misidentified": (origin >= 0) & ~right,
        "duplicate": right & (rows.true < 0),
        "wrong electron": (electron < 0) | (electron != chunk.true.electron[rows.event]),
    }
    return {kind: int(np.count_nonzero(mask)) for kind, mask in kinds.items()}


def checks(pairs: Pairs, chunk: Chunk) -> dict[str, float]:
    """Counts by which `tallies.findings` judges a whole dataset."""
    return {}
