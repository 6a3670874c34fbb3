"""A fit of one cell of a result through the forward model."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from qstar_coffea.errors import UsageError
from qstar_coffea.studies.cell import Cell
from qstar_coffea.studies.fit import Fit, fit
from qstar_coffea.studies.prediction import spread
from qstar_coffea.studies.prediction.analysis import Analysis
from qstar_coffea.studies.prediction.templates import CellSpectrum, CellTemplates
from qstar_coffea.studies.prediction.wording import on_tail
from qstar_coffea.studies.spectrum import HISTOGRAMS, Spectrum, checked_reach
from qstar_coffea.theory import TheoryError


class Forward:
    """`cell` tells where the pairs are, and the true pairs of `simulation` give the tail. `size` is the data's."""

    def __init__(
        self,
        cell: Cell,
        simulation: Cell,
        observable: str,
        *,
        reach: float,
        at: Mapping[str, float] | None,
        size: float,
    ) -> None:
        try:
            self.analysis = Analysis.of(
                cell.result.card, next(iter(cell.result.by_beams())), cell.pdg, cell.ranges
            )
        except UsageError as error:
            raise UsageError(f"{error}. --leading-power fits without any cut") from None
        self.reach, level = checked_reach(reach), "true" if cell.has("true") else "reco"
        pairs, marginals = spread.skimmed(cell, level, reach), spread.marginals(cell, level)
        means = {name: marginal.mean for name, marginal in marginals.items()}
        self.point, where = cell.point(at, means)
        count = spread.points_for(size)
        if pairs is not None and not pairs["tail"].all():
            self.spread = spread.from_pairs(pairs[~pairs["tail"]], count)
        else:
            self.spread = (
                spread.from_marginals(marginals, count)
                if marginals
                else spread.guessed(cell, level, self.point["z"], count)
            )

        born, self.tail, self._simulated = self.spread.born, "cut away", None
        if np.any(self.analysis.largest_qT(born) > reach * born.Q * (1 + 1e-9)):
            same = simulation is cell and level == "true"
            pairs = pairs if same else spread.skimmed(simulation, "true", reach)
            self._simulated = None if pairs is None or pairs["tail"].all() else pairs
            self.tail = "missing" if self._simulated is None else "simulation"
        # By default bins are fitted up to `end`. A bin of qT must not lack its tail.
        self.end, on_end = reach * self.point["Q"], ""
        self.end_in_words = f"{reach:g} Q"
        if self._simulated is not None:
            share = np.average(self._simulated["tail"], weights=self._simulated["scaled_weight"])
            on_end = f" It is {share:.1%} of the true pairs there, and is taken as exact."
        elif observable == "qT" and self.tail == "missing":
            self.end, self.end_in_words = reach * np.quantile(born.Q, 0.001), f"{reach:g} of the lowest Q"
            on_end = f" For qT that matters only above {self.end:.3g} GeV."
        self.notes = [
            f"The widths are those at {where}, and vary across the cell as in MAPTMD22.",
            self.spread.sentence,
            on_tail(self.tail, reach) + on_end,
            "The kinematics and the cuts are exact, and φ_h is flat. The errors are statistical alone.",
        ]

    def fit(self, spectrum: Spectrum, **settings: Any) -> tuple[Spectrum, Fit]:
        try:
            point, tail = spectrum.templates(settings.get("model", "gaussian")), None
        except TheoryError as error:
            raise UsageError(str(error)) from None
        if (pairs := self._simulated) is not None:
            within = pairs["scaled_weight"][~pairs["tail"]].sum()
            tail = spread.tail_of(pairs, HISTOGRAMS[spectrum.observable], point.edges) / within
        templates = CellTemplates(point, self.analysis, self.spread, self.reach, tail)
        whole = CellSpectrum(**vars(spectrum), cell=templates)
        first = fit(whole, **settings)
        if not abs(first.mean[2] - point.defaults.omega3) > first.std[2]:
            return whole, first
        whole = replace(whole, cell=templates.normalised(first.mean, settings.get("alpha")))
        return whole, fit(whole, **settings)
