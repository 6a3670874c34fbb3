"""From any vector-like input to flat float64 `vector` arrays, and back to the input's shape."""

from collections.abc import Callable, Iterator, Sequence
from functools import partial
from typing import Any

import awkward as ak
import numpy as np
import vector

from qstar_coffea.kinematics.frames import Vector

Columns = dict[str, np.ndarray]

# For each part of a four-vector: vector's own names, and the fields that can hold them, best first.
# A stored mass beats a stored energy, because E² − p² loses the mass of a fast particle.
_PARTS: tuple[dict[tuple[str, ...], tuple[str, ...]], ...] = (
    {("px", "py"): ("x", "y"), ("pt", "phi"): ("rho", "phi"), ("x", "y"): ("x", "y"), ("rho", "phi"): ("rho", "phi")},
    {("pz",): ("z",), ("eta",): ("eta",), ("z",): ("z",), ("theta",): ("theta",)},
    {(name,): ("tau",) for name in ("mass", "tau", "M", "m")} | {(name,): ("t",) for name in ("E", "energy", "t", "e")},
)  # fmt: skip


def coordinates(p: Vector) -> dict[str, Any]:
    """The four stored coordinates of `p`, unconverted, so that they reach float64 before any arithmetic."""
    if isinstance(p, vector.VectorObject4D):
        parts = (p.azimuthal, p.longitudinal, p.temporal)
        return {name: getattr(part, name) for part in parts for name in part._fields}
    fields = (p.dtype.names or ()) if isinstance(p, np.ndarray) else getattr(p, "fields", ())
    found: dict[str, Any] = {}
    for choices in _PARTS:
        stored = next((stored for stored in choices if set(stored) <= set(fields)), ())
        found |= {name: p[field] for name, field in zip(choices.get(stored, ()), stored, strict=True)}
    if len(found) == 4:
        return found
    if all(hasattr(p, name) for name in ("px", "py", "pz", "mass")):
        return {"x": p.px, "y": p.py, "z": p.pz, "tau": p.mass}
    raise TypeError(
        "expected four-vectors with (px, py, pz) or (pt, eta, phi), and a mass or an energy; "
        f"got {type(p).__name__} with the fields {list(fields)}"
    )


def _cartesian(columns: Columns) -> Vector:
    p = vector.array(columns)
    last = "tau" if "tau" in columns else "t"
    return vector.array({"x": p.x, "y": p.y, "z": p.z, last: columns[last]})


def _on_flat(
    function: Callable[..., Columns], names: Sequence[Sequence[str]], flat: Iterator[np.ndarray]
) -> ak.Array:
    with np.errstate(all="ignore"):
        values = function(*(_cartesian({name: next(flat) for name in group}) for group in names))
    return ak.Array(
        ak.contents.RecordArray(
            [ak.contents.NumpyArray(np.ascontiguousarray(value)) for value in values.values()], list(values)
        )
    )


def _on_leaves(function: Callable[..., Columns], names: Sequence[Sequence[str]], *columns: Any) -> ak.Array:
    def at_leaves(layouts: list[Any], **_: Any) -> Any:
        if not all(layout.is_numpy or layout.is_unknown for layout in layouts):
            return None
        flat = (
            ak.to_numpy(ak.typetracer.length_zero_if_typetracer(layout)).astype(float) for layout in layouts
        )
        record = _on_flat(function, names, flat).layout
        return record.to_typetracer(forget_length=True) if ak.backend(*layouts) == "typetracer" else record

    # Numbers stay scalars and rectangular arrays become lists, so that all broadcasting is by event.
    arrays = [c if np.isscalar(c) else ak.from_regular(ak.Array(c), axis=None) for c in columns]
    arrays = [c if np.isscalar(c) else ak.fill_none(c, np.nan, axis=-1) for c in arrays]
    known = {len(c) for c in arrays if isinstance(c, ak.Array) and ak.backend(c) != "typetracer"}
    if len(known) > 1:
        raise ValueError(
            f"the beams, electron and hadrons must have the same number of events, not {sorted(known)}"
        )
    return ak.transform(at_leaves, *ak.broadcast_arrays(*arrays))


def elementwise(function: Callable[..., Columns], *vectors: Vector) -> Any:
    """`function` of the vectors, broadcast by event, as a record array. A missing vector counts as NaN.

    `function` takes flat `vector` arrays and returns columns. Single vectors give a single record.
    """
    groups = [coordinates(p) for p in vectors]
    names = [tuple(group) for group in groups]
    apply = partial(_on_leaves, function, names)
    columns = [column for group in groups for column in group.values()]
    if all(np.isscalar(column) for column in columns):
        return _on_flat(function, names, (np.array([column], float) for column in columns))[0]
    lazy = [i for i, column in enumerate(columns) if hasattr(column, "map_partitions")]
    if not lazy:
        return apply(*columns)
    # dask-awkward passes the array itself first; it is among the columns too.
    return columns[lazy[0]].map_partitions(
        lambda _, *all_columns: apply(*all_columns), *columns, label="qstar"
    )


def depth(p: Vector) -> int:
    """0 for one vector, 1 for one per event, 2 for a list per event."""
    return int(getattr(next(iter(coordinates(p).values())), "ndim", 0))
