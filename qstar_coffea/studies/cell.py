"""One species in one bin of a result: which pairs are in it, and the point that stands for it."""

import math
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from qstar_coffea.errors import UsageError
from qstar_coffea.histograms.family import cell_axes
from qstar_coffea.kinematics import species
from qstar_coffea.results import Result
from qstar_coffea.settings import variables
from qstar_coffea.settings.card import Card
from qstar_coffea.settings.samples import MeanBeams
from qstar_coffea.settings.textfiles import unknown
from qstar_coffea.theory.maptmd22 import PAPER_Z

_POINT = ("x", "z", "Q")
ONE_POINT = "One point stands for all these pairs, however wide their range: {}."


@dataclass(frozen=True)
class Cell:
    """`bins` holds a value inside the wanted bin, for variables of the card's [bins]."""

    result: Result
    pdg: int
    bins: dict[str, float]

    @classmethod
    def of(cls, result: Result, pdg: int | None, bins: Mapping[str, float] | None) -> "Cell":
        """A card with a single bin needs no choice."""
        known = result.card.hadrons.pdg
        if pdg is not None and pdg not in known:
            raise UsageError(unknown("species", str(pdg), map(str, known)))
        edges, chosen = bin_edges(result), dict(bins or {})
        for name, value in chosen.items():
            if not edges:
                raise UsageError(f"cannot choose a bin of {name}: the result's card has no [bins]")
            if name not in edges:
                raise UsageError(unknown("binned variable", name, edges))
            if not edges[name][0] <= value < edges[name][-1]:
                span = f"{edges[name][0]:g} to {edges[name][-1]:g}"
                raise UsageError(f"{name} = {value:g} is in none of the bins, which run from {span}")
        rest = [name for name in edges if name not in chosen]
        if several := [name for name in rest if len(edges[name]) > 2]:
            if chosen:
                raise UsageError(f"choose a bin of {' and '.join(several)} too")
            rest = []
        return cls(result, pdg or known[0], chosen | {name: float(edges[name].mean()) for name in rest})

    @property
    def ranges(self) -> dict[str, tuple[float, float]]:
        ranges = {}
        for name, edges in bin_edges(self.result).items():
            if name in self.bins:
                i = np.searchsorted(edges, self.bins[name], side="right")
                ranges[name] = float(edges[i - 1]), float(edges[i])
        return ranges

    def __str__(self) -> str:
        angular = " (angular)" if self.ranges and self.result.card.selection.method == "angular" else ""
        return f"{species.name_of(self.pdg)}, {span_text(self.ranges)}{angular}"

    def has(self, level: str) -> bool:
        return bool(self.result.summary["pairs"][level])

    def _column(self, name: str) -> str:
        return variables.by_method(name, self.result.card.selection.method)

    def pairs(self, *names: str) -> pd.DataFrame:
        """These variables from the skim. `true_selected` and `reco_selected` also ask for the bin."""
        stored = *variables.SKIMMED, *self.result.card.output.skim_variables
        wanted = [*names, *map(self._column, self.bins)]
        if missing := [name for name in wanted if name not in stored]:
            raise UsageError(f"the skim lacks {', '.join(missing)}; add to the card's output.skim_variables")
        columns = [f"{level}_{name}" for level in variables.LEVELS for name in ("selected", *wanted)]
        table = self.result.pairs(["pdg", *columns])
        for level in variables.LEVELS:
            inside = table[f"{level}_selected"] & (table["pdg"] == self.pdg)
            for name, (low, high) in self.ranges.items():
                inside &= table[f"{level}_{self._column(name)}"].between(low, high, inclusive="left")
            table[f"{level}_selected"] = inside
        return table[table["true_selected"] | table["reco_selected"]]

    def point(
        self, given: Mapping[str, float] | None = None, means: Mapping[str, float] | None = None
    ) -> tuple[dict[str, Any], str]:
        """The x, z and Q that stand for the cell, and where they come from. `means` are of x, z and Q², if known."""
        found = {name: (float(value), "as given") for name, value in (given or {}).items()}
        for name in found.keys() - _POINT:
            raise UsageError(unknown("coordinate", name, _POINT))
        for name in _POINT:
            if name not in found:
                variable = "Q2" if name == "Q" else name
                value, origin = (means[variable], "mean") if means else self._typical(variable)
                found[name] = math.sqrt(value) if name == "Q" else value, origin
        parts = [
            f"{name} = {found[name][0]:.3g}{' GeV' * (name == 'Q')} ({found[name][1]})" for name in _POINT
        ]
        return {name: found[name][0] for name in _POINT}, ", ".join(parts)

    def _typical(self, name: str) -> tuple[float, str]:
        """A geometric mean, since evolution and the widths go with logarithms and powers."""
        level = "true" if self.has("true") else "reco"
        try:
            table = self.pairs(self._column(name))
        except UsageError:  # no skim, or one without these variables
            pass
        else:
            values = table[f"{level}_{self._column(name)}"]
            good = table[f"{level}_selected"] & (values > 0)
            if (weights := table["scaled_weight"][good]).sum() > 0:
                return math.exp(np.average(np.log(values[good]), weights=weights)), "skim mean"
        low, high = self.limits(name)
        if name == "z":
            if not low:
                return min(PAPER_Z, high / 2), "a guess, for want of a skim or a lower limit"
            return math.sqrt(low * min(high, 1)), f"centre of {low:g} to {min(high, 1):g}"
        logs, weights = self.coverage(name, level)
        return math.exp(np.average(logs, weights=weights)), "coverage mean"

    def limits(self, name: str) -> tuple[float, float]:
        """What the cuts and the bin leave of a variable, or of its angular form."""
        spans = [(0.0, math.inf)]
        for alias in name, f"{name}_star":
            spans.append(self.ranges.get(alias, spans[0]))
            if cut := self.result.card.cuts.get(alias):
                spans.append((cut.min or 0.0, cut.max or math.inf))
        return max(low for low, _ in spans), min(high for _, high in spans)

    def coverage(self, name: str, level: str) -> tuple[np.ndarray, np.ndarray]:
        """Logarithms of x or Q² and their weights, from the part of the x-Q² histogram within the limits."""
        coverage = self.result.histogram("coverage")[{"pdg": self.pdg * 1j, "level": level}]
        logs = {axis.name: np.log(np.clip(axis.edges, *self.limits(axis.name))) for axis in coverage.axes}
        cells = coverage.values() * np.outer(np.diff(logs["x"]), np.diff(logs["Q2"]))
        if not cells.sum() > 0:
            raise UsageError(f"no pairs to take {name} from ({self})")
        centres = (logs[name][:-1] + logs[name][1:]) / 2
        return centres, cells.sum(axis=1 if name == "x" else 0)


def span_text(ranges: Mapping[str, tuple[float, float]]) -> str:
    return ", ".join(f"{a:g} < {name} < {b:g}" for name, (a, b) in ranges.items()) or "all selected pairs"


def point_inside(ranges: Mapping[str, tuple[float, float]]) -> dict[str, Any]:
    return {name: (low + high) / 2 for name, (low, high) in ranges.items()}


def check_alike(card: Card, beams: MeanBeams, simulation: Result, spectrum: str) -> None:
    """Refuse a simulation that was not analysed like the data."""
    shared = ("cuts", "the order of bins", "bins", "selection", "hadrons.identify", "hadrons.origin")
    differences = simulation.card.differences(card)
    if keys := [key for key in differences if key.startswith((*shared, f"spectra.{spectrum}"))]:
        raise UsageError(f"the simulation's card differs in {', '.join(keys)}")
    if not beams.same_as(theirs := next(iter(simulation.by_beams()))):
        raise UsageError(f"the beams are {beams}, but the simulation's are {theirs}")


def own_cuts(result: Result) -> list[str]:
    """Refuse a processor's own cuts on pairs, which no card shows, and give a note for those on events."""
    steps = dict.fromkeys(
        step for level in variables.LEVELS for step in result.summary["cutflow"].get(level, ())
    )
    pairs, events = (
        [repr(step.removeprefix(start)) for step in steps if step.startswith(start)]
        for start in ("pairs passing ", "events passing ")
    )
    if pairs:
        raise UsageError(
            f"the model cannot follow the processor's own cut {', '.join(pairs)}; put it in the card"
        )
    return [f"The model does not know the processor's own selection {', '.join(events)}."] * bool(events)


def bin_edges(result: Result) -> dict[str, np.ndarray]:
    """The edges of each variable in the card's [bins]."""
    return {axis.name: axis.edges for axis in cell_axes(result.card, but="abs_q_star")}
