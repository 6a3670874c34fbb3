"""What is wrong with a table of settings, in our own words and not the validator's."""

import json
from typing import Any

import pydantic

_MUST = {
    "float_type": "be a number",
    "float_parsing": "be a number",
    "finite_number": "be finite",
    "int_type": "be a whole number",
    "int_parsing": "be a whole number",
    "int_from_float": "be a whole number",
    "bool_type": "be true or false",
    "bool_parsing": "be true or false",
    "string_type": "be text in quotes",
    "tuple_type": "be a list in [ ]",
    "list_type": "be a list in [ ]",
    "dict_type": "be a table",
    "model_type": "be a table",
    "dataclass_type": "be a table",
    "literal_error": "be {expected}",
    "greater_than": "be above {gt:g}",
    "greater_than_equal": "be at least {ge:g}",
    "less_than": "be below {lt:g}",
    "less_than_equal": "be at most {le:g}",
    "too_short": "list at least {min_length}",
    "too_long": "list at most {max_length}",
}
_MOST = 5


def _path(location: tuple[Any, ...], data: Any, missing: bool) -> str:
    """The keys that lead to a fault, without the validator's names for the choices that it tried."""
    path = ""
    for i, key in enumerate(location):
        if isinstance(data, dict) and key in data:
            path, data = f"{path}.{key}", data[key]
        elif isinstance(data, list | tuple) and isinstance(key, int):
            path, data = f"{path}, item {key + 1}", data[key] if key < len(data) else None
        elif missing and i == len(location) - 1:
            path = f"{path}.{key}"
    return path.removeprefix(".")


def _complaint(fault: Any) -> str:
    if fault["type"] in ("value_error", "assertion_error"):
        return str(fault["ctx"]["error"])
    if fault["type"] == "missing":
        return "this is needed"
    try:
        given = json.dumps(fault["input"], ensure_ascii=False, default=str)
    except (TypeError, ValueError, RecursionError):
        given = "this"
    given = given if len(given) <= 60 else f"{given[:57]}..."
    if fault["type"] not in _MUST:
        return f"{given} does not fit here"
    return f"must {_MUST[fault['type']].format(**fault.get('ctx', {}))}, not {given}"


def describe(error: pydantic.ValidationError, data: Any) -> str:
    """The first few faults of `data`, each after its key."""
    faults: dict[str, list[str]] = {}
    for fault in error.errors():
        path = _path(fault["loc"], data, fault["type"] == "missing")
        # A list whose items are wrong is also reported as too short.
        if fault["type"] != "too_short" or not any(known.startswith(path) for known in faults):
            faults.setdefault(path, []).append(_complaint(fault))
    lines = [
        ": ".join(filter(None, [path, ", or else ".join(dict.fromkeys(own))])) for path, own in faults.items()
    ]
    return "; ".join(lines[:_MOST]) + (f"; and {len(lines) - _MOST} more" if len(lines) > _MOST else "")
