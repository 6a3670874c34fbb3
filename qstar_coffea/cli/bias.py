"""`qstar bias`."""

import json
import signal
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import TYPE_CHECKING, Any

import click

from qstar_coffea.cli import _model, _shared
from qstar_coffea.errors import InputError, QstarError, UsageError

if TYPE_CHECKING:
    from qstar_coffea.studies.bias import Strengths

_EVENTS = 100_000


@contextmanager
def generating(events: int) -> Iterator[Callable[[int], object]]:
    """A progress bar. Meanwhile a batch system's SIGTERM acts as Ctrl-C, so that scratch files are removed."""
    from rich.console import Console
    from rich.progress import Progress

    before = signal.signal(signal.SIGTERM, signal.default_int_handler)
    try:
        with Progress(console=Console(stderr=True), transient=True) as bar:
            line = bar.add_task(f"Generating and analysing {events:,} events", total=events)
            yield lambda done: bar.update(line, completed=done)
    finally:
        signal.signal(signal.SIGTERM, before)


def _range_option(name: str, default: str) -> Any:
    text = f"With RESULT: the bin in {name}.  [default: {default}]"
    return click.option(f"--{name}", name, type=(float, float), metavar="LOW HIGH", help=text)


def _refuse(options: dict[str, Any], reason: str) -> None:
    for name, value in options.items():
        if value is not None:
            raise UsageError(f"--{name} {reason}")


@click.command("bias")
@click.argument("folder", metavar="[RESULT]", type=_shared.FOLDER, required=False)
@_range_option("x", "0.085 0.115")
@_range_option("z", "0.13 0.17")
@_range_option("Q2", "400 401")
@click.option("--hadron", type=_shared.SPECIES, help="With RESULT: pi+, say, or 211.  [default: its first]")
@click.option("-n", "--events", type=_shared.COUNT, help=f"Pythia events.  [default: {_EVENTS}]")
@click.option("--seed", type=click.IntRange(min=0), help="Pythia's seed.  [default: 1]")
@_shared.workers_option
@click.option(
    "--edges",
    callback=_model._edges,
    metavar="LIST",
    help="In GeV, as 0,0.5,1,2.  [default: 20 bins to 4 GeV, or to 0.4 Q if that is less]",
)
@click.option(
    "--n-eff", type=float, default=4.18e7, help="Pairs in the biased measurement.  [default: 4.18e7]"
)
@click.option("-o", "--output", type=_shared.FILE, help="A plot: .png, .pdf or .svg.")
@_model.json_option
def command(
    folder: Path | None,
    edges: list[float] | None,
    n_eff: float,
    output: Path | None,
    as_json: bool,
    **given: Any,
) -> None:
    """Find how miscalibration and uneven efficiency move the TMD widths.

    Without RESULT this generates Pythia events in the paper's bin. With the folder of a run with --skim it
    takes that run's pairs.
    """
    from qstar_coffea.results import Result
    from qstar_coffea.studies.bias import PAPER_BIN, pairs_in_bin, paper_pairs, strengths
    from qstar_coffea.theory.domain import TheoryError, bin_edges

    # These faults would otherwise show only after the events are made.
    if output and (output.suffix.lower() not in (".png", ".pdf", ".svg") or not output.parent.is_dir()):
        raise UsageError(
            f"{output}: the plot needs an existing folder, and a name ending in .png, .pdf or .svg"
        )
    if not 0 < n_eff < float("inf"):
        raise UsageError(f"--n-eff must be a positive number, not {n_eff:g}")
    try:
        checked = None if edges is None else bin_edges(edges)
    except TheoryError as error:
        raise UsageError(str(error)) from None

    pythia = {name: given.pop(name) for name in ("events", "seed", "workers")}
    if folder is None:
        _refuse(given, "needs a RESULT; without one the pairs are the paper's")
        events, seed = pythia["events"] or _EVENTS, 1 if pythia["seed"] is None else pythia["seed"]
        workers = pythia["workers"] or _shared.default_workers()
        with generating(events) as progress:
            pairs = paper_pairs(events, seed=seed, workers=workers, progress=progress)
        found = strengths(pairs, edges=checked, n_eff=n_eff)
    else:
        _refuse(pythia, "is for generating events, and has no use with a RESULT")
        result, ranges = Result.load(folder), {name: given[name] or PAPER_BIN[name] for name in PAPER_BIN}
        try:
            found = strengths(pairs_in_bin(result, pdg=given["hadron"], **ranges), edges=checked, n_eff=n_eff)
        except InputError:
            raise
        except QstarError as error:
            raise type(error)(f"{folder}: {error}") from None
    click.echo(json.dumps(found.to_dict(), allow_nan=False) if as_json else _table(found))
    if output:
        _plot(found, output)


def _plot(found: "Strengths", output: Path) -> None:
    from io import BytesIO

    from qstar_coffea.drawing import style
    from qstar_coffea.studies.plots import paper
    from qstar_coffea.tallies.folder import writing

    image = BytesIO()
    with style.styled():
        paper.bias(found).savefig(image, format=output.suffix[1:].lower())
    with writing(output):
        output.write_bytes(image.getvalue())


def _table(found: "Strengths") -> str:
    from qstar_coffea.kinematics.species import name_of
    from qstar_coffea.studies.bias.pairs import describe
    from qstar_coffea.studies.paper.table import plus_minus

    used = found.settings
    lines = [
        f"{used['pairs']:,} {used['level']} {name_of(used['pdg'])} pairs with {describe(used['bin'])}"
        + (f"; {used['undefined']:,} more are undefined, and left out" if used["undefined"] else ""),
        "d omega/dB in GeV^2, with the theory at x = {x:.3g}, z = {z:.3g}, Q = {Q:.3g} GeV".format(**used),
    ]
    for name, values in found.value.items():
        lines += ["", f"{name:20}" + "".join(f"{omega:>22}" for omega in _model.PARAMETERS)]
        for bias, value in values.items():
            cells = map(plus_minus, value, found.error[name][bias])
            lines.append(f"  {bias:18}" + "".join(f"{cell:>22}" for cell in cells))
    return "\n".join([*lines, "", "delta_p_e_flat_phi holds only for pairs with no cos(phi_h) modulation."])
