"""From the events that were read to a target luminosity."""

import math
from collections.abc import Mapping
from typing import NamedTuple

from qstar_coffea.errors import QstarError
from qstar_coffea.settings.samples import Sample
from qstar_coffea.tallies.tally import Tally

PB_PER_FB = 1000.0
"""An integrated luminosity of 1/fb is this many 1/pb."""


_MOST_PB_GEV2, _Q2_BOUNDS = 2e8, (0.2, 20.0)
"""Above some Q², a nucleon's cross section at the EIC is below 1e6 pb GeV²/Q², and this leaves room for gold.
Q² counts only within the bounds, so the limit is never above 1 mb, over ten times all photoproduction."""


class CannotNormalise(Exception):
    """The message says why the histograms stay sums of weights."""


class _Estimate(NamedTuple):
    name: str
    events: int
    sigma: float

    @property
    def slack(self) -> float:
        """How far a generator's running estimate may be off, as a factor."""
        return 1.03 + 3 / math.sqrt(max(self.events, 1))


def _check_agree(estimates: list[_Estimate], advice: str) -> None:
    high = max(estimates, key=lambda e: e.sigma / e.slack)
    low = min(estimates, key=lambda e: e.sigma * e.slack)
    if high.sigma / high.slack > low.sigma * low.slack:
        raise CannotNormalise(
            f"{high.name} has {high.sigma:.4g} pb, but {low.name} has {low.sigma:.4g} pb. {advice}"
        )


def sample_of(tally: Tally) -> Sample:
    return next(iter(tally.sample))


def _most(tally: Tally, file: str | None = None) -> float:
    """The highest cross section that a file's events can have, or any file's."""
    lowest = [float(f.value) for f in tally.facts if f.kind == "lowest Q2" and file in (None, f.file)]
    return _MOST_PB_GEV2 / min(max(min(lowest, default=0), _Q2_BOUNDS[0]), _Q2_BOUNDS[1])


def doubts_of(tally: Tally) -> dict[str, str]:
    """The files whose stored cross section cannot be used, and why."""
    doubts = {fact.file: str(fact.value) for fact in tally.facts if fact.kind == "cross section"}
    for file, _, sigma in tally.cross_sections:
        if sigma > _MOST_PB_GEV2 / _Q2_BOUNDS[1] and sigma > _most(tally, file):
            doubts[file] = (
                f"its cross section of {sigma:.4g} pb is impossible for such events, as if in the wrong unit"
            )
    return doubts


def contradiction(tally: Tally) -> str | None:
    """What speaks against the fileset's cross section."""
    if (given := sample_of(tally).cross_section) is None:
        return None
    if given > _most(tally):
        return "that is impossible for such events"
    doubts = doubts_of(tally)
    stored = [found for found in tally.cross_sections if found.file not in doubts]
    if not (events := sum(found.events for found in stored)):
        return None
    mean = _Estimate("", events, math.fsum(found.events * found.sigma for found in stored) / events)
    return (
        f"its files have {mean.sigma:.4g} pb"
        if abs(math.log(given / mean.sigma)) > math.log(mean.slack)
        else None
    )


def cross_section(name: str, tally: Tally) -> float:
    """In pb: the fileset's, or else the mean of the files' estimates, weighted by their events."""
    if given := sample_of(tally).cross_section:
        return given
    if doubts := doubts_of(tally):
        file, reason = min(doubts.items())
        raise CannotNormalise(
            f"in {file}, {reason}. Give the right one as cross_section in a fileset's metadata, "
            "for each sample on its own."
        )
    stored = [_Estimate(*found) for found in sorted(tally.cross_sections)]
    if not stored:
        raise CannotNormalise(
            f"the dataset {name} has no cross section, in its files or in a fileset's metadata."
        )
    _check_agree(stored, "Give different samples as datasets of a fileset, with Q2_min and Q2_max.")
    return sum(e.events * e.sigma for e in stored) / sum(e.events for e in stored)


def check_slices(tallies: Mapping[str, Tally]) -> None:
    """Each dataset's histograms must be split wherever another's range of Q² ends."""
    ends = tuple(end for tally in tallies.values() for end in sample_of(tally).Q2_range)
    for name, tally in tallies.items():
        if missing := set(sample_of(tally).slices(ends)) - set(tally.histograms):
            raise QstarError(
                f"the dataset {name} overlaps another one in Q², but was not split at {sorted(missing)} GeV². "
                "Run the samples in one fileset, or list those ends in the card's normalisation.Q2_splits"
            )


def factors(tallies: Mapping[str, Tally], luminosity: float) -> dict[str, dict[float, float]]:
    """The weight of an event of each dataset in each slice of Q²: L_target/Σ L_j over the samples that cover it.

    L_j is the sum of the weights that were really read, over the cross section.
    """
    check_slices(tallies)
    ranges = {name: sample_of(tally).Q2_range for name, tally in tallies.items()}
    sigmas = {
        name: _Estimate(name, tally.events_read, cross_section(name, tally))
        for name, tally in tallies.items()
    }
    for name, tally in tallies.items():
        if not tally.sum_of_weights > 0:
            raise CannotNormalise(f"the weights of the dataset {name} add up to {tally['sum_of_weights']:g}.")
        alike = [sigmas[other] for other in tallies if ranges[other] == ranges[name]]
        _check_agree(
            alike, "If they cover different ranges of Q², give Q2_min and Q2_max; if not, select one."
        )

    def covering(Q2: float) -> float:
        names = [name for name, (low, high) in ranges.items() if low <= Q2 < high]
        return sum(tallies[name].sum_of_weights / sigmas[name].sigma for name in names)

    target = luminosity * PB_PER_FB
    return {
        name: {low: target / covering(low) for low in tally.histograms} for name, tally in tallies.items()
    }
