"""The plots of a fit, a resolution budget and a binning. Each is written to one PNG, PDF or SVG file."""

import os
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from textwrap import wrap
from typing import Any

import numpy as np

from qstar_coffea.drawing.sheet import Heading
from qstar_coffea.drawing.style import GREY, OBSERVABLES, log_scale, new_figure, plain, styled
from qstar_coffea.io.atomic import new_file
from qstar_coffea.settings.urls import expanded
from qstar_coffea.studies.binning import Binning
from qstar_coffea.studies.budget import Budget
from qstar_coffea.studies.fit import Fit, Spectrum
from qstar_coffea.tallies.totals import Totals

File = str | os.PathLike[str]
_SYMBOLS = {"q_star": r"$|q_*|$", "qT": r"$q_T$"}


@contextmanager
def drawing(file: File, width: float, height: float, title: str, of: Totals | None = None) -> Iterator[Any]:
    """A plot `of` a result carries that result's beams and cuts, and says whether it is a simulation."""
    lines = [title]
    if of is not None:
        heading = Heading.of(of, ())
        details = ",  ".join(detail.replace(" ", "\N{NO-BREAK SPACE}") for detail in heading.details)
        lines = ["Simulation, " * heading.simulation + title, *wrap(details, int(9 * width))]
    with styled():
        figure = new_figure(width, height + 0.25 * (len(lines) - 1), plain("\n".join(lines)))
        yield figure
        with new_file(expanded(file), overwrite=True) as stream:
            figure.savefig(stream, format=Path(file).suffix[1:].lower() or "png")


def _points(name: str) -> dict[str, Any]:
    return OBSERVABLES[name] | {"linestyle": "none"}


def plot_fit(spectrum: Spectrum, fit: Fit, file: File, title: str = "") -> None:
    """The counts with the fitted expectation, and the pulls. A fitted overflow stands beyond the last edge."""
    edges, used = spectrum.edges, np.isfinite(fit.expected)
    widths = np.diff(edges)
    edges = np.append(edges, edges[-1] + widths[-1])
    widths, centres = np.diff(edges), (edges[:-1] + edges[1:]) / 2
    errors = np.sqrt(spectrum.counts if spectrum.variances is None else spectrum.variances)
    bins = np.arange(len(used)) < len(used) - 1
    with drawing(file, 8, 6.5, title) as figure:
        top, bottom = figure.subplots(2, sharex=True, height_ratios=(3, 1))
        for rows, label, fill in (used & bins, "fitted", "black"), (~used & bins, "left out", "white"):
            if rows.any():
                values, bars = (spectrum.counts / widths)[rows], (errors / widths)[rows]
                top.errorbar(centres[rows], values, bars, fmt="ko", mfc=fill, lw=1, label=label)
        colour = OBSERVABLES[spectrum.observable]["color"]
        label = "theory" if spectrum.response is None else "folded theory"
        top.stairs((fit.expected / widths)[:-1], edges[:-1], baseline=None, color=colour, lw=2, label=label)
        top.set(ylabel="pairs per GeV", ylim=(0, 1.6 * top.get_ylim()[1]))
        top.legend(loc="upper left")
        lines = [rf"$\omega_{i + 1}$ = {fit.mean[i]:.4g} ± {fit.std[i]:.2g} GeV$^2$" for i in range(3)]
        if fit.prior:
            lines = [
                f"{line} (prior {fit.prior.mean[i]:.3g} ± {fit.prior.std[i]:.2g})"
                for i, line in enumerate(lines)
            ]
        lines.append(rf"$\chi^2$/ndf = {fit.chi2:.1f}/{fit.ndf}, {fit.status.replace('_', ' ')}")
        lines.append(f"x = {spectrum.x:.3g}, z = {spectrum.z:.3g}, Q = {spectrum.Q:.3g} GeV")
        top.text(0.97, 0.96, "\n".join(lines), transform=top.transAxes, ha="right", va="top", size=12)
        bottom.bar(centres[used], fit.pulls[used], widths[used], color=np.where(bins, colour, GREY)[used])
        bottom.axhline(0, color="black", lw=0.8)
        reach = 1.1 * np.max(abs(fit.pulls), where=np.isfinite(fit.pulls), initial=3)
        hint = "; grey: the overflow" if used[-1] else ""
        bottom.set(xlabel=f"{_SYMBOLS[spectrum.observable]} [GeV]{hint}", ylabel="pull", ylim=(-reach, reach))
        bottom.set_xlim(edges[0], edges[-1 if used[-1] else -2])


def plot_budget(budget: Budget, file: File) -> None:
    """Each effect's 68% width, and the widths along both scans."""
    with drawing(file, 13, 4.8, budget.title) as figure:
        left, *scans = figure.subplots(1, 3, width_ratios=(1.1, 1, 1))
        effects = list(dict.fromkeys(budget.effects["effect"]))
        for name, rows in budget.effects.groupby("observable", sort=False):
            width = 1e3 * rows["width68"].where(rows["width68"] > 0)
            left.plot(width, range(len(effects)), **_points(str(name)))
            for row in np.flatnonzero(rows["width68"] == 0):
                where = {"transform": left.get_yaxis_transform(), "va": "center"}
                left.text(0.04, row, "0", color=OBSERVABLES[str(name)]["color"], **where)
        left.set_yticks(range(len(effects)), effects)
        left.set(xlabel="68% width [MeV]", ylim=(len(effects) - 0.5, -0.5))
        left.grid(axis="y", color="#dddddd")
        log_scale(left, "x")
        labels = {"angle": "angular resolution [mrad]", "scattering": "multiple scattering [mrad GeV]"}
        scans[1].sharey(scans[0])
        for ax, (term, label) in zip(scans, labels.items(), strict=True):
            for name, rows in budget.scan[budget.scan["term"] == term].groupby("observable", sort=False):
                ax.plot(rows["value"], 1e3 * rows["width68"], **OBSERVABLES[str(name)])
            ax.plot(rows["value"], 1e2 * rows["width68"], ":", color=GREY, label="a gain of 10")
            ax.set(xlabel=label)
            log_scale(ax, "x")
        log_scale(scans[0], "y")
        scans[0].set(ylabel="68% width with real beams [MeV]")
        scans[0].legend(loc="upper left", bbox_to_anchor=(0, 0.93))


def plot_binning(binning: Binning, file: File) -> None:
    """The proposed bins' widths and purities, and each binning's gain over the prior."""
    with drawing(file, 12, 4.8, f"{binning.title}: purity {binning.purity:g}") as figure:
        axes = figure.subplot_mosaic([["width", "gain"], ["purity", "gain"]])
        axes["width"].sharex(axes["purity"])
        for name, bins in binning.bins.groupby("observable", sort=False):
            edges, line = [0, *bins["high"]], OBSERVABLES[str(name)].copy()
            del line["marker"]
            axes["width"].stairs(np.diff(edges), edges, baseline=None, lw=2, **line)
            axes["purity"].stairs(bins["purity"], edges, baseline=None, lw=2, **line)
        axes["width"].set(ylabel="width [GeV]")
        axes["width"].tick_params(labelbottom=False)
        log_scale(axes["width"], "y")
        axes["purity"].axhline(binning.purity, color=GREY, lw=1)
        axes["purity"].set(xlabel=r"$|q_*|$ or $q_T$ [GeV]", ylabel="purity")
        kinds = {"proposed": "proposed bins", "equal": "equal bins", "ideal": "equal bins, no detector"}
        for row in binning.sensitivity.to_dict("records"):
            place = list(kinds).index(row["binning"]) + 3 * (row["observable"] == "qT")
            gains = binning.prior_std / [row[f"omega{i}"] for i in (1, 2, 3)]
            colour, label = OBSERVABLES[row["observable"]]["color"], _SYMBOLS[row["observable"]]
            look = {"color": colour, "alpha": (1, 0.55, 0.25)[place % 3]}
            label += f", {kinds[row['binning']]}"
            axes["gain"].bar(np.arange(3) + 0.14 * (place - 2.5), gains, 0.13, label=label, **look)
        axes["gain"].set_xticks(range(3), [rf"$\omega_{i}$" for i in (1, 2, 3)])
        axes["gain"].set(ylabel="prior's width over the error")
        log_scale(axes["gain"], "y")
        axes["gain"].set_ylim(bottom=0.8)
        axes["gain"].legend(loc="upper left")
