"""Whether a simulation can correct some data, and whether both have counted their DIS events."""

from collections.abc import Iterator

import numpy as np

from qstar_coffea.errors import UsageError
from qstar_coffea.histograms.unfolding import inclusive
from qstar_coffea.histograms.unfolding.products import products_name
from qstar_coffea.kinematics.species import name_of
from qstar_coffea.results import Result
from qstar_coffea.settings import variables
from qstar_coffea.settings.textfiles import unknown
from qstar_coffea.tallies.by_event import holds

_HARMLESS = (
    *("beams", "columns", "normalisation", "output", "resolution", "spectra", "variations"),
    *("hadrons.pdg", "tracker.seed", "reconstruction.source", "events.weight", "the order of cuts"),
)
_DOUBTFUL = ("electron", "reconstruction", "spin", "tracker", "hadrons.identify")
"""Settings that data and simulation may need to differ in. Any other decides what is counted."""


def _among(key: str, tables: tuple[str, ...]) -> bool:
    return any(key == table or key.startswith(f"{table}.") for table in tables)


def _check_has(role: str, result: Result, observable: str, pdg: int) -> None:
    card = result.card
    if len(result.by_beams()) > 1:
        raise UsageError(
            f"the datasets {', '.join(result.datasets)} of the {role} have different beams; "
            "choose with result.select, or --dataset"
        )
    if observable not in card.spectra:
        raise UsageError(f"the {role}: {unknown('spectrum', observable, card.spectra)}")
    if observable not in card.resolution.response:
        raise UsageError(
            f"the {role} has no response for {observable}; add it to resolution.response, and run again"
        )
    if pdg not in card.hadrons.pdg:
        raise UsageError(
            f"the {role} has no {name_of(pdg)}; its card has hadrons.pdg = {list(card.hadrons.pdg)}"
        )
    if not holds(result, products_name(observable)):
        raise UsageError(
            f"an earlier release made the {role}, or a part of it, without what unfolding needs; run it again"
        )
    for level in variables.LEVELS if role == "simulation" else ("reco",):
        if not result.counts(observable, level, pdg=pdg).sum(flow=True).variance:
            kind = {"true": "true", "reco": "reconstructed"}[level]
            raise UsageError(
                f"the {role} has no {kind} pairs with a {name_of(pdg)} and a value of {observable}"
            )


def _own_cuts(result: Result) -> set[str]:
    """The steps of the cut flow that come from the user's Python."""
    flows = result._total("cutflow")
    return {step for level in ("reco", "tracks") for step in flows.get(level, ()) if " passing " in step}


def _input(result: Result) -> list[dict[str, float]]:
    """For each dataset, its ntuple's events by kind."""
    parts = (
        [own[inclusive.INPUT].values() for own in t.histograms.values()] for t in result._tallies.values()
    )
    return [dict(zip(inclusive.KINDS, np.sum(part, axis=0), strict=True)) for part in parts]


def with_beams_of(data: Result, simulation: Result) -> Result:
    """The simulation's datasets that have the data's beams; or any, for `compare` to refuse."""
    beams, parts = next(iter(data.by_beams())), simulation.by_beams()
    return parts[max(parts, key=lambda own: (own.same_as(beams), own.same_energies(beams)))]


def compare(data: Result, simulation: Result, observable: str, pdg: int) -> Iterator[str]:
    """Refuse a simulation that counts something else than the data do, and give a note on any other difference."""
    _check_has("data", data, observable, pdg)
    _check_has("simulation", simulation, observable, pdg)
    a, b = data.card, simulation.card
    keys = [key for key in a.differences(b) if not _among(key, _HARMLESS)]
    wrong = [key for key in keys if not _among(key, _DOUBTFUL)]
    wrong += [f"spectra.{observable}"] * (a.spectra[observable] != b.spectra[observable])
    wrong += ["the tracker's acceptance"] * (
        a.selection.acceptance and a.tracker.acceptance != b.tracker.acceptance
    )
    if wrong:
        raise UsageError(
            f"the simulation was made with another card than the data: they differ in {', '.join(wrong)}. "
            "Run both with one card"
        )
    angles_only = {kinds["angles only"] > 0 for result in (data, simulation) for kinds in _input(result)}
    if len(angles_only) > 1 and a.selection.method != "angular":
        raise UsageError(
            "only some of the input has angles alone, so cuts and bins differ between data and simulation; "
            'run both with selection.method = "angular"'
        )
    [ours], [theirs] = data.by_beams(), simulation.by_beams()
    if not ours.same_as(theirs):
        text = f"data have the beams {ours}, but the simulation has {theirs}"
        if not ours.same_energies(theirs):
            raise UsageError(f"the {text}")
        yield f"The {text}."
    if keys := keys + sorted(_own_cuts(data) ^ _own_cuts(simulation)):
        yield f"Data and simulation differ in {', '.join(keys)}. The simulation must still describe the data."
    files = [
        {record.fingerprint or record.file for record in r._inputs if record.read} for r in (data, simulation)
    ]
    if data is simulation or files[0] & files[1]:
        yield "Data and simulation share events, which the errors take as independent."
    for role, result in ("Data", data), ("Simulation", simulation):
        yield from (f"{role}: {note}" for note in result.notes)
        if result._skipped:
            yield f"{role}: {len(result._skipped)} pieces of the input were skipped."


def why_no_events(data: Result, simulation: Result, observable: str) -> str | None:
    """The reason why there is no count of DIS events to divide by."""
    card = data.card
    for role, result in ("data", data), ("simulation", simulation):
        for kinds in _input(result):
            if kinds["angles only"]:
                return f"the input of the {role} has angles only, which give x and Q² only with a hadron"
            if kinds["rows"] and not kinds["rows with several hadrons"]:
                return (
                    f"the input of the {role} has a pair a row, and so no inclusive DIS events. "
                    "For the same reason, the errors take its pairs as independent"
                )
    if card.selection.method == "angular":
        return "the angular method needs a hadron for x and Q², and so cannot count inclusive DIS events"
    if starred := [
        name for name in card.bins if name.removesuffix("_star") in set(inclusive.INVARIANTS) - {name}
    ]:
        return f"inclusive DIS events have no {starred[0]}, which needs a hadron"
    if inclusive.of_events(card, observable) or observable in inclusive.OF_EVENTS:
        return f"{observable} belongs to the event; put it in [bins], and unfold a variable of the hadron"
    return None


def event_notes(data: Result) -> Iterator[str]:
    """On what the count of DIS events may lack."""
    if any(kinds["rows"] for kinds in _input(data)):
        yield "The DIS events are the ntuple's rows, so it must also hold the events that have no hadron."
    if any(step.startswith("pairs") for step in _own_cuts(data)):
        yield "The processor's own pair cuts act on the pairs alone, and not on the DIS events of a multiplicity."
