"""`unfold`: from two results to corrected spectra."""

from collections.abc import Iterator, Mapping
from itertools import pairwise, product

import numpy as np

from qstar_coffea.errors import QstarError, UsageError
from qstar_coffea.histograms.family import Axes, place
from qstar_coffea.results import Result
from qstar_coffea.settings.textfiles import unknown
from qstar_coffea.studies.unfolding import checks, stored
from qstar_coffea.studies.unfolding.covariance import Solution, covariance
from qstar_coffea.studies.unfolding.methods import (
    FEW,
    MOST_MAGNIFICATION,
    Bayes,
    Inversion,
    Singular,
    over,
    similar,
)
from qstar_coffea.studies.unfolding.stored import Space
from qstar_coffea.studies.unfolding.unfolded import Corrected, Unfolded

METHODS = ("auto", "inversion", "bayes")
PRIOR = "prior"
_MOST_SLOPES = 1.5e8
"""Bins asked for times bins unfolded. Several matrices of that size are held."""


def _chosen_slots(axes: Axes, bins: Mapping[str, float]) -> dict[str, np.ndarray]:
    """On each axis, the slot of each bin of the result. The last axis varies fastest."""
    ranges = {axis.name: np.arange(1, axis.size + 1) for axis in axes}
    cells = {axis.name: axis for axis in axes[:-1]}
    for name, value in bins.items():
        if name not in cells:
            raise UsageError(f"{unknown('binned variable', name, cells)} ([bins] in the card adds more)")
        low, high = cells[name].edges[[0, -1]]
        if not low <= value < high:
            raise UsageError(f"{name} = {value} is outside the bins, {low:g} to {high:g}")
        ranges[name] = np.array([cells[name].index(value) + 1])
    grids = np.meshgrid(*ranges.values(), indexing="ij")
    return {name: grid.reshape(-1, axes[-1].size) for name, grid in zip(ranges, grids, strict=True)}


def _solved(
    space: Space, data: Result, simulation: Result, method: str, iterations: int | None
) -> tuple[Solution, list[str]]:
    response, counts, notes = space.response(simulation), space.counts(data, "reco"), []
    if method != "bayes":
        try:
            inversion = Inversion(response)
            factor = inversion.magnification(space.inner)
            fault = (
                f"Inversion magnifies the errors {factor:.3g} times" if factor > MOST_MAGNIFICATION else ""
            )
        except Singular:
            if method == "inversion":
                raise QstarError(
                    "the response is singular: some true bins cannot be told apart once they are reconstructed. "
                    "Use wider bins, or the method bayes"
                ) from None
            fault = "The response is singular"
        if method == "inversion" or not fault:
            return Solution(inversion, counts), [
                f"{fault}; wider bins, or the method bayes, avoid that."
            ] * bool(fault)
        notes.append(f"{fault}, so the {'pairs' if space.pdg else 'DIS events'} are unfolded by iteration.")
    return Solution(
        Bayes(response, iterations) if iterations else Bayes.converged(response, counts), counts
    ), notes


def _check_enough(space: Space, data: Result, simulation: Result, index: np.ndarray) -> None:
    response, own = space.response(simulation), index[index >= 0]
    if not response.matrix.count_nonzero():
        raise QstarError(
            "the response is empty: no reconstructed pair of the simulation is linked to a true one"
        )
    seen = abs(space.counts(data, "reco").value[own])
    matched = over(response.matrix.sum(axis=1) ** 2, response.squares.sum(axis=1))
    if (share := over(seen[matched[own] < FEW].sum(), seen.sum())) > 0.5:
        raise QstarError(
            f"the response is too sparse: {share:.0%} of the data lie in bins with fewer than {FEW} simulated "
            "pairs. Simulate more events, or use fewer bins"
        )


def _varied(
    space: Space, nominal: Solution, data: Result, simulation: Result
) -> Iterator[tuple[str, np.ndarray]]:
    """The values under each variation. One that both have changes the simulation alone, or it would cancel."""
    method, unknown = nominal.method, 0 * nominal.values
    for name in simulation.variations:
        varied = simulation._varied(name)
        if space.has_response(varied):
            try:
                yield name, Solution(similar(method, space.response(varied)), nominal.data).values
            except Singular:
                yield name, unknown * np.nan
        else:  # each row of the response scales as its reconstructed bin does
            reco = space.counts(varied, "reco").value
            rho = np.where(reco > 0, over(nominal.data.value, reco), nominal.rho)
            yield name, space.counts(varied, "true").value * method.ratios(rho) + unknown
    for name in data.variations:
        if name not in simulation.variations:
            yield name, Solution(method, space.counts(data._varied(name), "reco")).values


def _picked(values: np.ndarray, index: np.ndarray) -> np.ndarray:
    """0 for a bin that is empty in data and simulation."""
    return np.append(values, 0.0)[index]


def _versions(
    spaces: list[Space], solutions: list[Solution], index: list[np.ndarray], data: Result, simulation: Result
) -> dict[str | None, list[np.ndarray]]:
    """The pairs and then the DIS events of each bin of the result, for each variation. None is the nominal one."""
    versions: dict[str | None, list[np.ndarray]] = {}
    prior = PRIOR + "_" * (PRIOR in simulation.variations + data.variations)
    for space, solution, own in zip(spaces, solutions, index, strict=True):
        method = solution.method
        found: dict[str | None, np.ndarray] = {None: solution.values}
        found.update(_varied(space, solution, data, simulation))
        if any(isinstance(other.method, Bayes) for other in solutions):
            bias = method.bias(solution.rho) if isinstance(method, Bayes) else 0.0
            found[prior] = solution.values + method.response.true.value * bias
        for name, values in found.items():
            versions.setdefault(name, []).append(_picked(values, own))
    return versions


def _corrected(values: Mapping[str | None, np.ndarray], filled: np.ndarray, matrix: np.ndarray) -> Corrected:
    shifts = {name: own - values[None] for name, own in values.items() if name is not None}
    return Corrected(values[None], shifts, filled, matrix)


def _multiplicity(
    versions: Mapping[str | None, list[np.ndarray]], filled: np.ndarray, whose: np.ndarray, joint: np.ndarray
) -> Corrected:
    """`joint` is the covariance of the filled bins and then of the DIS events; `whose` are each bin's events in it."""
    ratios = {
        name: pairs / np.where(events > 0, events, np.nan) for name, (pairs, events) in versions.items()
    }
    own = np.flatnonzero(np.isfinite(ratios[None].ravel()[filled]))
    ratio, events = (values.ravel()[filled[own]] for values in (ratios[None], versions[None][1]))
    for _ in range(2):
        joint = ((joint[own] - ratio[:, None] * joint[whose[own]]) / events[:, None]).T
    return _corrected(ratios, filled[own], joint)


def _notes(solution: Solution, index: np.ndarray, pairs: Corrected) -> Iterator[str]:
    method, own = solution.method, index[index >= 0]
    defined = np.isfinite(solution.values[own])
    if lacking := np.count_nonzero(~defined):
        yield f"{lacking} of {index.size} bins have no value: the simulation is too sparse there, or finds no pair."
    if thin := np.count_nonzero(method.thin[own] & defined & (solution.values[own] != 0)):
        yield (
            f"In {thin} of {index.size} bins the response is sparse, with fewer than {FEW} simulated pairs that stay "
            "there. Their values lean on the simulation's spectrum, and their errors are rough."
        )
    if lost := np.count_nonzero(np.isnan(pairs.systematic) & np.isfinite(pairs.value)):
        yield f"{lost} bins have no systematic error, since a variation's response is too sparse or singular."
    pulls = over(abs(_picked(solution.shape_effect() * ~method.thin, index)), pairs.error)
    if (largest := pulls.max()) > 1:
        yield (
            "The spectra of data and simulation differ so much that their shapes within a bin matter, by roughly "
            f"{largest:.1f} statistical errors or more. Reweight the simulation towards the result, or use finer bins."
        )
    if isinstance(method, Bayes):
        pulls = over(abs(next(reversed(pairs.shifts.values()))), pairs.error)
        yield (
            f"After {method.iterations} iterations the result leans towards the simulation's spectrum. The systematic "
            f"'{PRIOR}' estimates that bias, which reaches {np.nanmax(pulls):.2f} statistical errors."
        )
        if sunk := np.count_nonzero(method.sunk(solution.rho)[own] > 1):
            yield f"The iteration drives {sunk} bins towards 0, where its errors are rough; use wider bins."
        if negative := np.count_nonzero(solution.data.value < 0):
            yield f"The data's weights add up to less than 0 in {negative} bins, which the iteration takes as empty."


def unfold(
    data: Result,
    simulation: Result,
    observable: str = "abs_q_star",
    *,
    pdg: int | None = None,
    bins: Mapping[str, float] | None = None,
    method: str = "auto",
    iterations: int | None = None,
    luminosity: float | None = None,
) -> Unfolded:
    """Correct the data's reconstructed spectrum, in every cell, for resolution, efficiency and fakes.

    Parameters
    ----------
    data, simulation
        Results with the same cuts and bins. The data need no truth.
    bins
        Give only the cells that hold these values, as `{"x": 0.1}`. All are unfolded together in any case.
    method
        "inversion", "bayes", or "auto": inversion unless that magnifies the errors more than ten times.
    iterations
        Of the method "bayes", which they imply. By default, until the refolded result stops improving.
    luminosity
        In 1/fb, for data that have no cross section.
    """
    if method not in METHODS:
        raise UsageError(unknown("method", method, METHODS))
    if iterations is not None and (iterations < 1 or method == "inversion"):
        raise UsageError("iterations must be at least 1, and belong to the method bayes")
    pdg = pdg or data.card.hadrons.pdg[0]
    simulation = checks.with_beams_of(data, simulation)
    inherited = list(checks.compare(data, simulation, observable, pdg))
    if luminosity is not None and (data.luminosity or not 0 < luminosity < np.inf):
        raise UsageError("a luminosity must be positive, and is for data that have no cross section")

    spaces = [Space.of_pairs(data.card, observable, pdg, data, simulation)]
    axes, slots = spaces[0].axes, _chosen_slots(spaces[0].axes, bins or {})
    if not (reason := checks.why_no_events(data, simulation, observable)):
        spaces.append(Space.of_events(data.card, data, simulation))
    index = [space.index(place(space.axes, **slots) + 0 * slots[observable]) for space in spaces]
    _check_enough(spaces[0], data, simulation, index[0])
    solved = [_solved(spaces[0], data, simulation, "bayes" if iterations else method, iterations)]
    solved += [_solved(space, data, simulation, "auto", None) for space in spaces[1:]]
    solutions, notes = [solution for solution, _ in solved], [note for _, own in solved for note in own]

    versions = _versions(spaces, solutions, index, data, simulation)
    simulated = _picked(solutions[0].method.response.true.variance, index[0]) > 0
    filled = np.flatnonzero(simulated & np.isfinite(versions[None][0]))
    if len(filled) * len(spaces[0].used) > _MOST_SLOPES:
        raise UsageError(
            f"{len(filled):,} bins are too many for one covariance; choose cells with --bin, or bins="
        )
    wanted = [index[0].ravel()[filled], *(np.arange(len(space.used)) for space in spaces[1:])]
    joint = covariance(solutions, wanted, stored.products(data, spaces), stored.products(simulation, spaces))
    k, multiplicity = len(filled), None
    pairs = _corrected({name: own[0] for name, own in versions.items()}, filled, joint[:k, :k])
    notes += _notes(solutions[0], index[0], pairs)
    if reason:
        notes.append(f"There are no multiplicities: {reason}.")
    else:
        multiplicity = _multiplicity(versions, filled, k + index[1].ravel()[filled], joint)
        notes += checks.event_notes(data)
        if empty := np.count_nonzero(~(versions[None][1][:, 0] > 0)):
            notes.append(f"{empty} of {len(index[0])} cells have no DIS events, and so no multiplicity.")
    if simulation.variations and not spaces[0].has_response(simulation._varied(simulation.variations[0])):
        notes.append(
            "With so many bins the variations keep no response of their own. Each scales the nominal one as it "
            "scales the simulation's spectra, which is right as far as the data resemble those."
        )
    spans = [
        [list(pairwise(axis.edges.tolist()))[i - 1] for i in np.unique(slots[axis.name])]
        for axis in axes[:-1]
    ]
    return Unfolded(
        observable=observable,
        pdg=pdg,
        edges=np.array(axes[-1].edges),
        cells=[dict(zip(slots, cell, strict=False)) for cell in product(*spans)],
        pairs=pairs,
        multiplicity=multiplicity,
        luminosity=data.luminosity or luminosity,
        method=solutions[0].method.name,
        iterations=solutions[0].method.iterations,
        notes=notes + inherited,
    )
