"""Our RNTuple reader, against what was written and against uproot's."""

from pathlib import Path

import awkward as ak
import numpy as np
import pytest
import uproot
from packaging.version import Version

from qstar_coffea import EICSchema, InputError, QstarError
from qstar_coffea.io.files import open_file
from qstar_coffea.io.rntuple import envelopes, pages
from qstar_coffea.io.root import RootFile

OLD_UPROOT = Version(uproot.__version__) < Version("5.7.2")
BY_ROOT = Path(__file__).with_name("fields.rntuple.root")
ROWS = [
    {
        "number": 0.5 * i,
        "flag": i % 3 == 0,
        "texts": [["é" * j] * j for j in range(i % 3)],
        "hits": [{"id": -j * i, "at": {"x": j + 0.25}} for j in range(i % 4)],
    }
    for i in range(30)
]


@pytest.fixture
def path(tmp_path):
    with uproot.recreate(tmp_path / "f") as file:
        table = file.mkrntuple("t", ak.Array(ROWS).layout.form)
        for start in range(0, 30, 10):
            table.extend(ak.Array(ROWS)[start : start + 10])
    return tmp_path / "f"


@pytest.mark.parametrize(("start", "stop"), [(0, 30), (3, 3), (9, 11), (10, 20), (29, 30)])
def test_every_column_across_clusters(path, start, stop):
    store = RootFile(open_file(path)).store("t")
    assert store.columns() == ["number", "flag", "texts", "hits", "hits.id", "hits.at", "hits.at.x"]
    for name in store.columns():
        assert (
            store.array(name, start, stop).to_list()
            == ak.Array(ROWS)[start:stop][(*name.split("."),)].to_list()
        )
    offsets, values = store.read("hits.id", start, stop)
    assert ak.unflatten(values, np.diff(offsets)).to_list() == ak.Array(ROWS).hits.id[start:stop].to_list()


def test_a_field_that_is_not_used_is_not_walked(path):
    store = RootFile(open_file(path)).store("t")
    store.read("number", 0, 30)
    assert list(store._paths) == ["number"]


@pytest.mark.parametrize(
    ("kind", "bits", "limits", "stored", "expected"),
    [
        (0x11, 16, (), bytes([1, 2, 0x58, 0, 0, 2]), [-1, 1, 300]),  # split, zigzag
        (0x1A, 32, (), bytes([2, 0, 3] + [0] * 9), [2, 2, 5]),  # split differences
        (0x1C, 12, (), bytes([0xF8, 0x03, 0xC0, 0x04, 0x04]), [1.0, -2.0, 3.0]),  # 3F8, C00, 404
        (0x1D, 2, (-1.0, 2.0), bytes([0b100011]), [2.0, -1.0, 1.0]),
    ],
)
def test_encodings_worked_out_by_hand(kind, bits, limits, stored, expected):
    column, page = envelopes.Storage(0, kind, bits, 0, False, limits), envelopes.Page(3, 0, 0, False)
    assert pages.decoded("f", "page", stored, page, column).tolist() == expected


@pytest.mark.skipif(OLD_UPROOT, reason="this uproot cannot read the file")
def test_a_file_from_root_itself_reads_as_with_uproot(real_data):
    path = real_data / "edm4hep_example_rntuple.root"
    store, theirs = RootFile(open_file(path)).store("events"), uproot.open(path)["events"].arrays()
    assert store.names == theirs.fields
    for name in store.names:
        assert store.array(name, 0, 3).to_list() == theirs[name].to_list()


def test_a_damaged_header_is_refused(path):
    raw = bytearray(path.read_bytes())
    raw[uproot.open(path)["t"].member("fSeekHeader") + 60] ^= 1
    path.write_bytes(raw)
    with pytest.raises(InputError, match="damaged"):
        RootFile(open_file(path)).store("t")


def test_every_kind_of_field_that_root_writes():
    """ROOT 6.40 wrote these formulas of the entry i, in four clusters of 64-byte pages. Two fields were added at 75."""
    store = RootFile(open_file(BY_ROOT)).store("t")
    exact = {
        "h": lambda i: i / 2,
        "a": lambda i: [i, -i, 2],
        "o": lambda i: i if i % 3 else None,
        "v": lambda i: [bool(i % 2)] * (i % 5),
        "nv": lambda i: i % 5,
        "m": lambda i: ("k", [-i]),
        "late": lambda i: [i] * (i % 3) * (i >= 75),
        "k": lambda i: -i * (i >= 75),
    }
    for name, value in exact.items():
        assert store.array(name, 10, 200).to_list() == [value(i) for i in range(10, 200)]
    assert store.read("t", 0, 200).values == pytest.approx(0.37 * np.arange(200), rel=2**-9)  # of 18 bits
    assert store.read("q", 0, 200).values == pytest.approx(0.9 * np.arange(200), abs=201 / 2**13)
    with pytest.raises(InputError, match=r"variant.* not supported"):
        store.dtype("va")


@pytest.mark.skipif(not OLD_UPROOT, reason="for the lowest versions")
def test_an_uproot_that_is_too_old_for_coffea_says_so():
    with pytest.raises(QstarError, match=r"Install uproot 5\.7\.2 or later"):
        len(uproot.open(BY_ROOT, **EICSchema.uproot_options())["t"].fields)
