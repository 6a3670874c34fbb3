"""The NanoEvents schema for podio files."""

import copyreg
import itertools
from functools import cache
from typing import Any, ClassVar

from coffea.nanoevents.schemas.base import BaseSchema

from qstar_coffea.errors import InputError
from qstar_coffea.formats.podio import relations
from qstar_coffea.formats.podio.reader import WEIGHT, choose, collections_in
from qstar_coffea.formats.podio.relations import CHARGED, MOMENTUM, RECO, ElectronList, Layout, Matching
from qstar_coffea.io.header import Classes
from qstar_coffea.nanoevents import forms
from qstar_coffea.nanoevents.forms import Form, Stored
from qstar_coffea.nanoevents.navigation import CANDIDATES, RELATIONS, behavior
from qstar_coffea.nanoevents.stored import PLACE

# A form is fixed before any collection ID is read, so what each subset points into is known by its name.
_SUBSETS = {
    **dict.fromkeys(("MCBeamElectrons", "MCBeamProtons", "MCBeamNeutrons"), ("MCParticles",)),
    **dict.fromkeys(("MCScatteredElectrons", "MCScatteredProtons", "MCScatteredNeutrons"), ("MCParticles",)),
    "ScatteredElectronsTruth": (CHARGED, RECO),
    "ScatteredElectronsEMinusPz": (RECO, CHARGED),
    "ReconstructedElectrons": (RECO, CHARGED),
    "InclusiveKinematicseSigma": ("InclusiveKinematicsESigma",),
}
_COORDINATES = {*"xyztEeMm", "px", "py", "pz", "rho", "pt", "phi", "theta", "eta", "tau"}


def _nested(members: dict[str, Form]) -> dict[str, Form]:
    """Dotted members as nested records; one of x, y and z is a vector."""
    fields, groups = {}, dict[str, dict[str, Form]]()
    for name, form in members.items():
        group, dot, rest = name.partition(".")
        if dot:
            groups.setdefault(group, {})[rest] = form
        else:
            fields[name.partition("[")[0]] = form
    for name, group_members in groups.items():
        kind = {"__record__": "Vector3D"} if set(group_members) == {"x", "y", "z"} else {}
        fields[name] = forms.record(_nested(group_members), **kind)
    return fields


class _Builder:
    """The fields of the events of one file."""

    def __init__(self, columns: dict[str, Stored]) -> None:
        self.columns, self.layout = columns, Layout(columns)
        self.relations: dict[str, Form] = {}
        self.members: dict[str, dict[str, Stored]] = {}
        for name, column in columns.items():
            collection, _, member = name.partition(".")
            self.members.setdefault(collection, {})[member] = column

    def leader(self, collection: str) -> Stored:
        """The column whose offsets the collection takes."""
        members = self.members[collection]
        return members.get("momentum.x") or next(iter(members.values()))

    def relation(self, name: str, plan: Matching | ElectronList) -> None:
        columns = {column: forms.lists(*self.columns[column]) for column in plan.columns()}
        columns[PLACE] = forms.lists(self.leader(plan.tracks).program, forms.places(self.leader(plan.tracks)))
        self.relations[name] = forms.record(columns, plan=plan)

    def tracks(self, name: str, fields: dict[str, Form], gen: str | None) -> Form:
        if matching := self.layout.matching(name):
            self.relation(name, matching)
        fields = fields | {PLACE: forms.places(self.leader(name))}
        return forms.record(fields, __record__="Track", links=[matching and name, gen])

    def item(self, name: str) -> Form:
        """One item of a collection, with podio's names."""
        members = {member: column.content for member, column in self.members[name].items()}
        if not {*MOMENTUM.values(), "mass"} <= set(members) or _COORDINATES & set(members):
            return forms.record(_nested(members))
        fields = {field: members[member] for field, member in MOMENTUM.items()} | _nested(members)
        if "energy" in fields:  # a vector has a mass or an energy, and the stored energy is often just |p|
            fields["stored_energy"] = fields.pop("energy")
        if self.layout.holds_tracks(name):
            return self.tracks(name, fields, self.layout.gen)
        return forms.record(fields, __record__="Momentum4D")

    def collections(self) -> dict[str, Form]:
        """Every collection and relation under its own name."""
        fields = {name: forms.lists(self.leader(name).program, self.item(name)) for name in self.members}
        for name in collections_in(list(self.members)):
            if name not in self.members and (reference := self.layout.subset(name)):
                target = next((target for target in _SUBSETS.get(name, ()) if target in self.members), None)
                if target:
                    fields[name] = forms.rows_of(
                        self.columns[reference.row], self.leader(target), self.item(target)
                    )
                else:
                    fields[name] = fields[reference.row.removesuffix(".index")]
        return fields

    def common(self, tracks: str | None) -> dict[str, Form]:
        """The collections that every format gives."""
        fields, layout = {}, self.layout
        if layout.gen:
            gen = {field: self.columns[name].content for field, name in layout.gen_columns().items()}
            if names := layout.parent_columns():
                gen |= forms.parents(*(self.columns[name] for name in names))
            gen |= {field: self.columns[name].content for field, name in layout.vertex_columns().items()}
            fields["gen"] = forms.lists(
                self.leader(layout.gen).program, forms.record(gen, __record__="Momentum4D")
            )
        if tracks:
            reco = {field: self.columns[name].content for field, name in layout.track_columns(tracks).items()}
            fields["reco"] = forms.lists(
                self.leader(tracks).program, self.tracks(tracks, reco, layout.gen and "gen")
            )
        fields[PLACE] = forms.event_places(self.leader(layout.gen or str(tracks)))
        if WEIGHT in self.columns:
            fields["weight"] = forms.firsts(self.columns[WEIGHT])
        return fields


class _Schemas(type):
    """The type of the classes that `EICSchema.using` makes, which pickle as the call that made them."""


class _Keep(frozenset[str]):
    def __call__(self, branch: str) -> bool:
        stem = branch.partition(".")[0].partition("#")[0].removesuffix("_objIdx")
        return stem in self or (stem[:1] == "_" and stem[1:].rpartition("_")[0] in self)


class EICSchema(BaseSchema):
    """NanoEvents for podio files (EDM4hep and EDM4eic), as TTree or RNTuple.

    The events have `gen`, `reco`, `weight`, `beams`, `electron` and `hadrons`, as those of any format do,
    and every podio collection under its own name.
    """

    __dask_capable__ = True
    _form: Form
    tracks: ClassVar[str | None] = None
    electrons: ClassVar[str | None] = None

    def __init__(self, base_form: Form, version: str | None = None) -> None:
        super().__init__(base_form)
        in_dask = version is not None  # coffea passes a version in dask mode only
        columns, fields = forms.stored_columns(base_form, by_path=not in_dask)
        builder = _Builder(columns)
        parameters = self._form["parameters"]
        file = parameters["metadata"].get("filename", "the file")
        if not (builder.layout.gen or builder.layout.best_tracks or self.tracks):
            raise InputError(
                file, "EICSchema finds no podio particles in it; open_source reads other formats"
            )
        tracks, candidates = choose(
            file, builder.layout, collections_in(list(columns)), self.tracks, self.electrons
        )
        counters = {f"n{name}" for name in builder.members}
        fields = {name: form for name, form in fields.items() if name not in counters}
        fields |= builder.collections() | builder.common(tracks)
        if candidates:
            builder.relation(CANDIDATES, candidates)
            if not in_dask:  # the property of this name gives the rows; dask would prefer the field to it
                fields[CANDIDATES] = fields[candidates.reference.row.removesuffix(".index")]
        if builder.relations:
            fields[RELATIONS] = forms.record(builder.relations)
        parameters.update(__record__="PodioEvents", choices={"tracks": tracks, "electrons": self.electrons})
        self._form.update(fields=list(fields), contents=list(fields.values()))
        if in_dask:
            self._form = forms.with_distinct_keys(self._form, itertools.count())

    @classmethod
    def behavior(cls) -> dict[Any, Any]:
        return behavior

    @classmethod
    def using(cls, *, tracks: str | None = None, electrons: str | None = None) -> type["EICSchema"]:
        """The schema whose `reco` is the collection `tracks`, with `electron_candidates` from the list `electrons`."""
        schema: Any = cls
        return _using(schema, tracks or cls.tracks, electrons or cls.electrons)

    @classmethod
    def uproot_options(cls, *collections: str) -> dict[str, Any]:
        """Options that open a wide TTree quickly, showing only what `gen`, `reco`, `weight` and these need."""
        named = [name for name in (cls.tracks, cls.electrons, *collections) if name]
        targets = [target for name in named for target in _SUBSETS.get(name, ())]
        kept = relations.with_relations([*named, *targets]) | {WEIGHT.partition(".")[0]}
        return {"custom_classes": Classes(_Keep(kept))}


@cache
def _using(schema: Any, tracks: str | None, electrons: str | None) -> Any:
    return _Schemas(
        schema.__name__, (schema,), {"tracks": tracks, "electrons": electrons, "_made_by_using": True}
    )


def _reduce(schema: Any) -> Any:
    if "_made_by_using" not in vars(schema):  # a user's subclass of such a class
        return schema.__qualname__
    return _using, (schema.__base__, schema.tracks, schema.electrons)


copyreg.pickle(_Schemas, _reduce)
