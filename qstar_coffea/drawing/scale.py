"""An axis of a panel: its range, and its ticks."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
from matplotlib.ticker import MaxNLocator

from qstar_coffea.tallies.overview import words

_MARGIN = 0.06


def short(value: float, plain_from: float = 1e-3, plain_below: float = 1e5) -> str:
    """
    >>> short(-0.25), short(1e-4), short(2.5e8)
    ('−0.25', '10⁻⁴', '2.5×10⁸')
    """
    if value == 0 or plain_from * 0.999 <= abs(value) < plain_below:
        return f"{value + 0.0:g}".replace("-", "−")
    digits, _, power = f"{value:.2e}".partition("e")
    return f"{float(digits):g}×".removeprefix("1×").replace("-", "−") + words.power(int(power))


class Ticks(NamedTuple):
    major: np.ndarray
    labels: list[str]
    minor: np.ndarray


@dataclass(eq=False)
class Scale:
    """Panels that are given the same one share their range, which holds all their data unless it is fixed."""

    label: str = ""
    log: bool = False
    limits: tuple[float, float] | None = None
    include: Sequence[float] = ()
    """Values that the range holds besides the data, such as 0."""
    names: Sequence[str] = ()
    """Categories, which stand at 0, 1, ... from the top."""
    seen: list[np.ndarray] = field(default_factory=list)

    @classmethod
    def over(cls, edges: Any, label: str) -> "Scale":
        """For these bins: logarithmic if they are more even that way, and span a wide range."""
        edges = np.asarray(edges, float)
        log = edges[0] > 0 and edges[-1] >= 20 * edges[0] and np.diff(edges)[-1] > 5 * np.diff(edges)[0]
        return cls(label, bool(log), (edges[0], edges[-1]))

    def within(self, edges: Any, share: float = 0.5) -> np.ndarray:
        """The place that looks this share of the way across each bin."""
        low, high = np.asarray(edges)[:-1], np.asarray(edges)[1:]
        return low * (high / low) ** share if self.log else low + share * (high - low)

    def _straight(self, values: Any) -> np.ndarray:
        values = np.asarray(values, float)
        with np.errstate(all="ignore"):
            return np.log10(np.maximum(values, 0)) if self.log else values

    @cached_property
    def _span(self) -> tuple[float, float]:
        if self.names:
            return len(self.names) - 0.4, -0.6
        if self.limits:
            low, high = self._straight(self.limits)
            return low, high
        values = self._straight(np.concatenate([self.include, *self.seen]))
        values = values[np.isfinite(values)]
        low, high = (values.min(), values.max()) if len(values) else (0.0, 1.0)
        if self.log:
            margin = max(_MARGIN * (high - low), (0.7 - (high - low)) / 2)
        else:
            margin = _MARGIN * (high - low) if high - low > 1e-9 * abs(high) else 0.05 * abs(high) or 1.0
        return low - margin * (self.log or low != 0 or high == 0), high + margin

    def share(self, values: Any) -> np.ndarray:
        """How far along the axis these lie, from 0 to 1. Ask only when all the data are in."""
        low, high = self._span
        return (self._straight(values) - low) / (high - low)

    def ticks(self, most: int) -> Ticks:
        if self.names:
            return Ticks(np.arange(len(self.names)), list(self.names), np.zeros(0))
        low, high = self._span
        if self.log:
            decades = np.arange(math.floor(low), math.ceil(high) + 1)
            minor = np.outer(10.0**decades, np.arange(1, 10)).ravel() if high - low < 9 else 10.0**decades
            major = 10.0 ** decades[decades % max(1, math.ceil((high - low) / most)) == 0]
            if np.count_nonzero(abs(self.share(major) - 0.5) < 0.5001) < 2:
                major = 10.0**decades
            if high - low < min(1.7, most / 3):
                major = np.outer(major, (1, 2, 5)).ravel()
            elif math.floor(high) <= math.ceil(low):  # one decade's number alone gives no scale
                major = np.outer(major, (1, 3)).ravel()
        else:
            major = np.asarray(MaxNLocator(most, steps=[1, 2, 5, 10]).tick_values(low, high))
            step = major[1] - major[0]
            major = np.round(major / step) * step
            minor = major[:-1] + step / 2
        major, minor = (ticks[abs(self.share(ticks) - 0.5) < 0.5001] for ticks in (major, minor))
        sizes = abs(major[major != 0])
        plain = len(sizes) and sizes.min() > 0.999e-3 and sizes.max() < 1e5
        return Ticks(major, [short(v) if plain else short(v, 1, 10) for v in major], minor)
