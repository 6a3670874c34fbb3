"""Stored weights by name."""

from collections.abc import Sequence

import awkward as ak
import numpy as np

from qstar_coffea.io.store import Column

ATTRIBUTE = "weight"
"""Some generators keep the weight in an attribute of this name, and not among HepMC's weights."""

_NOMINAL = ("weight", "default", "nominal", "central", "default_weight", "nominal_weight", "0", "")


def nominal_place(names: Sequence[str]) -> int | None:
    """The place of the nominal weight, if a name tells it. HepMC 2 sorts by name, so it need not be first."""
    plain = [name.strip().lower() for name in names]
    return next((plain.index(name) for name in _NOMINAL if name in plain), None)


def named(names: Sequence[str], count: int) -> list[str]:
    """The names of this many weights: their own, or else their places."""
    return list(names) if len(names) == count else [str(place) for place in range(count)]


def at_place(weights: Column, place: int) -> np.ndarray:
    """One of each event's weights; NaN for an event that lacks it."""
    has = np.diff(weights.offsets) > place
    values = np.full(len(has), np.nan)
    values[has] = weights.values[weights.offsets[:-1][has] + place]
    return values


def number_in(text: str | bytes | float | None) -> float:
    try:
        return float(text)  # type: ignore[arg-type]
    except (TypeError, ValueError):
        return np.nan


def value_of(keys: ak.Array, values: ak.Array, key: str) -> ak.Array:
    """From each event's keys and values, the value of one key, or None."""
    return ak.firsts(values[keys == key], axis=1)


def numbers_in(values: ak.Array) -> np.ndarray:
    return np.array([number_in(value) for value in values.to_list()])


def or_attribute(weight: np.ndarray, attribute: np.ndarray) -> np.ndarray:
    """The attribute where the weight is unset: missing, 0 or 1."""
    return np.where(
        ~np.isnan(attribute) & (np.isnan(weight) | (weight == 0) | (weight == 1)), attribute, weight
    )
