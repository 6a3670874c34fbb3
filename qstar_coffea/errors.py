"""The errors that a user can mend. Any other exception is a bug of ours, and keeps its traceback."""

from importlib import import_module
from types import ModuleType


class QstarError(Exception):
    """The job failed, for the reason in the message."""

    exit_code = 1


class UsageError(QstarError, ValueError):
    """A wrong argument, card, list or fileset."""

    exit_code = 2


class InputError(QstarError):
    """A file that cannot be read or used. `transient` marks a failure that another try may cure."""

    def __init__(self, file: str, reason: str, transient: bool = False) -> None:
        super().__init__(file, reason, transient)
        self.file, self.reason, self.transient = str(file), reason, transient

    def __str__(self) -> str:
        return f"{self.file}: {self.reason}"


def import_extra(module: str, extra: str) -> ModuleType:
    """Import an optional dependency, or say how to install it."""
    try:
        return import_module(module)
    except ImportError as error:
        raise QstarError(
            f"this needs {module} ({error}). Install it with: pip install 'qstar-coffea[{extra}]', "
            f"or in a checkout: pip install '.[{extra}]'"
        ) from None
