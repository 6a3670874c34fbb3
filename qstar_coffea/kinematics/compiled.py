"""Compiling loops with numba, cached on disk so that workers do not compile them again."""

import hashlib
import inspect
from collections.abc import Callable
from contextlib import suppress
from functools import cache
from pathlib import Path
from typing import Any

import numba
import numpy as np
import vector
from numba.extending import overload, register_jitable

from qstar_coffea.kinematics import formulas, frames, methods, scattering, spin

# Division by zero gives inf or NaN, as it does in numpy. Of fast math, only fused multiply-add is allowed.
_ARITHMETIC = {"error_model": "numpy", "fastmath": {"contract"}}
_OPTIONS = _ARITHMETIC | {"forceinline": True}
inlined = register_jitable(**_OPTIONS)
summing = register_jitable(**_OPTIONS | {"fastmath": {"contract", "reassoc"}})
"""For a function whose sums may be taken in any order, so that the CPU adds several terms at once."""


@inlined
def rows_of(offsets: np.ndarray, event: int) -> range:
    """An event's rows. They are unsigned, which spares the check for a negative index at every use."""
    return range(np.uint64(offsets[event]), np.uint64(offsets[event + 1]))


@inlined
def signed(row: int) -> Any:
    """One of `rows_of`, for use beside a −1. numba would take the two together as floats."""
    return np.int64(row)


@overload(formulas.only_if, jit_options=_OPTIONS)
def _scalar_only_if(condition, value):  # type: ignore[no-untyped-def]  # numba compares the two signatures
    return lambda condition, value: value if condition else np.nan


_TERMS = 20
_ARCTAN = np.array([(-1) ** k / (2 * k + 1) for k in reversed(range(_TERMS))])
"""The Taylor series, which is exact to rounding up to tan(π/8)."""


@overload(formulas.azimuth, jit_options=_OPTIONS)
def _one_azimuth(y, x):  # type: ignore[no-untyped-def]
    """Unlike the C library's atan2, this lets the CPU work on several pairs at once. That saves 4% of a run."""

    def azimuth(y, x):  # type: ignore[no-untyped-def]
        steep = abs(y) > abs(x)
        low, high = (abs(x), abs(y)) if steep else (abs(y), abs(x))
        halfway = low > (np.sqrt(2.0) - 1) * high
        t = (low - halfway * high) / (high + halfway * low + (high == 0))
        series = 0.0
        for k in range(_TERMS):
            series = series * (t * t) + _ARCTAN[k]
        angle = series * t + halfway * (np.pi / 4)
        angle = np.pi / 2 - angle if steep else angle
        angle = np.pi - angle if x < 0 else angle
        return -angle if (y < 0) & (angle < np.pi) else angle

    return azimuth


@overload(frames.on_shell, jit_options=_OPTIONS)
def _one_on_shell(x, y, z, mass):  # type: ignore[no-untyped-def]
    return lambda x, y, z, mass: vector.obj(x=x, y=y, z=z, tau=mass)


@overload(frames.four_vector, jit_options=_OPTIONS)
def _one_four_vector(x, y, z, t):  # type: ignore[no-untyped-def]
    return lambda x, y, z, t: vector.obj(x=x, y=y, z=z, t=t)


_OVERLOADED = formulas.only_if, formulas.azimuth, frames.on_shell, frames.four_vector
for _module in (formulas, frames, methods, scattering, spin):
    for _, _function in inspect.getmembers(_module, inspect.isfunction):
        if _function.__module__ == _module.__name__ and _function not in _OVERLOADED:
            inlined(_function)


@cache
def _source_digest() -> str:
    """A digest of every file whose functions a loop in another file may call."""
    package = Path(__file__).parents[1]
    shared = [
        package / "settings/variables.py",
        package / "detector/smearing.py",
        *package.glob("kinematics/*.py"),
    ]
    return hashlib.blake2b(b"".join(path.read_bytes() for path in sorted(shared)), digest_size=6).hexdigest()


def loop(function: Callable[..., Any]) -> Callable[..., Any]:
    """Compile `function` on first use.

    numba's cache watches only the loop's own file, and would go on running an outdated formula from
    another one. The digest in the name gives each version of the formulas its own cache entry.
    """
    if numba.config.DISABLE_JIT:
        return np.errstate(all="ignore")(function)
    function.__qualname__ += f"_{_source_digest()}"
    compiled = numba.njit(nogil=True, **_ARITHMETIC)(function)
    with suppress(RuntimeError):  # no folder is writable, as in a container: each process then compiles
        compiled.enable_caching()
    return compiled
