import json
from typing import Any

import click

from qstar_coffea.cli import _model
from qstar_coffea.errors import UsageError

_WIDTH: dict[str, Any] = {"type": click.FloatRange(min=0), "metavar": "GEV2"}


@click.command("theory")
@click.option("--observable", type=click.Choice(_model.OBSERVABLES), default="q_star", show_default=True)
@_model.template_options
@click.option("--omega1", **_WIDTH, help="The PDF's width.  [default: from x]")
@click.option("--omega2", **_WIDTH, help="The FF's first width.  [default: from z]")
@click.option("--omega3", **_WIDTH, help="The FF's second width.  [default: from z]")
@_model.alpha_option
@_model.json_option
def command(observable: str, as_json: bool, **settings: Any) -> None:
    """Predict the spectrum of |q*| or qT.

    It prints the share of the whole spectrum in each bin and in the overflow. The parameters default to the
    paper's at its x and z, and to MAPTMD22's elsewhere.
    """
    from qstar_coffea.theory import TheoryError

    given = {name: settings.pop(name) for name in (*_model.PARAMETERS, "alpha")}
    templates = _model.templates(observable, **settings)
    parameters = templates.defaults._replace(**{name: v for name, v in given.items() if v is not None})
    try:
        fractions = templates(parameters[:3], parameters.alpha).tolist()
        underflow = float(templates.underflow(parameters[:3], parameters.alpha))
    except TheoryError as error:
        raise UsageError(str(error)) from None
    edges = templates.edges.tolist()

    if min(fractions) < 0:
        first = next(edge for edge, fraction in zip(edges, fractions, strict=True) if fraction < 0)
        click.echo(
            f"Warning: the model is negative in the bin from {first:g} GeV. "
            f"It holds only well below Q = {templates.Q:g} GeV.",
            err=True,
        )
    if as_json:
        point = {name: getattr(templates, name) for name in ("observable", "x", "z", "Q", "model")}
        shares = {"edges": edges, "fractions": fractions, "underflow": underflow}
        click.echo(json.dumps(point | {"parameters": parameters._asdict()} | shares))
        return
    click.echo(f"{observable} at x = {templates.x:g}, z = {templates.z:g}, Q = {templates.Q:g} GeV")
    click.echo(", ".join(f"{name} = {value:.4g}" for name, value in parameters._asdict().items()))
    click.echo(f"{'from GeV':>10} {'to GeV':>10} {'fraction':>13}")
    if edges[0] > 0:
        click.echo(f"{0:10g} {edges[0]:10g} {underflow:13.6g}  underflow")
    for low, high, fraction in zip(edges, [*edges[1:], float("inf")], fractions, strict=True):
        click.echo(f"{low:10g} {high:10g} {fraction:13.6g}")
