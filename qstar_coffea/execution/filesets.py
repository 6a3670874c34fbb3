"""coffea filesets, as JSON, YAML or a mapping."""

import difflib
import json
import re
import reprlib
from collections.abc import Iterable, Iterator, Mapping
from os import PathLike
from pathlib import Path
from typing import Any

import yaml

from qstar_coffea.errors import UsageError
from qstar_coffea.settings.limits import TOO_DEEP, shallow
from qstar_coffea.settings.samples import Sample
from qstar_coffea.settings.textfiles import unknown
from qstar_coffea.settings.urls import without_secrets

_KEYS = ("files", "metadata", "treename", "form", "compressed_form", "preload", "format", "did")


def _without_repeats(pairs: Iterable[tuple[Any, Any]]) -> dict[str, Any]:
    """Both formats would let the second of two equal keys replace the first without a word."""
    mapping: dict[str, Any] = {}
    for key, value in pairs:
        if str(key) in mapping and mapping[str(key)] != value:
            raise ValueError(f"the key {key!r} appears twice")
        mapping[str(key)] = value
    return mapping


class _Loader(yaml.BaseLoader):
    """Reads every scalar as text, so that a dataset called `no` or `18_275` keeps its name."""

    def construct_mapping(self, node: Any, deep: bool = False) -> dict[Any, Any]:
        return _without_repeats(
            (self.construct_object(k, True), self.construct_object(v, True)) for k, v in node.value
        )

    def construct_scalar(self, node: Any) -> Any:
        return None if node.style is None and node.value in ("", "~", "null") else node.value


def parse_fileset(text: str, path: Path) -> Any:
    """The content of a JSON or YAML file; None if the text is a plain list of files."""
    lines = "\n".join(line for line in text.split("\n") if not line.lstrip().startswith(("#", "//"))).strip()
    try:
        if path.suffix.lower() not in (".yaml", ".yml") and (
            lines.startswith("{") or path.suffix.lower() == ".json"
        ):
            plain = re.sub(r"(?m)^[ \t]*(#|//).*", "", text)
            return shallow(json.loads(plain, object_pairs_hook=_without_repeats), path) or {}
        if path.suffix.lower() in (".yaml", ".yml") or re.match(r"---|[^\n#]+:( |\n|$)", lines):
            return shallow(yaml.load(text, _Loader), path) or {}
    except RecursionError:
        raise UsageError(f"{path}: {TOO_DEEP}") from None
    except yaml.MarkedYAMLError as error:  # its own message quotes the line, which may hold a secret
        line = error.problem_mark.line + 1 if error.problem_mark else "?"
        raise UsageError(f"{path}: not a valid fileset: line {line}: {error.problem}") from None
    except (ValueError, yaml.YAMLError) as error:
        raise UsageError(
            f"{path}: not a valid fileset: {without_secrets(' '.join(str(error).split()))}"
        ) from None
    return None


def _names(files: Any, where: str, notes: list[str]) -> list[str]:
    names = [files] if isinstance(files, str | PathLike) else files
    if not isinstance(names, Mapping | list | tuple) or not names:
        raise UsageError(f"{where} must list its files")
    for name in names:
        if not isinstance(name, str | PathLike) or not str(name).strip() or "\0" in str(name):
            raise UsageError(f"{where}: {without_secrets(reprlib.repr(name))} is not the name of a file")
    if isinstance(names, Mapping) and any(isinstance(v, Mapping) and v.get("steps") for v in names.values()):
        notes.append(f"The steps of {where} are not used: whole files are read.")
    return [str(name).strip() for name in names]


def datasets_of(fileset: Any, origin: object, notes: list[str]) -> Iterator[tuple[str, list[str], Sample]]:
    """Each dataset's name, file names and metadata. Tree names are not needed: the content tells the format."""
    if not isinstance(fileset, Mapping) or not fileset:
        raise UsageError(
            f'{origin}: a fileset maps names to datasets, as in {{"name": {{"files": ["a.root"]}}}}'
        )
    for name, dataset in fileset.items():
        where = f"{origin}: the dataset {name}"
        if not str(name).isprintable():
            raise UsageError(f"{origin}: the dataset name {name!r} is not printable")
        if hasattr(dataset, "model_dump"):  # coffea's DatasetSpec, as in a DataGroupSpec
            dataset = dataset.model_dump()
        if not isinstance(dataset, Mapping):
            dataset = {"files": dataset}
        for key in dataset:
            if key not in _KEYS:
                hint = "; it belongs under metadata" if Sample.of({key: 1}, where) != Sample() else ""
                raise UsageError(f"{where}: {unknown('key', str(key), _KEYS)}{hint}")
        metadata = dataset.get("metadata") or {}
        if not isinstance(metadata, Mapping):
            raise UsageError(f"{where}: metadata must be a mapping")
        known = [key.lower() for key in Sample.model_fields]
        for key in map(str, metadata):
            if key.lower() not in known and difflib.get_close_matches(key.lower(), known, cutoff=0.85):
                notes.append(f"Not used in {where}: {unknown('metadata key', key, Sample.model_fields)}")
        yield str(name), _names(dataset.get("files"), where, notes), Sample.of(dict(metadata), where)
