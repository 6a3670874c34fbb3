"""A result's cross sections in the cells of a prediction."""

from typing import NamedTuple

import numpy as np

from qstar_coffea.errors import UsageError
from qstar_coffea.results import Result
from qstar_coffea.studies.cell import point_inside
from qstar_coffea.studies.prediction.predicting import Prediction
from qstar_coffea.studies.unfolding import unfold
from qstar_coffea.tallies.by_event import spectrum_variances
from qstar_coffea.tallies.normalisation import PB_PER_FB
from qstar_coffea.theory.domain import Array


class Measured(NamedTuple):
    """In pb, by cell and bin."""

    label: str
    sigma: Array
    error: Array
    notes: tuple[str, ...] = ()


def measured(
    prediction: Prediction, result: Result, simulation: Result | None = None, luminosity: float | None = None
) -> Measured:
    """The result's true spectra, or its reconstructed ones unfolded with a simulation.

    `luminosity`, in 1/fb, is for a result that has no cross section.
    """
    if bool(result.luminosity) == (luminosity is not None):
        raise UsageError(
            "the result has a cross section, so it takes no luminosity"
            if result.luminosity
            else "the result has no cross section; give its luminosity (--luminosity)"
        )
    name, pdg, cells = prediction.observable, prediction.pdg, [cell.bins for cell in prediction.cells]
    if simulation is not None:
        common = {key: span for key, span in cells[0].items() if all(cell[key] == span for cell in cells)}
        found = unfold(result, simulation, name, pdg=pdg, bins=point_inside(common), luminosity=luminosity)
        assert found.sigma is not None
        error = np.hypot(found.sigma.error, np.nan_to_num(found.sigma.systematic))
        return Measured("unfolded", found.sigma.value, error, tuple(found.notes))
    if not result.summary["pairs"]["true"]:
        raise UsageError("the result has no true pairs; give a simulation to unfold it with")
    per_pb, values, variances = (result.luminosity or luminosity or 0) * PB_PER_FB, [], []
    for bins in map(point_inside, cells):
        counts, by_event = (
            result.counts(name, "true", pdg=pdg, **bins),
            spectrum_variances(result, name, "true", pdg, **bins),
        )
        values.append(counts.values())
        variances.append(counts.variances() if by_event is None else by_event)
    return Measured("true", np.array(values) / per_pb, np.sqrt(variances) / per_pb)
