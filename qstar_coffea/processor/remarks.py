"""Notes on settings that cannot mean what their author meant."""

from collections.abc import Iterator

from qstar_coffea.processor.chunk import Context
from qstar_coffea.settings.card import Card
from qstar_coffea.settings.tracker import Tracker

_LARGEST_ANGLES = {
    "beams": {"crossing_angle": 0.1, "vertical_angle": 0.05},
    "tracker": {"sigma_theta": 0.1, "sigma_phi": 0.1, "multiple_scattering": 0.1},
}


def unlikely_settings(card: Card) -> Iterator[str]:
    for table, limits in _LARGEST_ANGLES.items():
        for key, limit in limits.items():
            if abs(angle := getattr(getattr(card, table), key, 0)) >= limit:
                yield f"{table}.{key} = {angle:g} is taken in rad, but looks like mrad; did you mean {angle / 1000:g}?"
    if card.beams and card.beams.lepton_energy > (card.beams.hadron_energy or 0) > 1.5:
        yield "The card's lepton_energy is above its hadron_energy; are the two swapped?"


def idle_settings(card: Card, context: Context, angles_only: bool) -> Iterator[str]:
    """A note on each of the card's settings that can do nothing to this input."""
    source, tracker, default = context.survey.reconstruction, card.tracker, Tracker()
    changed = [key for key, value in tracker if value != getattr(default, key)]
    smears = any(v.sigma_phi or v.sigma_theta for v in card.variations.values())
    only_acceptance = card.selection.acceptance and tracker.acceptance != default.acceptance
    idle = [
        key
        for key in changed
        if not (key == "seed" and smears) and not (key == "regions" and only_acceptance)
    ]
    if idle and source != "smear":
        why = "uses the file's own tracks" if source == "file" else "has no reconstruction"
        yield (
            f"[tracker] has no effect through {', '.join(idle)}, since this run {why}. To change a file's tracks, "
            'use [variations]; to smear the truth in their place, set reconstruction.source = "smear".'
        )
    for name, v in card.variations.items():
        if source == "none" and (v.moves_tracks or v.crossing_angle):
            yield f"The variation {name} changes the reconstruction, and this run has none."
        elif v.crossing_angle and context.beams.fixed_target:
            yield f"The variation {name} has a crossing angle, which means nothing for a fixed target."
        elif angles_only and (v.electron_scale, v.hadron_scale) != (1, 1):
            yield f"The variation {name} scales momenta, and this input has angles only."
