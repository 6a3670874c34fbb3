"""`qstar run`"""

from pathlib import Path
from typing import Any

import click

from qstar_coffea.cli import _shared
from qstar_coffea.cli._storage import parse_options, storage_option


@click.command()
@click.argument("inputs", metavar="INPUT...", nargs=-1, required=True)
@click.option("-o", "--output", type=_shared.FOLDER, required=True, help="The result folder.")
@_shared.card_option
@click.option(
    "--hadron",
    multiple=True,
    metavar="SPECIES",
    callback=_shared.parse_species,
    help="In place of the card's, such as pi+ or 211,-211.",
)
@click.option("--no-cuts", is_flag=True, help="Apply no kinematic or acceptance cut.")
@click.option("--skim", is_flag=True, help="Also write a Parquet row for each selected pair.")
@click.option(
    "--workers",
    type=_shared.COUNT,
    help="Local worker processes; 1 runs in this process.  [default: as many as the input repays, one per core at most]",
)
@click.option("--scheduler", metavar="ADDRESS", help="Run on an existing dask cluster.")
@click.option(
    "--batch", type=click.Choice(["slurm", "htcondor"]), help="Start --workers batch jobs as the cluster."
)
@click.option(
    "--batch-option",
    multiple=True,
    metavar="KEY=VALUE",
    callback=parse_options,
    help="An argument of the dask-jobqueue cluster, such as queue=short. Repeat for more.",
)
@click.option("--show-job-script", is_flag=True, help="Print the batch job's script, and stop.")
@storage_option
@click.option("--chunk-size", type=_shared.COUNT, help="Events in a chunk.  [default: 25000]")
@click.option("--skip-bad-files", is_flag=True, help="Go on past unreadable input, list it, and exit with 3.")
@click.option("--resume", is_flag=True, help="Redo only what an earlier run into this folder left missing.")
@_shared.overwrite_option
@_shared.report_option
def command(
    inputs: tuple[str, ...],
    output: Path,
    card: Path | None,
    hadron: tuple[int, ...],
    no_cuts: bool,
    workers: int | None,
    scheduler: str | None,
    batch: str | None,
    batch_option: dict[str, Any],
    show_job_script: bool,
    chunk_size: int | None,
    **flags: Any,
) -> None:
    """Fill q* spectra and resolutions from event files.

    INPUT is a file, a URL, a folder, a glob, a text list of these, or a coffea fileset in JSON or YAML.
    """
    if scheduler and (batch or workers):
        raise click.UsageError("--scheduler brings its own workers; leave out --workers and --batch")
    if not batch and (batch_option or show_job_script):
        raise click.UsageError("--batch-option and --show-job-script need --batch")
    cluster: Any = scheduler
    if batch:
        from qstar_coffea.execution.batch import Batch

        cluster = Batch(batch, workers or 10, batch_option)
        if show_job_script:
            click.echo(cluster.script())
            return
        cluster.check()
    from qstar_coffea.settings.card import Card

    settings = Card.load(card)
    if hadron:
        settings = settings.changed("--hadron", hadrons={"pdg": hadron})
    if no_cuts:
        settings = settings.without_cuts()
    from qstar_coffea.execution.running import CHUNK_SIZE, run

    flags |= {"chunk_size": chunk_size or CHUNK_SIZE, "progress": True}
    _shared.finish(run(inputs, output, card=settings, workers=workers, scheduler=cluster, **flags), output)
