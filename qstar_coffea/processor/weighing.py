"""Versions of the analysis that are selected together, and the weights of their pairs."""

from collections.abc import Iterator, Mapping
from functools import cached_property
from typing import Any

import numpy as np

from qstar_coffea.histograms.family import Target
from qstar_coffea.histograms.signs import signed
from qstar_coffea.nanoevents.flat import take
from qstar_coffea.pairs.level import Level, Variables
from qstar_coffea.pairs.record import Pairs
from qstar_coffea.processor.chunk import Chunk
from qstar_coffea.processor.extras import Extras
from qstar_coffea.processor.matching import candidates
from qstar_coffea.processor.selection import Cuts, select
from qstar_coffea.processor.versions import Version
from qstar_coffea.settings.card import Card


class Group:
    """Versions with the same candidates. The truth is worked out once, and each set of tracks is one more level."""

    def __init__(self, versions: list[Version], chunk: Chunk, card: Card, extras: Extras) -> None:
        self._extras, first = extras, versions[0]
        levels: dict[str, Level] = {"true": chunk.true, "reco": first.reco}
        self._versions_at: dict[str, list[Version]] = {}
        for version in versions:
            key = "reco" if version.reco is first.reco else f"reco {version.name}"
            levels[key] = version.reco
            self._versions_at.setdefault(key, []).append(version)
        cuts = {}
        for level, own in extras.at.items():
            finite = np.isfinite(first.weight[level])
            steps = {"events": np.ones_like(finite), "events with beams": chunk.with_beams}
            hadrons = {label: of[level] for label, of in chunk.hadron_cuts.items()}
            cuts[level] = Cuts(
                steps | {"events with a finite weight": finite, **own.event_cuts}, own.pair_cuts, hadrons
            )
        rows = candidates(
            card.hadrons.pdg,
            card.hadrons.identify,
            chunk.true.particles,
            first.reco.particles,
            first.reco.electron,
        )
        self.pairs, self.flows = select(card, rows, levels, cuts)
        self._factors = {key: self._pair_factor(key, at) for key, at in self.pairs.at.items()}
        self.injected: np.ndarray | None = None
        """The weight that puts spin modulations in; NaN where there is none."""

    def _pair_factor(self, key: str, at: Variables) -> Any:
        """The user's weights for pairs and for hadrons' tracks. A pair whose factor is not finite fails."""
        factors = [function(at) for function in self._extras.at[key.split()[0]].pair_weights]
        if key != "true" and self._extras.track_weight is not None:
            factors.append(take(self._extras.track_weight.astype(float), self.pairs.rows.reco, 1.0))
        if not factors:
            return 1.0
        factor = np.prod(factors, axis=0, dtype=float)
        self.pairs.selected[key] = self.pairs.selected[key] & np.isfinite(factor)
        self.flows[key]["pairs with a finite weight"] = int(np.count_nonzero(self.pairs.selected[key]))
        return np.where(np.isfinite(factor), factor, 0.0)

    def views(self) -> Iterator[tuple[str, Pairs, list[Version]]]:
        """Each set of tracks: its level's name, its pairs as "true" and "reco", and the versions that use them."""
        for key, versions in self._versions_at.items():
            yield key, self.pairs.with_reco(key), versions

    def weights(self, key: str, version: Version) -> tuple[dict[str, np.ndarray], dict[str, np.ndarray]]:
        """Each pair's weight by level: with the injected factor, and without."""
        event, keys = self.pairs.rows.event, {"true": "true", "reco": key}
        bare = {level: version.weight[level].take(event) * self._factors[own] for level, own in keys.items()}
        if self.injected is None:
            return bare, bare
        return {level: own * np.nan_to_num(self.injected, nan=1.0) for level, own in bare.items()}, bare

    @cached_property
    def _nominal(self) -> np.ndarray | None:
        first = self._versions_at["reco"][0]
        return None if first.name else signed(self.pairs, self.weights("reco", first)[0]["reco"])

    def target(self, key: str, version: Version, histograms: Mapping[str, Any]) -> Target:
        weight, bare = self.weights(key, version)
        return Target(histograms, weight, bare, event_weight=version.weight, nominal=self._nominal)


def groups(versions: list[Version], chunk: Chunk, card: Card, extras: Extras) -> list[Group]:
    """The nominal version's group first. A variation that changes which track is the electron is on its own."""
    nominal, *others = versions
    alike = [version.selects_like(nominal) for version in others]
    together = [nominal, *(version for version, same in zip(others, alike, strict=True) if same)]
    apart = [[version] for version, same in zip(others, alike, strict=True) if not same]
    return [Group(members, chunk, card, extras) for members in (together, *apart)]
