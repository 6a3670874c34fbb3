"""A result's headline figures: yields, the regions' shares, and the gain in resolution."""

import math
from collections.abc import Iterator
from itertools import product
from typing import Any

from qstar_coffea.settings import variables
from qstar_coffea.tallies import findings
from qstar_coffea.tallies.by_event import yield_variance
from qstar_coffea.tallies.totals import Totals

TMD_REGION = 2.0
"""The gain is quoted for true values below this many GeV."""
BEST_METHOD = "all, best method"


def _number(value: float) -> float | None:
    return float(value) if math.isfinite(value) else None


def _gain(q_star: Any, rivals: dict[str, Any], width: str, meaningful: bool) -> dict[str, Any]:
    """q*, the sharpest rival and their ratio by one measure of width, from rows of resolution tables."""
    against = min(rivals, key=lambda name: (math.isnan(rivals[name][width]), rivals[name][width]))
    ours, theirs = q_star[width], rivals[against][width]
    gain = _number(theirs / ours) if meaningful and ours > 0 else None
    return {"q_star": _number(ours), "rival": _number(theirs), "gain": gain, "against": against}


def _rows(result: Totals, pdg: int, electron: str, hadron: str) -> Iterator[tuple[str, Any, dict[str, Any]]]:
    """q* with qT in the fullest region and in all, and with every method for each rival."""
    for pairs, e, h in ((f"{electron} e, {hadron} h", electron, hadron), ("all", None, None)):
        q_star, qT = (
            result.resolution(name, electron=e, hadron=h, pdg=pdg, below=TMD_REGION).iloc[0]
            for name in ("q_star", "qT")
        )
        if q_star["entries"]:
            yield pairs, q_star, {"qT": qT}
    q_star = result.compare("q_star", pdg=pdg, below=TMD_REGION).iloc[0]
    for variable in ("qT", "sin_phi_h_qT"):
        # The angular method is no rival: its photon lies in the hadron's direction, so both are q* again.
        table = result.compare(variable, pdg=pdg, below=TMD_REGION).set_index("method").drop("angular")
        if table["width68"].notna().any():
            yield (
                BEST_METHOD,
                q_star,
                {variables.by_method(variable, str(m)): row for m, row in table.iterrows()},
            )


def _gains(result: Totals, pdg: int, electron: str, hadron: str) -> Iterator[dict[str, Any]]:
    """The rows of the resolution table, each with the number of its pairs that are not what they seem."""
    checks = findings.checks_of(result._tallies.values())
    meaningful = not any(findings.has_exact_angles(tally.checks) for tally in result._tallies.values())
    for pairs, q_star, rivals in _rows(result, pdg, electron, hadron):
        widths = {width: _gain(q_star, rivals, width, meaningful) for width in ("rms", "width68")}
        counts = {what: int(checks[findings.key(pdg, pairs, what)]) for what in findings.SUSPECTS}
        suspects = {"suspects": counts} if any(counts.values()) else {}
        yield {"pairs": pairs, "against": widths["width68"]["against"]} | widths | suspects


def _species_figures(result: Totals, pdg: int) -> dict[str, Any]:
    by_level = {
        level: result._reduced("regions", ("electron", "hadron"), pdg, level=level)
        for level in variables.LEVELS
    }
    totals = {level: histogram.sum() for level, histogram in by_level.items()}
    by_event = {level: yield_variance(result, level, pdg) for level in totals}
    variances = {level: totals[level].variance if own is None else own for level, own in by_event.items()}
    figures: dict[str, Any] = {
        "pdg": pdg,
        "luminosity": result.luminosity,
        "yield": {level: total.value for level, total in totals.items()},
        "yield_error": {level: math.sqrt(variances[level]) for level in totals},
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
    figures["resolution"] = rows = list(_gains(result, pdg, *max(shares, key=shares.__getitem__)))
    if counts := next((row.get("suspects") for row in rows if row["pairs"] == "all"), None):
        figures["notes"] = [
            "Among all its pairs: " + ", ".join(f"{what}: {n:,}" for what, n in counts.items()) + "."
        ]
    return figures


def figures(result: Totals) -> list[dict[str, Any]]:
    """For each set of beams and each species: the yields, the regions' shares and the resolution gain."""
    return [
        {"beams": str(beams), "datasets": part.datasets} | _species_figures(part, pdg)
        for beams, part in result.by_beams().items()
        for pdg in result.card.hadrons.pdg
    ]
