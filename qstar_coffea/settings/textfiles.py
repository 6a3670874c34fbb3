"""Reading the small text files that people write: cards, column maps, lists and filesets."""

import codecs
import difflib
import json
import tomllib
from collections.abc import Callable, Iterable
from pathlib import Path
from typing import Any, Self

import pydantic

from qstar_coffea.errors import UsageError
from qstar_coffea.settings import limits
from qstar_coffea.settings.faults import describe
from qstar_coffea.settings.urls import expanded

# UTF-32 comes first, because its little-endian mark starts with UTF-16's.
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)


def encoding_of(raw: bytes) -> str:
    """The encoding that the first bytes show: a byte-order mark, or UTF-16's zero bytes."""
    for mark, encoding in _MARKS:
        if raw.startswith(mark):
            return encoding
    if len(raw) >= 4 and raw[0] and raw[2] and not raw[1] and not raw[3]:
        return "utf-16-le"
    if len(raw) >= 4 and raw[1] and raw[3] and not raw[0] and not raw[2]:
        return "utf-16-be"
    return "utf-8-sig"


def read_text(path: Path) -> str:
    """The file's text with plain newlines, whichever Unicode encoding and line ending it was saved with."""
    try:
        raw = expanded(path).read_bytes()
        text = raw.decode(encoding_of(raw))
    except OSError as error:
        raise UsageError(f"{path}: {error.strerror}") from None
    except UnicodeDecodeError as error:
        line = raw.count(b"\n", 0, error.start) + 1
        raise UsageError(f"{path}: line {line} is not UTF-8 or UTF-16 text; save the file as UTF-8") from None
    return text.lstrip("\ufeff").replace("\r\n", "\n").replace("\r", "\n")


def _parsed(path: Path, language: str, parse: Callable[[str], Any]) -> Any:
    text = read_text(path)
    with limits.parsing(path):
        try:
            data = parse(text)
        except ValueError as error:
            raise UsageError(f"{path}: not valid {language}: {error}") from None
    return limits.shallow(data, path)


def read_toml(path: Path) -> dict[str, Any]:
    return dict(_parsed(path, "TOML", tomllib.loads))


def read_json(path: Path) -> Any:
    return _parsed(path, "JSON", json.loads)


def unknown(kind: str, name: str, known: Iterable[str]) -> str:
    """A message for a misspelt name, with the nearest known one."""
    by_lower_case = {choice.lower(): choice for choice in known}
    near = difflib.get_close_matches(name.lower(), by_lower_case, n=1)
    hint = (
        f"did you mean {by_lower_case[near[0]]!r}?" if near else f"known: {', '.join(by_lower_case.values())}"
    )
    return f"unknown {kind} {name!r}; {hint}"


class Table(pydantic.BaseModel):
    """A validated table of settings, which refuses keys that it does not know."""

    model_config = pydantic.ConfigDict(
        extra="forbid", frozen=True, allow_inf_nan=False, use_attribute_docstrings=True
    )

    @pydantic.model_validator(mode="before")
    @classmethod
    def _name_unknown_keys(cls, data: Any) -> Any:
        for key in data if isinstance(data, dict) else ():
            if key not in cls.model_fields:
                raise ValueError(unknown("key", str(key), cls.model_fields))
        return data

    @classmethod
    def parse(cls, data: Any, origin: object) -> Self:
        """Validate `data`; an error names `origin` and each wrong key."""
        try:
            return cls.model_validate(data)
        except pydantic.ValidationError as error:
            raise UsageError(f"{origin}: {describe(error, data)}") from None
