"""What events and particles can do, the same for every format."""

from typing import Any

import awkward as ak
import numpy as np
import vector.backends.awkward as vectors
from coffea.nanoevents.methods import base
from coffea.util import dask_property

from qstar_coffea.kinematics import Beams
from qstar_coffea.particles import BEAM, FINAL, HEAVIEST_NUCLEON
from qstar_coffea.species import nucleons_of


class _Behavior(dict[Any, Any]):
    """vector's behaviour holds lambdas, so ours is pickled by name."""

    def __reduce__(self) -> tuple[Any, ...]:
        return _behavior, ()


def _behavior() -> _Behavior:
    from qstar_coffea.nanoevents import navigation  # noqa: F401  (it adds the podio classes)

    return behavior


behavior = _Behavior({**base.behavior, **vectors.behavior})


def _is_lepton(pdg: Any) -> Any:
    return (abs(pdg) >= 11) & (abs(pdg) <= 18)


def _gen(events: Any) -> Any:
    if "gen" not in events.fields:
        raise AttributeError("these events have no generator record")
    return events["gen"]


def _beams(events: Any) -> Beams:
    gen = _gen(events)
    beams = gen[gen.status == BEAM]
    hadron = ak.firsts(beams[~_is_lepton(beams.pdg)])
    nucleons = 1.0 + (hadron.mass > HEAVIEST_NUCLEON) * (nucleons_of(hadron.pdg) - 1.0)
    per_nucleon = {name: hadron[name] / nucleons for name in ("px", "py", "pz", "mass")}
    hadron = ak.zip(per_nucleon, with_name="Momentum4D", behavior=behavior)
    return Beams(lepton=ak.firsts(beams[_is_lepton(beams.pdg)]), hadron=ak.mask(hadron, nucleons > 0))


def _electron(events: Any) -> Any:
    gen = _gen(events)
    if "partial" in events.fields:
        return ak.firsts(gen[gen.status == FINAL])
    beam = ak.fill_none(ak.firsts(gen.pdg[(gen.status == BEAM) & _is_lepton(gen.pdg)]), 0)
    return ak.firsts(gen[(gen.status == FINAL) & (gen.pdg == beam) & (beam != 0)])


def _hadrons(events: Any) -> Any:
    gen = _gen(events)
    code = np.abs(gen.pdg)
    # A hadron's code has two or three quark digits; a diquark's ends in 0x, and an ion's has ten digits.
    return gen[(gen.status == FINAL) & (code // 100 % 10 > 0) & (code // 10 % 10 > 0) & (code < 10**9)]


def also_in_dask(function: Any, doc: str) -> Any:
    """A property whose code runs as it is on a dask array."""
    getter = dask_property(lambda self: function(self))
    getter.__doc__ = doc
    return getter.dask(lambda _, array: function(array))


@ak.mixin_class(behavior)
class EICEvents(base.NanoEvents):
    """Events with the common collections."""

    beams = also_in_dask(_beams, "Each event's own `Beams`, an ion's per nucleon; None where one is missing.")
    electron = also_in_dask(_electron, "The first final lepton of the beam's kind, or None.")
    hadrons = also_in_dask(_hadrons, "The final-state hadrons of the generator record.")

    @dask_property(no_dispatch=True)
    def choices(self) -> dict[str, str | None]:
        """The collections behind `reco` and `electron_candidates`, as "tracks" and "electrons"."""
        return {"tracks": None, "electrons": None} | (self.layout.purelist_parameter("choices") or {})


behavior["__typestr__", "EICEvents"] = "event"
