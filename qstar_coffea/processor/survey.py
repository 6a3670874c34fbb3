"""What must be known of a file before its chunks run, so that no result depends on the chunking."""

import uuid
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field, replace
from typing import Any, Literal

import awkward as ak
import numpy as np

from qstar_coffea.errors import InputError, QstarError
from qstar_coffea.nanoevents import Source, open_source
from qstar_coffea.nanoevents.beams import dot
from qstar_coffea.nanoevents.collision import Generated
from qstar_coffea.nanoevents.flat import flat, list_offsets, take
from qstar_coffea.nanoevents.stored import nominal_weight, origin_of, stored_weight
from qstar_coffea.nanoevents.usual import Usual, all_beams, mean, refuse_change, usual_beams
from qstar_coffea.processor.tracks import off_course, reconstructed, track_cuts
from qstar_coffea.settings.card import Card, NominalBeams
from qstar_coffea.settings.limits import check_particles
from qstar_coffea.settings.samples import MeanBeams
from qstar_coffea.tallies.tally import Fact, StoredCrossSection, Tally

SURVEYED = 1000
"""A file is judged by this many events at its start. Their mean fixes a beam's angle to about 10 µrad."""

IN_MEMORY = "the events"
OFF_COURSE = 0.02
"""In rad: a track this far from its particle's direction was not just smeared."""

_UNCHANGED: set[str] = set()
"""The tokens of the surveys whose files were found to have strays, but no change of beams."""
_FEWEST_FOR_PID = 200


@dataclass(frozen=True)
class Survey:
    file: str
    usual: Usual | None
    events_with_beams: int
    truth: bool
    weighted: bool
    weight_elsewhere: bool
    """Whether the nominal weight is not the one that `EICSchema` gives."""
    reconstruction: Literal["file", "smear", "none"]
    electron: Literal["truth", "list", "finder"]
    off_course: bool
    """Whether some tracks point far from their particles, as displaced ones do."""
    notes: tuple[str, ...]
    facts: frozenset[Fact]
    token: str = field(default_factory=lambda: uuid.uuid4().hex, compare=False)
    """Tells this reading of the file from an earlier one."""

    @property
    def beams(self) -> MeanBeams | None:
        """The mean of the stored beams, without strays."""
        return self.usual.beams if self.usual else None


def open_for(card: Card, file: Any, storage_options: Any = None) -> Source:
    """The file, with the collections that the card chooses."""
    chosen = card.reconstruction
    return open_source(
        file,
        columns=card.columns,
        tracks=chosen.collection,
        electrons=card.electron.list,
        pid=chosen.pid,
        storage_options=storage_options,
    )


def check_sizes(events: Any, generated: Generated, source: str, file: str, first_entry: int) -> None:
    check_particles(generated.record.offsets, file, first_entry)
    if source == "file":
        check_particles(list_offsets(events["reco"]["px"]), file, first_entry)


def stray_events(events: Any, generated: Generated, survey: Survey, nominal: MeanBeams) -> np.ndarray:
    """The events without the file's beams. Whether those have changed is judged on the whole file, not the chunk."""
    usual = survey.usual or Usual(nominal)
    gas, other = usual.others(generated.beams)
    if other.any() and survey.token not in _UNCHANGED:
        origin = None if survey.file == IN_MEMORY else origin_of(events)
        refuse_change(usual, all_beams(origin) if origin else [generated.beams], survey.file)
        _UNCHANGED.add(survey.token)
    return gas | other | generated.hadrons_only


def weights_of(events: Any, card: Card, file: str, elsewhere: bool) -> np.ndarray | None:
    """The card's weight, or else the nominal one; None if the events have none."""
    if card.events.weight is not None:
        return stored_weight(events, card.events.weight, file)
    if elsewhere and "entry" not in events.fields:
        return nominal_weight(events, file)
    return ak.to_numpy(events["weight"]).astype(float) if "weight" in events.fields else None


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
    pz = flat(particles["pz"])[abs(flat(particles["pdg"])) == abs(beams.lepton_pdg)]
    return bool(np.sum(pz * beams.vectors().lepton.pz < 0) > len(pz) / 2)


def _weight_notes(events: Any, weights: np.ndarray | None, card: Card, file: str) -> Iterator[str]:
    if weights is not None and not weights.any():
        if card.events.weight is not None:
            raise InputError(file, f"the weight {card.events.weight!r} is zero in all its first events")
        yield "The stored event weights are zero throughout, so the events count as unweighted."
    if (
        card.events.weight is None
        and (origin := origin_of(events))
        and (doubt := origin.reader.weight_doubt())
    ):
        yield f"{file}: {doubt}; choose with events.weight."


def _judge_tracks(events: Any, generated: Generated, card: Card, file: str) -> tuple[bool, list[str]]:
    """Whether some tracks are off course, and remarks on their links and PID."""
    tracks, rows = reconstructed(events, generated)
    origin, notes = origin_of(events), []
    if card.reconstruction.pid and (not origin or origin.reader.pid != card.reconstruction.pid):
        raise InputError(
            file, "the card has reconstruction.pid, so give open_source the same branches as pid"
        )
    charged = np.flatnonzero(tracks.charge != 0)
    if len(charged) and generated.record.offsets[-1] and not (rows >= 0).any():
        notes.append(
            f"{file}: no link leads from a track to a generated particle in its first events, so no track is matched. "
            'Without links, use electron.find = "finder"; resolutions cannot be measured.'
        )
    linked = charged[tracks.origin[charged] >= 0]
    true = generated.final_state.pdg[tracks.origin[linked]]
    true_pid = origin.reader.true_pid if origin else False
    if true_pid is None:
        true_pid = len(linked) >= _FEWEST_FOR_PID and bool((tracks.pdg[linked] == true).all())
    if true_pid and card.hadrons.identify == "reco":
        notes.append(
            "The tracks' PID is the truth, so no hadron is misidentified. For a Delphes file's measured PID, "
            "name its branches in reconstruction.pid."
        )
    angles = off_course(tracks.p4[linked], generated.final_state.p4[tracks.origin[linked]])
    return bool((angles > OFF_COURSE).any()), notes


def _vertex_notes(generated: Generated, file: str) -> Iterator[str]:
    if not generated.record.has_vertices:
        raise InputError(
            file, 'hadrons.origin = "prompt" needs the vertices of generated particles, and it has none'
        )
    if not generated.displaced(generated.final_rows).any():
        yield (
            f"{file}: none of the particles in its first events is made away from the collision, so the cut on prompt "
            "hadrons may remove nothing. Does it store where particles decay?"
        )


def _lowest_Q2(generated: Generated) -> float:
    scattered = take(generated.final_state.p4, generated.scattered)
    Q2 = 2 * dot(generated.beams.lepton, scattered)
    return float(f"{np.nanmin(Q2):.3g}") if np.isfinite(Q2).any() else 0.0


def survey(events: Any, card: Card, file: str) -> Survey:
    """Judge a file by `events`, which start at its first. A file that cannot run raises InputError."""
    if not len(events):
        raise InputError(file, "the file holds no events")
    origin = origin_of(events)
    events = events[:SURVEYED]
    generated = Generated(events)
    truth = bool(generated.record.offsets[-1])
    usual, with_beams = usual_beams(generated.beams, file)
    if usual is None and card.beams is None:
        raise InputError(
            file,
            f"no beams: none of its first {len(events)} events has both a lepton and a hadron "
            "beam particle. If these are DIS events, give the beams in the card's [beams] table",
        )
    source, notes = _reconstruction(events, truth, card, file), []
    check_sizes(events, generated, source, file, 0)
    if usual is None and card.beams and _mostly_backscattered(events["gen" if truth else "reco"], card.beams):
        notes.append("Most leptons leave against the card's lepton beam: is beams.lepton_direction right?")
    elsewhere = bool(origin and origin.reader.weight_elsewhere())
    weights = weights_of(events, card, file, elsewhere)
    notes += _weight_notes(events, weights, card, file)
    weighted = weights is not None and bool(weights.any())
    electron = _electron(events, truth, source, card, file)
    track_cuts(events, card, file)  # refuses a member that the file lacks
    astray, remarks = _judge_tracks(events, generated, card, file) if source == "file" else (False, [])
    if card.hadrons.origin == "prompt":
        notes += _vertex_notes(generated, file)
    facts = {
        "weights": "weighted" if weighted and np.any(weights != 1) else "unweighted",
        "lowest Q2": _lowest_Q2(generated),
    }
    if source == "file" and origin and origin.reader.choices["tracks"]:
        facts["tracks"] = origin.reader.choices["tracks"]
    found = Survey(
        file=file,
        usual=usual,
        events_with_beams=with_beams,
        truth=truth,
        weighted=weighted,
        weight_elsewhere=elsewhere,
        reconstruction=source,
        electron=electron,
        off_course=astray,
        notes=(*notes, *remarks),
        facts=frozenset(Fact(kind, file, value) for kind, value in facts.items()),  # type: ignore[arg-type]
    )
    if usual and file != IN_MEMORY:  # before these beams are compared with any others
        stray_events(events, generated, found, usual.beams)
    return found


def nominal_beams(surveys: Sequence[Survey], card: Card) -> tuple[MeanBeams, set[str]]:
    """The beams that reconstruction uses, the card's or else the surveyed files' mean, and any remark."""
    found = [s.beams for s in surveys if s.beams]
    for other in found[1:]:
        found[0].check_same_as(other)
    if card.beams is None:
        counts = [s.events_with_beams for s in surveys]
        lepton, hadron = np.array([(beams.lepton, beams.hadron) for beams in found]).swapaxes(0, 1)
        return replace(found[0], lepton=mean(lepton, counts), hadron=mean(hadron, counts)), set()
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
        sigma, doubt = source.cross_section(), source.cross_section_doubt()
    except InputError as error:
        if error.transient:
            raise
        return Tally(notes={f"The cross section could not be read from {error}"})
    return Tally(
        cross_sections={StoredCrossSection(file, events, float(sigma))} if sigma else set(),
        facts={Fact("cross section", file, doubt)} if doubt else set(),
        notes={f"{file}: {warning}" for warning in source.warnings},
    )
