"""Bias strengths ∂ω/∂B, by the method of arXiv:2209.11211: biased pseudodata against unbiased templates."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import lru_cache
from typing import Any

import numpy as np
import vector
from numpy.typing import ArrayLike

from qstar_coffea.errors import QstarError, UsageError
from qstar_coffea.kinematics import observables, transform
from qstar_coffea.kinematics.frames import Vector
from qstar_coffea.studies.bias.migration import bandwidth, migration
from qstar_coffea.studies.bias.pairs import OBSERVABLES, TRACKS, BinnedPairs, describe
from qstar_coffea.studies.bias.resampling import Bootstrap, with_error
from qstar_coffea.studies.sensitivity import PAPER_N_EFF, Reweighting
from qstar_coffea.theory import PAPER_EDGES, Templates, TheoryError
from qstar_coffea.theory.domain import Array, bin_edges

FEWEST_PAIRS = 5
"""In any bin of a spectrum, counted as (Σw)²/Σw². With fewer, the errors themselves are unreliable."""

_SCALE_STEP = 1e-6
_DATA_STEP = 1e-5
_REPLICAS = 4000


@dataclass(frozen=True, eq=False)
class Strengths:
    """`value[observable][bias]` is ∂(ω₁, ω₂, ω₃)/∂B in GeV², and `error` holds its statistical errors."""

    value: dict[str, dict[str, Array]]
    error: dict[str, dict[str, Array]]
    settings: dict[str, Any]

    def to_dict(self) -> dict[str, Any]:
        return {
            observable: {
                bias: {"strength": value.tolist(), "error": self.error[observable][bias].tolist()}
                for bias, value in values.items()
            }
            for observable, values in self.value.items()
        } | {"settings": self.settings}


@lru_cache(maxsize=8)
def _response(observable: str, edges: tuple[float, ...], n_eff: float, x: float, z: float, Q: float) -> Array:
    """∂ω/∂ln d of the posterior's mean, for each bin of the pseudodata d, which stay normalised."""
    study = Reweighting(Templates(observable, edges, x=x, z=z, Q=Q), n_eff=n_eff, replicas=_REPLICAS)
    data, steps = study.templates(), _DATA_STEP * np.eye(len(edges))
    up, down = (
        np.array([study.posterior(data * (1 + sign * step)).mean for step in steps]) for sign in (1, -1)
    )
    return (up - down) / (2 * _DATA_STEP)


def _check_filled(pairs: BinnedPairs, observable: str, edges: Array) -> None:
    size, weight, bins = abs(pairs.table[observable]), pairs.table["weight"], [*edges, np.inf]
    sums, squares = (np.histogram(size, bins, weights=weight**power)[0] for power in (1, 2))
    effective = np.divide(sums**2, squares, out=np.zeros(len(edges)), where=sums > 0)
    if (worst := effective.min()) < FEWEST_PAIRS - 1e-6:
        raise QstarError(
            f"too few pairs: of the {len(size):,} with {describe(pairs.bin)}, the {observable} bin from "
            f"{edges[effective.argmin()]:g} GeV holds {worst:.3g}, and each needs {FEWEST_PAIRS}. "
            "Use more events, a wider bin or fewer edges"
        )


def _scaled(p: Vector, factor: float) -> Vector:
    return vector.array({"x": factor * p.x, "y": factor * p.y, "z": factor * p.z, "tau": p.tau})


def _speeds(pairs: BinnedPairs) -> dict[str, dict[str, Array]]:
    """d|observable|/dB of each pair for each momentum scale, by central differences."""
    beams, (electron, hadron) = pairs.beams, pairs.tracks()
    photon_frame = transform(hadron, beams, electron, to="breit")
    opposite = transform(photon_frame.rotateZ(np.pi), beams, electron, source="breit", to="lab")

    def speed(moved: Callable[[float], tuple[Vector, Vector]]) -> dict[str, Array]:
        up, down = (observables(beams, *moved(1 + step)) for step in (_SCALE_STEP, -_SCALE_STEP))
        found = {
            name: np.asarray(abs(up[name]) - abs(down[name])) / (2 * _SCALE_STEP) for name in OBSERVABLES
        }
        if not np.isfinite(list(found.values())).all():
            raise QstarError(
                f"some pairs with {describe(pairs.bin)} have no physical momenta; narrow the bin"
            )
        return found

    actual = speed(lambda factor: (_scaled(electron, factor), hadron))
    turned = speed(lambda factor: (_scaled(electron, factor), opposite))
    return {
        "delta_p_e": actual,
        "delta_p_e_flat_phi": {name: (actual[name] + turned[name]) / 2 for name in OBSERVABLES},
        "delta_p_h": speed(lambda factor: (electron, _scaled(hadron, factor))),
    }


def spectrum_changes(pairs: BinnedPairs, edges: Array) -> dict[str, dict[str, Array]]:
    """d ln h/dB of each observable's spectrum h, up to a constant: for the sample, then for its replicas."""
    table = {name: column.to_numpy() for name, column in pairs.table.items()}
    sample = Bootstrap(table["event"], table["weight"])
    speeds = _speeds(pairs)
    changes: dict[str, dict[str, Array]] = {}
    for observable in OBSERVABLES:
        size = abs(table[observable])
        index, reach = np.searchsorted(edges, size, side="right") - 1, bandwidth(size, table["weight"])
        rates = {
            bias: migration(sample, observable, size, speed[observable], edges, reach)
            for bias, speed in speeds.items()
        }
        for name in TRACKS:
            mean, spread = sample.moments(table[name])
            if not spread.min() > 0:
                raise QstarError(f"{name} has no spread in this bin, so a slope in it is undefined")
            rates[f"slope_{name}"] = (
                sample.histogram(index, len(edges), table[name] - mean[0]) / spread[:, None]
            )
        spectrum = sample.histogram(index, len(edges))
        changes[observable] = {bias: rate / spectrum for bias, rate in rates.items()}
    return changes


def strengths(pairs: BinnedPairs, *, edges: ArrayLike | None = None, n_eff: float = PAPER_N_EFF) -> Strengths:
    """How far each bias B moves the posterior mean of a measurement with `n_eff` pairs, per unit of B.

    `delta_p_e` and `delta_p_h` multiply a momentum by 1 + B. `slope_X` weighs a pair by 1 + B (X − ⟨X⟩)/ΔX.
    `delta_p_e_flat_phi` also counts each hadron at φ_h + π. It is far more precise than `delta_p_e`, and the
    same quantity only if the pairs have no cos φ_h modulation.
    The default `edges` are the paper's, shrunk where needed to end at 0.4 Q.
    """
    point = pairs.point
    try:
        edges = bin_edges(np.multiply(PAPER_EDGES, min(1, point["Q"] / 10)) if edges is None else edges)
        for observable in OBSERVABLES:
            _check_filled(pairs, observable, edges)
        response = {name: _response(name, tuple(edges), n_eff, **point) for name in OBSERVABLES}
    except TheoryError as fault:
        raise UsageError(str(fault)) from None
    found = {
        observable: {bias: with_error(change @ response[observable]) for bias, change in changes.items()}
        for observable, changes in spectrum_changes(pairs, edges).items()
    }
    value, error = ({o: {bias: both[i] for bias, both in found[o].items()} for o in found} for i in (0, 1))
    settings = {"bin": pairs.bin, "pdg": pairs.pdg, "level": pairs.level, "pairs": len(pairs.table)}
    settings |= {"undefined": pairs.undefined, "edges": edges.tolist(), "n_eff": n_eff} | point
    return Strengths(value, error, settings)
