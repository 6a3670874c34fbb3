"""The histograms as a ROOT file, for those who want one."""

from functools import partial
from pathlib import Path

import uproot

from qstar_coffea.tallies.totals import Totals


def write_root(totals: Totals, path: Path) -> None:
    """Write pdg_211/true/q_star and so on; under beams_1/, beams_2/ ... if the datasets' beams differ."""
    parts = list(totals.by_beams().values())
    with uproot.recreate(path.open("w+b")) as file:
        for i, part in enumerate(parts, 1):
            for pdg in part.card.hadrons.pdg:
                folder = f"beams_{i}/" * (len(parts) > 1) + f"pdg_{pdg}".replace("-", "minus")
                for family in part._booking.families:
                    exported = family.exported(partial(part._reduced, pdg=pdg))
                    file.update({f"{folder}/{name}": histogram for name, histogram in exported})
