"""Compiling loops with numba, cached on disk so that workers do not compile them again."""

import hashlib
import inspect
from collections.abc import Callable
from functools import cache
from pathlib import Path
from typing import Any

import numba
import numpy as np
from numba.extending import overload, register_jitable

from qstar_coffea.kinematics import formulas, methods, spin

# Division by zero gives inf or NaN, as it does in numpy. Of fast math, only fused multiply-add is allowed.
_ARITHMETIC = {"error_model": "numpy", "fastmath": {"contract"}}
_OPTIONS = _ARITHMETIC | {"forceinline": True}
inlined = register_jitable(**_OPTIONS)


@overload(formulas.only_if, jit_options=_OPTIONS)
def _scalar_only_if(condition, value):  # type: ignore[no-untyped-def]  # numba compares the two signatures
    return lambda condition, value: value if condition else np.nan


_ARCTANGENTS = np.arctan(np.arange(65) / 64)


@overload(formulas.azimuth, jit_options=_OPTIONS)
def _scalar_azimuth(y, x):  # type: ignore[no-untyped-def]
    """A table and a short series: exact to rounding, and several times faster than the C library's atan2."""

    def azimuth(y, x):  # type: ignore[no-untyped-def]
        low, high = min(abs(x), abs(y)), max(abs(x), abs(y))
        if not 0 < abs(x) + abs(y) < np.inf:
            return np.nan
        k = int(64 * (low / high) + 0.5)  # the ratio first: an overflow would index outside the table
        u = (64 * low - k * high) / (64 * high + k * low)  # the tangent of the rest, below 1/128
        angle = _ARCTANGENTS[k] + u * (1 - u * u * (1 / 3 - u * u * (1 / 5 - u * u * (1 / 7))))
        angle = np.pi / 2 - angle if abs(y) > abs(x) else angle
        angle = np.pi - angle if x < 0 else angle
        return -angle if (y < 0) & (angle < np.pi) else angle

    return azimuth


for _module in (formulas, methods, spin):
    for _, _function in inspect.getmembers(_module, inspect.isfunction):
        if _function.__module__ == _module.__name__ and _function not in (formulas.only_if, formulas.azimuth):
            inlined(_function)


@cache
def _source_digest() -> str:
    """A digest of every file whose functions a loop in another file may call."""
    package = Path(__file__).parent
    shared = [
        Path(__file__),
        package / "particles.py",
        package / "variables.py",
        package / "processor/fourvectors.py",
        package / "detector/smearing.py",
        *package.glob("kinematics/*.py"),
    ]
    return hashlib.blake2b(b"".join(path.read_bytes() for path in sorted(shared)), digest_size=6).hexdigest()


def loop(function: Callable[..., Any]) -> Callable[..., Any]:
    """Compile `function` on first use.

    numba's cache watches only the loop's own file, and would go on running an outdated formula from
    another one. The digest in the name gives each version of the formulas its own cache entry.
    """
    function.__qualname__ += f"_{_source_digest()}"
    return numba.njit(cache=True, nogil=True, **_ARITHMETIC)(function)
