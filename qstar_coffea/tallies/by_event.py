"""Statistical errors that allow for the several pairs of one event.

A variance by event is Σ (Σ w)². The outer sum is over the events, and the inner one over an event's pairs in the bin.
"""

from typing import Any

import numpy as np

from qstar_coffea.histograms.unfolding.partners import partners_name

Totals = Any
"""`totals.Totals`, which uses this module."""


def holds(result: Totals, name: str) -> bool:
    """Whether every part of the result has this histogram. A variation or an earlier release may lack it."""
    return all(name in own for tally in result._tallies.values() for own in tally.histograms.values())


def spectrum_variances(
    result: Totals, variable: str | tuple[str, ...], level: str, pdg: int | None = None, **bins: float
) -> np.ndarray | None:
    """By event, for each bin of `counts` but the flow bins; None if the result lacks the information.

    Variables of [bins] may come before the spectrum's, and get an axis each.
    """
    *cells, variable = (variable,) if isinstance(variable, str) else variable
    if not holds(result, partners_name(variable)):
        return None
    names = variable, partners_name(variable)
    parts = (
        result._reduced(name, (*cells, variable), pdg, level=level, **bins).variances() for name in names
    )
    return np.maximum(sum(parts), 0)  # weights of both signs may cancel to a rounding error


def yield_variance(result: Totals, level: str, pdg: int | None = None) -> float | None:
    """By event, for all selected pairs; None if the result lacks the information."""
    if not holds(result, partners_name(None)):
        return None
    parts = (result._reduced(name, ("level",), pdg)[level] for name in ("regions", partners_name(None)))
    return max(float(sum(part.variance for part in parts)), 0.0)
