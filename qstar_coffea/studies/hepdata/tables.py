"""The tables of a submission, as plain arrays."""

from collections.abc import Iterator, Mapping
from itertools import pairwise, product
from typing import NamedTuple

import numpy as np
import pandas as pd

from qstar_coffea.results import Result
from qstar_coffea.settings import variables
from qstar_coffea.settings.variations import sources
from qstar_coffea.studies.cell import bin_edges
from qstar_coffea.studies.unfolding import Corrected, Unfolded
from qstar_coffea.tallies.asymmetries import asymmetries
from qstar_coffea.tallies.by_event import spectrum_variances
from qstar_coffea.tallies.normalisation import PB_PER_FB
from qstar_coffea.tallies.systematics import total_error

_MOST_ROWS_WITH_EMPTY = 2000
_MOST_COVARIANCE_BINS = 100
"""A larger covariance is a file beside its table, since HEPData takes 10 MB a table and shows far less."""
_UNCORRECTED = "Not corrected for detector effects."


class Column(NamedTuple):
    name: str
    units: str
    level: str
    values: np.ndarray
    errors: Mapping[str, np.ndarray]
    """By HEPData's label."""


class Table(NamedTuple):
    name: str
    description: str
    observable: str
    """HEPData's keyword."""
    axes: dict[str, np.ndarray]
    """For each row, a bin's two ends or a number."""
    columns: list[Column]
    covariance: np.ndarray | None = None
    """Of the rows, if it is to be attached as a file."""

    def rows(self, which: np.ndarray | slice) -> "Table":
        columns = [
            column._replace(
                values=column.values[which], errors={k: e[which] for k, e in column.errors.items()}
            )
            for column in self.columns
        ]
        return self._replace(axes={name: own[which] for name, own in self.axes.items()}, columns=columns)


def header(variable: str) -> tuple[str, str]:
    """A variable's name and units."""
    name, _, units = variables.label_of(variable).partition(" [")
    return name, units.removesuffix("]")


def _grid(edges: Mapping[str, np.ndarray]) -> dict[str, np.ndarray]:
    """Every combination of these bins. The last variable varies fastest."""
    spans = np.array(list(product(*map(pairwise, edges.values()))))
    return {name: spans[:, i] for i, name in enumerate(edges)}


def _in_filled_cells(values: np.ndarray, bins: int) -> np.ndarray:
    return np.repeat(np.nan_to_num(values).reshape(-1, bins).any(axis=1), bins)


def _where(cells: Mapping[str, object]) -> str:
    return f", integrated over each bin of {', '.join(cells)}" if cells else ""


def _counts(result: Result, name: str, cells: tuple[str, ...], level: str, pdg: int) -> tuple[Column, bool]:
    """A level's spectrum in these cells, and whether its errors are by event."""
    label, units = header(name)

    def of(own: Result) -> tuple[np.ndarray, np.ndarray, np.ndarray | float]:
        counts = own._reduced(name, (*cells, name), pdg, level=level)
        scale = 1 / (own.luminosity * PB_PER_FB * counts.axes[-1].widths) if own.luminosity else 1.0
        return (counts.values() * scale).ravel(), counts.variances(), scale

    values, variances, scale = of(result)
    by_event = spectrum_variances(result, (*cells, name), level, pdg)
    errors = {"stat": (np.sqrt(variances if by_event is None else by_event) * scale).ravel()}
    if result.variations:
        errors["sys"] = total_error({v: of(result._varied(v))[0] - values for v in result.variations})
    kind = (
        (rf"d$\sigma$/d{label}", "pb" + f"/{units}" * bool(units))
        if result.luminosity
        else ("sum of weights", "")
    )
    return Column(*kind, level, values, errors), by_event is not None


def spectra(result: Result, pdg: int, levels: list[str]) -> Iterator[Table]:
    """Each spectrum over all selected pairs, then in the card's bins."""
    for name in result.card.spectra:
        binned = {other: edges for other, edges in bin_edges(result).items() if other != name}
        edges = result.counts(name).axes[0].edges
        for cells in [{}, binned] if binned else [{}]:
            columns, by_event = zip(
                *(_counts(result, name, tuple(cells), level, pdg) for level in levels), strict=True
            )
            text = f"The spectrum of {header(name)[0]}{_where(cells)}. {_UNCORRECTED}"
            text += " Its errors take the pairs of one event as independent." * (not all(by_event))
            kind = "SIG" if result.luminosity else "N"
            table = Table(
                name + " binned" * bool(cells), text, kind, _grid({**cells, name: edges}), list(columns)
            )
            filled = _in_filled_cells(
                np.sum([abs(column.values) for column in columns], axis=0), len(edges) - 1
            )
            yield table.rows(filled) if len(filled) > _MOST_ROWS_WITH_EMPTY and filled.any() else table


def spin_asymmetries(result: Result, pdg: int, levels: list[str]) -> Iterator[Table]:
    """A table for each variable that they are given in, with a column for each asymmetry and level."""
    for by in dict.fromkeys(["abs_q_star", *result.card.bins]):
        found = {level: asymmetries(result, by, level=level, pdg=pdg) for level in levels}
        notes = dict.fromkeys(note for table in found.values() for note in table.attrs["notes"])
        rows = pd.concat([table.assign(level=level) for level, table in found.items()])
        labels = {label: key for label, key in (("stat", "error"), ("sys", "systematic")) if key in rows}
        for variable, part in rows.groupby("variable", sort=False):
            columns = []
            for (name, level), one in part.groupby(["name", "level"], sort=False):
                errors = {label: one[key].to_numpy(float) for label, key in labels.items()}
                columns.append(Column(str(name), "", str(level), one["value"].to_numpy(float), errors))
            axes = {str(variable): part[["low", "high"]].drop_duplicates().to_numpy(float)}
            reasons = "; ".join(dict.fromkeys(filter(None, part["note"])))
            text = ["Spin asymmetries for full polarisation.", _UNCORRECTED, *notes]
            text += [f"No value where: {reasons}."] * bool(reasons)
            yield Table(f"asymmetries in {variable}", " ".join(text), "ASYM", axes, columns)


def _by_source(quantity: Corrected) -> Iterator[tuple[str, np.ndarray]]:
    """Each source's error, signed as its first variation's shift, so that it shows how the bins move together."""
    for source, names in sources(quantity.shifts).items():
        size = total_error({name: quantity.shifts[name] for name in names})
        yield f"sys,{source}", np.copysign(size, quantity.shifts[names[0]]).ravel()


def corrected(found: Unfolded) -> Iterator[Table]:
    """The cross section and the multiplicity in the cells that have pairs, each with its statistical covariance."""
    name, (label, units), size = found.observable, header(found.observable), len(found.edges) - 1
    axes = {other: np.repeat([cell[other] for cell in found.cells], size, axis=0) for other in found.cells[0]}
    axes[name] = np.tile(_grid({name: found.edges})[name], (len(found.cells), 1))
    rows = np.flatnonzero(_in_filled_cells(found.pairs.value, size))
    per, sigma = f"/{units}" * bool(units), found.sigma
    kinds = [
        (f"{name} unfolded", "SIG", r"\sigma", f"pb{per}", sigma),
        (f"{name} unfolded", "N", "N", per and f"1{per}", None if sigma else found.pairs),
        (f"{name} multiplicity", "MULT", "M", per and f"1{per}", found.multiplicity),
    ]
    for title, keyword, symbol, unit, quantity in kinds:
        if quantity is None or not len(rows):
            continue
        density = quantity._scaled(1 / np.diff(found.edges))
        errors = {"stat": density.error.ravel(), **dict(_by_source(density))}
        column = Column(f"d${symbol}$/d{label}", unit, "unfolded", density.value.ravel(), errors)
        what = "Pairs per inclusive DIS event" if keyword == "MULT" else "The spectrum"
        text = f"{what} in {label}{_where(found.cells[0])}, corrected for detector effects by {found._how}."
        table, matrix = Table(title, text, keyword, axes, [column]).rows(rows), density._among(rows)
        if len(rows) > _MOST_COVARIANCE_BINS:
            yield table._replace(covariance=matrix)
            continue
        yield table
        numbers = dict(zip(("row", "other row"), np.indices(matrix.shape).reshape(2, -1) + 1, strict=True))
        text = f"The statistical covariance of the rows of the table '{title}', from data and simulation."
        column = Column("covariance", unit and f"({unit})$^2$", "unfolded", matrix.ravel(), {})
        yield Table(f"{title} covariance", text, keyword, numbers, [column])
