"""Numbers, cuts and bins, as a card gives them."""

import math
from itertools import pairwise
from typing import Annotated, Any, Self

from pydantic import AfterValidator, BeforeValidator, Discriminator, Field, Tag, model_validator

from qstar_coffea.settings.textfiles import Table


def rising(edges: tuple[float, ...]) -> tuple[float, ...]:
    if any(low >= high for low, high in pairwise(edges)):
        raise ValueError("edges must rise")
    return edges


def once_each(items: tuple[Any, ...]) -> tuple[Any, ...]:
    return tuple(dict.fromkeys(items))


def radians(limit: float) -> AfterValidator:
    """A check that an angle is below `limit` in size, as it would not be if it were typed in mrad."""

    def check(angle: float) -> float:
        if abs(angle) >= limit:
            raise ValueError(
                f"angles are in rad, and {angle:g} looks like mrad; did you mean {angle / 1000:g}?"
            )
        return angle

    return AfterValidator(check)


Number = Annotated[float, Field(strict=True)]
Positive = Annotated[float, Field(gt=0, strict=True)]
Angle = Annotated[float, Field(strict=True), radians(1.0)]
Edges = Annotated[tuple[Number, ...], Field(min_length=2), AfterValidator(rising)]


class EvenBins(Table):
    """Equal bins, in the variable or in its logarithm."""

    bins: Annotated[int, Field(gt=0, le=2_000_000_000, strict=True)]
    start: Number
    stop: Number
    log: bool = False

    @model_validator(mode="after")
    def _ordered(self) -> Self:
        if self.start >= self.stop or (self.log and self.start <= 0):
            raise ValueError("start must be below stop, and above 0 for log bins")
        return self


Binning = Annotated[
    Annotated[EvenBins, Tag("table")] | Annotated[Edges, Tag("edges")],
    Discriminator(lambda value: "table" if isinstance(value, dict | EvenBins) else "edges"),
]


class Cut(Table):
    """min < variable < max. An empty table is no cut."""

    min: Number | None = None
    max: Number | None = None

    @model_validator(mode="before")
    @classmethod
    def _from_a_pair(cls, data: Any) -> Any:
        """`z = [0.2, 0.9]`, in which an infinite end is open."""
        if isinstance(data, dict | Cut):
            return data
        if not isinstance(data, list | tuple) or len(data) != 2:
            raise ValueError("give a cut as [low, high], or as a table such as {min = 0.2}")
        low, high = data
        return {"min": None if low == -math.inf else low, "max": None if high == math.inf else high}

    @model_validator(mode="after")
    def _ordered(self) -> Self:
        if self.min is not None and self.max is not None and self.min >= self.max:
            raise ValueError("min must be below max")
        return self


CutOrPair = Annotated[Cut, BeforeValidator(lambda cut: cut, json_schema_input_type=Cut | tuple[float, float])]
"""A `Cut`, whose JSON Schema shows that a pair will do too."""
