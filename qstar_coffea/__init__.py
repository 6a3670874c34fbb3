"""The angular SIDIS observable q* (arXiv:2209.11211), as a coffea plugin.

Names are imported on first use, so that the command line starts at once.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

__version__ = "0.1.0"

if TYPE_CHECKING:
    from qstar_coffea.card import Card
    from qstar_coffea.errors import InputError, QstarError, UsageError
    from qstar_coffea.execution import run
    from qstar_coffea.kinematics import Beams, observables, transform
    from qstar_coffea.nanoevents import EICSchema, open_source
    from qstar_coffea.processor import SIDISProcessor
    from qstar_coffea.results import Result, merge

_HOMES = {
    "Beams": "kinematics",
    "Card": "card",
    "EICSchema": "nanoevents",
    "InputError": "errors",
    "QstarError": "errors",
    "Result": "results",
    "SIDISProcessor": "processor",
    "UsageError": "errors",
    "merge": "results",
    "observables": "kinematics",
    "open_source": "nanoevents",
    "run": "execution",
    "transform": "kinematics",
}

__all__ = [
    "Beams",
    "Card",
    "EICSchema",
    "InputError",
    "QstarError",
    "Result",
    "SIDISProcessor",
    "UsageError",
    "merge",
    "observables",
    "open_source",
    "run",
    "transform",
]


def __getattr__(name: str) -> Any:
    if name in ("kinematics", "theory"):
        return import_module(f"{__name__}.{name}")
    if name not in _HOMES:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return getattr(import_module(f"{__name__}.{_HOMES[name]}"), name)


def __dir__() -> list[str]:
    return [*__all__, "__version__"]
