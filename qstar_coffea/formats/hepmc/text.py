"""HepMC 2 and 3 text, streamed."""

from collections.abc import Iterator
from functools import cache
from itertools import islice

import numpy as np

from qstar_coffea.errors import InputError
from qstar_coffea.formats.cross_sections import estimate_in
from qstar_coffea.formats.hepmc.graph import Graph, history
from qstar_coffea.formats.hepmc.lines import FIELDS, Event, event_in, graph_of, particles_in
from qstar_coffea.formats.hepmc.listings import Listings, Record, compression_of
from qstar_coffea.formats.parts import Lazy, Lists, Parts
from qstar_coffea.formats.reader import Batch, Reader
from qstar_coffea.formats.weights import nominal_place
from qstar_coffea.io.failures import decoding
from qstar_coffea.io.files import File
from qstar_coffea.io.store import offsets_of

_BATCH = 1000
_COLUMNS = FIELDS | {"link": "i4", "line": "i4"}
_Parsed = tuple[list[Event], list[float | None], dict[str, np.ndarray]]


class HepMCText(Reader):
    entries = None

    def __init__(self, file: File, version: int) -> None:
        super().__init__(file)
        compression = compression_of(file)
        self.format = f"HepMC{version} text" + (f" ({compression})" if compression else "")
        self.collections = ["particles"]
        self._estimates, self._seen = [np.empty((0, 3))], 0
        self._weighted = False
        self._names: dict[str, None] = {}
        self._rewind()

    def _rewind(self) -> None:
        self._listings = Listings(self._file)
        self._records: Iterator[Record] = iter(self._listings)
        self._position: int | None = 0

    def _parse(self, records: list[Record], first: int) -> list[_Parsed]:
        """The events, their nominal weights and their particles: all at once, or else one by one."""
        if len({record.version for record in records}) == 1:
            fault = (
                "truncated: no END_EVENT_LISTING line follows"
                if records[0].unclosed
                else "corrupt HepMC text in"
            )
            try:
                with decoding(self._file.name, f"{fault} event {first + 1}"):
                    events, lines = zip(*map(event_in, records), strict=True)
                    return [(list(events), [e.nominal_weight() for e in events], particles_in(events, lines))]
            except InputError:
                if len(records) == 1:
                    raise
        return [self._parse([record], first + i)[0] for i, record in enumerate(records)]

    def read(self, start: int, stop: int | None) -> Batch:
        if self._position is None or start < self._position:
            self._rewind()
        assert self._position is not None
        skip, self._position = start - self._position, None  # after an error, the next call starts afresh
        wanted = islice(self._records, skip, None if stop is None else skip + max(stop - start, 0))
        events: list[Event] = []
        nominal: list[float | None] = []
        batches = {name: [np.empty(0, dtype)] for name, dtype in _COLUMNS.items()}
        while records := list(islice(wanted, _BATCH)):
            for more, their_weights, particles in self._parse(records, start + len(events)):
                self._note_events(more, start + len(events))
                events += more
                nominal += their_weights
                for name, batch in batches.items():
                    batch.append(particles[name])
        self._position = start + len(events)
        self._note_listings()
        columns = {name: np.concatenate(batches.pop(name)) for name in _COLUMNS}
        offsets, file = offsets_of([event.particles for event in events]), self._file.name

        def graph() -> Graph:
            with decoding(file, f"a corrupt vertex within events {start + 1} to {start + len(events)}"):
                return graph_of(events, columns["link"], columns["line"])

        fields = {name: Lazy.of(columns[name]) for name in ("px", "py", "pz", "mass", "pdg", "status")}
        parts: Parts = {"gen": Lists(lambda: offsets, fields | history(graph, lambda: offsets))}
        self._weighted |= any(weight is not None for weight in nominal)
        if self._weighted:
            parts["weight"] = Lazy.of(np.array([1.0 if weight is None else weight for weight in nominal]))
        named = cache(lambda: [event.named_weights() for event in events])

        def weight(name: str) -> np.ndarray | None:
            return np.array([own.get(name, np.nan) for own in named()]) if name in self._names else None

        return Batch(start, len(events), parts, weight)

    def _note_events(self, events: list[Event], first: int) -> None:
        for event in {(e.names, bool(e.weights), e.attribute is None): e for e in events}.values():
            self._names |= dict.fromkeys(event.named_weights())
        new = [(i, e.cross_section) for i, e in enumerate(events, first) if i >= self._seen]
        self._estimates.append(np.reshape([estimate_in(text, i) for i, text in new if text], (-1, 3)))
        self._seen = max(self._seen, first + len(events))

    def _note_listings(self) -> None:
        count, repeats, warnings = self._listings.count, self._listings.repeats, []
        if count > 1:
            outcome = (
                f"{repeats} events repeat those of an earlier listing exactly and are counted once"
                if repeats
                else "no event repeats an earlier listing's, so all are read"
            )
            warnings.append(f"it holds {count} HepMC event listings; {outcome}")
        if self._listings.unclosed:
            warnings.append(
                "it has no END_EVENT_LISTING line. Its last event is whole, but later ones may be missing"
            )
        self.warnings[:] = warnings or self.warnings

    def estimates(self) -> np.ndarray:
        return np.concatenate(self._estimates)

    def weight_doubt(self) -> str | None:
        names = self.weight_names()
        if len(names) < 2 or not self.format.startswith("HepMC2") or nominal_place(names) is not None:
            return None
        return (
            f"no name tells which of its {len(names)} weights is nominal, and HepMC 2 sorts them by name. "
            f"The first, {names[0]!r}, is used"
        )

    def weight_names(self) -> list[str]:
        return list(self._names)
