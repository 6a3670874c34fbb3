"""Options that `unfold` and `export` share."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import TYPE_CHECKING, Any

import click

from qstar_coffea.cli import _measure
from qstar_coffea.errors import QstarError

if TYPE_CHECKING:
    from qstar_coffea.results import Result

_OPTIONS = (
    click.option(
        "--method",
        type=click.Choice(["auto", "inversion", "bayes"]),
        help="auto inverts the response, unless that magnifies errors more than ten times.  [default: auto]",
    ),
    click.option(
        "--iterations",
        type=click.IntRange(min=1),
        help="Of the Bayesian method.  [default: until it converges]",
    ),
    click.option(
        "--luminosity", type=float, metavar="PER_FB", help="Of data that have no cross section, in 1/fb."
    ),
)


def options(command: Callable[..., Any]) -> Callable[..., Any]:
    for option in reversed(_OPTIONS):
        command = option(command)
    return command


def load(folder: Path, datasets: tuple[str, ...]) -> "Result":
    from qstar_coffea.results import Result

    result = Result.load(folder)
    with _measure.naming(folder):
        return result.select(*datasets) if datasets else result


@contextmanager
def naming(data: Path, simulation: Path) -> Iterator[None]:
    """Put both results' names in front of a complaint."""
    try:
        yield
    except QstarError as error:
        error.args = (f"{data} with the simulation {simulation}: {error}",)
        raise
