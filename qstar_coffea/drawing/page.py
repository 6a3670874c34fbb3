"""report.html: one page that holds its own pictures, and the same pictures in plots/."""

import base64
import json
from collections.abc import Callable, Iterator
from itertools import product
from pathlib import Path
from typing import Any

import jinja2
from matplotlib.figure import Figure

from qstar_coffea.drawing import asymmetries, resolution, spectra, style
from qstar_coffea.kinematics import species
from qstar_coffea.settings import variables
from qstar_coffea.tallies import overview
from qstar_coffea.tallies.totals import Totals

_WIDTHS = ("bias", "rms", "width68")
_PLOTS: dict[str, tuple[Callable[[Totals, int, str], Figure | None], str]] = {
    "resolution": (
        resolution.main_region,
        "Resolution of q*, qT and sin φ_h qT in the region with the most pairs.",
    ),
    "resolution_regions": (resolution.six_regions, "Relative resolution in each region of the detector."),
    "methods": (
        resolution.rivals,
        "q* against every method of reconstructing its rivals, on the same pairs. A hadronic method takes the "
        "photon's transverse momentum from the summed hadrons, or from its own y and Q² and the electron's azimuth.",
    ),
    "methods_invariants": (resolution.invariants, "x, y, Q² and z by every method, on the same pairs."),
    "q_star": (spectra.q_star, "The q* spectrum."),
    "spectra": (spectra.spectra, "All spectra. Errors are those of the simulated sample."),
    "spectra_binned": (
        spectra.binned,
        "The |q*| spectrum in the card's bins, each summed over the other variables.",
    ),
    "coverage": (spectra.coverage, "Coverage in x and Q²."),
    "response": (
        spectra.response,
        "Response matrices, and the efficiency, purity and stability of their bins.",
    ),
    "asymmetries": (
        asymmetries.of_result,
        "Spin asymmetries for full polarisation. Bars are the sample's errors; qstar asymmetries gives the numbers.",
    ),
}


def _resolution_rows(result: Totals, pdg: int) -> list[list[str]]:
    def cell(row: Any, name: str) -> str:
        value, error = 1000 * row[name], 1000 * row[f"{name}_error"]
        return f"{value:,.1f} ± {error:,.1f}" if error == error else "n/a"

    return [
        [
            name,
            f"{row.low:g} to {row.high:g}",
            f"{row.entries:,.0f}",
            *(cell(row, width) for width in _WIDTHS),
        ]
        for name in variables.RESOLVED
        for _, row in result.resolution(name, pdg=pdg).iterrows()
        if row.entries
    ]


def _pictures(part: Totals, pdg: int, title: str, plots: Path, suffix: str) -> Iterator[dict[str, Any]]:
    for name, (draw, caption) in _PLOTS.items():
        with style.styled():
            if (figure := draw(part, pdg, title)) is None:
                continue
            png = base64.b64encode(style.save(figure, plots / (name + suffix)).read_bytes()).decode()
        yield {"name": name + suffix, "png": png, "caption": caption, "inches": figure.get_figwidth()}


def _sections(result: Totals, plots: Path) -> Iterator[dict[str, Any]]:
    groups, codes = result.by_beams(), result.card.hadrons.pdg
    for (number, (beams, part)), pdg in product(enumerate(groups.items(), 1), codes):
        suffix = f"_{pdg}".replace("-", "minus") * (len(codes) > 1) + f"_beams{number}" * (len(groups) > 1)
        title = f"{species.latex_of(pdg)}, {str(beams).replace('x', '×', 0 if beams.fixed_target else 1)}"
        yield {
            "title": f"{species.name_of(pdg)}, {beams}",
            "pictures": list(_pictures(part, pdg, title, plots, suffix)),
            "resolution": _resolution_rows(part, pdg),
        }


def write_report(result: Totals, summary: dict[str, Any], folder: Path) -> Path:
    """Write report.html and plots/ into `folder`. A plot with nothing to show is left out."""
    (folder / "plots").mkdir(exist_ok=True)
    environment = jinja2.Environment(
        loader=jinja2.PackageLoader("qstar_coffea.drawing", "."),
        autoescape=True,
        undefined=jinja2.StrictUndefined,
    )
    html = environment.get_template("page.html").render(
        summary=summary,
        headline=overview.headline(summary),
        losses=overview.losses(summary),
        remarks=overview.remarks(summary),
        tables=overview.text_tables(summary),
        sections=list(_sections(result, folder / "plots")),
        card=json.dumps(summary["card"], indent=1, ensure_ascii=False),
    )
    page, new = folder / "report.html", folder / ".report.html"
    new.write_text(html, "utf-8")
    return new.replace(page)
