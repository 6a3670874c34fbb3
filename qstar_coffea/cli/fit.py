import json
import math
from pathlib import Path
from typing import TYPE_CHECKING, Any

import click

from qstar_coffea.cli import _model
from qstar_coffea.errors import QstarError, UsageError

if TYPE_CHECKING:
    from qstar_coffea.studies.fit import Fit, Spectrum


@click.command("fit")
@click.argument("source", metavar="INPUT", type=click.Path(path_type=Path))
@click.option(
    "--prior/--no-prior", default=False, help="Add the Gaussian prior from MAPTMD22.  [default: off]"
)
@click.option(
    "--below",
    type=click.FloatRange(min=0, min_open=True),
    default=math.inf,
    metavar="GEV",
    help="Fit only the bins that end here or lower.  [default: all, and the overflow]",
)
@_model.model_option
@_model.alpha_option
@_model.json_option
def command(source: Path, as_json: bool, **settings: Any) -> None:
    """Fit the TMD widths to a spectrum of |q*| or qT.

    INPUT is a JSON file with observable, x, z, Q, edges and counts (the overflow last), and optionally
    variances, response, true_edges, purity and background. A fit that can give no errors exits with 1.
    """
    from qstar_coffea.studies.fit import Spectrum, fit

    spectrum = Spectrum.load(source)
    try:
        result = fit(spectrum, **settings)
    except UsageError as error:
        raise UsageError(f"{source}: {error}") from None
    click.echo(json.dumps(result.to_dict()) if as_json else _table(spectrum, result))
    if result.status == "failed" or not all(map(math.isfinite, result.std)):
        raise QstarError(f"{source}: fit {result.status}: {'; '.join(result.messages)}")
    for message in result.messages:
        click.echo(f"Warning: {message}", err=True)


def _table(spectrum: "Spectrum", result: "Fit") -> str:
    lines = [f"{'from GeV':>10}{'count':>14}{'expected':>14}{'pull':>8}"]
    for low, count, mu, pull in zip(
        spectrum.edges, spectrum.counts, result.expected, result.pulls, strict=True
    ):
        lines.append(
            f"{low:10g}{count:14.8g}" + ("      left out" if math.isnan(mu) else f"{mu:14.8g}{pull:8.2f}")
        )
    lines += ["", f"{'GeV^2':10}{'value':>14}{'error':>14}   correlation"]
    for name, mean, std, row in zip(
        _model.PARAMETERS, result.mean, result.std, result.correlation, strict=True
    ):
        lines.append(f"{name:10}{mean:14.5g}{std:14.3g}  " + " ".join(f"{value:6.3f}" for value in row))
    lines.append(
        f"chi2/ndf = {result.chi2:.1f}/{result.ndf}, p = {result.p_value:.3g}, status: {result.status}"
    )
    return "\n".join(lines)
