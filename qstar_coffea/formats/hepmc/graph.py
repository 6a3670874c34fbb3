"""From HepMC's vertices to each particle's parents and place of birth."""

from collections.abc import Callable
from functools import cache, partial
from typing import NamedTuple

import numpy as np

from qstar_coffea.formats import links
from qstar_coffea.formats.parts import VERTEX, Lazy, parent_fields
from qstar_coffea.io.store import Column, event_of, offsets_of

MM_PER_CM = 10.0


class Graph(NamedTuple):
    """The vertices of a range of events, numbered through."""

    made_at: np.ndarray
    """Each particle's vertex, or −1."""
    vertex: np.ndarray
    incoming: np.ndarray
    """With `vertex`: a particle that goes into it, as a row of its event."""
    position: np.ndarray
    """Each vertex's, in mm. NaN if unset, when it is that of the vertex before it."""
    origin: np.ndarray
    """Each event's position."""


def _parents(graph: Graph) -> Column:
    starts = offsets_of(np.bincount(graph.vertex, minlength=len(graph.position) + 1))
    at = np.where(graph.made_at < 0, len(graph.position), graph.made_at)
    incoming = graph.incoming[np.argsort(graph.vertex, kind="stable")]
    return links.ranges(incoming, starts[at], starts[at + 1])


def _births(graph: Graph, parents: Column, offsets: np.ndarray) -> np.ndarray:
    event, own = event_of(offsets), np.vstack([graph.position, [np.nan] * 3])[graph.made_at]
    parent = links.global_rows(
        Column(offsets, links.checked(Column(offsets, parents.first(-1)), offsets, np.array(True))), offsets
    )
    found = own[links.roots(np.where(np.isnan(own[:, 0]), parent, -1))]
    return np.where(np.isnan(found), graph.origin[event], found)


def history(make: Callable[[], Graph], offsets: Callable[[], np.ndarray]) -> dict[str, Lazy]:
    """The fields `PARENTS` and `VERTEX`."""
    graph = cache(make)
    parents = cache(lambda: _parents(graph()))
    births = cache(lambda: _births(graph(), parents(), offsets()))
    place = {name: Lazy(np.float64, partial(lambda i: births()[:, i], i)) for i, name in enumerate(VERTEX)}
    return parent_fields(parents) | place
