"""The histograms as a ROOT file, for those who want one."""

import re
from collections.abc import Iterator
from functools import partial
from pathlib import Path

import hist
import numpy as np
import uproot

from qstar_coffea.histograms.spectra import Spectrum
from qstar_coffea.tallies.systematics import total_error
from qstar_coffea.tallies.totals import Totals


def _exported(totals: Totals, pdg: int) -> Iterator[tuple[str, hist.Hist]]:
    for family in totals._booking.families:
        yield from family.exported(partial(totals._reduced, pdg=pdg))
    spectra = [family for family in totals._booking.families if type(family) is Spectrum]
    for family in spectra if totals.variations else ():
        reduce = partial(totals._reduced, pdg=pdg)
        shifts: dict[str, dict[str, np.ndarray]] = {}
        for name, folder in _folders(totals.variations).items():
            for path, histogram in family.exported(partial(totals._varied(name)._reduced, pdg=pdg)):
                shifts.setdefault(path, {})[name] = histogram.values(flow=True)
                if "_binned/" not in path:
                    yield f"variations/{folder}/{path}", histogram
        for path, histogram in family.exported(reduce):
            values = histogram.values(flow=True)
            error = total_error(
                {name: shifts.get(path, {}).get(name, 0) - values for name in totals.variations}
            )
            band = histogram.copy()
            band.view(flow=True).variance = error**2
            yield f"systematic/{path}", band


def _folders(names: list[str]) -> dict[str, str]:
    """The names in letters, digits and _, which a number keeps distinct where it must."""
    plain = [re.sub(r"\W", "_", name, flags=re.ASCII) for name in names]
    return {
        name: own if plain.count(own) == 1 else f"{own}.{i}"
        for i, (name, own) in enumerate(zip(names, plain, strict=True))
    }


def write_root(totals: Totals, path: Path) -> None:
    """Write pdg_211/true/q_star and so on; under beams_1/, beams_2/ ... if the datasets' beams differ."""
    parts = list(totals.by_beams().values())
    with uproot.recreate(path.open("w+b")) as file:
        for i, part in enumerate(parts, 1):
            for pdg in part.card.hadrons.pdg:
                folder = f"beams_{i}/" * (len(parts) > 1) + f"pdg_{pdg}".replace("-", "minus")
                file.update({f"{folder}/{name}": histogram for name, histogram in _exported(part, pdg)})
