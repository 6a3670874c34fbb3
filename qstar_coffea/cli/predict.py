import json
import math
from pathlib import Path
from typing import TYPE_CHECKING, Any

import click

from qstar_coffea.cli import _measure, _model, _shared
from qstar_coffea.errors import UsageError

if TYPE_CHECKING:
    from qstar_coffea.studies.prediction import PredictedCell

_SET: dict[str, Any] = {"required": True, "metavar": "SET"}
_RESULT: dict[str, Any] = {"type": _shared.FOLDER, "metavar": "DIR"}


def _beams(ctx: click.Context, param: click.Parameter, text: str | None) -> tuple[float, float] | None:
    return None if text is None else _shared.parse_beams(ctx, param, text)


@click.command("predict")
@_shared.card_option
@click.option("--beams", callback=_beams, metavar="18x275", help="Energies in GeV, in place of the card's.")
@click.option("--result", **_RESULT, help="Take this result's card and beams, and compare with its spectra.")
@click.option("--simulation", **_RESULT, help="Unfold --result with this one. Its skim gives the tail.")
@click.option(
    "--luminosity",
    type=click.FloatRange(min=0, min_open=True),
    help="In 1/fb, for a --result without a cross section.",
)
@_measure.dataset_option
@click.option("--pdf", **_SET, help="The proton's PDFs.")
@click.option("--ff", **_SET, help="The species' fragmentation functions, of either charge.")
@click.option(
    "--observable", type=click.Choice(["abs_q_star", "qT", "PhT"]), default="abs_q_star", show_default=True
)
@click.option(
    "--order", type=click.Choice(["NLL", "NNLL"], case_sensitive=False), default="NNLL", show_default=True
)
@click.option("--target", type=click.Choice(["p", "d", "n"]), default="p", show_default=True)
@_measure.hadron_option
@_measure.cells_option
@click.option("--omega/--no-omega", default=True, help="MAPTMD22's normalisation.  [default: on]")
@click.option("--leading-power", is_flag=True, help="q* = -sin(phi_h) qT, with the cuts taken at qT = 0.")
@_measure.reach_option
@_measure.plot_option
@_model.json_option
def command(
    card: Path | None,
    beams: tuple[float, float] | None,
    result: Path | None,
    simulation: Path | None,
    luminosity: float | None,
    datasets: tuple[str, ...],
    plot: Path | None,
    as_json: bool,
    **options: Any,
) -> None:
    """Predict cross sections in a card's cuts and bins.

    The theory is MAPTMD22, through the exact kinematics. SET is an LHAPDF folder, a name in LHAPDF_DATA_PATH, or
    "toy" for made-up functions. Cross sections are in pb for each bin, per nucleon and at true level.
    """
    from qstar_coffea.results import Result
    from qstar_coffea.settings.card import Card
    from qstar_coffea.studies.prediction import predict
    from qstar_coffea.studies.prediction.comparison import measured

    if result and (card or beams):
        raise UsageError("--result brings its own card and beams, so it takes no --card or --beams")
    if (datasets or luminosity) and not result:
        raise UsageError("--dataset and --luminosity belong to a --result")
    data, simulated = (Result.load(folder) if folder else None for folder in (result, simulation))
    data = data.select(*datasets) if data and datasets else data
    source = data or Card.load(card)
    if beams and isinstance(source, Card):
        source = source.changed("--beams", beams={"lepton_energy": beams[0], "hadron_energy": beams[1]})
    given = {name: value for name, value in options.items() if value is not None}
    prediction = predict(source, simulation=simulated, **given)
    found = measured(prediction, data, simulated, luminosity) if data else None

    notes = [*prediction.notes, *(found.notes if found else ())]
    printed: dict[str, Any] = prediction.to_dict() | {"notes": notes}
    for i, cell in enumerate(printed["cells"]):
        if found:
            cell["result"] = {
                "kind": found.label,
                "sigma": _known(found.sigma[i]),
                "error": _known(found.error[i]),
            }
    if as_json:
        click.echo(json.dumps(printed))
    for i, cell in enumerate(() if as_json else prediction.cells):
        click.echo(_table(cell, found and (found.label, found.sigma[i], found.error[i])) + "\n")
    click.echo("\n".join(notes), err=as_json)
    if plot:
        from qstar_coffea.studies.plots.prediction import plot_prediction

        plot_prediction(prediction, plot, found, data)


def _known(values: Any) -> list[float | None]:
    return [float(value) if math.isfinite(value) else None for value in values]


def _table(cell: "PredictedCell", found: Any) -> str:
    if not cell.sigma.any():
        return f"{cell}: no pairs"
    columns = {"from GeV": cell.edges[:-1], "to GeV": cell.edges[1:], "sigma/pb": cell.sigma}
    columns |= {"uncertainty": cell.uncertainty, "multiplicity": cell.multiplicity}
    if found:
        columns |= {f"{found[0]}/pb": found[1], "its error": found[2]}
    lines = [f"{cell}: mean Q = {cell.Q:.3g} GeV, omega = {cell.omega:.3f}, tail {cell.tail}"]
    lines.append("".join(f"{name:>13}" for name in columns))
    for trusted, *values in zip(cell.trusted, *columns.values(), strict=True):
        row = "".join(f"{value:13.5g}" if math.isfinite(value) else f"{'-':>13}" for value in values)
        lines.append(row + ("" if trusted else "  not trusted"))
    return "\n".join(lines)
