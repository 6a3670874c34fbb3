"""Any vectors, from one frame to another."""

from collections.abc import Callable
from typing import Literal

import awkward as ak
import vector

from qstar_coffea.kinematics import frames
from qstar_coffea.kinematics.arrays import Columns, elementwise
from qstar_coffea.kinematics.beams import Beams
from qstar_coffea.kinematics.frames import Frame, Vector, with_energy

FrameName = Literal["lab", "head_on", "target_rest", "trento", "breit"]

_FRAMES: dict[str, Callable[..., Frame]] = {
    "head_on": lambda lepton, nucleon, *_: frames.head_on(lepton, nucleon),
    "target_rest": frames.target_rest,
    "trento": frames.trento,
    "breit": frames.breit,
}


def transform(
    p: Vector, beams: Beams, electron: Vector = None, *, source: FrameName = "lab", to: FrameName
) -> Vector:
    """The four-vectors `p`, given in the frame `source`, in the frame `to`.

    `beams` and `electron` are always lab vectors. The lab and head-on frames need no electron.

    >>> beams = Beams.collider(18, 275, crossing_angle=-0.025)
    >>> bool(transform(beams.hadron, beams, to="head_on").theta < 1e-7)
    True
    """
    for name in (source, to):
        if name != "lab" and name not in _FRAMES:
            raise ValueError(f"unknown frame {name!r}; known: lab, {', '.join(_FRAMES)}")
        if electron is None and name not in ("lab", "head_on"):
            raise ValueError(f"the {name} frame needs the scattered electron")

    def move(p: Vector, lepton: Vector, nucleon: Vector, *electron: Vector) -> Columns:
        event = lepton, nucleon, *(with_energy(lepton) - with_energy(e) for e in electron)
        last = {"mass": p.tau} if "tau" in p.dtype.names else None
        if source != "lab":
            p = frames.to_lab(_FRAMES[source](*event), p)
        if to != "lab":
            p = frames.from_lab(_FRAMES[to](*event), p)
        return {"px": p.x, "py": p.y, "pz": p.z} | (last or {"E": p.t})

    moved = elementwise(move, p, beams.lepton, beams.hadron, *([] if electron is None else [electron]))
    if isinstance(moved, ak.Record):
        return vector.obj(**moved.to_list())
    return ak.with_name(moved, "Momentum4D", behavior=vector.backends.awkward.behavior)
