"""`qstar demo`"""

from importlib.resources import as_file, files
from pathlib import Path

import click

from qstar_coffea.cli import _shared

DEFAULT = Path("qstar-demo")


@click.command()
@click.option(
    "-o", "--output", type=_shared.FOLDER, help=f"The result folder.  [default: {DEFAULT}, replaced]"
)
@click.option("--workers", type=_shared.COUNT, help="Local worker processes.  [default: 1, this process]")
@_shared.overwrite_option
def command(output: Path | None, workers: int | None, overwrite: bool) -> None:
    """Run the paper's analysis on the Pythia sample in the package."""
    from qstar_coffea.execution import run

    with as_file(files("qstar_coffea") / "data" / "demo.edm4hep.root") as sample:
        result = run(
            sample, output or DEFAULT, workers=workers, overwrite=overwrite or not output, progress=True
        )
    _shared.finish(result, output or DEFAULT)
