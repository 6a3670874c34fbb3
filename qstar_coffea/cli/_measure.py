"""Options that `fit`, `predict`, `binning` and `budget` share."""

from collections.abc import Iterator
from contextlib import contextmanager
from functools import partial
from pathlib import Path
from typing import Any

import click

from qstar_coffea.cli import _shared
from qstar_coffea.errors import UsageError


def values(ctx: click.Context, param: click.Parameter, texts: tuple[str, ...]) -> dict[str, float] | None:
    values = {}
    for word in ",".join(texts).split(",") if texts else ():
        name, _, value = map(str.strip, word.partition("="))
        if name in values:
            raise click.BadParameter(f"{name} is given twice")
        try:
            values[name] = float(value)
        except ValueError:
            raise click.BadParameter(f"{word!r} is not a name and a number, such as x=0.1") from None
    return values or None


def _picture(ctx: click.Context, param: click.Parameter, path: Path | None) -> Path | None:
    if path is not None and path.suffix.lower() not in (".png", ".pdf", ".svg"):
        raise click.BadParameter("the name must end in .png, .pdf or .svg")
    return path


hadron_option = click.option(
    "--hadron",
    "pdg",
    type=_shared.SPECIES,
    help="A PDG code, or a name such as pi+.  [default: the card's first]",
)
_values_option = partial(click.option, multiple=True, callback=values, metavar="NAME=VALUE,...")
bin_option = _values_option(
    "--bin",
    "bins",
    help="The cell of [bins] that holds these values, as x=0.1,z=0.2.  [default: the only one, or all pairs]",
)
cells_option = _values_option(
    "--bin", "bins", help="Only the cells of [bins] that hold these values.  [default: all]"
)
at_option = _values_option(
    "--at", help="The x, z or Q to which the widths refer, as z=0.2,Q=12.  [default: the mean of the pairs]"
)
reach_option = click.option(
    "--reach",
    type=click.FloatRange(0, 2, min_open=True),
    metavar="FRACTION",
    help="The qT/Q at which the theory ends and the tail begins.  [default: 0.5]",
)
dataset_option = click.option(
    "--dataset", "datasets", multiple=True, metavar="NAME", help="Use only this dataset; repeatable."
)
plot_option = click.option(
    "--plot",
    type=_shared.FILE,
    callback=_picture,
    help="Draw the plot in this PNG, PDF or SVG file.",
)


@contextmanager
def naming(source: Path) -> Iterator[None]:
    """Put the input's name in front of a complaint."""
    try:
        yield
    except UsageError as error:
        raise UsageError(f"{source}: {error}") from None


def records(table: Any) -> list[dict[str, Any]]:
    """A pandas table's rows as strict JSON values: None for NaN."""
    return list(table.astype(object).where(table.notna(), None).to_dict("records"))
