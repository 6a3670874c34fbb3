"""Made-up collinear functions of a realistic size, to try a prediction without any set. They do not evolve."""

from dataclasses import replace
from functools import cache

from qstar_coffea.theory.absolute.sets import CollinearSet
from qstar_coffea.theory.domain import Array


def proton(flavour: int, x: Array, Q: Array) -> Array:
    """Two u and one d valence quarks, on a light sea."""
    valence = {2: 2.0, 1: 1.0}.get(flavour, 0.0) * 35 / 32 * (1 - x) ** 3 / x**0.5
    sea = {21: 8.0, 1: 1.0, 2: 1.0, 3: 0.7, 4: 0.4}.get(abs(flavour), 0.0)
    return valence + sea * 0.16 * (1 - x) ** 7 / x**1.27


def pion(flavour: int, z: Array, Q: Array) -> Array:
    """Of a π⁺, which u and d̄ favour."""
    return (0.45 * (1 - z) ** 2.5 + 0.2 * (1 - z) ** 1.5 * (flavour in (2, -1))) / z**1.1


@cache
def toy_set(kind: str) -> CollinearSet:
    return replace(CollinearSet.tabulated(proton if kind == "pdf" else pion, "toy"), toy=True)
