"""`qstar compare`"""

from pathlib import Path

import click

from qstar_coffea.cli import _shared
from qstar_coffea.errors import UsageError


@click.command("compare")
@click.argument("folders", metavar="RESULT...", nargs=-1, required=True, type=_shared.FOLDER)
@click.option("-o", "--output", type=_shared.FOLDER, required=True, help="For report.html and plots/.")
@click.option(
    "--by",
    type=click.Choice(["result", "dataset"]),
    default="result",
    show_default=True,
    help="Whether each result is one curve, or each of its datasets.",
)
@click.option("--overwrite", is_flag=True, help="Replace an earlier comparison.")
def command(folders: tuple[Path, ...], output: Path, by: str, overwrite: bool) -> None:
    """Draw several results, or the datasets of one, side by side.

    The page has spectra with their ratios to the first, resolutions, efficiencies, and the settings that differ.
    """
    from qstar_coffea.io.progress import showing
    from qstar_coffea.studies.comparison import entries
    from qstar_coffea.studies.comparison.page import write_comparison
    from qstar_coffea.tallies.folder import staged

    if (output / "summary.json").exists():
        raise UsageError(f"{output} holds a result, which a comparison never replaces; choose another folder")
    found = entries.load(folders, by_dataset=by == "dataset")
    with showing(), staged(output, overwrite) as new:
        text = write_comparison(found, new)
    click.echo(f"{text}\n\nComparison: {output / 'report.html'}")
