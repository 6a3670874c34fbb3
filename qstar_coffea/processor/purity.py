"""What the reconstructed pairs truly are."""

import numpy as np

from qstar_coffea.nanoevents.flat import take
from qstar_coffea.pairs.record import Candidates, Pairs
from qstar_coffea.processor.chunk import Chunk, Context
from qstar_coffea.settings.card import Card
from qstar_coffea.settings.samples import Sample
from qstar_coffea.tallies.tally import Tally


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


def findings(pairs: Pairs, chunk: Chunk, card: Card, context: Context) -> Tally:
    """What the chunk shows about its input, to be judged over the whole dataset."""
    both = context.survey.truth and context.survey.reconstruction != "none"
    return Tally(matching=matching_counts(pairs, chunk, card.hadrons.pdg) if both else {})


def range_checks(chunk: Chunk, sample: Sample) -> Tally:
    """How the events' true Q² lies within the range that their fileset states."""
    return Tally()
