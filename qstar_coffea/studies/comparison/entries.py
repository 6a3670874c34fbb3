"""What is compared: results or their parts, each with a name of its own, and which species of each."""

import os
from collections import Counter
from collections.abc import Sequence
from pathlib import Path
from typing import NamedTuple

from qstar_coffea.errors import UsageError
from qstar_coffea.results import Result


class Entry(NamedTuple):
    """A result with one set of beams."""

    name: str
    folder: Path
    result: Result

    def has(self, level: str) -> bool:
        return bool(self.result._total("pairs")[level])

    @property
    def level(self) -> str:
        """The reconstructed one, unless it has only true pairs."""
        return "true" if self.has("true") and not self.has("reco") else "reco"


class Member(NamedTuple):
    """One species of an entry."""

    number: int
    """The entry's place, which gives it the same colour in every plot."""
    entry: Entry
    pdg: int


def names_of(folders: Sequence[Path]) -> list[str]:
    """The shortest ends of the paths that tell them apart.

    >>> names_of([Path("/a/out"), Path("/b/out"), Path("/b/new")])
    ['a/out', 'b/out', 'new']
    """
    paths = [Path(os.path.normpath(folder.absolute())).parts for folder in folders]

    def name(path: tuple[str, ...]) -> str:
        others = set(paths) - {path}
        length = next(n for n in range(1, len(path) + 1) if all(path[-n:] != o[-n:] for o in others))
        return str(Path(*path[-length:]))

    return [name(path) for path in paths]


def load(folders: Sequence[Path], by_dataset: bool = False) -> list[Entry]:
    """A result with several sets of beams gives an entry for each."""
    entries = []
    for name, folder in zip(names_of(folders), folders, strict=True):
        result = Result.load(folder)
        parts = (
            [result.select(each) for each in result.datasets] if by_dataset else result.by_beams().values()
        )
        for part in parts:
            datasets = ", ".join(part.datasets)
            label = name if len(parts) == 1 else datasets if len(folders) == 1 else f"{name}: {datasets}"
            entries.append(Entry(label, folder, part))
    if len(entries) < 2:
        if len(entries[0].result.datasets) > 1:
            raise UsageError(f"{folders[0]}: give another result, or compare its datasets with --by dataset")
        raise UsageError(f"{folders[0]} has only one dataset; give another result to compare it with")
    uses = Counter(entry.name for entry in entries)
    return [e._replace(name=f"{e.name} ({i})") if uses[e.name] > 1 else e for i, e in enumerate(entries, 1)]


def groups(entries: Sequence[Entry]) -> list[list[Member]]:
    """A group for each species that several have. An entry that shares none joins the first with its own first."""
    species = [entry.result.card.hadrons.pdg for entry in entries]
    shared = [pdg for pdg, uses in Counter(pdg for own in species for pdg in own).items() if uses > 1]
    found = [[Member(i, e, pdg) for i, e in enumerate(entries) if pdg in species[i]] for pdg in shared] or [
        []
    ]
    found[0] += [
        Member(i, e, species[i][0]) for i, e in enumerate(entries) if not set(species[i]) & set(shared)
    ]
    return [sorted(group, key=lambda member: member.number) for group in found]
