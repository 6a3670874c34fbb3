"""The histograms as a ROOT file, for those who want one. ROOT takes three axes at most, and drops their names."""

from collections.abc import Iterator
from itertools import product
from pathlib import Path
from typing import TYPE_CHECKING

import hist
import uproot

from qstar_coffea import variables

if TYPE_CHECKING:
    from qstar_coffea.results.result import Result

_MOST_BINS = 1000


def _spectra(histogram: hist.Hist, name: str) -> Iterator[tuple[str, hist.Hist]]:
    """A spectrum summed over the card's bins, and in each of them if they are not too many."""
    yield name, histogram.project(name)
    others = [axis for axis in histogram.axes if axis.name != name]
    cells = list(product(*(range(axis.size) for axis in others))) if others else []
    for cell in cells if len(cells) <= _MOST_BINS else ():
        picks = {axis.name: i for axis, i in zip(others, cell, strict=True)}
        yield f"{name}_binned/" + "_".join(f"{axis}{i}" for axis, i in picks.items()), histogram[picks]


def _exported(result: "Result") -> Iterator[tuple[str, hist.Hist]]:
    for name in result.names:
        if name.endswith(("_residuals", "_sums")) or name == "regions":
            continue
        whole = result.histogram(name)
        for pdg in result.card.hadrons.pdg:
            histogram, folder = whole[{"pdg": hist.loc(pdg)}], f"pdg_{pdg}".replace("-", "minus")
            if name.startswith("response_"):
                yield f"{folder}/{name}", histogram.project(*variables.LEVELS)
                continue
            for level in variables.LEVELS:
                at = histogram[{"level": level}]
                if name in result.card.spectra:
                    yield from ((f"{folder}/{level}/{key}", value) for key, value in _spectra(at, name))
                elif at.ndim <= 3:
                    yield f"{folder}/{level}/{name}", at


def write_root(result: "Result", path: Path) -> None:
    """Write pdg_211/true/q_star and so on; under beams_1/, beams_2/ ... if the datasets' beams differ."""
    parts = list(result.by_beams().values())
    with uproot.recreate(path.open("w+b")) as file:
        for i, part in enumerate(parts, 1):
            file.update({f"beams_{i}/" * (len(parts) > 1) + name: value for name, value in _exported(part)})
