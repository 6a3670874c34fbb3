"""The table of the paper's numbers against ours."""

import math
from collections.abc import Iterable
from typing import Any, NamedTuple


class Row(NamedTuple):
    name: str
    paper: float | None
    """None where the paper prints no number. A bound says so in the name."""
    ours: float
    error: float

    def to_dict(self) -> dict[str, Any]:
        numbers = {"paper": self.paper, "ours": self.ours, "error": self.error}
        return {"name": self.name} | {
            key: float(value) if value is not None and math.isfinite(value) else None
            for key, value in numbers.items()
        }


def plus_minus(value: float, error: float) -> str:
    """A value, to the place of its error's second digit.

    >>> plus_minus(19.8666, 0.0023), plus_minus(4.2013e8, 1.2e6), plus_minus(3e-11, 4.1e-11)
    ('19.8666 ± 0.0023', '(4.201 ± 0.012)e8', '(3.0 ± 4.1)e-11')
    """
    if not (math.isfinite(value + error) and error > 0):
        return f"{value:.4g}" if math.isfinite(value) else "n/a"
    power = math.floor(math.log10(max(abs(value), error)))
    if not -4 <= power <= 4:
        return f"({plus_minus(value / 10**power, error / 10**power)})e{power}"
    places = max(1 - math.floor(math.log10(error)), 0)
    return f"{value:.{places}f} ± {error:.{places}f}"


def markdown(rows: Iterable[Row]) -> str:
    """A table whose columns line up as plain text too."""
    cells = [("quantity", "paper", "ours")]
    for row in rows:
        paper = "" if row.paper is None else f"{row.paper:g}".replace("e+0", "e")
        cells.append((row.name, paper, plus_minus(row.ours, row.error)))
    sizes = [max(map(len, column)) for column in zip(*cells, strict=True)]
    lines = [map(str.ljust, line, sizes) for line in (cells[0], ["-" * n for n in sizes], *cells[1:])]
    return "\n".join(f"| {' | '.join(line)} |" for line in lines)
