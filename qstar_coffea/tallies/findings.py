"""What only a whole dataset shows about its input."""

import math
from collections import Counter
from collections.abc import Iterable, Iterator, Mapping
from enum import Enum

from qstar_coffea.kinematics.species import name_of
from qstar_coffea.settings.card import Card
from qstar_coffea.tallies import normalisation
from qstar_coffea.tallies.tally import Tally

MEASURED, EXACT = "measured pairs", "pairs with exact angles"
WITH_Q2, OUTSIDE, NEAR_LOWEST = (
    "events with a Q2",
    "events outside the range of Q2",
    "events below twice Q2_min",
)
SUSPECTS = ("wrong electrons", "displaced hadrons")
POWERS = ("w", "w r", "w r²")
"""Keys of `Tally.checks`. The last two kinds are for a row of the resolution table: see `key`."""

_NAMED = 3


class Fault(Enum):
    """What can be wrong with events, by the name under which the cut flow counts it."""

    NO_BEAMS = "events without both beams"
    BROKEN_LINK = "links out of range"
    STRAY = "events with other beams"
    BEAM_MASS = "events with an impossible beam mass"
    CHARGED_CURRENT = "charged-current events"
    DECAY_LEPTON = "events whose leptons all come from decays"
    UNCLEAR = "events whose collision or scattered lepton is unclear"
    PILE_UP = "events with further collisions"
    OTHER_TRACK = "tracks from other collisions"
    ELECTRON_COPY = "further tracks of the electron"
    TRUE_MOMENTUM = "true particles with an impossible momentum"
    TRACK_MOMENTUM = "tracks with an impossible momentum"

    @property
    def is_always_listed(self) -> bool:
        """The others appear only when they occur."""
        return self in (Fault.NO_BEAMS, Fault.BROKEN_LINK)


_OUTCOMES = {
    Fault.NO_BEAMS: "They are left out, unless the card has [beams].",
    Fault.BROKEN_LINK: "Their tracks make no pairs.",
    Fault.STRAY: "Such events, as from beam gas, are left out and add nothing to the luminosity.",
    Fault.BEAM_MASS: "The mass is taken from the beam's PDG code.",
    Fault.CHARGED_CURRENT: "A neutrino takes the scattered lepton's place, so they are left out.",
    Fault.DECAY_LEPTON: "They are left out.",
    Fault.UNCLEAR: "Their parents do not tell, so they are left out; the yields are lower by their share.",
    Fault.PILE_UP: "Only the particles of the first deep-inelastic collision at full energy are used.",
    Fault.OTHER_TRACK: "They are left out by their truth links, which an experiment could not do.",
    Fault.ELECTRON_COPY: "Such duplicates count neither as hadrons nor in the hadronic sums.",
    Fault.TRUE_MOMENTUM: "They make no pairs.",
    Fault.TRACK_MOMENTUM: "They make no pairs.",
}


def key(pdg: int, pairs: str, what: str) -> str:
    return f"{pdg}, {pairs}: {what}"


def checks_of(tallies: Iterable[Tally]) -> Counter[str]:
    total: Counter[str] = Counter()
    for tally in tallies:
        total.update(tally.checks)
    return total


def has_exact_angles(checks: Mapping[str, float]) -> bool:
    return checks.get(EXACT, 0) > checks.get(MEASURED, 0) / 2


def _faults(tallies: Iterable[Tally]) -> Iterator[str]:
    counts: Counter[str] = Counter()
    for tally in tallies:
        counts.update(tally.cutflow.get("faults", {}))
    for fault, outcome in _OUTCOMES.items():
        if counts[fault.value]:
            yield f"{fault.value[0].upper()}{fault.value[1:]}: {counts[fault.value]:,}. {outcome}"


def _mixed(tallies: Iterable[Tally], kind: str) -> str | None:
    """Which files have which value of a fact, if they differ."""
    files: dict[str, list[str]] = {}
    for fact in sorted({fact for tally in tallies for fact in tally.facts if fact.kind == kind}):
        files.setdefault(str(fact.value), []).append(fact.file)
    groups = [
        f"{value}: {', '.join(names[:_NAMED])}" + f" and {len(names) - _NAMED:,} more" * (len(names) > _NAMED)
        for value, names in files.items()
    ]
    return "; ".join(groups) if len(groups) > 1 else None


def _against_fileset(name: str, tally: Tally) -> Iterator[str]:
    sample, checks = normalisation.sample_of(tally), Counter(tally.checks)
    if contradiction := normalisation.contradiction(tally):
        yield f"The fileset's cross section for {name}, {sample.cross_section:.4g} pb, is used, but {contradiction}."
    low, high = sample.Q2_range
    given = f"The fileset gives {name} a Q² " + (
        f"above {low:g}" if high == math.inf else f"from {low:g} to {high:g}"
    )
    if checks[OUTSIDE] > 0.05 * checks[WITH_Q2]:
        share = checks[OUTSIDE] / checks[WITH_Q2]
        yield f"{given} GeV², but {share:.0%} of its events lie outside that. Check Q2_min and Q2_max."
    elif low >= 1 and checks[WITH_Q2] >= 50 and not checks[NEAR_LOWEST]:
        yield f"{given} GeV², but none of its events is below {2 * low:g} GeV². Check Q2_min."


def _outliers(pdg: int, checks: Mapping[str, float]) -> Iterator[str]:
    """Say so if the pairs that are not what they seem make most of the rms of q*."""
    wrong, displaced = (checks[key(pdg, "all", what)] for what in SUSPECTS)
    (_, _, squares), (w, first, second) = (
        [checks[key(pdg, own, power)] for power in POWERS] for own in ("all", "sound")
    )
    if wrong + displaced and w > 0 and squares > max(2 * second, 1e-8 * w):
        rms = 1000 * math.sqrt(max(second / w - (first / w) ** 2, 0))
        remedy = ', or set hadrons.origin = "prompt"' if displaced else ""
        yield (
            f"Of the {checks[key(pdg, 'all', 'pairs')]:,.0f} {name_of(pdg)} pairs in the resolution table, {wrong:,.0f} "
            f"have a wrong electron and {displaced:,.0f} a displaced hadron. They set the rms of q*, which is "
            f"{rms:.1f} MeV without them. Read the 68% width{remedy}."
        )


def notes(card: Card, tallies: Mapping[str, Tally]) -> list[str]:
    found, checks = list(_faults(tallies.values())), checks_of(tallies.values())
    if len(kinds := {kind for tally in tallies.values() for kind in tally.reconstruction}) > 1:
        found.append(f"The files differ in their reconstruction: {' and '.join(sorted(kinds))} are mixed.")
    if mixed := _mixed(tallies.values(), "tracks"):
        found.append(
            f"The files have different collections of tracks ({mixed}). Choose with reconstruction.collection."
        )
    for name, tally in tallies.items():
        if mixed := _mixed([tally], "weights"):
            found.append(
                f"The dataset {name} mixes weighted and unweighted files ({mixed}), so their events do not count "
                "alike. Make them datasets of a fileset."
            )
        found += _against_fileset(name, tally) if tally.sample else []
    if exact := [name for name, tally in tallies.items() if has_exact_angles(tally.checks)]:
        found.append(
            f"The tracks of the dataset {' and '.join(exact)} have their true directions: the input smears "
            "no angles. The width of q* is then no resolution, and no gain is given. "
            'reconstruction.source = "smear" uses the card\'s tracker.'
        )
    return found + [note for pdg in card.hadrons.pdg for note in _outliers(pdg, checks)]
