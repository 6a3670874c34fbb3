"""Unfold |q*| and qT of one half of a file's events with the other half, for docs/unfolding.md.

Usage: python benchmarks/unfolding.py EVENTS.root FIGURE.png
"""

import sys

import numpy as np
from coffea.processor import accumulate

import qstar_coffea as qc
from qstar_coffea.drawing.style import OBSERVABLES
from qstar_coffea.studies.plots.measurement import drawing
from qstar_coffea.studies.plots.unfolding import draw_correlations
from qstar_coffea.studies.unfolding import unfold

CHUNK = 50_000
CASES = [
    ("abs_q_star", "inversion", OBSERVABLES["q_star"] | {"label": "$|q_*|$, inversion"}),
    ("qT", "inversion", OBSERVABLES["qT"] | {"label": "$q_T$, inversion"}),
    ("qT", "bayes", OBSERVABLES["qT"] | {"label": "$q_T$, Bayesian", "linestyle": ":", "mfc": "white"}),
]


def halves(file: str) -> list[qc.Result]:
    processor, results = qc.SIDISProcessor(), []
    with qc.open_source(file) as source:
        for first in 0, (half := source.entries // 2):
            starts = range(first, first + half, CHUNK)
            chunks = (source.events(start, min(start + CHUNK, first + half)) for start in starts)
            results.append(processor.result(accumulate(map(processor.process, chunks))))
    return results


def main(file: str, picture: str) -> None:
    data, simulation = halves(file)
    print(
        "observable, method, median error, over 1/√N, neighbours' correlation, rms of (unfolded − true)/true"
    )
    with drawing(picture, 15, 4.1, "") as figure:
        first, *others = figure.subplots(1, 4)
        for ax, (observable, method, style) in zip(others, CASES, strict=True):
            found, true = unfold(data, simulation, observable, method=method), data.counts(observable, "true")
            [value], [error] = found.pairs.value, found.pairs.error
            neighbours = found.pairs.covariance.diagonal(1) / (error[1:] * error[:-1])
            numbers = [
                np.median(error / value),
                np.median(error / np.sqrt(true.variances())),
                np.median(neighbours),
            ]
            off = np.sqrt(np.mean((value / true.values() - 1) ** 2))
            print(observable, found._how, *(f"{number:.3g}" for number in (*numbers, off)), sep=", ")
            first.plot(true.axes[0].centers, 100 * error / value, **style)
            image = draw_correlations(ax, found, np.array([0]))
            ax.set(title=style["label"], xlabel="GeV", ylabel="")
        first.set(
            xlabel="$|q_*|$ or $q_T$ [GeV]", ylabel="statistical error [%]", xlim=(0, 4), ylim=(0, None)
        )
        first.legend()
        figure.colorbar(image, label="correlation", shrink=0.8)


if __name__ == "__main__":
    main(*sys.argv[1:])
