"""The angular SIDIS observable q* (arXiv:2209.11211), as a coffea plugin.

Names are imported on first use, so that the command line starts at once. Type checkers read `__init__.pyi`.
"""

from importlib import import_module
from typing import Any

__version__ = "0.2.0"

_NAMES = {
    "errors": ("InputError", "QstarError", "UsageError"),
    "execution": ("run",),
    "kinematics": ("Beams", "observables", "transform"),
    "nanoevents": ("EICSchema", "open_source"),
    "processor": ("SIDISProcessor",),
    "results": ("Result", "merge"),
    "settings.card": ("Card",),
}
_HOMES = {name: home for home, names in _NAMES.items() for name in names}
_MODULES = {"kinematics": "kinematics", "theory": "theory", "variables": "settings.variables"}

__all__ = list(_HOMES)


def __getattr__(name: str) -> Any:
    if name in _MODULES:
        return import_module(f"{__name__}.{_MODULES[name]}")
    if name not in _HOMES:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return getattr(import_module(f"{__name__}.{_HOMES[name]}"), name)


def __dir__() -> list[str]:
    return [*__all__, "__version__"]
