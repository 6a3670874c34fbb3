"""What the reconstructed pairs truly are."""

from itertools import product

import numpy as np

from qstar_coffea.histograms.resolution import Methods
from qstar_coffea.nanoevents.beams import dot
from qstar_coffea.nanoevents.flat import take
from qstar_coffea.pairs.record import Candidates, Pairs
from qstar_coffea.processor.chunk import Chunk, Context
from qstar_coffea.processor.survey import OFF_COURSE, Survey
from qstar_coffea.processor.tracks import off_course
from qstar_coffea.settings import variables
from qstar_coffea.settings.card import Card
from qstar_coffea.settings.samples import Sample
from qstar_coffea.tallies.figures import BEST_METHOD, TMD_REGION
from qstar_coffea.tallies.findings import (
    EXACT,
    MEASURED,
    NEAR_LOWEST,
    OUTSIDE,
    POWERS,
    SUSPECTS,
    WITH_Q2,
    key,
)
from qstar_coffea.tallies.tally import Tally

_SAME_DIRECTION, _SAME_THETA = 1e-4, 2e-6
"""In rad. An unsmeared polar angle is off by float32's rounding; an azimuth also by the bend from the vertex."""
_NEEDED = {"true": ("q_star", "qT", "eta_e", "eta_h"), "reco": ("q_star",)}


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


def _exact(angle: np.ndarray, tracks: np.ndarray, true: np.ndarray) -> np.ndarray:
    """The tracks that have their particle's direction. `angle` is that between the two."""
    near = np.flatnonzero(angle < _SAME_DIRECTION)
    ours, theirs = (np.arctan2(np.hypot(p[near, 0], p[near, 1]), p[near, 2]) for p in (tracks, true))
    return near[abs(ours - theirs) < _SAME_THETA]


def _add_suspects(checks: dict[str, float], pairs: Pairs, chunk: Chunk, card: Card, survey: Survey) -> None:
    """Count wrong electrons and displaced hadrons in each row of the resolution table, and sum the residuals."""
    measured = np.flatnonzero(pairs.measured)
    rows = Candidates(*(column[measured] for column in pairs.rows))
    true, reco = (
        {name: pairs.at[level][name][measured] for name in names} for level, names in _NEEDED.items()
    )
    tracks, electron = chunk.reco.particles, chunk.reco.electron[rows.event]
    wrong = tracks.origin[electron] != chunk.true.electron[rows.event]
    displaced = np.zeros(len(wrong), bool)
    if survey.reconstruction == "file":
        hadrons = tracks.p4.take(rows.reco, axis=0), chunk.true.particles.p4.take(rows.true, axis=0)
        angle = off_course(*hadrons)
        exact = _exact(angle, *hadrons)
        electrons = [level.scattering.electron[rows.event[exact]] for level in (chunk.reco, chunk.true)]
        checks |= {MEASURED: len(angle), EXACT: len(_exact(off_course(*electrons), *electrons))}
        # Where all tracks follow their particles, as smeared ones do, no vertex is read.
        if chunk.generated.record.has_vertices:
            asked = survey.off_course | (angle > OFF_COURSE)
            displaced = chunk.generated.displaced(np.where(asked, chunk.track_rows[rows.reco], -1))
    edge = max((edge for edge in card.resolution.edges if edge <= TMD_REGION), default=0.0)
    residual, weight = reco["q_star"] - true["q_star"], chunk.weight[rows.event]
    used = (abs(true["q_star"]) < edge) & np.isfinite(residual)
    members = {"all": used}
    if (wrong | displaced).any():
        e, h = (np.digitize(true[name], card.resolution.central) for name in ("eta_e", "eta_h"))
        for (i, first), (j, second) in product(enumerate(variables.REGIONS), repeat=2):
            members[f"{first} e, {second} h"] = used & (e == i) & (h == j)
        members[BEST_METHOD] = Methods.compared(pairs)[measured] & (true["qT"] < edge)
    for index, pdg in enumerate(card.hadrons.pdg):
        own = rows.species == index
        for (name, inside), (what, suspect) in product(
            members.items(), zip(SUSPECTS, (wrong, displaced), strict=True)
        ):
            if count := int(np.count_nonzero(own & inside & suspect)):
                checks[key(pdg, name, what)] = count
        checks[key(pdg, "all", "pairs")] = int(np.count_nonzero(own & used))
        for name, mask in ("all", own & used), ("sound", own & used & ~wrong & ~displaced):
            w, r = weight[mask], residual[mask]
            checks |= {key(pdg, name, power): float(np.sum(w * r**k)) for k, power in enumerate(POWERS)}


def findings(pairs: Pairs, chunk: Chunk, card: Card, context: Context) -> Tally:
    """What the chunk shows about its input, to be judged over the whole dataset."""
    survey = context.survey
    found = Tally(facts=set(survey.facts))
    if survey.truth and survey.reconstruction != "none":
        found.matching = matching_counts(pairs, chunk, card.hadrons.pdg)
        if survey.reconstruction == "file" or survey.electron != "truth":
            _add_suspects(found.checks, pairs, chunk, card, survey)
    return found


def range_checks(chunk: Chunk, sample: Sample) -> Tally:
    """How the events' true Q² lies within the range that their fileset states, give or take beam spread."""
    low, high = sample.Q2_range
    if (low, high) == (0, np.inf) or chunk.true.angles_only:
        return Tally()
    Q2 = 2 * dot(chunk.true.scattering.lepton, chunk.true.scattering.electron)[chunk.with_beams]
    masks = {
        WITH_Q2: np.isfinite(Q2),
        OUTSIDE: (0.98 * low > Q2) | (1.02 * high < Q2),
        NEAR_LOWEST: 2 * low > Q2,
    }
    return Tally(checks={name: int(np.count_nonzero(mask)) for name, mask in masks.items()})
