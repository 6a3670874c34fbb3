"""Spin asymmetries of q*, and the φ_h moments beside them, from a result's histograms.

In each bin the rate is taken as U (1 + Σ A_k f_k), with the functions f of `pairs.modulations`. Then the
moments b_k = Σ w f_k and M_kl = Σ w f_k f_l obey b = M A, whatever the acceptance, if it is the same in all spin states.
"""

import math
from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from qstar_coffea.errors import QstarError, UsageError
from qstar_coffea.histograms.reduction import reduced
from qstar_coffea.histograms.spin import STATES, name_of
from qstar_coffea.pairs.modulations import BEAMS, MOMENTUM
from qstar_coffea.settings import variables
from qstar_coffea.settings.textfiles import unknown
from qstar_coffea.tallies.systematics import total_error
from qstar_coffea.tallies.totals import Totals

COLUMNS = ("name", "variable", "low", "high", "value", "error", "projected_error", "pairs", "note")

FEWEST_EVENTS = 20
SHORTEST_LEVER_ARM = 0.05
"""The least standard deviation of ε in a bin at which the Sivers and Collins terms of q* are separated."""


class _Sums(NamedTuple):
    """The three matrices of `histograms.spin`. Row 0 belongs to the function 1."""

    moments: np.ndarray
    variance: np.ndarray
    counting_variance: np.ndarray

    @classmethod
    def of(cls, cell: np.ndarray, size: int) -> "_Sums":
        matrices, (i, j) = np.zeros((3, size, size)), np.triu_indices(size)
        matrices[:, i, j] = matrices[:, j, i] = cell["value"][0], cell["variance"][0], cell["value"][1]
        return cls(*matrices)


def _solve(sums: _Sums, places: dict[str, int]) -> dict[str, dict[str, Any]]:
    """The joint estimate of these modulations, by name, with the errors of the sample and of its luminosity."""
    pairs, rows = sums.moments[0, 0], list(places.values())
    if not (pairs > 0 and pairs**2 >= FEWEST_EVENTS * sums.variance[0, 0]):
        return {name: {"note": f"fewer than {FEWEST_EVENTS} effective events"} for name in places}
    block = np.ix_(rows, rows)
    scale = np.sqrt(abs(np.diag(sums.moments)[rows]))
    scale = np.where(scale > 0, scale, 1.0)
    normalised = sums.moments[block] / np.outer(scale, scale)
    inverse = np.linalg.pinv(normalised, rcond=1e-9, hermitian=True)
    determined = np.diag(inverse @ normalised) > 1 - 1e-6
    inverse /= np.outer(scale, scale)
    with np.errstate(invalid="ignore"):
        errors, projected = (np.sqrt(np.diag(inverse @ matrix[block] @ inverse)) for matrix in sums[1:])
    values = inverse @ sums.moments[0, rows]
    return {
        name: {"value": values[i], "error": errors[i], "projected_error": projected[i]}
        if determined[i]
        else {"note": "these pairs do not tell it from the other modulations"}
        for i, name in enumerate(places)
    }


def _q_star_estimates(sums: _Sums, places: dict[str, int]) -> dict[str, dict[str, Any]]:
    """UT_cos as one number, and then again as sivers + ε collins."""
    found = _solve(sums, {name: place for name, place in places.items() if name != "collins"})
    if "collins" not in places:
        return found
    apart, plain, with_epsilon = _solve(sums, places), places["UT_cos"], places["collins"]
    found |= {"sivers": apart["UT_cos"], "collins": apart["collins"]}
    if "value" in found["UT_cos"]:
        mean, square = sums.moments[[plain, with_epsilon], with_epsilon] / sums.moments[plain, plain]
        spread = math.sqrt(max(square - mean**2, 0))
        if spread < SHORTEST_LEVER_ARM:
            note = f"the lever arm is too short: ε = {mean:.3f} with a spread of {spread:.3f}"
            found["sivers"] = found["collins"] = {"note": note}
    return found


def _rows(
    result: Totals, observable: str, by: str | None, choices: dict[str, Any], scales: dict[str, float]
) -> Iterator[dict[str, Any]]:
    """The observable's rows, without the modulations that the beams' polarisations do not give at all."""
    whole, names = result._sums(name_of(observable)), BEAMS[observable]
    everywhere = reduced(whole, ("over", "product"), {key: choices[key] for key in ("pdg", "level")})
    squares = np.diag(_Sums.of(np.asarray(everywhere.view()), len(names) + 1).moments)
    places = {name: place for place, name in enumerate(names, 1) if squares[place]}
    if not places:
        return
    kept = () if by is None else (_axis_name(by),)
    histogram = reduced(whole, (*kept, "over", "product"), choices)
    cells = np.asarray(histogram.view()).reshape(-1, *everywhere.shape)
    edges = histogram.axes[0].edges if kept else (np.nan, np.nan)
    variable = MOMENTUM[observable] if by == "abs_q_star" else by or "all"
    for cell, low, high in zip(cells, edges[:-1], edges[1:], strict=True):
        sums = _Sums.of(cell, len(names) + 1)
        for name, found in (_q_star_estimates if observable == "q_star" else _solve)(sums, places).items():
            lepton, nucleon = tuple(names.get(name, "UT"))
            scale = scales["luminosity"]
            scale *= 1.0 if lepton == "U" else scales["lepton"]
            scale *= 1.0 if nucleon == "U" else scales["nucleon"]
            row = {"name": f"{observable}_{name}", "variable": variable, "low": low, "high": high, "note": ""}
            projected = scale * found.get("projected_error", np.nan)
            yield row | found | {"pairs": sums.moments[0, 0], "projected_error": projected}


def _systematic(
    result: Totals, table: pd.DataFrame, by: str | None, choices: dict[str, Any], scales: dict[str, float]
) -> np.ndarray:
    """The error from the variations, for each row of the nominal table. NaN if one of them has no value there."""
    keys, shifts = list(zip(table["name"], table["low"].fillna(0), strict=True)), {}
    for name in result.variations:
        rows = (
            row
            for observable in BEAMS
            for row in _rows(result._varied(name), observable, by, choices, scales)
        )
        values = {(row["name"], np.nan_to_num(row["low"])): row.get("value", np.nan) for row in rows}
        shifts[name] = np.array([values.get(key, np.nan) for key in keys]) - table["value"].to_numpy(float)
    return np.asarray(total_error(shifts))


def _axis_name(variable: str) -> str:
    return "momentum" if variable == "abs_q_star" else variable


def _check_bins(result: Totals, by: str | None, bins: dict[str, float]) -> None:
    known = dict.fromkeys(["abs_q_star", *result.card.bins])
    for name in (*bins, *([] if by is None else [by])):
        if name not in known:
            raise UsageError(f"{unknown('binned variable', name, known)} ([bins] in the card adds more)")
    if by in bins:
        raise UsageError(f"{by} cannot be both the table's variable and fixed to one bin")
    axes = result.histogram(name_of("q_star")).axes if bins else {}
    for name, value in bins.items():
        low, *_, high = axes[_axis_name(name)].edges
        if not low <= value < high:
            raise UsageError(f"{name} = {value:g} lies outside its bins, {low:g} to {high:g}")


def _beam(result: Totals, axis: str, quantity: int) -> tuple[float, str | None]:
    """A beam's rms polarisation in the sample, and a warning if its two states are not equally frequent."""
    view = result.histogram(STATES).project(axis, "quantity").view()[::2]
    (down, up), total = view.value[:, 0], view.value[:, 0].sum()
    if not total > 0:
        return 0.0, None
    warning = (
        f"{up / total:.1%} of the polarised events have a positive {axis}. Unequal luminosities fake "
        "asymmetries: give the states equal luminosity with event weights."
    )
    uneven = (up - down) ** 2 > 25 * view.variance[:, 0].sum()
    return round(math.sqrt(view.value[:, quantity].sum() / total), 6), warning if uneven else None


def _notes(result: Totals, names: set[str]) -> Iterator[str]:
    if result.luminosity is None:
        yield "There are no projected errors, because the sample has no cross section."
    if result.card.spin.states == "columns" and "q_star_LL" in names:
        yield "LL assumes equal luminosity for parallel and antiparallel spins, which the events cannot show."
    if "q_star_collins" in names:
        yield (
            "q_star_collins includes pretzelosity. Its separation from q_star_sivers needs narrow bins and "
            "qT well below Q: any other dependence on y in a bin moves one term into the other."
        )


def asymmetries(
    result: Totals,
    by: str | None = "abs_q_star",
    *,
    level: str | None = None,
    pdg: int | None = None,
    luminosity: float | None = None,
    lepton_polarisation: float | None = None,
    nucleon_polarisation: float | None = None,
    **bins: float,
) -> pd.DataFrame:
    """A row for each asymmetry in each bin of `by`: abs_q_star, a variable of the card's [bins], or None for one bin.

    `level` is reco by default, or true if the result has no reco pairs. Further keywords, such as `x=0.1`, pick
    the bin that holds that value. The luminosity in 1/fb and the polarisations, by default the sample's own,
    change `projected_error` alone.

    Returns
    -------
    name
        Such as q_star_UT_cos or phi_h_sivers. Those that the beams or the input cannot give are left out.
    variable, low, high
        The bin. For abs_q_star, the phi_h rows are in qT. For None, they are "all", NaN and NaN.
    value, error
        The asymmetry for full polarisation, and the sample's statistical error. NaN if `note` gives a reason.
    systematic
        Only for a result with variations: their shifts of the value, added as in `Result.systematics`.
    projected_error
        The statistical error of an experiment. NaN if the sample has no cross section.
    pairs
        The pairs in the bin, at the result's luminosity if it has one.

    The table's `attrs` hold level, pdg, luminosity, both polarisations, and `notes` for its reader.
    """
    if not result.card.spin.flips:
        raise UsageError(
            'the result has no spin states; run with states = "random" or "columns" under [spin]'
        )
    _check_bins(result, by, bins)
    if luminosity is not None and not 0 < luminosity < math.inf:
        raise UsageError(f"the luminosity must be positive, not {luminosity:g}")
    counted = result._total("pairs")
    level = level or ("reco" if counted["reco"] else "true")
    if level in variables.LEVELS and not counted[level]:
        raise QstarError(f"the result has no {level} pairs")
    luminosity = result.luminosity and (luminosity or result.luminosity)
    attrs: dict[str, Any] = {"level": level, "pdg": pdg or result.card.hadrons.pdg[0]}
    choices = attrs | {_axis_name(name): value for name, value in bins.items()}
    scales = {"luminosity": math.sqrt(result.card.normalisation.luminosity / (luminosity or math.nan))}
    warnings = []
    for beam, wanted, (own, warning) in (
        ("lepton", lepton_polarisation, _beam(result, "helicity", 1)),
        ("nucleon", nucleon_polarisation, _beam(result, "spin", 2)),
    ):
        if wanted is not None and not 0 < wanted <= 1:
            raise UsageError(f"the {beam} polarisation must be above 0 and at most 1, not {wanted:g}")
        attrs[f"{beam}_polarisation"], scales[beam] = wanted or own, own / wanted if wanted else 1.0
        warnings += [warning] if warning else []
    rows = [row for observable in BEAMS for row in _rows(result, observable, by, choices, scales)]
    order = {name: i for i, name in enumerate(dict.fromkeys(row["name"] for row in rows))}
    table = pd.DataFrame(sorted(rows, key=lambda row: order[row["name"]]), columns=list(COLUMNS))
    if result.variations:
        table.insert(
            COLUMNS.index("error") + 1, "systematic", _systematic(result, table, by, choices, scales)
        )
    table.attrs = attrs | {"luminosity": luminosity, "notes": [*warnings, *_notes(result, set(order))]}
    return table
