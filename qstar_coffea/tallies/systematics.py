"""From variations to systematic errors."""

from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np

from qstar_coffea.settings.variations import sources
from qstar_coffea.tallies.normalisation import sample_of
from qstar_coffea.tallies.tally import Tally


def total_error(shifts: Mapping[str, Any]) -> Any:
    """The variations' shifts in quadrature, with the larger of each Up and Down.

    >>> float(total_error({"aUp": 3.0, "aDown": -1.0, "b": -4.0}))
    5.0
    """
    largest = (np.max([np.abs(shifts[name]) for name in names], axis=0) for names in sources(shifts).values())
    return np.sqrt(sum(shift**2 for shift in largest))


def dataset_notes(tallies: Mapping[str, Tally]) -> Iterator[str]:
    """On what is added up or varied among these datasets, which have the same beams."""
    by_range: dict[tuple[float, float], list[str]] = {}
    for name, tally in tallies.items():
        by_range.setdefault(sample_of(tally).Q2_range, []).append(name)
    for names in by_range.values():
        if len(names) > 1:
            yield (
                f"The datasets {', '.join(names)} have the same beams and range of Q², and are pooled as one sample. "
                "To see them side by side, use qstar compare --by dataset."
            )
    for variation in dict.fromkeys(variation for tally in tallies.values() for variation in tally.varied):
        if lacking := [name for name, tally in tallies.items() if variation not in tally.varied]:
            yield f"The variation {variation} leaves {', '.join(lacking)} nominal, for want of that weight."
    for name, tally in tallies.items():
        sums = {variation: own.sum_of_weights for variation, own in tally.varied.items()}
        moved = [
            f"{variation} ({total / tally.sum_of_weights - 1:+.1%})"
            for variation, total in sums.items()
            if abs(total - tally.sum_of_weights) > 1e-3 * abs(tally.sum_of_weights) > 0
        ]
        if moved and (tally.cross_sections or sample_of(tally).cross_section):
            yield (
                f"In {name}, other stored weights change the sum of weights: {', '.join(moved)}. Each is normalised "
                "to the same cross section, so it shows a change of shape alone."
            )
