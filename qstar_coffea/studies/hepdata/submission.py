"""Writing tables as an archive that HEPData's validator has passed."""

import math
import os
import shutil
import tempfile
import warnings
from collections.abc import Iterator, Sequence
from itertools import product
from pathlib import Path
from typing import Any

import numpy as np
import yaml

from qstar_coffea import __version__
from qstar_coffea.errors import QstarError, UsageError, import_extra
from qstar_coffea.io.atomic import new_file
from qstar_coffea.kinematics import species
from qstar_coffea.results import Result
from qstar_coffea.settings import variables
from qstar_coffea.studies.hepdata import tables
from qstar_coffea.studies.hepdata.tables import Table
from qstar_coffea.studies.unfolding import Unfolded
from qstar_coffea.tallies.folder import writing

_ARCHIVES = {".zip": "zip", ".tar.gz": "gztar"}
_LEVELS = {"true": "generated", "reco": "reconstructed, not unfolded", "unfolded": "unfolded"}
_DIGITS = 8
_MOST_NUMBERS = 120_000
"""In one table, which must stay below 10 MB."""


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


def _variable(lib: Any, column: tables.Column) -> Any:
    known = np.isfinite(column.values + column.errors.get("stat", 0))
    values = [value if ok else "-" for value, ok in zip(column.values.tolist(), known, strict=True)]
    kind = {"is_independent": False, "is_binned": False, "zero_uncertainties_warning": False}
    variable = lib.Variable(column.name, units=column.units, values=values, **kind)
    for label, errors in column.errors.items():
        uncertainty = lib.Uncertainty(label)
        uncertainty.values = [e if math.isfinite(e) else None for e in np.where(known, errors, 0).tolist()]
        variable.add_uncertainty(uncertainty)
    return variable


def _converted(lib: Any, table: Table, result: Result, pdg: int) -> Any:
    made, [beams] = lib.Table(table.name), result.by_beams()
    hadron, (lepton, nucleon) = species.name_of(pdg), (beams.lepton, beams.hadron)
    energy, momentum = sum(beams.energies), [a + b for a, b in zip(lepton[:3], nucleon[:3], strict=True)]
    root_s = round(math.sqrt(energy**2 - sum(p * p for p in momentum)), 2)
    made.description = f"{table.description} {hadron}, {beams}. {_selection(result)}"
    made.location = f"Datasets: {', '.join(result.datasets)}"[:256]  # HEPData's limit
    made.keywords = {"observables": [table.observable], "cmenergies": [root_s]}
    for name, bins in table.axes.items():
        label, units = tables.header(name)
        made.add_variable(lib.Variable(label, units=units, is_binned=bins.ndim == 2, values=bins.tolist()))
    for column in table.columns:
        variable = _variable(lib, column)
        variable.add_qualifier("SQRT(S)", root_s, "GeV")
        variable.add_qualifier("hadron", hadron)
        variable.add_qualifier("level", _LEVELS[column.level])
        made.add_variable(variable)
    for variable in made.variables:
        variable.digits = _DIGITS
    return made


def _write(lib: Any, folder: Path, table: Table, result: Result, pdg: int) -> Iterator[str]:
    """Write a table, in several parts if it is long, and give their names."""
    file = f"{table.name.replace(' ', '_')}_covariance.csv.gz"
    if table.covariance is not None:
        np.savetxt(folder / file, table.covariance, f"%.{_DIGITS}g", ",")
    numbers = 2 * len(table.axes) + sum(1 + len(column.errors) for column in table.columns)
    rows, step = len(table.columns[0].values), _MOST_NUMBERS // numbers
    for n, start in enumerate(range(0, rows, step), 1):
        part = table.rows(slice(start, start + step))._replace(name=table.name + f" part {n}" * (rows > step))
        made = _converted(lib, part, result, pdg)
        if table.covariance is not None:
            made.add_additional_resource(f"The statistical covariance of all rows of '{table.name}'.", file)
        made.write_yaml(str(folder))
        yield part.name


def _tables(result: Result, unfolded: Sequence[Unfolded]) -> Iterator[tuple[Table, Result, int]]:
    def named(table: Table, prefix: str, pdg: int) -> Table:
        return table._replace(name=f"{prefix}pdg {pdg} {table.name}".replace("-", "minus"))

    for found in unfolded:
        yield from ((named(table, "", found.pdg), result, found.pdg) for table in tables.corrected(found))
    groups = result.by_beams()
    for i, part in enumerate(groups.values(), 1):
        levels = [level for level in variables.LEVELS if part._total("pairs")[level]]
        makers = (tables.spectra, tables.spin_asymmetries) if part.card.spin.flips else (tables.spectra,)
        for pdg, make in product(part.card.hadrons.pdg if levels else (), makers):
            for table in make(part, pdg, levels):
                yield named(table, f"beams {i} " * (len(groups) > 1), pdg), part, pdg


def _remarks(result: Result, unfolded: Sequence[Unfolded]) -> Iterator[str]:
    yield f"Made with qstar_coffea {__version__}."
    yield from (notes := result.notes)
    if result._skipped:
        yield f"{len(result._skipped)} pieces of the input were skipped."
    about: dict[str, list[str]] = {}
    for found in unfolded:
        for note in found.notes:
            if note.removeprefix("Data: ") not in notes:
                about.setdefault(note, []).append(f"{found.observable} of {species.name_of(found.pdg)}")
    yield from (f"Unfolded {', '.join(names)}: {note}" for note, names in about.items())


def export(
    result: Result,
    archive: str | os.PathLike[str],
    *,
    unfolded: Sequence[Unfolded] = (),
    comment: str = "",
    overwrite: bool = False,
) -> list[str]:
    """Write a .zip or .tar.gz file to upload to HEPData, and return the names of its tables.

    It appears only once HEPData's validator has passed it. `comment` starts the record's abstract. `unfolded` is what
    `unfold` made of this result, and gives the corrected tables.
    """
    path = Path(archive)
    kind = next((kind for suffix, kind in _ARCHIVES.items() if path.name.lower().endswith(suffix)), None)
    if kind is None:
        raise UsageError(f"{path}: the name must end in {' or '.join(_ARCHIVES)}")
    if unfolded and len(result.by_beams()) > 1:
        raise UsageError(f"{path}: corrected tables are for one set of beams; choose with result.select")
    if len({(found.pdg, found.observable) for found in unfolded}) < len(unfolded):
        raise UsageError(f"{path}: one species' spectrum is unfolded twice")
    with warnings.catch_warnings():  # hepdata_lib adds a filter as it loads
        lib = import_extra("hepdata_lib", "hepdata")
    with new_file(path, overwrite) as stream, writing(path), tempfile.TemporaryDirectory() as scratch:
        # Submission.create_files is of no use here: it also replaces submission.tar.gz in the current folder.
        folder = Path(scratch, "submission")
        folder.mkdir()
        abstract = "\n\n".join(filter(None, [comment, *_remarks(result, unfolded)]))
        (folder / "submission.yaml").write_text(
            yaml.safe_dump({"comment": abstract}, explicit_start=True), "utf-8"
        )
        names = [name for found in _tables(result, unfolded) for name in _write(lib, folder, *found)]
        if not names:
            raise QstarError(f"{path}: nothing to export, as the result has no selected pairs")
        validator = lib.FullSubmissionValidator(autoload_remote_schemas=False)
        if not validator.validate(directory=str(folder)):
            faults = [fault.message for faults in validator.get_messages().values() for fault in faults]
            raise QstarError(f"{path}: HEPData's validator refuses the tables: {'; '.join(faults[:3])}")
        with Path(shutil.make_archive(str(folder), kind, folder)).open("rb") as packed:
            shutil.copyfileobj(packed, stream)
    return names
