"""The card's tables on what to take from the events."""

from typing import Annotated, Any, Literal, Self

from pydantic import AfterValidator, BeforeValidator, Field, model_validator

from qstar_coffea.kinematics import species
from qstar_coffea.settings.ranges import Cut, once_each
from qstar_coffea.settings.textfiles import Table


def _charged_hadron(pdg: int) -> int:
    if not species.is_charged_hadron(pdg):
        raise ValueError(f"{pdg} is not the PDG code of a charged hadron, such as 211, -321 or 2212")
    return pdg


def codes_of(given: Any) -> Any:
    """Species as people type them: a code or a name, a list of these, or a text with commas.

    >>> codes_of("pi+, -321"), codes_of(211), codes_of(["K+", "proton"])
    ([211, -321], [211], [321, 2212])
    """
    items = (
        given.split(",") if isinstance(given, str) else given if isinstance(given, list | tuple) else [given]
    )
    return [species.code_of(item) if isinstance(item, str) else item for item in items]


class Events(Table):
    weight: str | None = None
    """A stored weight by name, in place of the nominal one."""


class Hadrons(Table):
    pdg: Annotated[
        tuple[Annotated[int, Field(strict=True), AfterValidator(_charged_hadron)], ...],
        Field(min_length=1),
        BeforeValidator(codes_of),
        AfterValidator(once_each),
    ] = (211,)
    """The species to analyse."""
    identify: Literal["reco", "true", "charge"] = "reco"
    """What makes a track one of a species: its reconstructed PID, its true particle, or its charge alone."""
    origin: Literal["any", "prompt"] = "any"
    """Prompt hadrons are made within 1 mm of the scattered lepton's vertex, as the generator record has it."""


class Electron(Table):
    find: Literal["auto", "truth", "list", "finder"] = "auto"
    """The reconstructed electron: matched to the true one, first in a stored list, or of largest E − pz."""
    list: str | None = None
    """The stored list of candidates, such as ScatteredElectronsEMinusPz."""
    unidentified: bool = False
    """Whether the finder also takes tracks without PID."""

    @model_validator(mode="after")
    def _list_is_used(self) -> Self:
        if self.list is not None and self.find not in ("auto", "list"):
            raise ValueError(f"a list is named, but find = {self.find!r} would not use it")
        return self


class Reconstruction(Table):
    source: Literal["auto", "file", "smear", "none"] = "auto"
    """auto takes the file's reconstruction if it has one, and smears with the tracker if not."""
    collection: str | None = None
    """The file's reconstructed particles, if not the format's usual ones."""
    pid: tuple[str, ...] = ()
    """Delphes: the first of these branches that holds a track identifies it. Any other track is unidentified."""
    cuts: dict[str, Cut] = {}  # noqa: RUF012
    """Ranges on the stored members of the file's tracks, such as goodnessOfPID or "covMatrix.xx"."""
