"""Response matrices, and the efficiency, purity and stability of a spectrum's bins."""

from collections.abc import Iterator, Sequence

import hist
import numpy as np
import pandas as pd

from qstar_coffea.errors import UsageError
from qstar_coffea.histograms import family
from qstar_coffea.histograms.family import Family, Reduce, Target
from qstar_coffea.histograms.sparse import LARGEST_DENSE
from qstar_coffea.pairs.record import Pairs
from qstar_coffea.settings import variables
from qstar_coffea.settings.card import Card
from qstar_coffea.settings.variables import LEVELS


def _fraction(part: np.ndarray, whole: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The weighted fraction of entries that `part` takes of `whole`, and its binomial error."""
    with np.errstate(all="ignore"):
        f = np.where(whole["value"] > 0, part["value"] / whole["value"], np.nan)
        variance = (1 - f) ** 2 * part["variance"] + f**2 * (whole["variance"] - part["variance"])
        return f, np.sqrt(np.maximum(variance, 0)) / whole["value"]


class Response(Family):
    """The pairs that pass at both levels, by true cell, whether they stay in it, and true and reconstructed value."""

    largest_dense = LARGEST_DENSE

    def __init__(self, card: Card, variable: str) -> None:
        self.variable, self.name = variable, f"response_{variable}"
        self.cells = family.cell_axes(card, but=variable)
        self.sides = [
            family.numeric_axis(card.spectra[variable], side, f"{side} {variables.label_of(variable)}")
            for side in LEVELS
        ]
        same_bin = [hist.axis.Boolean(name="same_bin")] if self.cells else []
        self.axes = {self.name: (family.pdg_axis(card), *self.cells, *same_bin, *self.sides)}

    def fill(self, pairs: Pairs, targets: Sequence[Target]) -> None:
        mask = pairs.selected["true"] & pairs.selected["reco"]
        slots, same_bin = {}, np.ones(len(mask), bool)
        for axis in self.sides:
            at = pairs.at[axis.name]
            slots[axis.name], mask = (
                family.slots_of(at, self.variable, axis),
                mask & ~np.isnan(at[self.variable]),
            )
        for axis in self.cells:
            true, reco, name = pairs.at["true"], pairs.at["reco"], pairs.binned(axis.name)
            slots[axis.name], mask = family.slots_of(true, name, axis), mask & ~np.isnan(true[name])
            same_bin &= (slots[axis.name] == family.slots_of(reco, name, axis)) & ~np.isnan(reco[name])
        places = family.place(self.axes[self.name], pdg=pairs.rows.species, same_bin=same_bin, **slots)
        family.add(targets, self.name, "reco", places, mask)

    def exported(self, reduce: Reduce) -> Iterator[tuple[str, hist.Hist]]:
        yield self.name, reduce(self.name, LEVELS)

    def matrix(self, reduce: Reduce, **bins: float) -> hist.Hist:
        """Of the pairs that lie in the chosen cell at both levels."""
        if 0 < len(bins) < len(self.cells):
            names = ", ".join(axis.name for axis in self.cells)
            raise UsageError(f"a response needs a value for each of {names}, or for none")
        return reduce(self.name, LEVELS, same_bin=True if bins else None, **bins)

    def table(self, reduce: Reduce, **bins: float) -> pd.DataFrame:
        """Efficiency, purity and stability in each bin."""
        true, reco = (reduce(self.variable, (self.variable,), level=level, **bins) for level in LEVELS)
        found = np.asarray(reduce(self.name, ("true",), **bins).view())
        diagonal, edges = np.diagonal(np.asarray(self.matrix(reduce, **bins).view())), true.axes[0].edges
        table = {"low": edges[:-1], "high": edges[1:]}
        for name, part, whole in (
            ("efficiency", found, np.asarray(true.view())),
            ("purity", diagonal, np.asarray(reco.view())),
            ("stability", diagonal, found),
        ):
            table[name], table[f"{name}_error"] = _fraction(part, whole)
        return pd.DataFrame(table)
