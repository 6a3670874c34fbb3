"""What a result has stored for unfolding, as vectors and sparse matrices over flat bins."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import sparse

from qstar_coffea.histograms.family import Axes
from qstar_coffea.histograms.sparse import Sparse, size_of
from qstar_coffea.histograms.spectra import Spectrum
from qstar_coffea.histograms.unfolding import inclusive
from qstar_coffea.histograms.unfolding.migration import migration_name
from qstar_coffea.histograms.unfolding.products import Products
from qstar_coffea.results import Result
from qstar_coffea.settings.card import Card
from qstar_coffea.settings.variables import LEVELS
from qstar_coffea.studies.unfolding.methods import Counts, Matrix, Response, over
from qstar_coffea.tallies.by_event import holds


def _filled(result: Result, name: str, pdg: int | None) -> tuple[np.ndarray, np.ndarray]:
    """The places and sums of the filled bins. With a species, only its own, as if the first axis were not there."""
    places, sums = Sparse.of(result._sums(name)).filled()
    if pdg is None:
        return places, sums
    places, species = np.divmod(places, len(result.card.hadrons.pdg))
    own = species == result.card.hadrons.pdg.index(pdg)
    return places[own], sums[own]


@dataclass(frozen=True)
class Space:
    """The bins of one species' spectrum, or those of the DIS events. Vectors have an entry for each of `used`."""

    axes: Axes
    spectrum: str
    migration: str
    pdg: int | None
    """None for the events."""
    used: np.ndarray
    """The flat bins, flow bins included, in which the data or the simulation have anything."""

    @classmethod
    def of_pairs(cls, card: Card, observable: str, pdg: int, *results: Result) -> "Space":
        spectrum = Spectrum(card, observable)
        return cls._where_filled(
            (*spectrum.cells, *spectrum.own), observable, migration_name(observable), pdg, results
        )

    @classmethod
    def of_events(cls, card: Card, *results: Result) -> "Space":
        return cls._where_filled(
            inclusive.event_axes(card), inclusive.COUNTS, inclusive.MIGRATION, None, results
        )

    @classmethod
    def _where_filled(
        cls, axes: Axes, spectrum: str, migration: str, pdg: int | None, results: Any
    ) -> "Space":
        used = np.unique(np.concatenate([_filled(result, spectrum, pdg)[0] // 2 for result in results]))
        return cls(axes, spectrum, migration, pdg, used)

    def index(self, flat: np.ndarray) -> np.ndarray:
        """Where these flat bins are in a vector, or −1."""
        table = np.full(size_of(self.axes), -1)
        table[self.used] = np.arange(len(self.used))
        return table[flat]

    @property
    def inner(self) -> np.ndarray:
        """Which entries are no flow bins."""
        inside, rest = np.ones(len(self.used), bool), self.used
        for axis in self.axes:
            rest, slot = np.divmod(rest, axis.extent)
            inside &= (slot > 0) & (slot <= axis.size)
        return inside

    def counts(self, result: Result, level: str) -> Counts:
        places, sums = _filled(result, self.spectrum, self.pdg)
        index = self.index(places // 2)
        own, found = (places % 2 == LEVELS.index(level)) & (index >= 0), np.zeros((len(self.used), 2))
        found[index[own]] = sums[own]
        return Counts(*found.T)

    def has_response(self, result: Result) -> bool:
        return holds(result, self.migration)

    def response(self, result: Result) -> Response:
        places, sums = _filled(result, self.migration, self.pdg)
        excess, reco, true = np.unravel_index(places, (2, size_of(self.axes), size_of(self.axes)))
        reco, true = self.index(reco), self.index(true)
        inside = (reco >= 0) & (true >= 0)

        def matrix(values: np.ndarray) -> Matrix:
            return sparse.csr_array((values[inside], (reco[inside], true[inside])), (len(self.used),) * 2)

        return Response(
            true=self.counts(result, "true"),
            reco=self.counts(result, "reco"),
            matrix=matrix(sums[:, 0]),
            squares=matrix(sums[:, 1] * (excess == 0)),
            mixed=matrix(sums[:, 1]),
        )


def products(result: Result, spaces: list[Space]) -> tuple[Matrix, Matrix]:
    """(P, C), such that Pᵀ C P is the covariance that different entries of one event make.

    Its rows are the true bins of all spaces, and then the reconstructed ones; the pairs' space comes first. Where
    bins were grouped, P shares a group's products out among them, in proportion to Σ w².
    """
    family = Products(result.card, spaces[0].spectrum)
    size, slots = 2 * family.per_level, [family.grouped(spaces[0].used)]
    slots += [space.used + family.per_level - family.event_cells for space in spaces[1:]]
    slot = np.concatenate([own + n * family.per_level for n in range(2) for own in slots])
    squares = np.concatenate([space.counts(result, level).variance for level in LEVELS for space in spaces])
    shares = over(squares, np.bincount(slot, squares)[slot])
    places, sums = _filled(result, family.name, spaces[0].pdg)
    half = sparse.csr_array((sums[:, 1], np.divmod(places, size)), (size, size))
    return sparse.csr_array((shares, (slot, np.arange(len(slot)))), (size, len(slot))), half + half.T
