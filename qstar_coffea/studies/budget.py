"""The resolution budget: what each effect of a real experiment does to q* and to qT."""

import math
import os
import tempfile
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cache
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from qstar_coffea.detector.beam_effects import BeamWidths, eic_widths
from qstar_coffea.errors import UsageError
from qstar_coffea.histograms.residuals import residual_axis
from qstar_coffea.histograms.widths import widths
from qstar_coffea.settings.card import Card, CardLike, Cut
from qstar_coffea.settings.tracker import Tracker
from qstar_coffea.simulation import generate
from qstar_coffea.simulation.settings import Settings
from qstar_coffea.studies.conditions import BornSample, Collisions, read_born

__all__ = ["Budget", "budget"]

ANGLES = (0.1, 0.2, 0.5, 1.0, 2.0, 5.0, 10.0)
"""The scanned angular resolutions, in mrad."""
SCATTERING = (0.5, 1.0, 2.0, 5.0, 10.0)
"""The scanned multiple-scattering terms, in mrad GeV."""


class _Conditions(NamedTuple):
    tracker: Tracker | None = None
    beams: BeamWidths = BeamWidths()
    crossing_angle: float = 0.0
    corrected: bool = True
    radiation: bool = False


@dataclass(frozen=True)
class Budget:
    """Tables of measured − Born, with a row for each observable: entries, bias, rms and width68 in GeV.

    Each has an `_error`. `gain` is qT's width68 over that of q*, and NaN where the latter is 0.
    """

    effects: pd.DataFrame
    """By `effect`."""
    scan: pd.DataFrame
    """By `term` ("angle" in mrad, or "scattering" in mrad GeV) and its `value`, with real beams."""
    title: str

    def needed(self, gain: float = 10.0) -> float:
        """The angular resolution in mrad at which the gain falls to `gain`; NaN if that is outside the scan."""
        rows = self.scan.query("term == 'angle' and observable == 'q_star'").dropna(subset="gain")[::-1]
        if rows.empty:
            return math.nan
        gains = np.maximum.accumulate(np.log(rows["gain"]))
        return math.exp(np.interp(math.log(gain), gains, np.log(rows["value"]), math.nan, math.nan))


def budget(
    file: str | os.PathLike[str] | None = None,
    *,
    beams: tuple[float, float] | None = None,
    events: int = 100_000,
    card: CardLike = None,
    crossing_angle: float = -0.025,
    divergence: Sequence[float] | None = None,
    momentum_spread: Sequence[float] | None = None,
    below: float = 2.0,
    seed: int = 1,
) -> Budget:
    """Apply each effect to the same Born-level pairs, alone and together.

    Args:
        file: Head-on events without beam effects or radiation. Without it, Pythia makes them.
        beams: Their energies in GeV, by default 18 and 275.
        events: How many to make, or the most to read.
        card: Gives the species, the cuts (on Born values) and the tracker.
        divergence, momentum_spread: As for `generate`. The default is the EIC's.
        below: An observable's widths are those of the pairs whose Born value is smaller than this, in GeV.
        seed: For Pythia, the beams and the photons. The tracker has its own, in the card.
    """
    card = Card.load(card)
    if file is not None and beams is not None:
        raise UsageError("give a file or the beams to generate, not both")
    if not below > 0:
        raise UsageError(f"below must be above 0, not {below:g}")
    given = {"crossing_angle": crossing_angle, "divergence": divergence, "momentum_spread": momentum_spread}
    idle = {"positron": False, "q2_min": 1, "q2_max": None, "radiation": False, "pythia": (), "compact": True}
    energies = beams or (18, 275)
    settings = Settings.parse({"n": events, "seed": seed, "beams": energies} | given | idle, "budget")
    if file is None:
        real = _beam_widths(settings, energies)
        with tempfile.TemporaryDirectory() as folder:
            made = Path(folder, "generated.root")
            q2_min = card.cuts.get("Q2", Cut()).min or 1.0
            generate(made, events, seed=seed, beams=energies, q2_min=q2_min, compact=True)
            sample = read_born(str(made), card, events)
    else:
        sample = read_born(os.fspath(file), card, events)
        real = _beam_widths(settings, sample.beams.energies)

    table = _Measurer(sample, below, seed).table
    effects = _effects(card.tracker, real, crossing_angle)
    scan = {key: _Conditions(tracker, real, crossing_angle) for key, tracker in _scan(card.tracker).items()}
    lepton, hadron = sample.beams.energies
    title = (
        f"{lepton:.3g}x{hadron:.3g} GeV, {len(sample.weight):,} pairs of {sample.events:,} events, "
        f"Born values below {below:g} GeV"
    )
    return Budget(table(effects, ["effect"]), table(scan, ["term", "value"]), title)


def _beam_widths(settings: Settings, energies: tuple[float, float]) -> BeamWidths:
    return BeamWidths(
        settings.divergence or eic_widths(*energies).divergence,
        settings.momentum_spread or eic_widths(*energies).momentum_spread,
    )


def _effects(tracker: Tracker, real: BeamWidths, angle: float) -> dict[str, _Conditions]:
    exact = tuple(region.model_copy(update={"slope": 0.0, "constant": 0.0}) for region in tracker.regions)
    angles = tracker.model_copy(update={"regions": exact, "electron_scale": 1.0, "hadron_scale": 1.0})
    momentum = tracker.model_copy(update={"sigma_theta": 0.0, "sigma_phi": 0.0, "multiple_scattering": 0.0})
    return {
        "track angles": _Conditions(angles),
        "track momentum": _Conditions(momentum),
        "beam divergence": _Conditions(beams=BeamWidths(divergence=real.divergence)),
        "momentum spread": _Conditions(beams=BeamWidths(momentum_spread=real.momentum_spread)),
        "ignored crossing angle": _Conditions(crossing_angle=angle, corrected=False),
        "QED radiation": _Conditions(radiation=True),
        "tracker": _Conditions(tracker),
        "tracker and beams": _Conditions(tracker, real, angle),
        "tracker, beams and QED": _Conditions(tracker, real, angle, radiation=True),
        "all, crossing ignored": _Conditions(tracker, real, angle, corrected=False, radiation=True),
    }


def _scan(tracker: Tracker) -> dict[tuple[str, float], Tracker]:
    changes = {
        ("angle", mrad): {"sigma_theta": mrad / 1e3, "sigma_phi": mrad / 1e3, "multiple_scattering": 0.0}
        for mrad in ANGLES
    } | {("scattering", mrad): {"multiple_scattering": mrad / 1e3} for mrad in SCATTERING}
    return {key: tracker.model_copy(update=change) for key, change in changes.items()}


class _Measurer:
    """Keeps the steps that several conditions share."""

    def __init__(self, sample: BornSample, below: float, seed: int) -> None:
        self.sample, self.below, self.seed = sample, below, seed
        self.radiated, self.survives = sample.collisions.radiated(seed)
        self.edges = residual_axis().edges
        self.collide = cache(self._collide)

    def _collide(self, beams: BeamWidths, angle: float, radiation: bool) -> Collisions:
        start = self.radiated if radiation else self.sample.collisions
        return start if (beams, angle) == (BeamWidths(), 0) else start.with_beams(beams, angle, self.seed)

    def _rows(self, c: _Conditions) -> pd.DataFrame:
        born = self.collide(c.beams, c.crossing_angle, False).observables()
        nominal = self.collide(BeamWidths(), c.crossing_angle if c.corrected else 0.0, False)
        seen = self.collide(c.beams, c.crossing_angle, c.radiation).assuming(nominal)
        rows = {}
        for name, values in (seen.tracked(c.tracker) if c.tracker else seen).observables().items():
            among = (abs(born[name]) < self.below) & (self.survives | (not c.radiation))
            residual = (values - born[name])[among]
            defined = np.isfinite(residual)
            found = self._widths(residual[defined], self.sample.weight[among][defined])
            rows[name] = found | {"undefined": np.count_nonzero(~defined)}
        table = pd.DataFrame.from_dict(rows, orient="index")
        width = table["width68"].where(table["width68"] > 0)
        gain = width["qT"] / width["q_star"]
        return table.assign(gain=gain, gain_error=gain * math.hypot(*table["width68_error"] / width))

    def _widths(self, residual: np.ndarray, weight: np.ndarray) -> dict[str, float]:
        counts = np.bincount(np.searchsorted(self.edges, residual), weight, len(self.edges) + 1)
        return widths(counts, self.edges, weight @ np.vander(residual, 5, increasing=True), weight @ weight)

    def table(self, conditions: dict[Any, _Conditions], keys: list[str]) -> pd.DataFrame:
        parts = {key: self._rows(c) for key, c in conditions.items()}
        return pd.concat(parts, names=[*keys, "observable"]).reset_index()
