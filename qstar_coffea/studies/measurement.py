"""From a result's histograms to a fitted spectrum."""

from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np

from qstar_coffea.errors import UsageError
from qstar_coffea.results import Result
from qstar_coffea.settings.textfiles import unknown
from qstar_coffea.settings.variables import LEVELS
from qstar_coffea.studies.cell import ONE_POINT, Cell, check_alike, own_cuts
from qstar_coffea.studies.fit import Fit, fit
from qstar_coffea.studies.prediction.fitting import Forward
from qstar_coffea.studies.spectrum import HISTOGRAMS, REACH, Spectrum, folding

__all__ = ["Measurement", "fit_result"]

# A simulation this many times the data's size adds 5% to the errors.
_AMPLE = 10
_LEADING_POWER = (
    "The errors are statistical alone. The theory is leading power and knows no cuts, "
    "which can bias a fit of q* by 10% or more."
)


class Measurement(NamedTuple):
    """A spectrum, its fit, and `notes` on each choice that was made on the way."""

    spectrum: Spectrum
    fit: Fit
    title: str
    notes: tuple[str, ...]


def fit_result(
    result: Result,
    observable: str = "q_star",
    *,
    level: str | None = None,
    pdg: int | None = None,
    bins: Mapping[str, float] | None = None,
    at: Mapping[str, float] | None = None,
    simulation: Result | None = None,
    below: float | None = None,
    leading_power: bool = False,
    reach: float = REACH,
    **settings: Any,
) -> Measurement:
    """Fit the |q*| or qT spectrum of one species and bin, with the errors of the sample's own size.

    Args:
        level: "reco" or "true". The default is "reco" if the result has it.
        bins: A value inside the wanted bin, for each variable of the card's [bins].
        at: Any of the x, z and Q to which the widths refer. The default is the mean of the pairs.
        simulation: The result that gives the response and the tail, if not this one.
        below: The end of the fitted range, in GeV. The default is Q/2, without the overflow.
        leading_power: Take the theory at that one point, with q* = −sin φ_h qT and no cuts.
        reach: The qT/Q at which the theory ends and the tail begins.
        settings: `prior`, `model` and `alpha`, as for `fit`.
    """
    if observable not in HISTOGRAMS:
        raise UsageError(unknown("observable", observable, HISTOGRAMS))
    name, data = HISTOGRAMS[observable], Cell.of(result, pdg, bins)
    level = level or ("reco" if data.has("reco") else "true")
    if level not in LEVELS:
        raise UsageError(unknown("level", level, LEVELS))
    histogram = result.counts(name, level, pdg=data.pdg, **data.bins)
    edges = histogram.axes[0].edges
    counts, variances = histogram.values(flow=True)[1:], histogram.variances(flow=True)[1:]
    if not counts.sum() > 0:
        raise UsageError(f"no {level} pairs with a value of {observable} ({data})")
    # Scaling to a luminosity adds no information: in units of the mean weight, counts are the sample's own.
    weight = variances.sum() / counts.sum()

    model = data if simulation is None else _matching(simulation, data, name, level)
    if leading_power and simulation is not None and level == "true":
        raise UsageError("at leading power the true level takes no simulation")
    title = f"{data}, {level} level"
    notes = [f"{title}: {counts.sum() / weight:,.0f} effective pairs."]
    if leading_power:
        forward, (point, where) = None, model.point(at)
        notes += [ONE_POINT.format(where), _LEADING_POWER]
        end, reason = REACH * point["Q"], "Q/2"
    else:
        cell = data if level == "true" else model
        forward = Forward(cell, model, observable, reach=reach, at=at, size=counts.sum() / weight)
        point, end, reason = forward.point, forward.end, forward.end_in_words
        notes += [*own_cuts(result), *forward.notes]
    if below is None:
        below = min(end, edges[-1])
        notes.append(f"Bins up to {below:.3g} GeV are fitted: the lower of {reason} and the last edge.")
    detector: dict[str, Any] = {}
    if level == "reco" and _has_response(model, name):
        detector, size = _detector(model, name, max(below, end))
        notes.append(_on_response(simulation is None, size * weight / counts.sum()))
    elif level == "reco":
        notes.append("The theory is NOT folded, as the result has no response; give a simulation's.")
    if skipped := len(result.summary["skipped"]):
        notes.append(f"The run skipped {skipped} pieces of its input.")
    spectrum = Spectrum(
        observable, edges=edges, counts=counts / weight, variances=variances / weight**2, **point | detector
    )
    if forward is None:
        return Measurement(spectrum, fit(spectrum, below=below, **settings), title, tuple(notes))
    return Measurement(*forward.fit(spectrum, below=below, **settings), title, tuple(notes))


def _has_response(model: Cell, name: str) -> bool:
    return name in model.result.card.resolution.response and all(map(model.has, LEVELS))


def _matching(simulation: Result, data: Cell, name: str, level: str) -> Cell:
    """The same species and bin of a simulation that was analysed like the data."""
    check_alike(data.result.card, next(iter(data.result.by_beams())), simulation, name)
    model = Cell.of(simulation, data.pdg, data.bins)
    if level == "reco" and not _has_response(model, name):
        raise UsageError(
            f"the simulation has no response: it needs both levels, and {name} in resolution.response"
        )
    return model


def _detector(model: Cell, name: str, reach: float) -> tuple[dict[str, Any], float]:
    """The response and purity for a `Spectrum`, and the effective number of pairs behind them.

    Pairs whose true bin ends beyond `reach` count as an impurity, since the theory cannot predict them.
    """
    response = model.result.response(name, pdg=model.pdg, **model.bins)
    true, reco = (model.result.counts(name, level, pdg=model.pdg, **model.bins) for level in LEVELS)
    matrix, edges = response.values(flow=True), response.axes[0].edges
    if not matrix.sum() > 0:
        raise UsageError(f"the response is empty: no pair is in this bin at both levels ({model})")
    total, weight = reco.sum(flow=True).value, reco.sum(flow=True).variance / reco.sum(flow=True).value
    # One more pair in each bin, which stays there, stands in where the simulation has none.
    true, reco = (h.values(flow=True) + weight * h.sum(flow=True).value / matrix.sum() for h in (true, reco))
    matrix = matrix + weight * np.eye(len(matrix))
    matrix[np.append(edges, np.inf) > reach * (1 + 1e-9)] = 0
    first = 0 if edges[0] > 0 else 1  # the underflow is a true bin too, unless it is empty by definition
    detector = folding(matrix[first:, 1:], true[first:], reco[1:])
    return detector | {"true_edges": np.append(0, edges)[first:]}, total / weight


def _on_response(own: bool, size: float) -> str:
    if own:
        return "The theory is folded through this result's own response, which hides any miscalibration and lowers chi2."
    sentence = "The theory is folded through the simulation's response."
    if size < _AMPLE:
        sentence += f" It has only {size:.2g} times the data's pairs, and the errors leave out its own."
    return sentence
