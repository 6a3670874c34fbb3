"""One histogram in a zip archive, in UHI's layout: a JSON file, and a .npy file for each array.

A large histogram has UHI's sparse storage. `uhi.io.zip` reads all of this; we do not use it, since its older
releases know no sparse storage, and none refuses an absurd size before allocating it.
"""

import json
import math
import zipfile
from typing import Any

import hist
import numpy as np

from qstar_coffea.histograms.sparse import LARGEST_DENSE, Sparse, Sums, memory_of

MOST_BYTES = 4e9
"""Of one stored histogram in memory: eight times the default limit on all of a dataset's."""

_MOST_AXIS_BINS = 10_000_000


def _described(axes: Any) -> dict[str, Any]:
    parts = [hist.Hist(axis, storage=hist.storage.Weight())._to_uhi_() for axis in axes]
    return parts[0] | {"axes": [part["axes"][0] for part in parts]}


def write(archive: zipfile.ZipFile, name: str, histogram: Sums) -> None:
    def stored(stem: str, table: dict[str, Any]) -> dict[str, Any]:
        paths = {
            key: f"{name}_{stem}_{key}.npy" for key, value in table.items() if isinstance(value, np.ndarray)
        }
        for key, path in paths.items():
            with archive.open(path, "w", force_zip64=True) as file:
                np.save(file, table[key])
        return table | paths

    if isinstance(histogram, Sparse) or histogram.size > LARGEST_DENSE:
        sparse = Sparse.of(histogram)
        index = np.array(sparse.slots(), np.min_scalar_type(max(axis.extent for axis in sparse.axes)))
        values, variances = sparse.filled()[1].T
        storage = {"type": "weighted", "index": index, "values": values, "variances": variances}
        whole: dict[str, Any] = _described(sparse.axes) | {"storage": storage}
    else:
        whole = histogram._to_uhi_()
    axes = [stored(f"axis_{i}", axis) for i, axis in enumerate(whole["axes"])]
    for described, axis in zip(axes, histogram.axes, strict=True):
        if repr(getattr(axis, "transform", None)) == "log":  # older boosts do not say so themselves
            log = {"transform": "log", "bins": axis.size, "lower": axis.edges[0], "upper": axis.edges[-1]}
            described.setdefault("writer_info", {"boost-histogram": log})
    archive.writestr(
        f"{name}.json", json.dumps(whole | {"axes": axes, "storage": stored("storage", whole["storage"])})
    )


def _refuse_above_limit(name: str, size: float) -> None:
    if size > MOST_BYTES:
        raise ValueError(
            f"{name} would take {size / 1e9:,.0f} GB, above the limit of {MOST_BYTES / 1e9:g} GB"
        )


def _shape(archive: zipfile.ZipFile, path: str) -> tuple[int, ...]:
    with archive.open(path) as file:
        np.lib.format.read_magic(file)
        shape, _, dtype = np.lib.format.read_array_header_1_0(file)
    _refuse_above_limit(path, np.prod(shape, dtype=float) * dtype.itemsize)
    return shape


def _array(archive: zipfile.ZipFile, path: str) -> np.ndarray:
    _shape(archive, path)
    with archive.open(path) as file:
        return np.lib.format.read_array(file)


def _extent(archive: zipfile.ZipFile, axis: dict[str, Any]) -> int:
    """Of an axis as it is described, with its flow bins."""
    if axis["type"] == "boolean":
        return 2
    edges = axis.get("edges", ())
    edges = _shape(archive, edges)[0] if isinstance(edges, str) else len(edges)
    bins = axis.get("bins") or len(axis.get("categories", ())) or edges - 1
    if bins > _MOST_AXIS_BINS:
        raise ValueError(f"an axis has {bins:,} bins, above the limit of {_MOST_AXIS_BINS:,}")
    return int(bins + sum(axis.get(key, 0) for key in ("underflow", "overflow", "flow")))


def _axis(archive: zipfile.ZipFile, whole: dict[str, Any], axis: dict[str, Any], extent: int) -> Any:
    axis = axis | {key: _array(archive, axis[key]) for key in ("edges",) if isinstance(axis.get(key), str)}
    alone = whole | {"axes": [axis], "storage": {"type": "double", "values": np.zeros(extent)}}
    found, log = hist.Hist(alone).axes[0], axis.get("writer_info", {}).get("boost-histogram", {})
    if log.get("transform") != "log" or isinstance(found, hist.axis.Regular):
        return found
    same = {
        "name": found.name,
        "label": found.label,
        "underflow": axis["underflow"],
        "overflow": axis["overflow"],
    }
    return hist.axis.Regular(
        log["bins"], log["lower"], log["upper"], transform=hist.axis.transform.log, **same
    )


def read(archive: zipfile.ZipFile, name: str, sparse: bool, booked: Any = None) -> Sums:
    """The histogram as a `Sparse` or a `hist.Hist`, however it was stored.

    It gets the `booked` axes, if any: a logarithmic axis comes back rounded, and could not be added to a new one.
    """
    _refuse_above_limit(name, 100 * archive.getinfo(f"{name}.json").file_size)
    whole = json.loads(archive.read(f"{name}.json"))
    extents, storage = [_extent(archive, axis) for axis in whole["axes"]], whole["storage"]
    if not (sparse and "index" in storage):
        _refuse_above_limit(name, 16.0 * math.prod(extents))
    axes = booked or [_axis(archive, whole, *axis) for axis in zip(whole["axes"], extents, strict=True)]
    if extents != [axis.extent for axis in axes]:
        raise ValueError(f"{name} does not have the axes of the result's card")
    values, variances = (_array(archive, storage[key]) for key in ("values", "variances"))
    if "index" in storage:
        found = Sparse(*axes)
        found.add(
            np.ravel_multi_index(tuple(_array(archive, storage["index"])), extents, order="F"),
            values,
            variances,
        )
        return found if sparse else found.dense()
    dense = hist.Hist(*axes, storage=hist.storage.Weight())
    memory_of(dense)[:] = np.stack([values.ravel("F"), variances.ravel("F")], axis=1)
    return Sparse.of(dense) if sparse else dense
