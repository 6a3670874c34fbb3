"""The selected pairs as a table."""

from collections.abc import Iterable

import numpy as np
import pyarrow as pa

from qstar_coffea.pairs.record import Pairs


def pair_table(
    pairs: Pairs, names: Iterable[str], file: str, dataset: str, columns: dict[str, np.ndarray]
) -> pa.Table:
    """A row for each pair, in the order of `columns["entry"]`. A level that lacks the pair is null."""
    order = np.argsort(columns["entry"], kind="stable")
    table = {name: pa.repeat(text, len(order)) for name, text in (("dataset", dataset), ("file", file))}
    table |= {name: column[order] for name, column in columns.items()}
    table |= {f"{level}_selected": mask[order] for level, mask in pairs.selected.items()}
    for level, at in pairs.at.items():
        missing = ~pairs.present[level][order]
        table |= {f"{level}_{name}": pa.array(at[name][order], mask=missing) for name in names}
    return pa.table(table)
