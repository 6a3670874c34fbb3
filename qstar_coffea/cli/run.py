"""`qstar run`"""

import tomllib
from contextlib import ExitStack, suppress
from pathlib import Path
from typing import Any

import click

from qstar_coffea.cli import _shared


def _batch_options(context: click.Context, _: Any, given: tuple[str, ...]) -> dict[str, Any]:
    options: dict[str, Any] = {}
    for option in given:
        key, equals, value = option.partition("=")
        if not equals:
            raise click.BadParameter(f"{option!r} is not KEY=VALUE")
        options[key] = value
        with suppress(tomllib.TOMLDecodeError):
            parsed = tomllib.loads(f"value = {value}")["value"]
            options[key] = parsed if isinstance(parsed, int | float | list | dict | str) else value
    return options


@click.command()
@click.argument("inputs", metavar="INPUT...", nargs=-1, required=True)
@click.option("-o", "--output", type=_shared.FOLDER, required=True, help="The result folder.")
@_shared.card_option
@click.option("--hadron", type=int, multiple=True, metavar="PDG", help="In place of the card's; repeatable.")
@click.option("--no-cuts", is_flag=True, help="Apply no kinematic or acceptance cut.")
@click.option("--skim", is_flag=True, help="Also write a Parquet row for each selected pair.")
@_shared.workers_option
@click.option("--scheduler", metavar="ADDRESS", help="Run on an existing dask cluster.")
@click.option(
    "--batch", type=click.Choice(["slurm", "htcondor"]), help="Start --workers batch jobs as the cluster."
)
@click.option(
    "--batch-option",
    multiple=True,
    metavar="KEY=VALUE",
    callback=_batch_options,
    help="An argument of the dask-jobqueue cluster, such as queue=short. Repeat for more.",
)
@click.option("--show-job-script", is_flag=True, help="Print the batch job's script, and stop.")
@click.option("--chunk-size", type=click.IntRange(min=1), help="Events in a chunk.  [default: 25000]")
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
    from qstar_coffea.settings.card import Card

    settings = Card.load(card)
    if hadron:
        settings = settings.changed("--hadron", hadrons={"pdg": hadron})
    if no_cuts:
        settings = settings.without_cuts()
    from qstar_coffea.execution.running import CHUNK_SIZE, run

    with ExitStack() as stack:
        client: Any = scheduler
        if batch:
            from qstar_coffea.execution.clusters import batch_cluster, submit

            cluster = stack.enter_context(batch_cluster(batch, batch_option))
            if show_job_script:
                click.echo(cluster.job_script())
                return
            client = stack.enter_context(submit(cluster, workers or 10))
        workers = workers or _shared.default_workers()
        flags |= {"chunk_size": chunk_size or CHUNK_SIZE, "progress": True}
        result = run(inputs, output, card=settings, workers=workers, scheduler=client, **flags)
    _shared.finish(result, output)
