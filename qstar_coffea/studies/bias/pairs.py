"""The pairs of one bin in x, z and Q², from a result's skim or from Pythia."""

import tempfile
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import vector

from qstar_coffea.errors import QstarError, UsageError
from qstar_coffea.execution import run
from qstar_coffea.kinematics import Beams, species, transform
from qstar_coffea.kinematics.frames import Vector
from qstar_coffea.results import Result
from qstar_coffea.settings.textfiles import unknown
from qstar_coffea.simulation import generate
from qstar_coffea.studies.bias.resampling import events_of
from qstar_coffea.theory.maptmd22 import PAPER_Q, PAPER_X, PAPER_Z

PAPER_BIN = {"x": (0.085, 0.115), "z": (0.13, 0.17), "Q2": (400.0, 401.0)}

OBSERVABLES = ("q_star", "qT")
TRACKS = ("p_e", "eta_e", "p_h", "eta_h")
_COLUMNS = (*PAPER_BIN, *OBSERVABLES, *TRACKS, "y", "PhT", "phi_h", "y_star", "Q2_star", "phi_acop")

# A box around the paper's bin, which spares Pythia most of its rejections.
_PYTHIA_CUTS = ("mHatMin=40.5", "mHatMax=48.2", "pTHatMin=17.3", "pTHatMax=18.3")


@dataclass(frozen=True, eq=False)
class BinnedPairs:
    """One species' pairs in one bin. `table` has a skim's variables, `event` and `weight`."""

    table: pd.DataFrame
    beams: Beams
    """In the head-on frame."""
    pdg: int
    level: str
    bin: dict[str, tuple[float, float]]
    undefined: int = 0
    """The pairs of the bin that were left out, because a variable is NaN."""

    @property
    def point(self) -> dict[str, float]:
        """x, z and Q for the theory: the paper's in its bin, and otherwise the pairs' means."""
        if self.bin == PAPER_BIN:
            return {"x": PAPER_X, "z": PAPER_Z, "Q": PAPER_Q}
        x, z, Q2 = np.average(self.table[["x", "z", "Q2"]], axis=0, weights=self.table["weight"])
        return {"x": float(x), "z": float(z), "Q": float(np.sqrt(Q2))}

    def tracks(self) -> tuple[Vector, Vector]:
        """The electrons and hadrons in the head-on frame, turned so that each electron has azimuth 0.

        y* and Q*² give both directions; then Q² gives the electron's momentum, and z the hadron's.
        """
        t = {name: self.table[name].to_numpy() for name in _COLUMNS}
        E, P, mass = self.beams.lepton.t, self.beams.hadron, species.mass_of(self.pdg)
        eta_e = np.log(t["Q2_star"] / (1 - t["y_star"])) / 2 - np.log(2 * E)
        eta_h = eta_e + np.log(1 / t["y_star"] - 1)
        # The momentum out of the lepton plane is P_hT sin φ_h in this frame too, which tells the roots apart.
        near, sine, zero = t["p_h"].copy(), abs(np.sin(t["phi_acop"])), np.zeros(len(eta_e))
        np.divide(t["PhT"] * abs(np.sin(t["phi_h"])) * np.cosh(eta_h), sine, out=near, where=sine > 1e-6)
        product = t["z"] * t["y"] * P.dot(self.beams.lepton) / P.t
        p_h = _momentum(product, P.z / P.t * np.tanh(eta_h), mass, near)
        electron = {"pt": t["Q2"] / (2 * E * np.exp(eta_e)), "eta": eta_e, "phi": zero, "mass": zero}
        hadron = {"pt": p_h / np.cosh(eta_h), "eta": eta_h, "phi": np.pi - t["phi_acop"], "mass": zero + mass}
        return vector.array(electron), vector.array(hadron)


def _momentum(product: np.ndarray, slope: np.ndarray, mass: float, near: np.ndarray) -> np.ndarray:
    """The p that solves √(p² + m²) − slope p = product. Where there are two, the one nearer `near`."""
    root = np.sqrt(np.maximum(product**2 - mass**2 * (1 - slope**2), 0))
    fast, slow = ((product * slope + sign * root) / (1 - slope**2) for sign in (1, -1))
    return np.where((slow > 0) & (abs(slow - near) < abs(fast - near)), slow, fast)


def _head_on_beams(result: Result) -> Beams:
    (mean,) = result.by_beams()
    lab = Beams(*(vector.obj(px=x, py=y, pz=z, mass=m) for x, y, z, m in (mean.lepton, mean.hadron)))
    lepton, hadron = (transform(beam, lab, to="head_on") for beam in (lab.lepton, lab.hadron))
    return Beams(
        vector.obj(px=0.0, py=0.0, pz=-lepton.t, mass=0.0),
        vector.obj(px=0.0, py=0.0, pz=hadron.z, mass=hadron.tau),
    )


def describe(ranges: Mapping[str, tuple[float, float]]) -> str:
    return ", ".join(f"{low:g} < {name} < {high:g}" for name, (low, high) in ranges.items())


def pairs_in_bin(
    result: Result,
    *,
    x: tuple[float, float],
    z: tuple[float, float],
    Q2: tuple[float, float],
    pdg: int | None = None,
) -> BinnedPairs:
    """The skim's selected pairs inside these ranges: the true ones, or without any the reconstructed ones."""
    ranges = {name: (float(low), float(high)) for name, (low, high) in {"x": x, "z": z, "Q2": Q2}.items()}
    for name, (low, high) in ranges.items():
        if not 0 <= low < high < np.inf:
            raise UsageError(
                f"the range of {name} must be finite and rise from 0 or more, not {low:g} to {high:g}"
            )
    pdg = result.card.hadrons.pdg[0] if pdg is None else pdg
    if pdg not in result.card.hadrons.pdg:
        raise UsageError(unknown("hadron", str(pdg), map(str, result.card.hadrons.pdg)))
    level = "true" if result.summary["pairs"]["true"] else "reco"
    names = {f"{level}_{name}": name for name in _COLUMNS}
    skim = result.pairs(["file", "entry", "pdg", f"{level}_selected", *names]).rename(columns=names)
    inside = skim[f"{level}_selected"] & (skim["pdg"] == pdg)
    for name, (low, high) in ranges.items():
        inside &= skim[name].between(low, high, inclusive="left")
    defined = np.isfinite(skim[list(_COLUMNS)]).all(axis=1)
    skim = skim[inside & defined]
    if not skim["scaled_weight"].sum() > 0:
        raise QstarError(f"no selected {species.name_of(pdg)} pair has {describe(ranges)}; widen the bin")
    table = skim[list(_COLUMNS)].assign(event=events_of(skim), weight=skim["scaled_weight"])
    return BinnedPairs(table, _head_on_beams(result), pdg, level, ranges, int((inside & ~defined).sum()))


def paper_pairs(
    events: int, *, seed: int = 1, workers: int = 1, progress: Callable[[int], object] | None = None
) -> BinnedPairs:
    """The π⁺ of the paper's bin, from this many Pythia events in its range of Q² and near its range of x."""
    low, high = PAPER_BIN["Q2"]
    cuts = [f"PhaseSpace:{cut}" for cut in _PYTHIA_CUTS]
    with tempfile.TemporaryDirectory(prefix="qstar-") as scratch:
        file = Path(scratch, "narrow.root")
        narrow: dict[str, Any] = {"q2_min": low, "q2_max": high, "pythia": cuts, "compact": True}
        generate(file, events, seed=seed, workers=workers, progress=progress, **narrow)
        card = {"reconstruction": {"source": "none"}}
        result = run(file, Path(scratch, "result"), card=card, skim=True, report=False)
        return pairs_in_bin(result, x=PAPER_BIN["x"], z=PAPER_BIN["z"], Q2=PAPER_BIN["Q2"])
