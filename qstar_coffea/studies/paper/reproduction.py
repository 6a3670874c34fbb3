"""From no input to a folder with the paper's figures and table."""

import json
import shutil
import tempfile
from collections.abc import Callable
from os import PathLike
from pathlib import Path

from qstar_coffea import __version__
from qstar_coffea.errors import import_extra
from qstar_coffea.execution import run
from qstar_coffea.simulation import generate
from qstar_coffea.studies.bias import paper_pairs, strengths
from qstar_coffea.studies.bias.pairs import OBSERVABLES
from qstar_coffea.studies.paper import rows
from qstar_coffea.studies.paper.table import markdown
from qstar_coffea.studies.plots.paper import write_figures
from qstar_coffea.studies.sensitivity import Reweighting
from qstar_coffea.tallies.folder import staged
from qstar_coffea.tallies.storage import PAIRS
from qstar_coffea.theory import Templates

EVENTS = {"full": (500_000, 300_000), "quick": (40_000, 50_000)}
"""In the main sample, and in the narrow bin's."""

_POSTERIORS = 8


def reproduce(
    output: str | PathLike[str],
    *,
    quick: bool = False,
    seed: int = 1,
    workers: int = 1,
    overwrite: bool = False,
    progress: Callable[[int], object] = lambda done: None,
) -> str:
    """Do what `qstar paper` does, and return the table as text. `progress` gets the events generated so far.

    `output` becomes the main sample's result folder, with paper.json, paper.md, bias.json and figures/ added.
    """
    import_extra("pythia8mc", "sim")
    main, narrow = EVENTS["quick" if quick else "full"]
    with staged(Path(output), overwrite) as new, tempfile.TemporaryDirectory(prefix="qstar-") as scratch:
        file = Path(scratch, "main.root")
        record = generate(file, main, seed=seed, compact=True, workers=workers, progress=progress)
        card = {"reconstruction": {"source": "none"}, "selection": {"acceptance": False}}
        uncut = run(file, Path(scratch, "uncut"), card=card, skim=True, report=False)
        smeared = run(file, new, card={"tracker": {"seed": seed}}, skim=True, report=False)
        table = [
            *rows.yields(uncut, record["cross_section_error_pb"] / record["cross_section_pb"]),
            *rows.resolutions(smeared),
        ]
        shutil.rmtree(new / PAIRS)

        pairs = paper_pairs(narrow, seed=seed, workers=workers, progress=lambda done: progress(main + done))
        biases, seeds = strengths(pairs), range(seed * _POSTERIORS, (seed + 1) * _POSTERIORS)
        posteriors = {
            templates.observable: [Reweighting(templates, seed=each).posterior() for each in seeds]
            for templates in map(Templates, OBSERVABLES)
        }
        table += [*rows.narrow_bin(pairs), *rows.sensitivities(posteriors), *rows.electron_scale(biases)]

        write_figures(
            new / "figures", smeared, {name: found[0] for name, found in posteriors.items()}, biases
        )
        text = (
            f"arXiv:2209.11211 against qstar_coffea {__version__} with Pythia {record['versions']['pythia']}, "
            f"seed {seed}.\nThe main sample has {main:,} events. The narrow bin has {len(pairs.table):,} pions "
            f"from {narrow:,} events.\nResolutions are for backward electrons and central pions. "
            f"Errors are statistical.\n\n{markdown(table)}\n"
        )
        (new / "paper.md").write_text(text, "utf-8")
        for name, content in ("paper", [row.to_dict() for row in table]), ("bias", biases.to_dict()):
            (new / f"{name}.json").write_text(json.dumps(content, indent=1, allow_nan=False), "utf-8")
    return text
