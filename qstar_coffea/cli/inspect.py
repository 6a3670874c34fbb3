"""`qstar inspect`"""

import json
import textwrap
from pathlib import Path
from typing import Any

import click

from qstar_coffea.cli import _shared
from qstar_coffea.cli._storage import storage_option

SHOWN = 12


@click.command()
@click.argument("file")
@_shared.card_option
@storage_option
@click.option("--all", "show_all", is_flag=True, help="List every collection and weight.")
@click.option("--json", "as_json", is_flag=True, help="Print JSON.")
def command(
    file: str, card: Path | None, show_all: bool, as_json: bool, storage_options: dict[str, Any]
) -> None:
    """Say what an event file holds, and whether a run would work.

    Exits with 1 if the file cannot be read.
    """
    from qstar_coffea.execution.inspection import inspect_file
    from qstar_coffea.settings.card import Card

    facts = inspect_file(file, Card.load(card), storage_options)
    if as_json:
        click.echo(json.dumps(facts))
        return
    names = facts["collections"]
    if not show_all and len(names) > SHOWN:
        usual = [
            name
            for name in names
            if name.startswith(("MCParticles", "Reconstructed", "Scattered", "Inclusive"))
        ]
        shown = sorted(usual, key=len)[:SHOWN] or names[:SHOWN]
        names = [*shown, f"and {len(names) - len(shown)} more (--all)"]
    weights = [repr(name) for name in facts["weight_names"]]
    if not show_all and len(weights) > SHOWN:
        weights[SHOWN // 2 : -SHOWN // 2] = [f"{len(weights) - SHOWN} more (--all)"]
    sigma, doubt = facts["cross_section"], facts["cross_section_doubt"]
    lines = {
        "file": facts["file"],
        "format": facts["format"],
        "events": f"{facts['events']:,}",
        "beams": facts["beams"] or "none stored",
        "cross section": f"{sigma:.6g} pb" + f"; not usable: {doubt}" * bool(doubt)
        if sigma
        else "none stored",
        "weights": facts["weights"],
        "weight names": textwrap.fill(", ".join(weights), 80),
        "collections": textwrap.fill(", ".join(names), 80),
        "warnings": " ".join(facts["warnings"]),
    }
    if trial := facts.get("trial"):
        source = {"file": "the file's", "smear": "smeared", "none": "none"}[trial["reconstruction"]]
        pairs = f"{trial['pairs']['true']} true and {trial['pairs']['reco']} reco pairs"
        lines["a run"] = (
            f"would work: {pairs} in the first {trial['events']} events (reconstruction: {source})"
        )
        lines["its notes"] = "\n".join(trial["notes"])
    else:
        lines["a run"] = f"would fail: {facts['reason']}"
    click.echo(
        "\n".join(f"{name:15}{text}".replace("\n", "\n" + 15 * " ") for name, text in lines.items() if text)
    )
