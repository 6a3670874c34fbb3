"""The page of a comparison, and its short form for the terminal."""

from collections.abc import Callable, Sequence
from functools import partial
from pathlib import Path

from matplotlib.figure import Figure

from qstar_coffea.drawing.document import Plot, Section, suffix_of, write_page
from qstar_coffea.studies.comparison import plots, tables
from qstar_coffea.studies.comparison.entries import Entry, Member, groups
from qstar_coffea.tallies import overview
from qstar_coffea.tallies.summary import versions

_RATIOS = (
    "Ratios are to the first in the legend that has the spectrum. A point carries only its own errors, and the grey "
    "band is the reference's in its own bins; they overstate the error of a ratio between runs on the same events."
)


def write_comparison(entries: Sequence[Entry], folder: Path) -> str:
    """Write report.html and plots/ into `folder`, and return the tables and notes as text."""
    species, shapes = groups(entries), not all(entry.result.luminosity for entry in entries)
    summaries = {
        entry.name: entry.result._summary(with_figures=False).model_dump(mode="json") for entry in entries
    }

    def each(name: str, draw: Callable[[Sequence[Member]], Figure | None], caption: str) -> list[Plot]:
        shared = [max((m.pdg for m in group), key=[m.pdg for m in group].count) for group in species]
        return [
            Plot(name + suffix_of(pdg) * (len(species) > 1), partial(draw, group), caption)
            for pdg, group in zip(shared, species, strict=True)
        ]

    measured = partial(plots.spectra, shapes=shapes, true=False)
    spectra = each("q_star", partial(measured, names=["q_star"]), f"The q* spectrum. {_RATIOS}")
    spectra += each("spectra", measured, "All spectra, with their ratios.")
    if any(entry.has("true") and entry.has("reco") for entry in entries):
        spectra += each("spectra_true", partial(measured, true=True), "The same at the true level.")
    settings, figures = tables.differences(entries), tables.figures(species)
    notes = list(tables.notes(entries, species)) + ["The settings are the same."] * (not settings.rows)
    notes += [f"{name}: {line}" for name, summary in summaries.items() for line in overview.remarks(summary)]
    losses = [f"{name}: {line}" for name, summary in summaries.items() for line in overview.losses(summary)]
    widths = each("resolution", plots.resolution, "Of reconstructed − true, in all regions.")
    fractions = each("efficiency", plots.efficiency, "In each result's own bins.")
    too_few = "No result has enough pairs with both true and reconstructed values."
    sections = [
        Section("Settings", [settings]),
        Section("Yields and spectra", [figures], spectra),
        Section("Resolution", (), widths, absent=too_few),
        Section("Efficiency and purity", (), fractions, absent=too_few),
    ]
    told = {name: overview.description(summary) for name, summary in summaries.items()}
    write_page(
        folder,
        sections,
        title="q* comparison",
        headline=f"The reference is {entries[0].name}.",
        description=[
            (name, "; ".join(own[key] for key in ("Input", "Beams", "Tracks"))) for name, own in told.items()
        ],
        losses=losses,
        remarks=notes,
        listings={
            "Cuts": "\n".join(f"{name}: {own['Cuts']}" for name, own in told.items()),
            "Folders": "\n".join(f"{entry.name}: {entry.folder.absolute()}" for entry in entries),
        },
        versions=versions(),
    )
    blocks = [str(table) for table in (settings, figures) if table.rows] + ["\n".join(notes + losses)]
    return "\n\n".join(filter(None, blocks))
