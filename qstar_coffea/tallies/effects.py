"""What each variation does to q* and to qT."""

import math
from functools import partial
from typing import Any

import pandas as pd

from qstar_coffea.histograms.signs import Signs
from qstar_coffea.tallies.figures import TMD_REGION
from qstar_coffea.tallies.totals import Totals

_FEWEST = 100
"""A bin with fewer effective pairs says little about a change of its content."""


def _largest_change(nominal: Totals, varied: Totals, spectrum: str, pdg: int) -> float:
    before, after = (totals.spectrum(spectrum, pdg=pdg) for totals in (nominal, varied))
    good = (before["high"] <= TMD_REGION + 1e-9) & (
        before["pairs"] > math.sqrt(_FEWEST) * before["pairs_error"]
    )
    return float((after["pairs"] / before["pairs"] - 1)[good].abs().max())


def _row(nominal: Totals, name: str, pdg: int) -> dict[str, Any]:
    varied = nominal._varied(name)
    before, after = (totals.counts("q_star", pdg=pdg).sum(flow=True).value for totals in (nominal, varied))
    row = {"variation": name, "pairs_change": after / before - 1 if before else math.nan}
    for observable, spectrum in ("q_star", "abs_q_star"), ("qT", "qT"):
        old, new = (t.resolution(observable, pdg=pdg, below=TMD_REGION).iloc[0] for t in (nominal, varied))
        row[f"{observable}_shift"], row[f"{observable}_width68"] = new["bias"] - old["bias"], new["width68"]
        row[f"{observable}_spectrum_change"] = _largest_change(nominal, varied, spectrum, pdg)
    (old, _), (new, error) = (
        Signs.asymmetry(partial(totals._reduced, pdg=pdg)) for totals in (nominal, varied)
    )
    return row | {"false_asymmetry": new - old, "false_asymmetry_error": error}


def effects(totals: Totals, pdg: int) -> pd.DataFrame:
    """As `Result.effects` describes it."""
    return pd.DataFrame([_row(totals, name, pdg) for name in totals.variations])


def all_effects(totals: Totals) -> list[dict[str, Any]]:
    """The rows for each set of beams and each species, with None for NaN."""
    return [
        {"beams": str(beams), "pdg": pdg}
        | {key: value if value == value else None for key, value in row.items()}
        for beams, part in totals.by_beams().items()
        for pdg in totals.card.hadrons.pdg
        for row in effects(part, pdg).to_dict("records")
    ]
