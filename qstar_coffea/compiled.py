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

# Division by zero gives inf or NaN, as it does in numpy.
inlined = register_jitable(error_model="numpy", forceinline=True)


@overload(formulas.only_if)
def _scalar_only_if(condition, value):  # type: ignore[no-untyped-def]  # numba compares the two signatures
    return lambda condition, value: value if condition else np.nan


for _module in (formulas, methods, spin):
    for _, _function in inspect.getmembers(_module, inspect.isfunction):
        if _function.__module__ == _module.__name__ and _function is not formulas.only_if:
            inlined(_function)


@cache
def _source_digest() -> str:
    """A digest of every file whose functions a loop in another file may call."""
    package = Path(__file__).parent
    shared = [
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
    return numba.njit(cache=True, error_model="numpy", nogil=True)(function)
