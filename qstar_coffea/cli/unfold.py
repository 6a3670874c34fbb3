import json
import math
from collections.abc import Iterator
from pathlib import Path
from typing import TYPE_CHECKING, Any

import click

from qstar_coffea.cli import _measure, _model, _shared, _unfolding

if TYPE_CHECKING:
    from qstar_coffea.studies.unfolding import Unfolded


@click.command("unfold")
@click.argument("folder", metavar="DATA", type=_shared.FOLDER)
@click.option(
    "--simulation", type=_shared.FOLDER, required=True, metavar="DIR", help="A result with both levels."
)
@click.option("--observable", default="abs_q_star", show_default=True, help="A spectrum that has a response.")
@_measure.hadron_option
@_measure.cells_option
@_measure.dataset_option
@_unfolding.options
@_measure.plot_option
@_model.json_option
def command(
    folder: Path,
    simulation: Path,
    datasets: tuple[str, ...],
    plot: Path | None,
    as_json: bool,
    **options: Any,
) -> None:
    """Correct a spectrum for the detector: cross sections and multiplicities.

    DATA and the simulation are results with the same cuts and bins. Every value is integrated over its bin. Errors
    cover the statistics of both, and each variation is a systematic.
    """
    from qstar_coffea.studies.unfolding import unfold

    data, simulated = _unfolding.load(folder, datasets), _unfolding.load(simulation, ())
    with _unfolding.naming(folder, simulation):
        found = unfold(
            data, simulated, **{name: value for name, value in options.items() if value is not None}
        )
    if plot:
        from qstar_coffea.studies.plots.unfolding import plot_unfolded

        plot_unfolded(found, plot, data)
    for piece in _json(found) if as_json else _text(found):
        click.echo(piece, nl=False)
    for note in found.notes:
        click.echo(f"Note: {note}", err=as_json)


def _json(found: "Unfolded") -> Iterator[str]:
    """`to_dict`, a row of the covariance at a time."""
    yield json.dumps(found._without_covariance()).removesuffix("}") + ', "covariance": ['
    last, text = None, ""
    for i, row in enumerate(found.pairs._rows()):
        last, text = row, text if row is last else json.dumps(row, separators=(",", ":"))
        yield "," * bool(i) + text
    yield "]}\n"


def _text(found: "Unfolded") -> Iterator[str]:
    from qstar_coffea.kinematics.species import name_of

    unit = f"per {found.luminosity:g}/fb" if found.luminosity else "in sums of weights"
    yield f"{found.observable} of {name_of(found.pdg)} by {found._how}; pairs {unit}\n"
    sigma, columns = found.sigma, [("pairs", found.pairs.value)]
    for name, quantity in ("sigma/pb", sigma), ("multiplicity", found.multiplicity):
        if quantity or name == "sigma/pb":
            own = quantity or found.pairs
            columns += [(name, own.value)] * bool(quantity) + [("stat", own.error)]
            columns += [("syst", own.systematic)] * bool(own.shifts)
    filled = [i for i, row in enumerate(found.pairs.value) if row.any()]
    for i in filled:
        yield "\n" + "".join(
            f"{low:.4g} < {name} < {high:.4g}  " for name, (low, high) in found.cells[i].items()
        )
        yield (
            "\n" * bool(found.cells[i])
            + f"{'from':>8}{'to':>8}"
            + "".join(f"{name:>13}" for name, _ in columns)
            + "\n"
        )
        for j, (low, high) in enumerate(zip(found.edges, found.edges[1:], strict=False)):
            values = ((own[i, j], 2 if name in ("stat", "syst") else 5) for name, own in columns)
            row = "".join(
                f"{value:13.{digits}g}" if math.isfinite(value) else f"{'-':>13}" for value, digits in values
            )
            yield f"{low:8.4g}{high:8.4g}{row}\n"
    if empty := len(found.cells) - len(filled):
        yield f"\n{empty} cells have no pairs.\n"
