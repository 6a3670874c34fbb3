"""Flat ntuples, read through a column map."""

from collections.abc import Callable
from functools import cache
from typing import NamedTuple

import numpy as np

from qstar_coffea.errors import InputError
from qstar_coffea.formats import links
from qstar_coffea.formats.parts import Entries, Lazy, Lists, Parts, joined, masses_of
from qstar_coffea.formats.reader import StoreReader
from qstar_coffea.io.files import File
from qstar_coffea.io.store import Column, Store, event_of
from qstar_coffea.kinematics.particles import BEAM, FINAL
from qstar_coffea.kinematics.species import charge_of
from qstar_coffea.settings.columns import ColumnMap, ParticleColumns, RecoColumns, TrueColumns
from qstar_coffea.settings.textfiles import unknown

_ELECTRON, _PROTON = 11, 2212
_PER_EVENT = ("weight", "helicity", "spin_x", "spin_y", "spin_z")
_POSSIBLE = {
    "p": (0, np.inf),
    "pt": (0, np.inf),
    "theta": (-0.1, np.pi + 0.1),  # smearing may take it a little past a pole
    "eta": (-50, 50),
    "phi": (-4 * np.pi, 4 * np.pi),
}
_VECTOR: dict[str, type] = dict.fromkeys(("px", "py", "pz", "mass"), np.float64)


class _Group(NamedTuple):
    """One kind of particle: how many each event has, and their fields."""

    offsets: np.ndarray
    fields: dict[str, np.ndarray]


def _integers(values: np.ndarray, undefined: int) -> np.ndarray:
    """Ntuples often keep codes as floating-point numbers."""
    return (
        np.where(np.abs(values) < 2**31, values, undefined).astype(np.int32)
        if values.dtype.kind == "f"
        else values.astype(np.int32)
    )


def _cartesian(given: dict[str, np.ndarray], columns: ColumnMap) -> dict[str, np.ndarray]:
    """px, py and pz in GeV; of length 1 if only angles are given. NaN for a placeholder such as −9999."""
    per_gev = 1000 if columns.momentum_unit == "MeV" else 1
    if "px" in given:
        unset = (given["px"] == given["py"]) & (given["px"] == given["pz"]) & (abs(given["px"]) >= 99)
        return {name: np.where(unset, np.nan, values / per_gev) for name, values in given.items()}
    given = {
        name: np.deg2rad(v) if columns.angle_unit == "deg" and name in ("theta", "phi") else v
        for name, v in given.items()
    }
    given = {
        name: np.where((_POSSIBLE[name][0] <= v) & (v <= _POSSIBLE[name][1]), v, np.nan)
        for name, v in given.items()
    }
    with np.errstate(all="ignore"):
        if "theta" in given:
            p = given["p"] / per_gev if "p" in given else 1.0
            pt, pz = p * np.sin(given["theta"]), p * np.cos(given["theta"])
        else:
            pt = given["pt"] / per_gev if "pt" in given else 1 / np.cosh(given["eta"])
            pz = pt * np.sinh(given["eta"])
        return {"px": pt * np.cos(given["phi"]), "py": pt * np.sin(given["phi"]), "pz": pz}


def _joined(groups: Callable[[], list[_Group]], dtypes: dict[str, type]) -> Lists:
    return joined(
        lambda: [group.offsets for group in groups()],
        lambda name: [group.fields[name] for group in groups()],
        dtypes,
    )


class Ntuple(StoreReader):
    def __init__(self, file: File, store: Store, columns: ColumnMap) -> None:
        super().__init__(file, store)
        self.format, self._map = f"flat ntuple ({store.kind})", columns
        self._paths: dict[str, str] = {}
        particles = [part for side in (columns.true, columns.reco) if side for _, part in side if part]
        named = [name for part in particles for _, name in part] + [
            getattr(columns, key) for key in _PER_EVENT
        ]
        for name in named:
            if isinstance(name, str):
                self._paths[name] = self._path(name)
                store.dtype(self._paths[name])

    def _path(self, name: str) -> str:
        """The column with this name or path."""
        if name in self._store:
            return name
        known = self._store.columns()
        found = [path for path in known if path.endswith(f"/{name}")]
        if len(found) != 1:
            reason = f"{name!r} may be {' or '.join(found)}" if found else unknown("column", name, known)
            raise InputError(self._file.name, f"the column map does not fit: {reason}")
        return found[0]

    def _values(self, chunk: Entries, source: int | str, particle: ParticleColumns) -> np.ndarray:
        """A constant or a column, with one value for each of these particles."""
        leader = self._paths[next(iter(particle.coordinates.values()))]
        if isinstance(source, int):
            return np.full(len(chunk[leader].values), source)
        return chunk.beside(self._paths[source], leader)

    def _group(
        self, chunk: Entries, particle: ParticleColumns, default_pdg: int | str, single: bool
    ) -> _Group:
        leader = next(iter(particle.coordinates.values()))
        offsets = chunk[self._paths[leader]].offsets
        if single and (np.diff(offsets) > 1).any():
            raise InputError(self._file.name, f"column {leader} must hold one value an event, not a list")
        given = {
            key: self._values(chunk, name, particle).astype(np.float64)
            for key, name in particle.coordinates.items()
        }
        pdg = _integers(
            self._values(chunk, default_pdg if particle.pdg is None else particle.pdg, particle), 0
        )
        mass = masses_of(pdg) if len(given) == 3 else np.zeros(len(pdg))
        return _Group(offsets, _cartesian(given, self._map) | {"mass": mass, "pdg": pdg})

    def _gen(self, chunk: Entries, true: TrueColumns) -> list[_Group]:
        kinds = [
            (true.electron, _ELECTRON, FINAL),
            (true.hadron, 0, FINAL),
            (true.lepton_beam, true.electron.pdg or _ELECTRON, BEAM),
            (true.hadron_beam, _PROTON, BEAM),
        ]
        groups = []
        for particle, pdg, status in kinds:
            if particle is not None:
                group = self._group(chunk, particle, pdg, single=particle is not true.hadron)
                group.fields["status"] = np.full(group.offsets[-1], status)
                groups.append(group)
        return groups

    def _reco(self, chunk: Entries, reco: RecoColumns, gen: list[_Group]) -> list[_Group]:
        electron = self._group(chunk, reco.electron, _ELECTRON, single=True)
        hadron = self._group(chunk, reco.hadron, 0, single=False)
        for group in electron, hadron:
            group.fields["charge"] = charge_of(group.fields["pdg"])
            group.fields["gen_index"] = np.full(group.offsets[-1], links.UNMATCHED)
        if reco.hadron.charge is not None:
            hadron.fields["charge"] = self._values(chunk, reco.hadron.charge, reco.hadron)
        if gen:
            electrons = np.diff(gen[0].offsets)
            electron.fields["gen_index"] = np.where(electrons[event_of(electron.offsets)], 0, links.UNMATCHED)
            rows = self._true_rows(chunk, reco, hadron.offsets, gen[1].offsets)
            hadron.fields["gen_index"] = np.where(rows < 0, rows, rows + electrons[event_of(hadron.offsets)])
        return [electron, hadron]

    def _true_rows(
        self, chunk: Entries, reco: RecoColumns, tracks: np.ndarray, true: np.ndarray
    ) -> np.ndarray:
        """Each track's place among its event's true hadrons."""
        if reco.hadron.match is not None:
            rows = _integers(self._values(chunk, reco.hadron.match, reco.hadron), links.UNMATCHED)
            return links.checked(Column(tracks, rows), true, is_set=rows >= 0)
        if not np.array_equal(tracks, true):
            raise InputError(
                self._file.name,
                "true and reconstructed hadrons differ in number, so the column map needs reco.hadron.match",
            )
        return np.arange(tracks[-1]) - tracks[event_of(tracks)]

    def _per_event(self, chunk: Entries, name: str) -> Lazy:
        def values() -> np.ndarray:
            column = chunk[self._path(name)]
            if (np.diff(column.offsets) != 1).any():
                raise InputError(self._file.name, f"column {name} must hold one value an event, not a list")
            return column.values

        return Lazy(np.float64, values)

    def _has(self, name: str) -> bool:
        return name in self._store or any(path.endswith(f"/{name}") for path in self._store.columns())

    def weight_names(self) -> list[str]:
        """Any column with one number a row can serve; these look like weights."""
        likely = [name for name in self._store.columns() if "weight" in name.lower()]
        return list(dict.fromkeys(filter(None, [self._map.weight, *likely])))

    def _weight(self, chunk: Entries, name: str) -> np.ndarray | None:
        return self._per_event(chunk, name).make() if self._has(name) else None

    def member_names(self) -> list[str]:
        return self._store.columns()

    def _member(self, chunk: Entries, name: str) -> Column | None:
        """A column that has a value for each reconstructed hadron. The electron has none."""
        if self._map.reco is None or not self._has(name):
            return None
        electron, hadron = (self._paths[next(iter(part.coordinates.values()))] for _, part in self._map.reco)
        own = Column(chunk[hadron].offsets, chunk.beside(self._path(name), hadron))
        values = np.ma.masked_all(len(own.values) + len(chunk[electron].values))
        values[np.arange(len(own.values)) + chunk[electron].offsets[1:][event_of(own.offsets)]] = own.values
        return Column(own.offsets + chunk[electron].offsets, values)

    def _parts(self, chunk: Entries) -> Parts:
        true, reco = self._map.true, self._map.reco
        gen = cache(lambda: self._gen(chunk, true) if true else [])
        parts: Parts = {}
        if true:
            parts["gen"] = _joined(gen, _VECTOR | {"pdg": np.int32, "status": np.int32})
        if reco:
            tracks = cache(lambda: self._reco(chunk, reco, gen()))
            parts["reco"] = _joined(
                tracks, _VECTOR | {"pdg": np.int32, "charge": np.float32, "gen_index": np.int32}
            )
            first_rows = Lazy(np.int32, lambda: np.zeros(tracks()[0].offsets[-1]))
            parts["electron_candidates"] = Lists(lambda: tracks()[0].offsets, first_rows)
        for key in _PER_EVENT:
            if (name := getattr(self._map, key)) is not None:
                parts[key] = self._per_event(chunk, name)
        parts["partial"] = Lazy.of(np.ones(len(chunk), bool))
        if self._map.angles_only:
            parts["angles_only"] = parts["partial"]
        return parts
