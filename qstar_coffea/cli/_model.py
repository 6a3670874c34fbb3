"""Options that the commands on the theory share."""

from collections.abc import Callable
from typing import TYPE_CHECKING, Any

import click

from qstar_coffea.errors import UsageError

if TYPE_CHECKING:
    from qstar_coffea.theory import Templates

OBSERVABLES = ("q_star", "qT")
PARAMETERS = ("omega1", "omega2", "omega3")

json_option = click.option("--json", "as_json", is_flag=True, help="Print JSON alone.")
model_option = click.option(
    "--model",
    type=click.Choice(["gaussian", "exponential"]),
    default="gaussian",
    show_default=True,
    help="How the nonperturbative TMDs fall at large b.",
)
alpha_option = click.option(
    "--alpha", type=float, help="The share of the FF's first Gaussian.  [default: from x and z]"
)


def _edges(ctx: click.Context, param: click.Parameter, text: str | None) -> list[float] | None:
    try:
        return None if text is None else [float(word) for word in text.strip("[] ").replace(",", " ").split()]
    except ValueError:
        raise click.BadParameter(f"{text!r} is not a list of numbers such as 0,0.5,1,2") from None


def template_options(command: Callable[..., None]) -> Callable[..., None]:
    """The point, the edges and the model: the keywords of `templates`."""
    edges = "In GeV, as 0,0.5,1,2.  [default: 20 bins to 4 GeV]"
    for option in (
        model_option,
        click.option("--edges", callback=_edges, metavar="LIST", help=edges),
        click.option("--Q", "Q", type=float, help="In GeV.  [default: 20]"),
        click.option("--z", type=float, help="[default: 0.15]"),
        click.option("--x", type=float, help="[default: 0.1]"),
    ):
        command = option(command)
    return command


def templates(observable: str, **settings: Any) -> "Templates":
    from qstar_coffea.theory import Templates, TheoryError

    try:
        return Templates(observable, **{name: value for name, value in settings.items() if value is not None})
    except TheoryError as error:
        raise UsageError(str(error)) from None
