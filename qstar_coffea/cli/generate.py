"""`qstar generate`."""

from pathlib import Path
from typing import Any

import click

from qstar_coffea.cli import _shared


@click.command(context_settings={"show_default": True})
@click.option("-n", "--events", "n", type=_shared.COUNT, required=True, help="Number of events, such as 1e5.")
@click.option("-o", "--output", type=_shared.FOLDER, required=True, help="The ROOT file to write.")
@click.option("--seed", type=click.IntRange(min=0), default=1, help="Give each file of a sample its own.")
@click.option(
    "--beams", default="18x275", callback=_shared.parse_beams, help="Lepton and proton energies in GeV."
)
@click.option("--positron", is_flag=True, help="A positron beam.")
@click.option("--q2-min", default=16.0, help="Lowest Q² in GeV².")
@click.option("--q2-max", type=float, help="Highest Q² in GeV².")
@click.option("--crossing-angle", default=0.0, help="The proton beam's lean in x, in rad: -0.025 at ePIC.")
@click.option(
    "--divergence",
    is_flag=False,
    flag_value="eic",
    callback=_shared.parse_widths,
    metavar="[EX,EY,PX,PY]",
    help="Beam divergence: the EIC's, or rms angles in rad for the lepton and the proton.",
)
@click.option(
    "--momentum-spread",
    is_flag=False,
    flag_value="eic",
    callback=_shared.parse_widths,
    metavar="[E,P]",
    help="Beam momentum spread: the EIC's, or rms δp/p for the lepton and the proton.",
)
@click.option("--radiation", is_flag=True, help="QED radiation from the lepton.")
@click.option("--set", "pythia", multiple=True, metavar="NAME=VALUE", help="A Pythia setting; repeatable.")
@click.option("--compact", is_flag=True, help="Keep only beams and final state, with float32 momenta.")
@click.option("--reco", is_flag=True, help="Also write smeared tracks and truth links, as EICrecon does.")
@click.option("--card", type=_shared.FOLDER, help="A card whose [tracker] --reco uses.")
@click.option("--workers", type=click.IntRange(min=1), help="Processes.  [default: the cores, at most 4]")
@click.option("--overwrite", is_flag=True, help="Replace the file if it exists.")
def command(output: Path, n: int, workers: int | None, card: Path | None, **options: Any) -> None:
    """Simulate DIS events with Pythia 8, as an EDM4hep file."""
    from rich.console import Console
    from rich.progress import MofNCompleteColumn, Progress

    from qstar_coffea.simulation import generate

    if card:
        if not options["reco"]:
            raise click.UsageError("--card gives the tracker for --reco; add --reco")
        from qstar_coffea.settings.card import Card

        options["reco"] = Card.load(card).tracker
    columns = *Progress.get_default_columns(), MofNCompleteColumn()
    with Progress(*columns, console=Console(stderr=True), transient=True) as bar:
        task = bar.add_task("Generating", total=n)
        record = generate(
            output,
            n,
            workers=workers or min(_shared.default_workers(), 4),
            progress=lambda done: bar.update(task, completed=done),
            **options,
        )
    sigma, error = record["cross_section_pb"], record["cross_section_error_pb"]
    click.echo(f"Wrote {n:,} events to {output}. Cross section: {sigma:.6g} ± {error:.3g} pb")
