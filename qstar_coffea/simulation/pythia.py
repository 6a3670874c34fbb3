"""Running Pythia 8 for one block of events."""

import math
import os
import sys
import tempfile
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from functools import cache
from pathlib import Path
from typing import Any, NamedTuple

import awkward as ak
import numpy as np

from qstar_coffea.errors import QstarError, UsageError, import_extra
from qstar_coffea.simulation.record import hepmc_record

_PB_PER_MB = 1e9
_LAGS = 97  # the numbers in the state of Pythia's RANMAR generator
_PATIENCE = 20_000  # tries for one event, before the settings count as hopeless


class CrossSection(NamedTuple):
    """A Monte Carlo estimate in pb, and the number of phase-space points behind it."""

    value: float = 0.0
    error: float = 0.0
    trials: int = 0

    def pooled(self, other: "CrossSection") -> "CrossSection":
        """The mean over the trials of both. Weights from the estimated errors would bias it."""
        trials = self.trials + other.trials
        a, b = self.trials / trials, other.trials / trials
        error = math.hypot(a * self.error, b * other.error)
        return CrossSection(a * self.value + b * other.value, error, trials)


def run_pythia(
    lines: Sequence[str],
    n: int,
    rng: np.random.Generator,
    amend: Callable[[ak.Array], tuple[ak.Array, np.ndarray]] | None = None,
) -> tuple[ak.Array, np.ndarray, CrossSection]:
    """Exactly `n` events, their weights and the cross section. `amend` alters and vetoes events.

    Each call starts a new Pythia, because one that has run remembers the maxima that it has met.
    """
    batches, weights, tried, kept, offered_weight = [], [], 0, 0, 0.0
    with _captured_output() as output:
        pythia = _start(lines, output)
        _seed(pythia, rng)
        while kept < n:
            if tried >= _PATIENCE * (kept + 1):
                raise QstarError(f"Pythia made {kept} events in {tried:,} tries; check the cuts and settings")
            # A batch leaves out failed events, most of a narrow Q² bin's. The cross section allows for them.
            tries = max(n - kept, min(int(0.8 * (n - kept) * tried / (kept + 1)), _PATIENCE))
            batch, tried = pythia.nextBatch(tries), tried + tries
            if len(batch) == 0:
                continue
            particles, weight = (
                hepmc_record(batch["prt"], pythia.particleData),
                batch["info", "weights"][:, 0],
            )
            offered_weight += ak.sum(weight)
            if amend:
                particles, keep = amend(particles)
                particles, weight = particles[keep], weight[keep]
            batches.append(particles)
            weights.append(weight.to_numpy())
            kept += len(particles)
    weight, info = np.concatenate(weights), pythia.infoPython()
    share = float(weight.sum() / offered_weight) if amend else 1.0
    value, error = (share * _PB_PER_MB * mb for mb in (info.sigmaGen(), info.sigmaErr()))
    error = math.hypot(error, value * math.sqrt(max(1 - share, 0) / kept))
    return ak.to_packed(ak.concatenate(batches)[:n]), weight[:n], CrossSection(value, error, info.nTried())


def pythia_version() -> str:
    return f"{_defaults().parm('Pythia:versionNumber'):.3f}"


@cache
def _defaults() -> Any:
    """A Pythia to copy from: reading its XML files takes as long as a thousand events."""
    return import_extra("pythia8mc", "sim").Pythia("", False)


def _start(lines: Sequence[str], output: Callable[[], str]) -> Any:
    defaults = _defaults()
    pythia = type(defaults)(defaults.settings, defaults.particleData, False)
    for line in ["Print:quiet=on", "Print:errors=on", *lines]:
        if not pythia.readString(line):
            raise UsageError(f"Pythia does not accept the setting {line!r}")
    if pythia.flag("PDF:lepton"):
        raise UsageError("PDF:lepton=on gives wrong spectra and cross sections in DIS; use --radiation")
    lowest = pythia.parm("PhaseSpace:pTHatMinDiverge") ** 2
    if pythia.parm("PhaseSpace:Q2Min") < lowest:
        raise UsageError(f"q2_min must be at least {lowest:g} GeV²: Pythia ignores a lower one")
    if not pythia.init():
        raise UsageError(f"Pythia cannot start with these beams, cuts and settings: {output()}")
    return pythia


def _seed(pythia: Any, rng: np.random.Generator) -> None:
    """Fill the whole state of Pythia's generator from `rng`.

    `Random:seed` has only 9e8 values, too few to give each block of each seed its own.
    The state can be set only through a file, which ends with the table of 48-bit fractions.
    """
    table = (rng.integers(2**48, size=_LAGS) / 2**48).tobytes()
    with tempfile.TemporaryDirectory() as folder:
        state = Path(folder) / "state"
        if pythia.rndm.dumpState(str(state)):
            state.write_bytes(state.read_bytes()[: -len(table)] + table)
            if pythia.rndm.readState(str(state)):
                return
    raise QstarError(f"Pythia could not be seeded through a file in {tempfile.gettempdir()}")


@contextmanager
def _captured_output() -> Iterator[Callable[[], str]]:
    """Keep what C++ prints off standard output. Yields a function that gives the text so far."""
    sys.stdout.flush()
    with tempfile.TemporaryFile() as log:

        def text() -> str:
            log.seek(0)
            return " ".join(log.read().decode(errors="replace").split())

        stdout = os.dup(1)
        os.dup2(log.fileno(), 1)
        try:
            yield text
        finally:
            os.dup2(stdout, 1)
            os.close(stdout)
