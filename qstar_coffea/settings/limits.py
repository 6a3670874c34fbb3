"""Limits on input, far above what analyses bring. Beyond them, time or memory would run out without a word."""

from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

from qstar_coffea.errors import InputError, UsageError

MOST_PARTICLES = 100_000
"""In one event, generated or reconstructed. Matching the two takes their product's time."""
DEEPEST = 32
"""Levels of nesting, in a text file or in a column's type."""
MOST_SPECTRUM_BINS = 1_000


def check_particles(offsets: Any, file: str, first_entry: int = 0) -> None:
    """Refuse a chunk in which an event has too many particles."""
    counts = offsets[1:] - offsets[:-1]
    if len(counts) and counts.max() > MOST_PARTICLES:
        entry = first_entry + int(counts.argmax())
        raise InputError(
            file, f"entry {entry} has {int(counts.max()):,} particles, above the limit of {MOST_PARTICLES:,}"
        )


TOO_DEEP = f"it is nested deeper than the limit of {DEEPEST} levels"


@contextmanager
def parsing(file: object) -> Iterator[None]:
    """Around a parser, which runs out of stack on text that is nested far too deeply."""
    try:
        yield
    except RecursionError:
        raise UsageError(f"{file}: {TOO_DEEP}") from None


def shallow(data: Any, file: object) -> Any:
    """Parsed text, unless it is nested too deeply. YAML's aliases can share a list, so each is visited once."""
    level = [data]
    for _ in range(DEEPEST + 1):
        nested = {id(item): item for item in level if isinstance(item, dict | list)}.values()
        if not nested:
            return data
        level = [inner for item in nested for inner in (item.values() if isinstance(item, dict) else item)]
    raise UsageError(f"{file}: {TOO_DEEP}")
