"""Absolute cross sections in the cells and bins of a card."""

from collections.abc import Mapping
from dataclasses import dataclass, fields
from itertools import pairwise, product
from typing import Any

import numpy as np

from qstar_coffea.errors import UsageError
from qstar_coffea.histograms.family import cell_axes, numeric_axis
from qstar_coffea.kinematics.species import charge_of, name_of
from qstar_coffea.results import Result
from qstar_coffea.settings.card import Card, CardLike
from qstar_coffea.settings.samples import MeanBeams
from qstar_coffea.settings.textfiles import unknown
from qstar_coffea.studies.cell import Cell, check_alike, own_cuts, point_inside, span_text
from qstar_coffea.studies.prediction import wording
from qstar_coffea.studies.prediction.analysis import Analysis, Span
from qstar_coffea.studies.prediction.integration import (
    Domain,
    Integral,
    Model,
    inclusive_cross_section,
    integrate,
)
from qstar_coffea.studies.prediction.spread import skimmed, tail_of
from qstar_coffea.studies.spectrum import REACH, checked_reach
from qstar_coffea.tallies.normalisation import PB_PER_FB
from qstar_coffea.theory import BSpaceTMDs, TheoryError
from qstar_coffea.theory.absolute import sidis
from qstar_coffea.theory.absolute.lhapdf import collinear_set
from qstar_coffea.theory.absolute.model import MAPTMD22
from qstar_coffea.theory.absolute.sets import CollinearSet
from qstar_coffea.theory.domain import Array, bin_edges

OBSERVABLES = ("abs_q_star", "qT", "PhT")
_NEUTRONS = {"p": 0.0, "d": 0.5, "n": 1.0}


@dataclass(frozen=True)
class PredictedCell:
    """Arrays have a value for each bin. What is not known is NaN."""

    bins: dict[str, Span]
    edges: Array
    sigma: Array
    """In pb."""
    uncertainty: Array
    """Of the theory, in pb, where it is `trusted`."""
    trusted: Array
    integration_error: Array
    multiplicity: Array
    """Pairs for each DIS event in the same x and Q²."""
    sigma_DIS: float
    omega: float
    """The mean factor that MAPTMD22's normalisation gave."""
    Q: float
    """The pairs' geometric mean."""
    tail: str
    """Pairs beyond the theory's reach are "cut away", from the "simulation", "missing" or "extrapolated"."""

    def __str__(self) -> str:
        return span_text(self.bins)

    def to_dict(self) -> dict[str, Any]:
        def plain(value: Any) -> Any:
            array = np.asarray(value)
            known = np.where(np.isfinite(array), array, np.array(None)) if array.dtype == float else array
            return known.tolist()

        values = {field.name: plain(getattr(self, field.name)) for field in fields(self)}
        return values | {"bins": {name: list(span) for name, span in self.bins.items()}}


@dataclass(frozen=True)
class Prediction:
    observable: str
    pdg: int
    cells: tuple[PredictedCell, ...]
    theory: str
    """A few words that name it."""
    toy: bool
    notes: tuple[str, ...]

    def to_dict(self) -> dict[str, Any]:
        """As strict JSON values: None for NaN."""
        return vars(self) | {"cells": [cell.to_dict() for cell in self.cells], "notes": list(self.notes)}


def predict(
    card: CardLike | Result,
    observable: str = "abs_q_star",
    *,
    pdf: Any = None,
    ff: Any = None,
    tmds: BSpaceTMDs | None = None,
    order: str = "NNLL",
    parameters: Mapping[str, float] | None = None,
    omega: bool = True,
    target: str = "p",
    pdg: int | None = None,
    bins: Mapping[str, float] | None = None,
    leading_power: bool = False,
    reach: float = REACH,
    simulation: Result | None = None,
) -> Prediction:
    """The true-level cross section in each bin of a spectrum, for each cell of the card's [bins].

    Args:
        card: A card with [beams], or a result, which gives its card and beams.
        pdf, ff: Each an LHAPDF folder, name or object, a callable (flavour, x, Q), or "toy".
        tmds: In place of the sets and the model. A `pdf` beside them serves the multiplicity alone.
        parameters: Any of MAPTMD22's, in place of the central fit's.
        omega: Whether to apply MAPTMD22's normalisation.
        target: "p", "d" or "n". Cross sections are per nucleon.
        bins: A value inside the wanted bin, for any variables of the card's [bins].
        reach: The qT/Q up to which the theory goes into q*.
        simulation: A result with a skim, whose pairs beyond that are added.
    """
    result, card = (card, card.card) if isinstance(card, Result) else (None, Card.load(card))
    beams, pdg, notes = _beams(card, result), pdg or card.hadrons.pdg[0], own_cuts(result) if result else []
    for kind, name, known in ("observable", observable, OBSERVABLES), ("target", target, _NEUTRONS):
        if name not in known:
            raise UsageError(unknown(kind, name, known))
    if observable not in card.spectra:
        raise UsageError(f"{observable} needs a binning in the card's [spectra]")
    checked_reach(reach)
    if simulation is not None:
        check_alike(card, beams, simulation, observable)
    try:
        edges = bin_edges(numeric_axis(card.spectra[observable], observable).edges)
        pdfs = None if pdf is None else collinear_set(pdf, "pdf").with_neutrons(_NEUTRONS[target])
        if tmds is not None and ff is None and not parameters:
            model = Model(sidis.Given(tmds))
        elif tmds is None and pdfs is not None and ff is not None:
            ffs = _of_species(collinear_set(ff, "ff"), pdg, notes)
            theory = sidis.Matched(pdfs, ffs, order, _parameters(parameters))
            model = Model(theory, Domain(pdfs, ffs), theory.omega if omega else None)
        else:
            raise UsageError("a prediction needs either pdf and ff, or tmds without ff and parameters")
        toy = any(source is not None and source.toy for source in model.domain)
        uncertainty = (
            wording.UNCERTAINTY if tmds is None and not toy and (omega or order == "NLL") else np.nan
        )
        cells, outside, inclusive = [], 0.0, {}
        for ranges in _cells(card, observable, bins or {}):
            analysis = Analysis.of(card, beams, pdg, ranges, leading_power)
            found = integrate(analysis, model, observable, edges, reach)
            if found.tail == "missing" and (tail := _tail(simulation, pdg, ranges, edges, reach)) is not None:
                found = found._replace(sigma=found.sigma + tail, tail="simulation")
            if (key := repr(analysis.inclusive())) not in inclusive:
                inclusive[key] = inclusive_cross_section(analysis, pdfs) if pdfs else np.nan
            peak = wording.PEAK * found.Q * (found.z if observable == "PhT" else 1)
            cells.append(_cell(ranges, edges, found, inclusive[key], peak, uncertainty))
            outside = max(outside, found.outside_grid)
    except TheoryError as error:
        raise UsageError(str(error)) from None
    name = wording.theory_name(model.theory, omega, toy, leading_power)
    first = f"{name_of(pdg)}{f' from {target}' * (tmds is None)} at {beams}: {name}."
    notes += wording.on_theory(model.theory, toy) + wording.on_cells(cells, reach, outside)
    return Prediction(observable, pdg, tuple(cells), name, toy, (first, *notes))


def _cell(
    ranges: dict[str, Span], edges: Array, found: Integral, sigma_DIS: float, peak: float, uncertainty: float
) -> PredictedCell:
    trusted = (edges[1:] <= peak) & (found.sigma > 0)
    return PredictedCell(
        bins=ranges,
        edges=edges,
        sigma=found.sigma,
        uncertainty=np.where(trusted, uncertainty * found.sigma, np.nan),
        trusted=trusted,
        integration_error=found.error,
        multiplicity=found.sigma / (sigma_DIS or np.nan),
        sigma_DIS=sigma_DIS,
        omega=found.omega,
        Q=found.Q,
        tail=found.tail,
    )


def _beams(card: Card, result: Result | None) -> MeanBeams:
    if result is not None:
        result.luminosity  # noqa: B018, which refuses datasets with different beams
        return next(iter(result.by_beams()))
    if card.beams is None:
        raise UsageError(
            "a prediction needs beams: give the card a [beams] table, or use --beams or --result"
        )
    beams = card.beams.vectors()
    lepton, hadron = ((p.px, p.py, p.pz, p.mass) for p in (beams.lepton, beams.hadron))
    return MeanBeams(lepton, hadron, card.beams.lepton_pdg)


def _parameters(parameters: Mapping[str, float] | None) -> MAPTMD22:
    for name in (parameters or {}).keys() - MAPTMD22._fields:
        raise UsageError(unknown("parameter", name, MAPTMD22._fields))
    return MAPTMD22(**parameters or {})


def _of_species(ff: CollinearSet, pdg: int, notes: list[str]) -> CollinearSet:
    """No key of a set tells its hadron reliably, but the quarks that it favours over their antiquarks do."""
    z, Q = np.clip(0.5, *ff.x_range), np.clip(2.0, *ff.Q_range)
    d, u, s = (float(ff.xfxQ(q, z, Q) - ff.xfxQ(-q, z, Q)) for q in (1, 2, 3))
    if abs(u) <= 1e-3 * abs(ff.xfxQ(2, z, Q)):
        notes.append(
            f"The set {ff.name} is the same for u and ū, as a sum of both charges would be. It is used as it is."
        )
        return ff
    kind = 321 if abs(s) > abs(d) else 2212 if d * u > 0 else 211
    if kind != abs(pdg) and max(abs(d), abs(s)) > 0.05 * abs(u):
        notes.append(f"The set {ff.name} looks like one for {name_of(kind)}, and NOT for {name_of(pdg)}.")
    if u * charge_of(np.array([pdg]))[0] > 0:
        return ff
    notes.append(f"The set {ff.name} is for the opposite charge, so its quarks and antiquarks are swapped.")
    return ff.conjugated()


def _cells(card: Card, observable: str, chosen: Mapping[str, float]) -> list[dict[str, Span]]:
    spans = {axis.name: list(pairwise(map(float, axis.edges))) for axis in cell_axes(card, but=observable)}
    for name, value in chosen.items():
        if name not in spans:
            raise UsageError(unknown("binned variable", name, spans) if spans else "the card has no [bins]")
        spans[name] = [(low, high) for low, high in spans[name] if low <= value < high]
        if not spans[name]:
            raise UsageError(f"{name} = {value:g} is in none of the bins")
    return [dict(zip(spans, cell, strict=True)) for cell in product(*spans.values())]


def _tail(
    simulation: Result | None, pdg: int, ranges: dict[str, Span], edges: Array, reach: float
) -> Array | None:
    """In pb for each bin."""
    if simulation is None or not simulation.luminosity:
        return None
    pairs = skimmed(Cell.of(simulation, pdg, point_inside(ranges)), "true", reach)
    if pairs is None:
        return None
    return tail_of(pairs, "abs_q_star", edges)[1:-1] / (simulation.luminosity * PB_PER_FB)
