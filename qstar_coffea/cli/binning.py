import json
import textwrap
from pathlib import Path
from typing import TYPE_CHECKING, Any

import click

from qstar_coffea.cli import _measure, _model, _shared

if TYPE_CHECKING:
    from qstar_coffea.studies.binning import Binning

_BINNINGS = {"proposed": "proposed", "equal": "equal", "ideal": "equal, no detector"}


@click.command("binning", context_settings={"show_default": True})
@click.argument("folder", metavar="DIR", type=_shared.FOLDER)
@click.option("--purity", default=0.7, help="The share of each bin that must truly belong there.")
@_measure.hadron_option
@_measure.bin_option
@_measure.at_option
@_measure.dataset_option
@click.option(
    "--below", type=float, metavar="GEV", help="The highest edge allowed.  [default: Q/2, at most 4]"
)
@click.option("--pairs", type=float, help="The true pairs that the sensitivity is for.  [default: 4.18e7]")
@_measure.plot_option
@_model.json_option
def command(
    folder: Path, datasets: tuple[str, ...], plot: Path | None, as_json: bool, **options: Any
) -> None:
    """Propose edges that keep a purity, and compare q* with qT in them.

    DIR is a result with a skim and both levels. The output is TOML, for a card.
    """
    from qstar_coffea.results import Result
    from qstar_coffea.studies.binning import propose

    result = Result.load(folder)
    with _measure.naming(folder):
        given = {name: value for name, value in options.items() if value is not None}
        found = propose(result.select(*datasets) if datasets else result, **given)
    if as_json:
        tables = {name: _measure.records(getattr(found, name)) for name in ("bins", "sensitivity")}
        facts = {"purity": found.purity, "spectra": found.spectra, "prior_std": found.prior_std.tolist()}
        click.echo(json.dumps(facts | tables | {"notes": found.notes}))
    else:
        click.echo(_toml(found))
    if plot:
        from qstar_coffea.studies.plots.measurement import plot_binning

        plot_binning(found, plot)


def _toml(found: "Binning") -> str:
    comments = [line for note in found.notes for line in textwrap.wrap(note, 100)]
    comments += ["", "Errors in GeV^2, with the prior; in brackets, the gain over the prior."]
    comments.append(
        f"{'':26}{'bins':>5}{'lowest purity':>15}" + "".join(f"{n:>17}" for n in _model.PARAMETERS)
    )
    for row in found.sensitivity.to_dict("records"):
        cells = [
            f"{row[name]:#.2g} ({prior / row[name]:.1f})"
            for name, prior in zip(_model.PARAMETERS, found.prior_std, strict=True)
        ]
        label = f"{row['observable']:8}{_BINNINGS[row['binning']]:18}"
        comments.append(
            f"{label}{row['bins']:5}{row['lowest_purity']:15.2f}" + "".join(f"{c:>17}" for c in cells)
        )
    lines = [f"# {line}".rstrip() for line in comments] + ["", "[spectra]"]
    lines += [
        textwrap.fill(f"{name} = {edges}", 100, subsequent_indent="  ")
        for name, edges in found.spectra.items()
    ]
    return "\n".join(lines)
