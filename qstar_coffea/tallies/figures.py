"""A result's headline figures: yields, the regions' shares, and the gain in resolution."""

import math
from collections.abc import Iterator
from itertools import product
from typing import Any

from qstar_coffea.settings import variables
from qstar_coffea.tallies.totals import Totals

TMD_REGION = 2.0
"""The gain is quoted for true values below this many GeV."""


def _number(value: float) -> float | None:
    return float(value) if math.isfinite(value) else None


def _gain(pairs: str, rival: str, q_star: Any, other: Any) -> dict[str, Any]:
    """The two resolutions and their ratio, from rows of resolution tables."""
    return {"pairs": pairs, "against": rival} | {
        width: {
            "q_star": _number(q_star[width]),
            "rival": _number(other[width]),
            "gain": _number(other[width] / q_star[width]) if q_star[width] > 0 else None,
        }
        for width in ("rms", "width68")
    }


def _gains(result: Totals, pdg: int, electron: str, hadron: str) -> Iterator[dict[str, Any]]:
    """q* against qT in the fullest region and in all, and against the best method for each rival."""
    for pairs, e, h in ((f"{electron} e, {hadron} h", electron, hadron), ("all", None, None)):
        q_star, qT = (
            result.resolution(name, electron=e, hadron=h, pdg=pdg, below=TMD_REGION).iloc[0]
            for name in ("q_star", "qT")
        )
        if q_star["entries"]:
            yield _gain(pairs, "qT", q_star, qT)
    q_star = result.compare("q_star", pdg=pdg, below=TMD_REGION).iloc[0]
    for variable in ("qT", "sin_phi_h_qT"):
        # The angular method is no rival: its photon lies in the hadron's direction, so both are q* again.
        rivals = (
            result.compare(variable, pdg=pdg, below=TMD_REGION)
            .set_index("method")
            .drop("angular")
            .dropna(subset="width68")
        )
        if len(rivals):
            best = rivals["width68"].idxmin()
            yield _gain("all, best method", variables.by_method(variable, best), q_star, rivals.loc[best])


def _species_figures(result: Totals, pdg: int) -> dict[str, Any]:
    by_level = {
        level: result._reduced("regions", ("electron", "hadron"), pdg, level=level)
        for level in variables.LEVELS
    }
    totals = {level: histogram.sum() for level, histogram in by_level.items()}
    figures: dict[str, Any] = {
        "pdg": pdg,
        "luminosity": result.luminosity,
        "yield": {level: total.value for level, total in totals.items()},
        "yield_error": {level: math.sqrt(total.variance) for level, total in totals.items()},
        "shares": {},
        "resolution": [],
    }
    if totals["true"].value <= 0:
        return figures
    shares = {
        (e, h): by_level["true"][e, h].value / totals["true"].value
        for e, h in product(variables.REGIONS, repeat=2)
    }
    figures["shares"] = {f"{e} e, {h} h": share for (e, h), share in shares.items()}
    figures["resolution"] = list(_gains(result, pdg, *max(shares, key=shares.__getitem__)))
    return figures


def figures(result: Totals) -> list[dict[str, Any]]:
    """For each set of beams and each species: the yields, the regions' shares and the resolution gain."""
    return [
        {"beams": str(beams), "datasets": part.datasets} | _species_figures(part, pdg)
        for beams, part in result.by_beams().items()
        for pdg in result.card.hadrons.pdg
    ]
