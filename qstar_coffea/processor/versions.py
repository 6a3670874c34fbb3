"""The nominal analysis of a chunk and its variations: each one's reconstructed level and event weights."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass

import numpy as np

from qstar_coffea.detector.variations import Tracks, leaned
from qstar_coffea.errors import UsageError
from qstar_coffea.kinematics.particles import Particles
from qstar_coffea.nanoevents.flat import take
from qstar_coffea.pairs.level import Level
from qstar_coffea.processor.chunk import Chunk, Context
from qstar_coffea.processor.extras import Extras
from qstar_coffea.processor.tracks import switched_off
from qstar_coffea.settings.card import Card


@dataclass(frozen=True)
class Version:
    name: str | None
    """None for the nominal one."""
    reco: Level
    stored: np.ndarray
    """Each event's stored weight, whose sum sets the luminosity."""
    weight: dict[str, np.ndarray]
    """Each event's whole weight, by level."""

    def selects_like(self, other: "Version") -> bool:
        """Whether the two have the same candidates in the same events, and so can be selected together."""
        a, b = self.reco, other.reco
        fields = [name for name in Particles._fields if name != "p4"]
        arrays = [
            (a.electron, b.electron),
            *((getattr(a.particles, f), getattr(b.particles, f)) for f in fields),
        ]
        arrays += [
            (np.isfinite(self.weight[level]), np.isfinite(other.weight[level])) for level in self.weight
        ]
        return all(mine is theirs or np.array_equal(mine, theirs) for mine, theirs in arrays)


def after_cuts(tracks: Particles, cuts: Mapping[str, np.ndarray]) -> tuple[Particles, dict[str, int]]:
    """The particles with those that fail a cut made inert, and how many charged ones each cut leaves."""
    kept, charged = np.ones(len(tracks.pdg), bool), tracks.charge != 0
    flow = {"tracks": int(charged.sum())}
    for label, mask in cuts.items():
        kept &= mask
        flow[f"tracks passing {label}"] = int(np.count_nonzero(kept & charged))
    return switched_off(tracks, np.flatnonzero(~kept)), flow


def versions(chunk: Chunk, card: Card, context: Context, extras: Extras) -> Iterator[Version]:
    """The nominal one first."""

    def version(name: str | None, reco: Level, stored: np.ndarray) -> Version:
        weight = {level: stored * own.weight_in(name) for level, own in extras.at.items()}
        if extras.track_weight is not None:
            weight["reco"] = weight["reco"] * take(extras.track_weight.astype(float), reco.electron, 1.0)
        return Version(name, reco, stored, weight)

    yield version(None, chunk.reco, chunk.weight)
    if any(variation.moves_tracks for variation in card.variations.values()):
        tracks = Tracks(chunk.tracks, chunk.reco.electron, flipped=context.beams.lepton[2] > 0)
    for name, variation in card.variations.items():
        reco = chunk.reco
        if variation.moves_tracks or variation.crossing_angle:
            moved = tracks.varied(variation, card.tracker.seed) if variation.moves_tracks else chunk.tracks
            reco = chunk.reconstruct(moved, leaned(context.beams, variation.crossing_angle))
        other = variation.weight
        yield version(name, reco, chunk.weight if other is None else chunk.weight_named(other))
    for name in extras.at["reco"].varied:
        if name in card.variations or name == "nominal":
            raise UsageError(f"the card and the Weights both have a variation {name!r}; rename one")
        yield version(name, chunk.reco, chunk.weight)
