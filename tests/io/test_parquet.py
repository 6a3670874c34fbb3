"""Columns of the types that pandas, polars and databases write."""

from decimal import Decimal

import pyarrow as pa
import pyarrow.parquet as pq
import pytest

from qstar_coffea import InputError
from qstar_coffea.io.files import open_file
from qstar_coffea.io.parquet import Parquet

WRITES_VIEWS = int(pa.__version__.partition(".")[0]) >= 21


def test_odd_columns_are_read_or_do_no_harm(tmp_path):
    table = {
        "x": [1.5, 2.5],
        "sample": pa.array(["a", "b"]).dictionary_encode(),
        "code": pa.array([211, -321]).dictionary_encode(),
        "price": [Decimal("1.25"), Decimal("-3.50")],
        "prices": [[Decimal("0.5")], []],
        "view": pa.array(["c", "d"], pa.string_view() if WRITES_VIEWS else pa.string()),
        "table": pa.array([[("k", 1)], []], pa.map_(pa.string(), pa.int8())),
        "nothing": [None, None],
    }
    pq.write_table(pa.table(table), tmp_path / "f")
    store = Parquet(open_file(tmp_path / "f"))
    numbers = {"x": [1.5, 2.5], "code": [211, -321], "price": [1.25, -3.5], "prices": [0.5]}
    assert {name: store.read(name, 0, 2).values.tolist() for name in numbers} == numbers
    assert store.array("sample", 0, 2).to_list() + store.array("view", 0, 2).to_list() == list("abcd")
    for name in "sample", "view", "table", "nothing":
        with pytest.raises(InputError, match=f"column '?{name}"):
            store.dtype(name)
