"""What must be known of a file before its chunks run, so that no result depends on the chunking."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any, Literal

import awkward as ak
import numpy as np

from qstar_coffea.errors import InputError, QstarError
from qstar_coffea.nanoevents.collision import Generated, StoredBeams
from qstar_coffea.nanoevents.flat import flat
from qstar_coffea.settings.card import Card, NominalBeams
from qstar_coffea.settings.samples import MeanBeams
from qstar_coffea.tallies.tally import StoredCrossSection, Tally

SURVEYED = 1000
"""A file is judged by this many events at its start. Their mean fixes a beam's angle to about 10 µrad."""


@dataclass(frozen=True)
class Survey:
    file: str
    beams: MeanBeams | None
    """The mean of the stored beams."""
    events_with_beams: int
    truth: bool
    weighted: bool
    reconstruction: Literal["file", "smear", "none"]
    electron: Literal["truth", "list", "finder"]
    notes: tuple[str, ...]


def _mean(rows: np.ndarray, weights: Sequence[int] | None = None) -> tuple[float, ...]:
    """The mean row; exactly the first, if all are equal."""
    return tuple((rows[0] + np.average(rows - rows[0], axis=0, weights=weights)).tolist())


def mean_beams(stored: StoredBeams, file: str) -> tuple[MeanBeams | None, int]:
    """The mean over the surveyed events that have beams, and their number."""
    rows = np.flatnonzero(stored.found[:SURVEYED])
    if not len(rows):
        return None, 0
    return MeanBeams(
        _mean(stored.lepton[rows]), _mean(stored.nucleon[rows]), int(stored.lepton_pdg[rows[0]]), file
    ), len(rows)


def _reconstruction(events: Any, truth: bool, card: Card, file: str) -> Any:
    source, stored = card.reconstruction.source, "reco" in events.fields
    if source == "auto":
        source = "file" if stored else "smear"
    if source == "file" and not stored:
        raise InputError(file, 'no reconstructed particles, but the card has reconstruction.source = "file"')
    if source != "file" and not truth:
        raise InputError(
            file, "no generated particles" + (" to analyse" if stored else " and no reconstructed ones")
        )
    return source


def _electron(events: Any, truth: bool, source: str, card: Card, file: str) -> Any:
    find, listed = card.electron.find, source == "file" and "electron_candidates" in events.fields
    if find == "auto":
        find = "list" if listed or card.electron.list else "truth" if truth else "finder"
    if find == "list" and not listed and source != "none":
        raise InputError(
            file, "no stored list of electrons is in use: set electron.list, and reconstruct from the file"
        )
    if not truth and (find == "truth" or card.hadrons.identify == "true"):
        raise InputError(
            file, "no generated particles, but the card finds the electron or the hadrons by truth"
        )
    return find


def _mostly_backscattered(particles: Any, beams: NominalBeams) -> bool:
    """Whether the leptons go the other way than this beam. With a wrong direction, a run could still look sound."""
    first = particles[:SURVEYED]
    pz = flat(first["pz"])[abs(flat(first["pdg"])) == abs(beams.lepton_pdg)]
    return bool(np.sum(pz * beams.vectors().lepton.pz < 0) > len(pz) / 2)


def survey(events: Any, card: Card, file: str) -> Survey:
    """Judge a file by `events`, which start at its first. A file that cannot run raises InputError."""
    if not len(events):
        raise InputError(file, "the file holds no events")
    generated = Generated(events)
    stored, truth = generated.beams(), bool(generated.offsets[min(SURVEYED, len(events))])
    beams, with_beams = mean_beams(stored, file)
    if beams is None and card.beams is None:
        raise InputError(
            file,
            f"no beams: none of its first {min(SURVEYED, len(events))} events has both a lepton and a hadron "
            "beam particle. If these are DIS events, give the beams in the card's [beams] table",
        )
    source, notes = _reconstruction(events, truth, card, file), []
    if beams is None and card.beams and _mostly_backscattered(events["gen" if truth else "reco"], card.beams):
        notes.append("Most leptons leave against the card's lepton beam: is beams.lepton_direction right?")
    weighted = "weight" in events.fields and bool(ak.any(events.weight[:SURVEYED] != 0))
    if "weight" in events.fields and not weighted:
        notes.append("The stored event weights are zero throughout, so the events count as unweighted.")
    electron = _electron(events, truth, source, card, file)
    how = {"truth": truth, "weighted": weighted, "reconstruction": source, "electron": electron}
    return Survey(file=file, beams=beams, events_with_beams=with_beams, notes=tuple(notes), **how)


def nominal_beams(surveys: Sequence[Survey], card: Card) -> tuple[MeanBeams, set[str]]:
    """The beams that reconstruction uses, the card's or else the surveyed files' mean, and any remark."""
    found = [s.beams for s in surveys if s.beams]
    for other in found[1:]:
        found[0].check_same_as(other)
    if card.beams is None:
        counts = [s.events_with_beams for s in surveys]
        lepton, hadron = np.array([(beams.lepton, beams.hadron) for beams in found]).swapaxes(0, 1)
        return replace(found[0], lepton=_mean(lepton, counts), hadron=_mean(hadron, counts)), set()
    vectors = card.beams.vectors()
    lepton, hadron = ((p.px, p.py, p.pz, p.mass) for p in (vectors.lepton, vectors.hadron))
    given = MeanBeams(lepton, hadron, card.beams.lepton_pdg)
    if not found or found[0].same_as(given):
        return given, set()
    if not found[0].same_energies(given):
        raise QstarError(f"{found[0].origin} has the beams {found[0]}, but the card has {given}")
    return given, {f"Reconstruction uses the card's beams ({given}), but the events have {found[0]}."}


def stored_cross_section(source: Any, file: str, events: int) -> Tally:
    """The file's cross section as a fact of its dataset. Damage here loses no event, so it is only noted."""
    try:
        sigma = source.cross_section()
    except InputError as error:
        if error.transient:
            raise
        return Tally(notes={f"The cross section could not be read from {error}"})
    return Tally(cross_sections={StoredCrossSection(file, events, float(sigma))} if sigma else set())
