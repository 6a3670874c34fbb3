from itertools import product
from pathlib import Path
from typing import TYPE_CHECKING, Any

import click

from qstar_coffea.cli import _measure, _shared, _unfolding
from qstar_coffea.errors import QstarError, UsageError

if TYPE_CHECKING:
    from qstar_coffea.results import Result
    from qstar_coffea.studies.unfolding import Unfolded


@click.command("export")
@click.argument("folder", metavar="DIR", type=_shared.FOLDER)
@click.option("-o", "--output", type=_shared.FOLDER, required=True, help="The .zip or .tar.gz to write.")
@click.option("--comment", default="", help="The start of the record's abstract.")
@click.option("--overwrite", is_flag=True, help="Replace the archive if it exists.")
@_measure.dataset_option
@click.option(
    "--simulation", type=_shared.FOLDER, metavar="DIR", help="Add tables that are unfolded with this result."
)
@click.option(
    "--observable",
    "observables",
    multiple=True,
    help="What to unfold; repeatable.  [default: all with a response]",
)
@_unfolding.options
def command(
    folder: Path,
    output: Path,
    comment: str,
    overwrite: bool,
    datasets: tuple[str, ...],
    simulation: Path | None,
    observables: tuple[str, ...],
    **options: Any,
) -> None:
    """Write a result's spectra and asymmetries as HEPData tables.

    With --simulation, also unfolded cross sections and multiplicities, with their covariance.
    """
    from qstar_coffea.studies.hepdata import export

    given = {name: value for name, value in options.items() if value is not None}
    if not simulation and (given or observables):
        raise UsageError(f"--{next(iter(given), 'observable')} is for unfolding, and needs --simulation")
    result = _unfolding.load(folder, datasets)
    unfolded: list[Unfolded] = []
    left_out: list[str] = []
    if simulation:
        simulated = _unfolding.load(simulation, ())
        with _unfolding.naming(folder, simulation):
            unfolded, left_out = _all(result, simulated, observables, given)
    comment = "\n\n".join(filter(None, [comment, *left_out]))
    names = export(result, output, unfolded=unfolded, comment=comment, overwrite=overwrite)
    click.echo(f"Wrote {len(names)} tables to {output}. HEPData's validator passed them.")
    for note in (
        left_out
        if simulation
        else ["They are not corrected for the detector; --simulation adds such tables."]
    ):
        click.echo(note)
    if any(found.notes for found in unfolded):
        click.echo("The abstract has notes on the unfolding.")


def _all(
    data: "Result", simulation: "Result", observables: tuple[str, ...], options: dict[str, Any]
) -> tuple[list["Unfolded"], list[str]]:
    """Each species' spectra, and why any is left out. It is an error if all are, or one that the user named."""
    from qstar_coffea.kinematics.species import name_of
    from qstar_coffea.studies.unfolding import unfold

    found, failed = [], {}
    names = dict.fromkeys(observables or data.card.resolution.response or ["abs_q_star"])
    for pdg, name in product(data.card.hadrons.pdg, names):
        try:
            found.append(unfold(data, simulation, name, pdg=pdg, **options))
        except QstarError as error:
            failed[name, pdg] = error
    done = {own.observable for own in found}
    for (name, _), reason in failed.items():
        if not found or (observables and name not in done):
            raise reason
    return found, [f"{name} of {name_of(pdg)} is not unfolded: {why}." for (name, pdg), why in failed.items()]
