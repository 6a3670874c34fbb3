"""A result's spectra and asymmetries as a HEPData submission."""

import math
import os
import shutil
import tempfile
import warnings
from collections.abc import Iterator, Sequence
from itertools import pairwise, product
from pathlib import Path
from typing import Any, NamedTuple

import pandas as pd
import yaml

from qstar_coffea import __version__
from qstar_coffea.errors import QstarError, UsageError, import_extra
from qstar_coffea.io.atomic import new_file
from qstar_coffea.kinematics import species
from qstar_coffea.results import Result
from qstar_coffea.settings import variables
from qstar_coffea.settings.samples import MeanBeams
from qstar_coffea.studies.cell import bin_edges
from qstar_coffea.tallies.asymmetries import asymmetries
from qstar_coffea.tallies.folder import writing

__all__ = ["export"]

_ARCHIVES = {".zip": "zip", ".tar.gz": "gztar"}
_LEVELS = {"true": "generated", "reco": "reconstructed, not unfolded"}
_DIGITS = 8

Bins = list[tuple[float, float]]


class _Column(NamedTuple):
    name: str
    units: str
    level: str
    values: Sequence[float]
    errors: Sequence[float]


class _Table(NamedTuple):
    name: str
    description: str
    observable: str
    """HEPData's keyword."""
    axes: dict[str, Bins]
    columns: list[_Column]


def _header(variable: str) -> tuple[str, str]:
    """A variable's name and units."""
    name, _, units = variables.label_of(variable).partition(" [")
    return name, units.removesuffix("]")


def _spectra(result: Result, pdg: int, levels: list[str]) -> Iterator[_Table]:
    """Each spectrum over all selected pairs, then in the card's bins."""
    for name in result.card.spectra:
        label, units = _header(name)
        binned = {other: list(pairwise(edges)) for other, edges in bin_edges(result).items() if other != name}
        for outer in [{}, binned] if binned else [{}]:
            cells = [dict(zip(outer, cell, strict=True)) for cell in product(*outer.values())]
            choices = [{other: sum(span) / 2 for other, span in cell.items()} for cell in cells]
            key, title, unit = "pairs", "sum of weights", ""
            if result.luminosity:
                key, title, unit = "dsigma", rf"d$\sigma$/d{label}", "/".join(filter(None, ["pb", units]))
            columns = []
            for level in levels:
                rows = pd.concat([result.spectrum(name, level, pdg=pdg, **choice) for choice in choices])
                columns.append(_Column(title, unit, level, list(rows[key]), list(rows[f"{key}_error"])))
            size = len(rows) // len(cells)
            axes = {other: [cell[other] for cell in cells for _ in range(size)] for other in outer}
            axes[name] = list(zip(rows["low"], rows["high"], strict=True))
            where = f", integrated over each bin of {', '.join(outer)}" if outer else ""
            kind = "SIG" if result.luminosity else "N"
            yield _Table(
                name + " binned" * bool(outer), f"The spectrum of {label}{where}.", kind, axes, columns
            )


def _asymmetries(result: Result, pdg: int, levels: list[str]) -> Iterator[_Table]:
    """A table for each variable that they are given in, with a column for each asymmetry and level."""
    for by in dict.fromkeys(["abs_q_star", *result.card.bins]):
        found = {level: asymmetries(result, by, level=level, pdg=pdg) for level in levels}
        notes = dict.fromkeys(note for table in found.values() for note in table.attrs["notes"])
        rows = pd.concat([table.assign(level=level) for level, table in found.items()])
        for variable, part in rows.groupby("variable", sort=False):
            columns = [
                _Column(str(name), "", str(level), list(one["value"]), list(one["error"]))
                for (name, level), one in part.groupby(["name", "level"], sort=False)
            ]
            axes = {str(variable): list(dict.fromkeys(zip(part["low"], part["high"], strict=True)))}
            reasons = "; ".join(dict.fromkeys(filter(None, part["note"])))
            text = [
                "Spin asymmetries for full polarisation.",
                *notes,
                reasons and f"No value where: {reasons}.",
            ]
            yield _Table(f"asymmetries in {variable}", " ".join(filter(None, text)), "ASYM", axes, columns)


def _selection(result: Result) -> str:
    card = result.card
    cuts = [
        " < ".join(f"{term}" for term in (cut.min, name, cut.max) if term is not None)
        for name, cut in card.cuts.items()
        if (cut.min, cut.max) != (None, None)
    ]
    cuts += ["both tracks within {} < eta < {}".format(*card.tracker.acceptance)] * card.selection.acceptance
    cuts += ["the hadron opposite the electron"] * card.selection.opposite_hemisphere
    return f"Cuts and bins by the {card.selection.method} method, in GeV. Cuts: {', '.join(cuts) or 'none'}."


def _converted(lib: Any, table: _Table, result: Result, beams: MeanBeams, pdg: int, prefix: str) -> Any:
    made = lib.Table(f"{prefix}{pdg} {table.name}".replace("-", "minus"))
    hadron, (lepton, nucleon) = species.name_of(pdg), (beams.lepton, beams.hadron)
    energy, momentum = sum(beams.energies), [a + b for a, b in zip(lepton[:3], nucleon[:3], strict=True)]
    root_s = round(math.sqrt(energy**2 - sum(p * p for p in momentum)), 2)
    made.description = f"{table.description} {hadron}, {beams}. {_selection(result)}"
    made.location = f"Datasets: {', '.join(result.datasets)}"[:256]  # HEPData's limit
    made.keywords = {"observables": [table.observable], "cmenergies": [root_s]}
    for name, bins in table.axes.items():
        label, units = _header(name)
        made.add_variable(lib.Variable(label, units=units, values=bins))
    for column in table.columns:
        known = [
            math.isfinite(v) and math.isfinite(e) for v, e in zip(column.values, column.errors, strict=True)
        ]
        values = [value if ok else "-" for value, ok in zip(column.values, known, strict=True)]
        kind = {"is_independent": False, "is_binned": False, "zero_uncertainties_warning": False}
        variable, errors = (
            lib.Variable(column.name, units=column.units, values=values, **kind),
            lib.Uncertainty("stat"),
        )
        errors.values = [error if ok else 0.0 for error, ok in zip(column.errors, known, strict=True)]
        variable.add_uncertainty(errors)
        variable.add_qualifier("SQRT(S)", root_s, "GeV")
        variable.add_qualifier("hadron", hadron)
        variable.add_qualifier("level", _LEVELS[column.level])
        made.add_variable(variable)
    for variable in made.variables:
        variable.digits = _DIGITS
    return made


def _tables(lib: Any, result: Result) -> Iterator[Any]:
    groups = result.by_beams()
    for i, (beams, part) in enumerate(groups.items(), 1):
        levels = [level for level in variables.LEVELS if part.summary["pairs"][level]]
        makers = (_spectra, _asymmetries) if part.card.spin.flips else (_spectra,)
        for pdg, make in product(part.card.hadrons.pdg if levels else (), makers):
            for table in make(part, pdg, levels):
                yield _converted(lib, table, part, beams, pdg, f"beams {i} " * (len(groups) > 1) + "pdg ")


def export(
    result: Result, archive: str | os.PathLike[str], *, comment: str = "", overwrite: bool = False
) -> list[str]:
    """Write a .zip or .tar.gz file to upload to HEPData, and return the names of its tables.

    It appears only once HEPData's validator has passed it. `comment` starts the record's abstract.
    """
    path = Path(archive)
    kind = next((kind for suffix, kind in _ARCHIVES.items() if path.name.lower().endswith(suffix)), None)
    if kind is None:
        raise UsageError(f"{path}: the name must end in {' or '.join(_ARCHIVES)}")
    with warnings.catch_warnings():  # hepdata_lib adds a filter as it loads
        lib = import_extra("hepdata_lib", "hepdata")
    with new_file(path, overwrite) as stream, writing(path), tempfile.TemporaryDirectory() as scratch:
        tables = list(_tables(lib, result))
        if not tables:
            raise QstarError(f"{path}: nothing to export, as the result has no selected pairs")
        remarks = [comment, f"Made with qstar_coffea {__version__}.", *result.notes]
        if skipped := result.summary["skipped"]:
            remarks.append(f"{len(skipped)} pieces of the input were skipped.")
        # Submission.create_files is of no use here: it also replaces submission.tar.gz in the current folder.
        folder = Path(scratch, "submission")
        folder.mkdir()
        head = yaml.safe_dump({"comment": "\n\n".join(filter(None, remarks))}, explicit_start=True)
        (folder / "submission.yaml").write_text(head, "utf-8")
        for table in tables:
            table.write_yaml(str(folder))
        validator = lib.FullSubmissionValidator(autoload_remote_schemas=False)
        if not validator.validate(directory=str(folder)):
            faults = [fault.message for faults in validator.get_messages().values() for fault in faults]
            raise QstarError(f"{path}: HEPData's validator refuses the tables: {'; '.join(faults[:3])}")
        with Path(shutil.make_archive(str(folder), kind, folder)).open("rb") as packed:
            shutil.copyfileobj(packed, stream)
    return [table.name for table in tables]
