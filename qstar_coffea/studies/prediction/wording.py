"""What a reader of a prediction must know."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from qstar_coffea.theory.absolute.sidis import Matched, Unpolarised

PEAK = 0.25
"""Bins are trusted up to this fraction of the cell's mean Q. At z = 0.5 the spectrum passes through 0 near 0.4 Q."""
UNCERTAINTY = 0.15
"""NNLL lies up to 14% below the order at which MAPTMD22 was fitted, and ART25 differs by up to 16%."""

_TAILS = {
    "cut away": "is cut away",
    "simulation": "is taken from the simulation",
    "missing": "is MISSING, though real events have one; cut on lam, or give a simulation with a skim",
    "extrapolated": "is the theory's own, extrapolated to where it does not hold",
}


def on_tail(tail: str, reach: float, where: str = "") -> str:
    return f"The tail beyond qT = {reach:g} Q{where} {_TAILS[tail]}."


def theory_name(theory: Unpolarised, omega: bool, toy: bool, leading_power: bool) -> str:
    name = "your TMDs"
    if isinstance(theory, Matched):
        sets = "TOY sets" if toy else f"{theory.pdf.name}, {theory.ff.name}"
        name = f"MAPTMD22 at {theory.order}{' without ω' * (not omega)}, {sets}"
    return name + ", leading power" * leading_power


def on_theory(theory: Unpolarised, toy: bool) -> list[str]:
    notes = ["A TOY set is made up, so these numbers are no prediction of nature."] * toy
    notes.append(
        f"Bins are trusted up to {PEAK:g} of a cell's mean Q. There is no fixed-order tail and no modulation in φ_h."
    )
    if isinstance(theory, Matched):
        notes.append(
            f"With real sets, at NNLL and with ω, trusted bins are good to some {UNCERTAINTY:.0%}: "
            "other orders and extractions differ by that much. The model was fitted to SIDIS below Q = 9 GeV."
        )
    return notes


def on_cells(cells: Sequence[Any], reach: float, outside: float) -> list[str]:
    filled, notes = [cell for cell in cells if cell.sigma.any()], []
    tails = [cell.tail for cell in filled]
    for tail in dict.fromkeys(tails):
        notes.append(on_tail(tail, reach, f" in {tails.count(tail)} cells" * (len(set(tails)) > 1)))
    if len(filled) < len(cells):
        notes.append(f"In {len(cells) - len(filled)} of {len(cells)} cells no pair can pass the cuts.")
    if outside:
        notes.append(
            f"A share of up to {outside:.0e} of a cell lies outside a set's grid, and is taken at its edge."
        )
    if rough := sum(np.any(cell.trusted & (cell.integration_error > 0.02 * cell.sigma)) for cell in filled):
        notes.append(f"In {rough} cells the integration is less precise than 2%; see integration_error.")
    if any(np.isnan(cell.sigma_DIS) for cell in filled):
        notes.append("There are no multiplicities: they need a PDF set, and x and Q² by the electron method.")
    return notes
