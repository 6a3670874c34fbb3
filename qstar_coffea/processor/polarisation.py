"""Each event's lepton helicity and nucleon spin."""

from typing import Any

import awkward as ak
import numpy as np

from qstar_coffea.detector.smearing import mix
from qstar_coffea.errors import InputError
from qstar_coffea.settings.spin import SpinStates

_LONGEST = 1 + 1e-6
"""A unit vector stored as float32 may be this long."""


def _stored(events: Any, *names: str) -> np.ndarray:
    """These columns side by side; zeros if the events lack them."""
    if names[0] not in events.fields:
        return np.zeros((len(events), len(names)))
    return np.stack([ak.to_numpy(events[name]) for name in names], axis=1, dtype=float)


def _signs(electron: np.ndarray, seed: int) -> np.ndarray:
    """Two fair signs for each event, from the seed and its electron's momentum alone.

    So they are the same in any chunk or file, and in all rows of an ntuple that has a row for each hadron.
    """
    key = np.full(len(electron), seed, np.uint64)
    for bits in (electron[:, :3] + 0.0).astype(np.float32).view(np.uint32).T:
        key = mix(key, bits.astype(np.uint64))  # type: ignore[arg-type,assignment]
    return np.where([key >> np.uint64(63), key >> np.uint64(62) & np.uint64(1)], 1.0, -1.0)


def spin_states(
    events: Any, spin: SpinStates, electrons: tuple[np.ndarray, np.ndarray], turn: Any, file: str
) -> tuple[np.ndarray, np.ndarray]:
    """Each event's helicity and spin vector, times the polarisations.

    `electrons` are the true and the reconstructed ones, and `turn` takes lab vectors to the frame of a `Level`.
    """
    if spin.states == "random":
        true, reco = electrons
        helicity, sign = _signs(np.where(np.isnan(true), reco, true), spin.seed)
        vector = np.outer(sign, np.divide(spin.direction, np.linalg.norm(spin.direction)))
    elif spin.flips or "spin_x" in events.fields:
        helicity = _stored(events, "helicity")[:, 0] if spin.flips else np.zeros(len(events))
        vector = turn(_stored(events, "spin_x", "spin_y", "spin_z"))
    else:
        helicity, vector = np.zeros(len(events)), np.tile(np.array(spin.direction, float), (len(events), 1))
    if spin.states == "columns":
        if not {"helicity", "spin_x"} & set(events.fields):
            raise InputError(file, 'spin.states is "columns", but no column map names helicity or spin_x')
        for name, size in ("helicity", abs(helicity)), ("spin vector", np.linalg.norm(vector, axis=1)):
            if (size > _LONGEST).any():
                raise InputError(file, f"a {name} has the size {np.nanmax(size):g}; it can be at most 1")
    return helicity * spin.lepton_polarisation, vector * spin.nucleon_polarisation
