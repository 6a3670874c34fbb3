"""Each number that the paper states, beside our own. Errors treat an event's pairs together."""

from collections.abc import Iterator, Mapping, Sequence
from itertools import pairwise

import numpy as np
import pandas as pd

from qstar_coffea.histograms.widths import FEWEST_ENTRIES, TAIL
from qstar_coffea.results import Result
from qstar_coffea.settings import variables
from qstar_coffea.settings.card import Card
from qstar_coffea.studies.bias import BinnedPairs, Strengths
from qstar_coffea.studies.bias.resampling import Bootstrap, events_of, with_error
from qstar_coffea.studies.paper.table import Row
from qstar_coffea.studies.sensitivity import Posterior
from qstar_coffea.theory import prior_std
from qstar_coffea.theory.domain import Array

_PAPER_YIELD = 4.18e8
_PAPER_SHARES = {("backward", "central"): 41.0}
_PAPER_MOMENTS = {
    "p_e": (19.86, 0.32),
    "eta_e": (-0.472, 0.011),
    "p_h": (4.23, 2.18),
    "eta_h": (0.892, 0.275),
}
_PAPER_GAIN = 10.0

_RESOLUTION_EDGES = (0.25, 0.5, 1.0, 1.5, 2.0)
_NAMES = {"q_star": "q*", "qT": "qT", "sin_phi_h_qT": "sin(phi_h) qT"}


def _row(name: str, paper: float | None, replicas: Array) -> Row:
    return Row(name, paper, *map(float, with_error(replicas)))


def _true_pairs(result: Result, *columns: str) -> pd.DataFrame:
    """The pairs that pass at the true level, with `event`, and the region of each track: "" outside all."""
    pairs = result.pairs(["file", "entry", "true_selected", "true_eta_e", "true_eta_h", *columns])
    pairs, card = pairs[pairs["true_selected"]], Card()
    low, high = card.tracker.acceptance
    labels, edges = np.array(["", *variables.REGIONS, ""]), [low, *card.resolution.central, high]
    electron, hadron = (labels[np.digitize(pairs[f"true_eta_{track}"], edges)] for track in "eh")
    return pairs.assign(event=events_of(pairs), electron=electron, hadron=hadron)


def yields(result: Result, cross_section_error: float) -> Iterator[Row]:
    """The number of pions and the regions' shares, from a run with no acceptance cut.

    `cross_section_error` is relative. The number of events is fixed, and those without a pion count too.
    """
    pairs, events = _true_pairs(result), result.summary["events_read"]
    event, weight = pairs["event"].to_numpy(), pairs["scaled_weight"].to_numpy()
    tracked = ((pairs["electron"] != "") & (pairs["hadron"] != "")).to_numpy()
    for cuts, paper, kept in ("", _PAPER_YIELD, 1.0), (", both tracks accepted", None, tracked):
        per_event = np.bincount(event, weight * kept)
        total = per_event.sum()
        variance = per_event @ per_event - total**2 / events + (total * cross_section_error) ** 2
        yield Row(f"pi+ per 10/fb, SIDIS cuts{cuts}", paper, total, np.sqrt(variance))
    sample = Bootstrap(event, weight)
    for electron in variables.REGIONS[:2]:
        for hadron in variables.REGIONS:
            inside = ((pairs["electron"] == electron) & (pairs["hadron"] == hadron)).to_numpy()
            share = 100 * sample.sum(inside) / sample.sum()
            yield _row(f"share: {electron} e, {hadron} pi+ [%]", _PAPER_SHARES.get((electron, hadron)), share)


def widths(event: np.ndarray, residual: Array) -> dict[str, Array]:
    """Replicas of three widths of unweighted residuals. The plain rms is about the mean."""
    sample, knots = Bootstrap(event), np.quantile(residual if len(residual) else 0, np.linspace(0, 1, 201))
    if len(residual) < FEWEST_ENTRIES:
        return dict.fromkeys(("rms about zero", "rms", "68% width"), sample.sum() * np.nan)
    below = sample.histogram(np.digitize(residual, knots[1:-1]), len(knots) - 1).cumsum(axis=1)
    low, high = np.array([np.interp([TAIL, 1 - TAIL], row / row[-1], knots[1:]) for row in below]).T
    mean, std = sample.moments(residual)
    return {"rms about zero": np.hypot(mean, std), "rms": std, "68% width": (high - low) / 2}


def resolutions(result: Result) -> Iterator[Row]:
    """For backward electrons and central pions, in bins of the true size of each observable."""
    pairs = _true_pairs(result, *(f"{level}_{name}" for level in variables.LEVELS for name in _NAMES))
    pairs = pairs[(pairs["electron"] == "backward") & (pairs["hadron"] == "central")]

    def in_bin(name: str, low: float, high: float) -> dict[str, Array]:
        true = pairs[f"true_{name}"].to_numpy()
        residual = pairs[f"reco_{name}"].to_numpy() - true
        inside = (low <= abs(true)) & (abs(true) < high) & np.isfinite(residual)
        return widths(pairs["event"].to_numpy()[inside], residual[inside])

    found = {
        f"{low:g} to {high:g} GeV": {name: in_bin(name, low, high) for name in _NAMES}
        for low, high in pairwise(_RESOLUTION_EDGES)
    }
    # Smearing shifts qT, a length, upwards, so only for it do the two kinds of rms differ.
    for name, kind in *((name, "rms") for name in _NAMES), ("qT", "rms about zero"):
        for span, by_name in found.items():
            yield _row(f"resolution of {_NAMES[name]} [GeV], {kind}, {span}", None, by_name[name][kind])
    for kind in "rms", "68% width":
        for span, by_name in found.items():
            gain = by_name["qT"][kind] / by_name["q_star"][kind]
            yield _row(f"gain of q* over qT, {kind}, {span} (lower bound)", _PAPER_GAIN, gain)


def narrow_bin(pairs: BinnedPairs) -> Iterator[Row]:
    """The paper's table of means and spreads, and the modulation that `delta_p_e_flat_phi` takes as zero."""
    sample = Bootstrap(pairs.table["event"].to_numpy(), pairs.table["weight"].to_numpy())
    for name, printed in _PAPER_MOMENTS.items():
        moments, unit = sample.moments(pairs.table[name].to_numpy()), " [GeV]" * name.startswith("p_")
        for kind, paper, replicas in zip(("mean", "spread"), printed, moments, strict=True):
            yield _row(f"narrow bin: {kind} of {name}{unit}", paper, replicas)
    phi_h = pairs.table["phi_h"].to_numpy()
    yield _row("narrow bin: mean of cos(phi_h)", None, sample.moments(np.cos(phi_h))[0])


def sensitivities(posteriors: Mapping[str, Sequence[Posterior]]) -> Iterator[Row]:
    """The gain on ω₃. Its error is that of the sampling, from posteriors with different seeds."""
    for name, repeats in posteriors.items():
        gains = np.array([prior_std()[2] / posterior.std[2] for posterior in repeats])
        error = gains.std(ddof=1) / np.sqrt(len(gains))
        yield Row(
            f"gain on omega3 over the prior, {_NAMES[name]} (lower bound)", _PAPER_GAIN, gains.mean(), error
        )


def electron_scale(found: Strengths) -> Iterator[Row]:
    for name, bias, paper in (
        ("q_star", "delta_p_e", 0.0),
        ("qT", "delta_p_e", None),
        ("qT", "delta_p_e_flat_phi", None),
    ):
        for i, numbers in enumerate(zip(found.value[name][bias], found.error[name][bias], strict=True), 1):
            yield Row(f"bias strength {bias} on omega{i}, {_NAMES[name]} [GeV^2]", paper, *numbers)
