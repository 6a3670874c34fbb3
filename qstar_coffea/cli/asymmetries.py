"""`qstar asymmetries`"""

import json
from pathlib import Path
from typing import TYPE_CHECKING, Any

import click

from qstar_coffea.cli import _measure, _model, _shared
from qstar_coffea.errors import QstarError, UsageError

if TYPE_CHECKING:
    import pandas as pd


@click.command("asymmetries")
@click.argument("folder", metavar="DIR", type=_shared.FOLDER)
@click.option(
    "--by",
    default="abs_q_star",
    show_default=True,
    metavar="VARIABLE",
    help="abs_q_star, a variable of the card's [bins], or all for one bin.",
)
@_measure.bin_option
@click.option("--level", type=click.Choice(["true", "reco"]), help="[default: reco, if the result has it]")
@_measure.hadron_option
@_measure.dataset_option
@click.option("--luminosity", type=float, help="In 1/fb, for the projected errors.  [default: the card's]")
@click.option("--lepton-polarisation", type=float, help="For the projected errors.  [default: the sample's]")
@click.option("--nucleon-polarisation", type=float, help="For the projected errors.  [default: the sample's]")
@click.option("--plot", type=click.Path(dir_okay=False, path_type=Path), help="Draw them in this PNG or PDF.")
@_model.json_option
def command(folder: Path, by: str, plot: Path | None, as_json: bool, **settings: Any) -> None:
    """Extract the spin asymmetries of q*, and the phi_h moments.

    DIR is a result made with spin states in its card, such as processors/spin.toml.
    """
    from qstar_coffea.results import Result
    from qstar_coffea.tallies import overview
    from qstar_coffea.tallies.asymmetries import asymmetries

    if plot and plot.suffix.lower() not in (".png", ".pdf"):
        raise UsageError(f"{plot}: the plot's name must end in .png or .pdf")
    bins, datasets = settings.pop("bins") or {}, settings.pop("datasets")
    if bins.keys() & {"result", "by", *settings}:
        raise UsageError("--bin takes only binned variables")
    result = Result.load(folder)
    try:
        result = result.select(*datasets) if datasets else result
        if len(result.by_beams()) > 1:
            raise UsageError(f"the beams differ; choose among {', '.join(result.datasets)} with --dataset")
        table = asymmetries(result, None if by == "all" else by, **settings, **bins)
    except QstarError as error:
        raise (UsageError if isinstance(error, UsageError) else QstarError)(f"{folder}: {error}") from None
    table.attrs["notes"] += overview.losses(result.summary)
    heading = ", ".join(
        [f"PDG {table.attrs['pdg']}", f"{table.attrs['level']} level"]
        + [f"the bin of {name} = {value:g}" for name, value in bins.items()]
    )
    if plot:
        _draw(table, heading, plot)
    if as_json:
        rows = _measure.records(table)
        click.echo(json.dumps(table.attrs | {"bins": bins, "asymmetries": rows}, allow_nan=False))
    else:
        click.echo(_text(table, heading))


def _draw(table: "pd.DataFrame", title: str, path: Path) -> None:
    from qstar_coffea.drawing import asymmetries, style

    try:
        with style.styled():
            asymmetries.plot(table, title).savefig(path)
    except OSError as error:
        raise QstarError(f"{path}: {error.strerror}") from None


def _text(table: "pd.DataFrame", heading: str) -> str:
    lines = [heading, f"{'name':20}{'bin':28}{'value':>10}{'error':>10}{'projected':>11}"]
    for row in table.to_dict("records"):
        span = "all" if row["variable"] == "all" else "{variable} {low:.3g} to {high:.3g}".format(**row)
        numbers = "{value:10.4f}{error:10.4f}{projected_error:11.2g}".format(**row).replace("nan", "n/a")
        lines.append(f"{row['name']:20}{span:28}{numbers}  {row['note']}".rstrip())
    if table.attrs["luminosity"]:
        lines.append(
            "Projected to {luminosity:g}/fb, with polarisations of {lepton_polarisation:g} (lepton) and "
            "{nucleon_polarisation:g} (nucleon).".format(**table.attrs)
        )
    return "\n".join([*lines, *table.attrs["notes"]])
