import json
import math
from pathlib import Path
from typing import Any

import click

from qstar_coffea.cli import _measure, _model, _shared

_STATISTICS = ("width68", "rms", "bias")


def _numbers(ctx: click.Context, param: click.Parameter, text: str | None) -> list[float] | None:
    widths = _shared.parse_widths(ctx, param, text)
    return widths if isinstance(widths, list) else None


@click.command("budget", context_settings={"show_default": True})
@click.argument("file", required=False)
@click.option(
    "--beams",
    callback=lambda ctx, param, text: None if text is None else _shared.parse_beams(ctx, param, text),
    help="Without FILE: the energies to generate.  [default: 18x275]",
)
@click.option("-n", "--events", type=_shared.COUNT, default=100_000, help="To make, or read at most.")
@_shared.card_option
@click.option("--crossing-angle", default=-0.025, help="The hadron beam's lean in x, in rad.")
@click.option("--divergence", callback=_numbers, metavar="EX,EY,PX,PY", help="In rad.  [default: the EIC's]")
@click.option("--momentum-spread", callback=_numbers, metavar="E,P", help="δp/p.  [default: the EIC's]")
@click.option("--below", default=2.0, metavar="GEV", help="Take the pairs whose Born value is smaller.")
@click.option("--seed", type=click.IntRange(min=0), default=1, help="For Pythia, the beams and the photons.")
@_measure.plot_option
@_model.json_option
def command(plot: Path | None, as_json: bool, **options: Any) -> None:
    """Show what the tracker, the beams and QED radiation do to q* and qT.

    FILE holds head-on generated events, without beam effects or radiation. Without it, Pythia makes them.
    """
    from qstar_coffea.studies.budget import budget

    found = budget(**options)
    needed = found.needed(10)
    if as_json:
        tables = {name: _measure.records(getattr(found, name)) for name in ("effects", "scan")}
        limit = {"mrad_for_gain_10": None if math.isnan(needed) else needed}
        click.echo(json.dumps({"title": found.title} | tables | limit))
    else:
        click.echo(f"{found.title}\nMeasured − Born in MeV. The gain is qT's 68% width over that of q*.")
        click.echo(_table("effect", found.effects, "effect"))
        for term, heading in ("angle", "angles, mrad"), ("scattering", "scattering, mrad GeV"):
            click.echo(_table(heading, found.scan[found.scan["term"] == term], "value"))
        verdict = (
            "does not pass 10 in this scan" if math.isnan(needed) else f"falls to 10 at {needed:.2g} mrad"
        )
        click.echo(f"\nThe scans have the tracker and the beams, without radiation. The gain {verdict}.")
        click.echo(
            "With radiation, a few pairs near a pole of q* or qT set the rms and bias; use the 68% width."
        )
        if undefined := found.effects["undefined"].max():
            click.echo(f"Up to {undefined:,} pairs of a row have no measured value, and are left out.")
    if plot:
        from qstar_coffea.studies.plots.measurement import plot_budget

        plot_budget(found, plot)


def _with_error(value: float, error: float) -> str:
    if math.isnan(value):
        return "-"
    if abs(value) < 5e-4 and not error > 5e-4:
        return "0"
    digits = min(max(1 - math.floor(math.log10(2.5 * error)), 0), 3) if error > 0 else 1
    return f"{value:.{digits}f}±{error:.{digits}f}"


def _table(heading: str, table: Any, key: str) -> str:
    names = [f"{name} {statistic}" for name in ("q*", "qT") for statistic in ("68%", "rms", "bias")]
    lines = [[f"\n{heading:22}", *names, "gain"]]
    for label, part in table.groupby(key, sort=False):
        rows = part.to_dict("records")
        cells = [_with_error(1e3 * row[s], 1e3 * row[f"{s}_error"]) for row in rows for s in _STATISTICS]
        lines.append([f"{label!s:22}", *cells, _with_error(rows[0]["gain"], rows[0]["gain_error"])])
    return "\n".join(first + "".join(f" {cell:>13}" for cell in cells) for first, *cells in lines)
