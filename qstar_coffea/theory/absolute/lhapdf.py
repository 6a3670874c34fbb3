"""Reading an LHAPDF folder in the format lhagrid1.

The lhapdf package has no wheel. The .info file is YAML, but flat; and PyYAML would read its 1e+10 as text.
"""

import os
import re
from pathlib import Path
from typing import Any

import numpy as np

from qstar_coffea.theory.absolute import toys
from qstar_coffea.theory.absolute.sets import FLAVOURS, CollinearSet, Subgrid
from qstar_coffea.theory.domain import Array, TheoryError

_ENTRY = re.compile(r"^[ \t]*(\w+):[ \t]*((?:\n[ \t]*- .*)+|\s*\[[^\]]*\]|.*)", re.MULTILINE)


def collinear_set(source: Any, kind: str) -> CollinearSet:
    """The "pdf" or "ff" that a folder, a name, an LHAPDF object or a callable stands for. "toy" is ours."""
    if isinstance(source, CollinearSet):
        return source
    if isinstance(source, str | os.PathLike):
        return toys.toy_set(kind) if source == "toy" else read_set(source)
    return CollinearSet.tabulated(source)


def read_set(source: str | os.PathLike[str]) -> CollinearSet:
    """A set by its folder, or by its name in LHAPDF_DATA_PATH. NAME/3 is member 3; the default is 0."""
    path, member = Path(os.path.expanduser(source)), 0  # noqa: PTH111, which raises for an unknown user
    if path.name.isdecimal() and not path.is_dir():
        path, member = path.parent, int(path.name)
    searched = [Path(os.path.expanduser(p)) for p in os.environ.get("LHAPDF_DATA_PATH", "").split(":") if p]  # noqa: PTH111
    folder = next((found for found in (path, *(p / path for p in searched)) if found.is_dir()), None)
    if folder is None:
        where = ":".join(map(str, searched)) or "not set"
        raise TheoryError(f"{source}: no such LHAPDF folder, here or in LHAPDF_DATA_PATH ({where})")
    infos = sorted(folder.glob("*.info"), key=lambda info: info.stem != folder.resolve().name)
    if not infos:
        raise TheoryError(f"{folder}: not an LHAPDF set, as it has no .info file")
    name = infos[0].stem
    file = infos[0]
    try:
        keys = _entries(_text(file))
        file = folder / f"{name}_{member:04d}.dat"
        header, *blocks = re.split(r"(?m)^[ \t]*---[ \t]*$", _text(file).lstrip().removeprefix("---"))
        keys |= _entries(header)
        if keys.get("Format", "lhagrid1").strip("\"'") != "lhagrid1":
            raise ValueError(f"its format is {keys['Format']}, and only lhagrid1 is read")
        if not blocks or blocks.pop().strip() or not blocks:
            raise ValueError("it does not end with a whole subgrid and ---, so it may be truncated")
        subgrids = tuple(map(_subgrid, blocks))
        file = infos[0]
        positive = keys.get("ForcePositive", "0") in ("1", "2")
        return CollinearSet(name, subgrids, _coupling(keys), _thresholds(keys), positive)
    except OSError as error:
        raise TheoryError(f"{file}: {error.strerror}") from None
    except ValueError as error:
        raise TheoryError(f"{file}: not a valid LHAPDF file: {error}") from None


def _text(file: Path) -> str:
    raw = file.read_bytes()
    text = raw.decode("utf-16" if raw[:2] in (b"\xff\xfe", b"\xfe\xff") else "utf-8-sig", "replace")
    if "\0" in text:
        raise ValueError("it is not UTF-8 text")
    return re.sub(r"(?m)(^|[ \t])#.*", "", text.replace("\r\n", "\n").replace("\r", "\n"))


def _entries(text: str) -> dict[str, str]:
    return {key: value.strip() for key, value in _ENTRY.findall(text)}


def _numbers(text: str) -> Array:
    numbers = np.array([word for word in re.sub(r"[][,\"']", " ", text).split() if word != "-"], dtype=float)
    if not np.isfinite(numbers).all():
        raise ValueError("it has a number that is not finite")
    return numbers


def _knots(values: Array) -> Array:
    if len(values) < 2 or values[0] <= 0 or (np.diff(values) <= 0).any():
        raise ValueError("knots must be at least two positive numbers that rise")
    return values


def _subgrid(block: str) -> Subgrid:
    lines = re.split(r"\s*\n\s*", block.strip(), maxsplit=3)
    if len(lines) < 4:
        raise ValueError("a subgrid needs a line each of x, Q and flavours, and then its values")
    x, Q, codes, rows = map(_numbers, lines)
    if len(rows) != len(x) * len(Q) * len(codes):
        raise ValueError(f"a subgrid has {len(rows)} values, not {len(x)} × {len(Q)} × {len(codes)}")
    picks = np.where(codes == 0, 21, codes)[:, None] == FLAVOURS
    return Subgrid(_knots(x), _knots(Q), rows.reshape(len(x), len(Q), len(codes)) @ picks)


def _coupling(keys: dict[str, str]) -> tuple[tuple[Array, Array], ...]:
    Q, alpha = (_numbers(keys.get(key, "")) for key in ("AlphaS_Qs", "AlphaS_Vals"))
    if not len(alpha):
        return ()
    if len(Q) != len(alpha):
        raise ValueError("AlphaS_Qs and AlphaS_Vals differ in length")
    pieces = np.split(np.array([Q, alpha]), 1 + np.flatnonzero(np.diff(Q) == 0), axis=1)
    return tuple((_knots(knots), values) for knots, values in pieces if len(knots) > 1)


def _thresholds(keys: dict[str, str]) -> tuple[float, ...]:
    given = (keys.get(f"Threshold{quark}") or keys.get(f"M{quark}") for quark in ("Charm", "Bottom"))
    defaults = CollinearSet.thresholds
    return tuple(float(text.strip("\"'")) if text else m for text, m in zip(given, defaults, strict=True))
