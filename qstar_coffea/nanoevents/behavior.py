"""What events and particles can do, the same for every format."""

from collections.abc import Callable
from typing import Any

import awkward as ak
import numpy as np
import vector.backends.awkward as vectors
from coffea.nanoevents.methods import base
from coffea.util import dask_property

from qstar_coffea.kinematics import Beams
from qstar_coffea.kinematics.particles import FINAL
from qstar_coffea.nanoevents.collision import P4, Generated, scattered_lepton
from qstar_coffea.nanoevents.flat import take


class _Behavior(dict[Any, Any]):
    """vector's behaviour holds lambdas, so ours is pickled by name. Importing the package completes it."""

    def __reduce__(self) -> str:
        return "behavior"


behavior = _Behavior({**base.behavior, **vectors.behavior})


def _gen(events: Any) -> Any:
    if "gen" not in events.fields:
        raise AttributeError("these events have no generator record")
    return events["gen"]


def apply(function: Callable[..., Any], *arrays: Any) -> Any:
    """`function` of the arrays, or in dask mode of each of their partitions."""
    lazy = hasattr(arrays[0], "dask")
    return arrays[0].map_partitions(function, *arrays[1:]) if lazy else function(*arrays)


def _collision(gen: ak.Array, partial: bool) -> ak.Array:
    """Each event's nucleon beam, and the places of its lepton beam and scattered lepton in its record."""
    if ak.backend(gen) == "typetracer":  # dask is only finding out which columns are needed
        ak.typetracer.touch_data(gen)
        empty = _collision(ak.Array(gen.layout.form.length_zero_array()), partial)
        return ak.Array(empty.layout.to_typetracer(forget_length=True), behavior=behavior)
    record = Generated(ak.zip({"gen": gen}, depth_limit=1))
    beams, truth = record.beams(), record.final_state()
    first = take(truth.pdg, np.where(np.diff(truth.offsets) > 0, truth.offsets[:-1], -1), 0)
    # A flat ntuple may have no beams, and lists the scattered lepton first.
    scattered = take(record.final_rows, scattered_lepton(truth, first if partial else beams.lepton_pdg), -1)
    places = {
        name: ak.singletons(ak.mask(rows - record.offsets[:-1], rows >= 0))
        for name, rows in (("lepton", beams.lepton_row), ("electron", scattered))
    }
    nucleon = ak.zip(dict(zip(P4, beams.nucleon.T.copy(), strict=True)), with_name="Momentum4D")
    return ak.zip(
        places | {"hadron": ak.mask(nucleon, np.isfinite(nucleon.mass))}, depth_limit=1, behavior=behavior
    )


def _found(events: Any) -> Any:
    return apply(_collision, _gen(events), "partial" in events.fields)


def _beams(events: Any) -> Beams:
    found = _found(events)
    return Beams(lepton=ak.firsts(_gen(events)[found["lepton"]]), hadron=found["hadron"])


def _electron(events: Any) -> Any:
    return ak.firsts(_gen(events)[_found(events)["electron"]])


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
