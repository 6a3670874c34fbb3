"""What spin states add to a chunk's pairs."""

import numpy as np

from qstar_coffea.errors import InputError
from qstar_coffea.pairs.injection import injected_weights
from qstar_coffea.pairs.modulations import all_modulations
from qstar_coffea.pairs.record import Pairs
from qstar_coffea.processor.survey import Survey
from qstar_coffea.settings.card import Card


class PolarisedPairs:
    def __init__(self, pairs: Pairs, card: Card, survey: Survey) -> None:
        self.pairs, true, sizes = pairs, pairs.at["true"], card.spin.inject.sizes
        if sizes and (true.level.angles_only or not survey.truth):
            raise InputError(survey.file, "spin.inject needs true momenta, which this input lacks")
        self.injected = injected_weights(true, sizes) if sizes else np.ones(len(true.event))

    def columns(self) -> dict[str, np.ndarray]:
        """For the skim."""
        level, event = self.pairs.at["true"].level, self.pairs.rows.event
        spin = {f"spin_{axis}": level.spin[event, i] for i, axis in enumerate("xyz")}
        return {"helicity": level.helicity[event], **spin, "spin_weight": self.injected}

    def undefined(self, level: str) -> dict[str, int]:
        """The selected pairs that get no injected weight, and those that an observable leaves out."""
        found = all_modulations(self.pairs, (level,))
        columns = {"spin_weight": self.injected} | {
            f"{name} modulations": f.sum(axis=0) for _, name, _, f in found
        }
        return {
            name: int(np.isnan(values[self.pairs.selected[level]]).sum()) for name, values in columns.items()
        }

    def notes(self) -> set[str]:
        note = "The injected sizes together break positivity: some pairs have a negative spin_weight."
        return (
            {note}
            if (self.injected[self.pairs.selected["true"] | self.pairs.selected["reco"]] < 0).any()
            else set()
        )
