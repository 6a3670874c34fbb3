"""A chunk's pairs at both levels."""

from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np

from qstar_coffea.pairs.level import Variables
from qstar_coffea.settings import variables


class Candidates(NamedTuple):
    """A row for each hadron of a species at either level. A level that lacks it has −1."""

    event: np.ndarray
    species: np.ndarray
    """The place in the card's list."""
    true: np.ndarray
    reco: np.ndarray


@dataclass
class Pairs:
    """Arrays have one entry for each pair. Not all of them need pass: always go by `selected`."""

    rows: Candidates
    method: str
    """The method by which cuts and bins are meant."""
    at: dict[str, Variables]
    """By level, as are the next two."""
    present: dict[str, np.ndarray]
    """Whether the level has the pair at all."""
    selected: dict[str, np.ndarray]
    events: dict[str, np.ndarray]
    """By level too, but for each event of the chunk: whether it passes the events' cuts and has a valid electron."""

    def binned(self, name: str) -> str:
        """The variable that stands for `name` in the card's [bins]."""
        return variables.by_method(name, self.method)

    @property
    def measured(self) -> np.ndarray:
        """The pairs that give resolutions. A cut on reconstructed values would trim the tails being measured."""
        return self.selected["true"] & self.present["reco"]

    def with_reco(self, level: str) -> "Pairs":
        """The true level, and this one as the reconstructed level. They share their columns with these pairs."""
        tables: dict[str, Any] = {name: vars(self)[name] for name in ("at", "present", "selected", "events")}
        tables = {name: {"true": of["true"], "reco": of[level]} for name, of in tables.items()}
        return replace(self, **tables)

    def among(self, events: np.ndarray) -> "Pairs":
        """With nothing selected outside these events."""
        inside = events.take(self.rows.event)
        selected = {level: mask & inside for level, mask in self.selected.items()}
        return replace(
            self, selected=selected, events={level: own & events for level, own in self.events.items()}
        )
