"""Which histograms a card asks for, with which axes, and how much memory they take."""

import math
from collections.abc import Mapping
from typing import Any

import hist

from qstar_coffea import variables
from qstar_coffea.card import Card, EvenBins
from qstar_coffea.errors import UsageError
from qstar_coffea.processor.residuals import power_axis, residual_axis

Booking = dict[str, tuple[Any, ...]]


def _axis(binning: Any, name: str, label: str) -> Any:
    if isinstance(binning, EvenBins):
        transform = hist.axis.transform.log if binning.log else None
        return hist.axis.Regular(
            binning.bins, binning.start, binning.stop, transform=transform, name=name, label=label
        )
    return hist.axis.Variable(binning, name=name, label=label)


def _category(name: str, choices: Any) -> Any:
    return hist.axis.StrCategory(list(choices), name=name, overflow=False)


def book(card: Card) -> Booking:
    """The axes of every histogram. Nothing is allocated."""
    pdg = hist.axis.IntCategory(card.hadrons.pdg, name="pdg", overflow=False)
    level = _category("level", variables.LEVELS)
    regions = [_category(name, variables.REGIONS) for name in ("electron", "hadron")]
    bins = [_axis(binning, name, variables.label_of(name)) for name, binning in card.bins.items()]
    booking: Booking = {}
    for name, binning in card.spectra.items():
        label, others = variables.label_of(name), [axis for axis in bins if axis.name != name]
        booking[name] = (pdg, level, *others, _axis(binning, name, label))
        if name in card.resolution.response:
            same_bin = [hist.axis.Boolean(name="same_bin")] if others else []
            sides = [_axis(binning, side, f"{side} {label}") for side in variables.LEVELS]
            booking[f"response_{name}"] = (pdg, *others, *same_bin, *sides)
    x = _axis(EvenBins(bins=50, start=1e-5, stop=1.0, log=True), "x", variables.label_of("x"))
    Q2 = _axis(EvenBins(bins=50, start=0.1, stop=1e4, log=True), "Q2", variables.label_of("Q2"))
    booking["coverage"] = (pdg, level, x, Q2)
    booking["regions"] = (pdg, level, *regions)
    true = _axis(card.resolution.edges, "true", "true size [GeV]")
    observable, kind = (
        _category("observable", variables.RESOLVED),
        _category("kind", ("absolute", "relative")),
    )
    for name, axes in {
        "resolution": (true, *regions, kind, observable, pdg),
        "methods": (true, _category("quantity", variables.COMPARED), pdg),
    }.items():
        booking[f"{name}_residuals"] = (residual_axis(), *axes)
        booking[f"{name}_sums"] = (power_axis(), *axes)
    if card.spin.flips:
        from qstar_coffea.processor.spin_sums import book_spin  # the theory loads only when it is needed

        booking |= book_spin((pdg, level, *bins), card.spin.edges)
    return booking


def check_memory(booking: Booking, card: Card, copies: int = 1) -> None:
    sizes = {name: copies * 16e-6 * math.prod(axis.extent for axis in axes) for name, axes in booking.items()}
    if sum(sizes.values()) > card.output.memory_limit_MB:
        largest = max(sizes, key=sizes.__getitem__)
        raise UsageError(
            f"the card's histograms would take {sum(sizes.values()):,.0f} MB, above the limit of "
            f"{card.output.memory_limit_MB:,.0f} MB; the largest is {largest}, with {sizes[largest]:,.0f} MB. "
            "Use fewer bins, or raise output.memory_limit_MB"
        )


def allocate(booking: Mapping[str, tuple[Any, ...]]) -> dict[str, hist.Hist]:
    return {name: hist.Hist(*axes, storage=hist.storage.Weight()) for name, axes in booking.items()}
