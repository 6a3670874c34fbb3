"""What the report of a run holds, and in which order."""

import json
from collections.abc import Callable, Iterator
from functools import partial
from pathlib import Path
from typing import Any

from matplotlib.figure import Figure

from qstar_coffea.drawing import asymmetries, grid, maps, resolution, spectra, variations
from qstar_coffea.drawing.document import Plot, Section, suffix_of, write_page
from qstar_coffea.histograms.plane import GRID
from qstar_coffea.settings import variables
from qstar_coffea.tallies import overview
from qstar_coffea.tallies.overview import tables, words
from qstar_coffea.tallies.totals import Totals

_GRID = "A panel for each bin of x and Q², and a colour for each bin of z. Narrow bins are added up to fit the page."
_PLOTS: dict[str, tuple[Callable[[Totals, int], Figure | None], str]] = {
    "q_star": (spectra.q_star, "The q* spectrum."),
    "spectra": (spectra.spectra, "All spectra. Bars are the statistical errors of the sample."),
    "spectra_binned": (
        spectra.binned,
        "|q*| in up to 8 of the card's bins of each variable, summed over the others.",
    ),
    "coverage": (maps.coverage, "Coverage in x and Q²."),
    "resolution": (resolution.main_region, "Resolution in the region of the detector with the most pairs."),
    "resolution_regions": (resolution.six_regions, "Relative resolution in each region of the detector."),
    "methods": (
        resolution.rivals,
        "q* against every method of reconstructing qT and qT sin φh. A hadronic method takes the photon's "
        "transverse momentum from the summed hadrons, or from its own y and Q² and the electron's azimuth.",
    ),
    "methods_invariants": (resolution.invariants, "x, y, Q² and z by every method, on the same pairs."),
    "efficiency_purity": (
        maps.efficiency_and_purity,
        "Efficiency: the share of a bin's true pairs that are also selected after reconstruction. Purity: the share "
        f"of its reconstructed pairs that truly belong in it. Bins with fewer than {maps.FEWEST_PAIRS} pairs are blank.",
    ),
    "response": (
        maps.response,
        "Response matrices against the true value, and each bin's efficiency, purity and stability. "
        "Stability is the share of a true bin's reconstructed pairs that stay in it.",
    ),
    "variations": (
        variations.ratios,
        "What each variation does to |q*| and qT, with the noise of pairs that cross a bin's edge.",
    ),
    "variation_effects": (variations.sizes, "Shifts of q* and qT, and the false asymmetry, as in the table."),
    "asymmetries": (
        asymmetries.of_result,
        "Spin asymmetries for full polarisation. Bars are the sample's statistical errors, and any boxes "
        "systematic ones; qstar asymmetries gives the numbers.",
    ),
}


def _width_tables(part: Totals, pdg: int, title: str) -> tables.TextTable:
    def cell(row: dict[str, float], name: str) -> str:
        value, error = 1000 * row[name], 1000 * row[f"{name}_error"]
        return f"{value:,.1f} ± {error:,.1f}" if error == error else "n/a"

    rows: list[tuple[str, ...]] = [
        (
            words.symbol(name),
            f"{row['low']:g} to {row['high']:g}".replace("to inf", "and more"),
            f"{row['entries']:,.0f}",
            *(cell(row, width) for width in ("bias", "rms", "width68")),
        )
        for name in variables.RESOLVED
        for row in part.resolution(name, pdg=pdg).to_dict("records")
        if row["entries"]
    ]
    header = "observable", "true size [GeV]", "pairs", "bias [MeV]", "rms [MeV]", "central 68% width [MeV]"
    return tables.TextTable(f"Resolution by true size, in all regions, for {title}", header, rows)


def _sections(result: Totals, summary: dict[str, Any]) -> list[Section]:
    groups, codes = result.by_beams(), result.card.hadrons.pdg
    several = len(groups) > 1
    parts = [
        (f"_beams{i}" * several, f", {beams}" * several, part)
        for i, (beams, part) in enumerate(groups.items(), 1)
    ]
    each = [
        (suffix_of(pdg) * (len(codes) > 1) + suffix, words.hadron(pdg) + beams, part, pdg)
        for suffix, beams, part in parts
        for pdg in codes
    ]

    def plots(*names: str) -> list[Plot]:
        return [
            Plot(name + suffix, partial(_PLOTS[name][0], part, pdg), f"{title}. {_PLOTS[name][1]}")
            for name in names
            for suffix, title, part, pdg in each
        ]

    def grids() -> Iterator[Plot]:
        for suffix, _, part in parts:
            for name, variable in ("grid", "abs_q_star"), ("grid_qT", "qT"):
                yield Plot(
                    name + suffix, partial(grid.grid, part, variable), f"{words.symbol(variable)}. {_GRID}"
                )

    hint = ""
    if not {"x", "Q2", "z"} <= set(result.card.bins):
        hint = "Give x, Q2 and z under [bins] in the card to choose the grid's bins, and to get one for qT."
    if GRID not in result._any:
        hint = f"An earlier release made this result; run it again for maps of efficiency and purity. {hint}"
    widths = [_width_tables(part, pdg, title) for _, title, part, pdg in each]
    return [
        Section(
            "Yields and spectra",
            tables.yields(summary),
            plots("q_star", "spectra", "spectra_binned"),
            absent="There are no pairs to draw.",
        ),
        Section("Across x and Q²", (), [*grids(), *plots("coverage")], hint),
        Section(
            "Resolution",
            tables.resolutions(summary),
            plots("resolution", "resolution_regions", "methods", "methods_invariants"),
            folded=widths,
        ),
        Section("Efficiency and purity", (), plots("efficiency_purity", "response")),
        Section(
            "Systematic variations", tables.variations(summary), plots("variations", "variation_effects")
        ),
        Section("Spin asymmetries", (), plots("asymmetries")),
        Section("Cut flow and datasets", [*tables.cutflows(summary), *tables.datasets(summary)]),
    ]


def write_report(result: Totals, summary: dict[str, Any], folder: Path) -> Path:
    """Write report.html and plots/ into `folder`."""
    files = "\n".join(record["file"] for record in summary["inputs"])
    return write_page(
        folder,
        _sections(result, summary),
        title="q* report",
        headline=overview.headline(summary),
        description=overview.description(summary).items(),
        losses=overview.losses(summary),
        remarks=overview.remarks(summary),
        listings={
            f"Files ({len(summary['inputs'])})": files,
            "Card": json.dumps(summary["card"], indent=1, ensure_ascii=False),
        },
        versions=summary["versions"],
    )
