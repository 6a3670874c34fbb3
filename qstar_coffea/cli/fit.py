import json
import math
from pathlib import Path
from typing import TYPE_CHECKING, Any

import click

from qstar_coffea.cli import _measure, _model, _shared
from qstar_coffea.errors import QstarError, UsageError

if TYPE_CHECKING:
    from qstar_coffea.studies.fit import Fit, Spectrum
    from qstar_coffea.studies.measurement import Measurement


@click.command("fit")
@click.argument("source", metavar="INPUT", type=_shared.FOLDER)
@click.option("--observable", type=click.Choice(_model.OBSERVABLES), help="[default: q_star]")
@click.option("--level", type=click.Choice(["true", "reco"]), help="[default: reco, if the result has it]")
@_measure.hadron_option
@_measure.bin_option
@_measure.at_option
@_measure.dataset_option
@click.option(
    "--simulation",
    type=_shared.FOLDER,
    metavar="DIR",
    help="The result that gives the response and the tail.  [default: INPUT itself]",
)
@_measure.reach_option
@click.option(
    "--leading-power",
    is_flag=True,
    default=None,
    help="Take the theory at one point, with q* = -sin(phi_h) qT and no cuts, as for a file. This is biased.",
)
@click.option(
    "--prior/--no-prior", default=False, help="Add the Gaussian prior from MAPTMD22.  [default: off]"
)
@click.option(
    "--below",
    type=click.FloatRange(min=0, min_open=True),
    metavar="GEV",
    help="Fit only the bins that end here or lower; inf takes the overflow too.  "
    "[default: Q/2 for a folder, inf for a file]",
)
@_model.model_option
@_model.alpha_option
@_measure.plot_option
@_model.json_option
def command(source: Path, plot: Path | None, as_json: bool, **options: Any) -> None:
    """Fit the TMD widths to a spectrum of |q*| or qT.

    INPUT is a result folder, or a JSON file with observable, x, z, Q, edges and counts (the overflow last),
    and optionally variances, response, true_edges, purity and background. The options from --observable to
    --reach are for a folder. A fit that can give no errors exits with 1.
    """
    from qstar_coffea.settings.urls import expanded

    source = expanded(source)
    given = {name: value for name, value in options.items() if value not in (None, ())}
    spectrum, result, title, notes = (_of_folder if source.is_dir() else _of_file)(source, given)
    if as_json:
        click.echo(json.dumps(result.to_dict() | spectrum.outline() | {"notes": notes}))
    else:
        click.echo("\n".join([*notes, _table(spectrum, result)]))
    if plot:
        from qstar_coffea.studies.plots.measurement import plot_fit

        plot_fit(spectrum, result, plot, title)
    if result.status == "failed" or not all(map(math.isfinite, result.std)):
        raise QstarError(f"{source}: fit {result.status}: {'; '.join(result.messages)}")
    for note in notes if as_json else ():
        click.echo(note, err=True)
    for message in result.messages:
        click.echo(f"Warning: {message}", err=True)


def _of_folder(source: Path, options: dict[str, Any]) -> "Measurement":
    from qstar_coffea.results import Result
    from qstar_coffea.studies.measurement import fit_result

    result = Result.load(source)
    if "simulation" in options:
        options["simulation"] = Result.load(options["simulation"])
    with _measure.naming(source):
        datasets = options.pop("datasets", ())
        return fit_result(result.select(*datasets) if datasets else result, **options)


def _of_file(source: Path, options: dict[str, Any]) -> tuple["Spectrum", "Fit", str, tuple[str, ...]]:
    from qstar_coffea.studies.fit import Spectrum, fit

    spectrum = Spectrum.load(source)
    options.pop("leading_power", None)
    with _measure.naming(source):
        if options.keys() - {"prior", "below", "model", "alpha"}:
            raise UsageError("a file holds one spectrum; the options that choose one are for a result folder")
        return spectrum, fit(spectrum, **options), source.name, ()


def _table(spectrum: "Spectrum", result: "Fit") -> str:
    from qstar_coffea.studies.fit import DOMINANT

    lines = [f"{'from GeV':>10}{'count':>14}{'expected':>14}{'pull':>8}"]
    for low, count, mu, pull in zip(
        spectrum.edges, spectrum.counts, result.expected, result.pulls, strict=True
    ):
        lines.append(
            f"{low:10g}{count:14.8g}" + ("      left out" if math.isnan(mu) else f"{mu:14.8g}{pull:8.2f}")
        )
    prior = f"{'prior':>12}{'its error':>12}{'its share':>11}" if result.prior else ""
    lines += ["", f"{'GeV^2':10}{'value':>14}{'error':>14}{prior}   correlation"]
    for i, (name, share) in enumerate(zip(_model.PARAMETERS, result.prior_share, strict=True)):
        if result.prior:
            prior = f"{result.prior.mean[i]:12.4g}{result.prior.std[i]:12.3g}{share:11.0%}"
        row = " ".join(f"{value:6.3f}" for value in result.correlation[i])
        remark = "  mostly the prior" if share > DOMINANT else ""
        lines.append(f"{name:10}{result.mean[i]:14.5g}{result.std[i]:14.3g}{prior}  {row}{remark}")
    lines.append(
        f"chi2/ndf = {result.chi2:.1f}/{result.ndf}, p = {result.p_value:.3g}, status: {result.status}"
    )
    return "\n".join(lines)
