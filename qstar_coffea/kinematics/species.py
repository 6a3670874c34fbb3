"""What a PDG code says about a particle."""

from contextlib import suppress
from functools import cache
from typing import Any

import numpy as np
from particle import PDGID, InvalidParticle, Particle, ParticleNotFound

_COMMON = 10_000
_CHARGES = np.full(2 * _COMMON + 1, np.nan)
"""The charges of the codes below _COMMON that have been met. Its ends, where larger codes land, stay NaN."""


@cache
def _charge(pdg: int) -> float:
    return float(PDGID(pdg).charge or 0.0)


def charge_of(pdg: np.ndarray) -> np.ndarray:
    """Electric charges of an array of PDG codes; 0 for a code that means nothing."""
    charge = _CHARGES.take(np.add(pdg, _COMMON, dtype=np.intp), mode="clip")
    new = np.flatnonzero(np.isnan(charge))
    codes, place = np.unique(pdg[new], return_inverse=True)
    found = np.array([_charge(int(code)) for code in codes])
    charge[new] = found[place]
    common = (codes > -_COMMON) & (codes < _COMMON)
    _CHARGES[codes[common].astype(np.intp) + _COMMON] = found[common]
    return charge


@cache
def _particle(pdg: int) -> Particle | None:
    try:
        return Particle.from_pdgid(pdg)
    except (ParticleNotFound, InvalidParticle):
        return None


def mass_of(pdg: int) -> float:
    """The mass in GeV; NaN if none is known."""
    particle = _particle(int(pdg))
    return float("nan") if particle is None or particle.mass is None else particle.mass / 1000


def nucleons_of(pdg: Any) -> Any:
    """A for an ion's code 10LZZZAAAI, and 1 for any other code.

    >>> nucleons_of(1000791970), nucleons_of(2212)
    (197, 1)
    """
    return 1 + (abs(pdg) >= 1_000_000_000) * (abs(pdg) // 10 % 1000 - 1)


def is_charged_hadron(pdg: int) -> bool:
    return abs(pdg) < 2**31 and PDGID(pdg).is_hadron and _charge(pdg) != 0 and mass_of(pdg) > 0


def name_of(pdg: int) -> str:
    """A plain name, such as pi+."""
    particle = _particle(pdg)
    return particle.name if particle else str(pdg)


def latex_of(pdg: int) -> str:
    particle = _particle(pdg)
    return f"${particle.latex_name}$" if particle else str(pdg)


_SPELLINGS = {
    "π": "pi",
    "−": "-",
    "⁺": "+",
    "⁻": "-",
    "pion": "pi",
    "kaon": "k",
    "plus": "+",
    "minus": "-",
    " ": "",
}
_NAMES = {"pi+": 211, "pi-": -211, "k+": 321, "k-": -321, "p": 2212, "p+": 2212, "proton": 2212}
_NAMES |= dict.fromkeys(("p-", "p~", "pbar", "antiproton"), -2212)


def code_of(text: str) -> int:
    """The PDG code that a text such as "211", "pi+" or "Sigma-" means."""
    plain = text.lower()
    for spelling, meaning in _SPELLINGS.items():
        plain = plain.replace(spelling, meaning)
    try:
        return _NAMES.get(plain) or int(plain)
    except ValueError:
        with suppress(ParticleNotFound):
            return int(Particle.from_name(text.strip()).pdgid)
    raise ValueError(
        f"{text!r} is no species; give a PDG code, or a name with its charge, such as pi+, K- or p"
    )
