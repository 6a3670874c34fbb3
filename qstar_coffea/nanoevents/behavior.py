"""What events and particles can do, the same for every format."""

from collections.abc import Callable
from typing import Any

import awkward as ak
import numpy as np
import vector.backends.awkward as vectors
from coffea.nanoevents.methods import base

from qstar_coffea.kinematics import Beams
from qstar_coffea.nanoevents.beams import ION
from qstar_coffea.nanoevents.collision import Generated
from qstar_coffea.nanoevents.flat import take
from qstar_coffea.nanoevents.record import P4

try:
    from coffea.util import dask_property
except ImportError:  # coffea 2025.12, which requires dask-awkward
    from dask_awkward import dask_property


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
    """Each event's nucleon beam, and the places of its lepton beam, scattered lepton and hadrons in its record."""
    if ak.backend(gen) == "typetracer":  # dask is only finding out which columns are needed
        ak.typetracer.touch_data(gen)
        empty = _collision(ak.Array(gen.layout.form.length_zero_array()), partial)
        return ak.Array(empty.layout.to_typetracer(forget_length=True), behavior=behavior)
    found = Generated(ak.zip({"gen": gen} | ({"partial": True} if partial else {}), depth_limit=1))
    beams, truth, starts = found.beams, found.final_state, found.record.offsets[:-1]
    scattered = found.scattered_row
    if partial:  # a flat ntuple may have no beams, and lists the scattered lepton first
        first = np.where(np.diff(truth.offsets) > 0, truth.offsets[:-1], -1)
        scattered = take(found.final_rows, first, -1)
    places = {
        name: ak.singletons(ak.mask(rows - starts, rows >= 0))
        for name, rows in (("lepton", beams.lepton_row), ("electron", scattered))
    }
    # A hadron's code has two or three quark digits; a diquark's ends in 0x, and an ion's has ten digits.
    code, counts = np.abs(truth.pdg), np.diff(truth.offsets)
    is_hadron = (code // 100 % 10 > 0) & (code // 10 % 10 > 0) & (code < ION)
    final = ak.unflatten(found.final_rows - np.repeat(starts, counts), counts)
    places["hadrons"] = ak.to_packed(final[ak.unflatten(is_hadron, counts)])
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
    return _gen(events)[_found(events)["hadrons"]]


def also_in_dask(function: Any, doc: str) -> Any:
    """A property whose code runs as it is on a dask array."""
    getter = dask_property(lambda self: function(self))
    getter.__doc__ = doc
    return getter.dask(lambda _, array: function(array))


@ak.mixin_class(behavior)
class EICEvents(base.NanoEvents):
    """Events with the common collections."""

    beams = also_in_dask(_beams, "Each event's own `Beams`, an ion's per nucleon; None where one is missing.")
    electron = also_in_dask(
        _electron, "The beam lepton's own final descendant; None if that is a neutrino, or unclear."
    )
    hadrons = also_in_dask(_hadrons, "The final-state hadrons of the same collision.")

    @dask_property(no_dispatch=True)
    def choices(self) -> dict[str, str | None]:
        """The collections behind `reco` and `electron_candidates`, as "tracks" and "electrons"."""
        return {"tracks": None, "electrons": None} | (self.layout.purelist_parameter("choices") or {})


behavior["__typestr__", "EICEvents"] = "event"
