"""Spectra, resolutions and detector performance, as tables computed from histograms."""

from collections.abc import Mapping
from typing import Any

import hist
import numpy as np
import pandas as pd

from qstar_coffea.errors import UsageError
from qstar_coffea.results.widths import widths
from qstar_coffea.textfiles import unknown


def reduced(histogram: hist.Hist, keep: tuple[str, ...], choices: Mapping[str, Any]) -> hist.Hist:
    """The histogram on the axes `keep`. Any other axis is taken at its choice, or summed with its flow bins.

    A choice is a category, or a value inside the wanted bin. None is no choice.
    """
    axes = {axis.name: axis for axis in histogram.axes if axis.name not in keep}
    picks: dict[str, Any] = {}
    for name, value in choices.items():
        if value is None:
            continue
        if name not in axes:
            raise UsageError(
                f"cannot select by {name!r}: the axes are {', '.join(axes)}; [bins] in the card adds more"
            )
        if axes[name].traits.discrete and value not in list(axes[name]):
            raise UsageError(unknown(name, str(value), map(str, axes[name])))
        if not axes[name].traits.discrete and not axes[name].edges[0] <= value < axes[name].edges[-1]:
            raise UsageError(
                f"{name} = {value} is outside the bins, {axes[name].edges[0]:g} to {axes[name].edges[-1]:g}"
            )
        picks[name] = hist.loc(value)
    return histogram[picks].project(*keep)


def spectrum(histogram: hist.Hist, per_pb: float | None) -> pd.DataFrame:
    """Each bin's pairs, and dσ/dX in pb per unit of X, which is NaN without a luminosity."""
    edges, values, errors = histogram.axes[0].edges, histogram.values(), np.sqrt(histogram.variances())
    scale = 1 / (np.diff(edges) * (per_pb or np.nan))
    columns = {
        "pairs": values,
        "pairs_error": errors,
        "dsigma": values * scale,
        "dsigma_error": errors * scale,
    }
    return pd.DataFrame({"low": edges[:-1], "high": edges[1:]} | columns)


def resolution(residuals: hist.Hist, sums: hist.Hist, below: float | None) -> pd.DataFrame:
    """A row of widths for each bin of the true size, from 0 on; or one row for all the bins that end by `below`."""
    counts, powers = residuals.values(flow=True), np.asarray(sums.view(flow=True))
    edges = np.array([0.0, *residuals.axes["true"].edges, np.inf])
    spans = [(i, i + 1) for i in range(len(counts)) if edges[i + 1] > 0]
    if below is not None:
        spans = [(0, int(np.searchsorted(edges, below, side="right")) - 1)]
    rows = []
    for start, stop in spans:
        total = powers["value"][start:stop].sum(axis=0), powers["variance"][start:stop, 0].sum()
        found = widths(counts[start:stop].sum(axis=0), residuals.axes["residual"].edges, *total)
        rows.append({"low": edges[start], "high": edges[stop]} | found)
    return pd.DataFrame(rows)


def _fraction(part: np.ndarray, whole: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The weighted fraction of entries that `part` takes of `whole`, and its binomial error."""
    with np.errstate(all="ignore"):
        f = np.where(whole["value"] > 0, part["value"] / whole["value"], np.nan)
        variance = (1 - f) ** 2 * part["variance"] + f**2 * (whole["variance"] - part["variance"])
        return f, np.sqrt(np.maximum(variance, 0)) / whole["value"]


def performance(true: hist.Hist, reco: hist.Hist, matched: hist.Hist, staying: hist.Hist) -> pd.DataFrame:
    """Efficiency, purity and stability in each bin.

    `matched` is the response matrix of the pairs that pass at both levels, and `staying` that of those
    among them that also stay in their bin of the card's [bins].
    """
    found, diagonal = np.asarray(matched.project("true").view()), np.diagonal(np.asarray(staying.view()))
    edges = true.axes[0].edges
    table = {"low": edges[:-1], "high": edges[1:]}
    for name, part, whole in (
        ("efficiency", found, np.asarray(true.view())),
        ("purity", diagonal, np.asarray(reco.view())),
        ("stability", diagonal, found),
    ):
        table[name], table[f"{name}_error"] = _fraction(part, whole)
    return pd.DataFrame(table)
