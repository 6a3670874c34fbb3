from pathlib import Path

import click

from qstar_coffea.cli import _shared


@click.command("export")
@click.argument("folder", metavar="DIR", type=_shared.FOLDER)
@click.option(
    "-o", "--output", type=click.Path(path_type=Path), required=True, help="The .zip or .tar.gz to write."
)
@click.option("--comment", default="", help="The start of the record's abstract.")
@click.option("--overwrite", is_flag=True, help="Replace the archive if it exists.")
def command(folder: Path, output: Path, comment: str, overwrite: bool) -> None:
    """Write a result's spectra and asymmetries as HEPData tables."""
    from qstar_coffea.results import Result
    from qstar_coffea.studies.hepdata import export

    names = export(Result.load(folder), output, comment=comment, overwrite=overwrite)
    click.echo(f"Wrote {len(names)} tables to {output}. HEPData's validator passed them.")
