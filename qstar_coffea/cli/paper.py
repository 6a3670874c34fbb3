"""`qstar paper`."""

from pathlib import Path

import click

from qstar_coffea.cli import _shared
from qstar_coffea.cli.bias import generating


@click.command("paper")
@click.option("-o", "--output", type=_shared.FOLDER, required=True, help="The folder to write.")
@click.option("--quick", is_flag=True, help="About a tenth of the events.")
@click.option("--seed", type=click.IntRange(0, 2**32), default=1, show_default=True)
@_shared.workers_option
@_shared.overwrite_option
def command(output: Path, quick: bool, seed: int, workers: int | None, overwrite: bool) -> None:
    """Reproduce the numbers and figures of arXiv:2209.11211.

    This generates Pythia events, which takes some minutes, and writes paper.json, paper.md and figures/.
    """
    from qstar_coffea.studies.paper.reproduction import EVENTS, reproduce

    workers = workers or _shared.default_workers()
    with generating(sum(EVENTS["quick" if quick else "full"])) as progress:
        table = reproduce(
            output, quick=quick, seed=seed, workers=workers, overwrite=overwrite, progress=progress
        )
    click.echo(f"{table}\nThe table and the figures are in {output}")
