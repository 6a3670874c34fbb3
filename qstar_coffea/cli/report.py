"""`qstar report`"""

from pathlib import Path

import click

from qstar_coffea.cli import _shared


@click.command()
@click.argument("folder", metavar="DIR", type=_shared.FOLDER)
def command(folder: Path) -> None:
    """Draw a result's plots and report again, and print its tables."""
    from qstar_coffea.drawing.page import write_report
    from qstar_coffea.io.progress import showing
    from qstar_coffea.results import Result
    from qstar_coffea.tallies.folder import added_to

    result = Result.load(folder)
    with showing(), added_to(folder) as new:
        page = folder / write_report(result, result.summary, new).name
    click.echo(f"{result!r}\n\nReport: {page}")
