"""`qstar merge`"""

from pathlib import Path

import click

from qstar_coffea.cli import _shared


@click.command()
@click.argument("folders", metavar="DIR...", nargs=-1, required=True, type=_shared.FOLDER)
@click.option("-o", "--output", type=_shared.FOLDER, required=True, help="The merged result folder.")
@_shared.overwrite_option
@_shared.report_option
def command(folders: tuple[Path, ...], output: Path, overwrite: bool, report: bool) -> None:
    """Add the results of jobs with one card and separate inputs."""
    from qstar_coffea.io.progress import showing, stage
    from qstar_coffea.results import merge

    with showing():
        with stage("merging"):
            merged = merge(folders)
        result = merged.save(output, overwrite=overwrite, report=report)
    _shared.finish(result, output)
