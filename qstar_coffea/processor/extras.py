"""A user's own cuts and weights: the functions, and what they give for one chunk."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from typing import Any

import awkward as ak
import numpy as np
from coffea.analysis_tools import PackedSelection, Weights

from qstar_coffea.errors import UsageError
from qstar_coffea.pairs.level import Variables

OfEvents = Callable[[Any], Any]
OfPairs = Callable[[Variables], Any]


@dataclass(frozen=True)
class LevelExtras:
    event_cuts: Mapping[str, np.ndarray] = field(default_factory=dict)
    """By their labels in the cut flow, as are the pairs' cuts."""
    pair_cuts: Mapping[str, OfPairs] = field(default_factory=dict)
    weight: Any = 1.0
    varied: Mapping[str, np.ndarray] = field(default_factory=dict)
    """What takes the place of `weight` in each of coffea's variations."""
    pair_weights: tuple[OfPairs, ...] = ()

    def then(self, more: "LevelExtras") -> "LevelExtras":
        """Both together."""
        if twice := (self.event_cuts.keys() & more.event_cuts.keys()) | (
            self.pair_cuts.keys() & more.pair_cuts.keys()
        ):
            raise UsageError(f"two cuts have the same name: {min(twice)}")
        return LevelExtras(
            event_cuts={**self.event_cuts, **more.event_cuts},
            pair_cuts={**self.pair_cuts, **more.pair_cuts},
            weight=self.weight * more.weight,
            varied={
                name: self.weight_in(name) * more.weight_in(name) for name in {**self.varied, **more.varied}
            },
            pair_weights=self.pair_weights + more.pair_weights,
        )

    def weight_in(self, variation: str | None) -> Any:
        return self.varied.get(variation or "", self.weight)


@dataclass(frozen=True)
class Extras:
    """A user's additions for one chunk."""

    at: Mapping[str, LevelExtras] = field(
        default_factory=lambda: {"true": LevelExtras(), "reco": LevelExtras()}
    )
    track_cuts: Mapping[str, np.ndarray] = field(default_factory=dict)
    """With `track_weight`, a value for each row of the flattened `events.reco`."""
    track_weight: np.ndarray | None = None


def _per_event(values: Any, events: Any, missing: Any, what: str) -> np.ndarray:
    array = ak.to_numpy(ak.fill_none(ak.Array(values), missing))
    if array.shape != (len(events),):
        raise UsageError(
            f"{what} must give one value per event: {len(events)} events, but shape {array.shape}"
        )
    return array


def _per_track(values: Any, events: Any, missing: Any, what: str) -> np.ndarray:
    values = ak.Array(values)
    if (
        values.ndim != 2
        or len(values) != len(events)
        or ak.any(ak.fill_none(ak.num(values), -1) != ak.num(events["reco"]))
    ):
        raise UsageError(f"{what} must give one value for each of events.reco, in its shape")
    return ak.to_numpy(ak.fill_none(ak.flatten(values), missing))


def _per_pair(function: OfPairs, what: str) -> OfPairs:
    def checked(pairs: Variables) -> np.ndarray:
        values = np.asarray(function(pairs))
        if values.shape not in ((), pairs.event.shape):
            raise UsageError(
                f"{what} must give one value per pair: {len(pairs.event)} pairs, but shape {values.shape}"
            )
        return np.broadcast_to(values, pairs.event.shape)

    return checked


@dataclass(frozen=True)
class LevelFunctions:
    """The arguments of `SIDISProcessor` whose names start with `prefix`."""

    prefix: str
    select: OfEvents | None
    weights: OfEvents | None
    pair_cuts: Mapping[str, OfPairs] | None
    pair_weights: OfPairs | None

    def __bool__(self) -> bool:
        return bool(self.select or self.weights or self.pair_cuts or self.pair_weights)

    def of(self, events: Any) -> LevelExtras:
        select, weights = f"{self.prefix}select", f"{self.prefix}weights"
        cuts: Any = {} if self.select is None else {select: self.select(events)}
        if isinstance(chosen := cuts.get(select), PackedSelection):
            cuts = {name: chosen.all(name) for name in chosen.names}
        weight, varied = 1.0 if self.weights is None else self.weights(events), {}
        if isinstance(weight, Weights):
            weight, varied = (
                weight.weight(),
                {name: weight.weight(name) for name in sorted(weight.variations)},
            )
        return LevelExtras(
            event_cuts={
                f"events passing {name}": _per_event(cut, events, False, select).astype(bool)
                for name, cut in cuts.items()
            },
            pair_cuts={
                f"pairs passing {name}": _per_pair(cut, name) for name, cut in (self.pair_cuts or {}).items()
            },
            weight=1.0 if self.weights is None else _per_event(weight, events, np.nan, weights),
            varied={name: _per_event(values, events, np.nan, weights) for name, values in varied.items()},
            pair_weights=(_per_pair(self.pair_weights, f"{self.prefix}pair_weights"),)
            if self.pair_weights
            else (),
        )


@dataclass(frozen=True)
class Functions:
    both: LevelFunctions
    reco: LevelFunctions
    track_cuts: Mapping[str, OfEvents]
    track_weights: OfEvents | None

    def __bool__(self) -> bool:
        return any(vars(self).values())

    def of(self, events: Any, own_tracks: bool) -> Extras:
        if (self.track_cuts or self.track_weights) and not own_tracks:
            raise UsageError(
                "track_cuts and track_weights act on a file's own tracks, and this run uses none"
            )
        both = self.both.of(events)
        cuts = {
            name: _per_track(cut(events), events, False, name).astype(bool)
            for name, cut in self.track_cuts.items()
        }
        weight = (
            None
            if self.track_weights is None
            else _per_track(self.track_weights(events), events, np.nan, "track_weights")
        )
        return Extras({"true": both, "reco": both.then(self.reco.of(events))}, cuts, weight)
