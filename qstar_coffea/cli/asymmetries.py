"""`qstar asymmetries`"""

import json
from pathlib import Path
from typing import TYPE_CHECKING, Any

import click

from qstar_coffea.cli import _measure, _model, _shared
from qstar_coffea.errors import QstarError, UsageError

if TYPE_CHECKING:
    import pandas as pd

_COLUMNS = {
    "value": ("value", ".4f"),
    "error": ("statistical\nerror", ".4f"),
    "systematic": ("systematic\nerror", ".4f"),
    "projected_error": ("projected\nerror", ".2g"),
}
_TERMS = {
    "UU": "unpolarised (null test)",
    "UT_cos": "target spin, cos φS",
    "UT_sin": "target spin, sin φS (null test)",
    "LT_sin": "both spins, sin φS",
    "LT_cos": "both spins, cos φS (null test)",
    "LL": "double longitudinal",
    "LU": "lepton helicity",
    "sivers": "Sivers",
    "collins": "Collins",
    "worm_gear_T": "worm-gear T",
    "worm_gear_L": "worm-gear L",
}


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
@click.option("--plot", type=_shared.FILE, help="Draw them in this PNG or PDF.")
@_model.json_option
def command(folder: Path, by: str, plot: Path | None, as_json: bool, **settings: Any) -> None:
    """Extract the spin asymmetries of q*, and the phi_h moments.

    DIR is a result made with spin states in its card, such as processors/spin.toml.
    """
    from qstar_coffea.results import Result
    from qstar_coffea.tallies import overview
    from qstar_coffea.tallies.asymmetries import asymmetries
    from qstar_coffea.tallies.overview import words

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
    cell = [f"the bin of {words.symbol(name)} = {value:g}" for name, value in bins.items()]
    heading = ", ".join(
        [words.hadron(table.attrs["pdg"]), f"{words.LEVELS[table.attrs['level']]} pairs", *cell]
    )
    if plot:
        _draw(table, result, ", ".join(cell), plot)
    if as_json:
        rows = _measure.records(table)
        click.echo(json.dumps(table.attrs | {"bins": bins, "asymmetries": rows}, allow_nan=False))
    else:
        click.echo(_text(table, heading))


def _draw(table: "pd.DataFrame", result: Any, cell: str, path: Path) -> None:
    from qstar_coffea.drawing import asymmetries, style

    try:
        with style.styled():
            asymmetries.labelled(table, result, cell).savefig(path)
    except OSError as error:
        raise QstarError(f"{path}: {error.strerror}") from None


def _text(table: "pd.DataFrame", heading: str) -> str:
    from qstar_coffea.tallies.overview import tables, words

    numbers = {key: column for key, column in _COLUMNS.items() if key in table}
    rows: list[tuple[str, ...]] = []
    for row in table.to_dict("records"):
        name = row["variable"]
        span = "all" if name == "all" else f"{words.symbol(name)} {row['low']:.3g} to {row['high']:.3g}"
        cells = (format(row[key], form).replace("nan", "n/a") for key, (_, form) in numbers.items())
        rows.append((row["name"], _meaning(row["name"]), span + words.unit(name), *cells))
    header = ("name", "asymmetry", "bin", *(title for title, _ in numbers.values()))
    lines = [str(tables.TextTable(heading, header, rows, labels=3))]
    for note, names in table[table["note"] != ""].groupby("note", sort=False)["name"]:
        lines.append(f"n/a in {', '.join(dict.fromkeys(names))}: {note}.")
    if table.attrs["luminosity"]:
        lines.append(
            "Projected to {luminosity:g}/fb, with polarisations of {lepton_polarisation:g} (lepton) and "
            "{nucleon_polarisation:g} (nucleon).".format(**table.attrs)
        )
    return "\n".join([*lines, *table.attrs["notes"]])


def _meaning(name: str) -> str:
    observable, term = ("q*", name.removeprefix("q_star_")) if name.startswith("q_star") else ("φh", name[6:])
    return f"{observable}: {_TERMS.get(term, term)}"
