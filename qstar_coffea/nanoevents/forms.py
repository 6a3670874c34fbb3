"""Pieces of the awkward forms that coffea fills: each key is a small program for its stack of transforms.

A column's offsets need not start at 0: in dask mode, an RNTuple's values are those of a whole cluster.
"""

from collections.abc import Iterator
from typing import Any, NamedTuple

import awkward as ak
import numpy as np
from coffea.nanoevents import transforms
from coffea.nanoevents.util import quote, unquote

from qstar_coffea.formats.parts import PARENTS, ends_of
from qstar_coffea.formats.podio.relations import parents_in
from qstar_coffea.io.store import Column

Form = dict[str, Any]


class Stored(NamedTuple):
    """A column with a list for each event."""

    program: str
    content: Form


def numbers(primitive: str, program: str) -> Form:
    return {"class": "NumpyArray", "primitive": primitive, "form_key": quote(program)}


def lists(program: str, content: Form) -> Form:
    return {"class": "ListOffsetArray", "offsets": "i64", "content": content, "form_key": quote(program)}


def record(fields: dict[str, Form], **parameters: Any) -> Form:
    return {
        "class": "RecordArray",
        "fields": list(fields),
        "contents": list(fields.values()),
        "parameters": parameters,
        "form_key": quote("!invalid"),
    }


def places(column: Stored) -> Form:
    """0, 1, 2, ... through the values of a column."""
    return numbers("int64", f"{column.program},!content,!eventindex")


def rows_of(index: Stored, target: Stored, content: Form) -> Form:
    """The target's rows that `index` names, and None for one that is unset or out of range."""
    program = f"{index.program},{target.program},!offsets,!local2global"
    chosen = {"class": "IndexedOptionArray", "index": "i64", "content": content, "form_key": quote(program)}
    return lists(f"{index.program},!eventindex", chosen)


def firsts(column: Stored) -> Form:
    """Each event's one value."""
    zeros = f"{column.program},!eventindex,0,!full_like_from_content"
    return numbers(column.content["primitive"], f"{column.program},{zeros},!item,!content")


def _parent(stack: list[Any]) -> None:
    which = int(stack.pop())
    rows, end, begin = (Column.of(ak.Array(stack.pop())) for _ in range(3))
    stack.append(ends_of(parents_in(begin, end, rows))[which])


def _event_places(stack: list[Any]) -> None:
    stack.append(np.arange(len(stack.pop())))


# coffea finds transforms by name in this module. Its own for podio's ranges is compiled anew in every process.
vars(transforms).update(qstar_parent=_parent, qstar_event_places=_event_places)


def parents(begin: Stored, end: Stored, rows: Stored) -> dict[str, Form]:
    program = f"{begin.program},{end.program},{rows.program}"
    return {name: numbers("int32", f"{program},{i},!qstar_parent") for i, name in enumerate(PARENTS)}


def event_places(column: Stored) -> Form:
    """0, 1, 2, ... through the events."""
    return numbers("int64", f"{column.program},!qstar_event_places")


def with_distinct_keys(form: Form, count: Iterator[int]) -> Form:
    """A copy in which no two nodes share a key, since dask finds a node's parents by its key."""
    form = form | {"form_key": quote(f"!skip,{next(count)},") + (form.get("form_key") or "")}
    if "content" in form:
        form["content"] = with_distinct_keys(form["content"], count)
    if "contents" in form:
        form["contents"] = [with_distinct_keys(content, count) for content in form["contents"]]
    return form


def _members(name: str, program: str, content: Form, by_path: bool) -> Iterator[tuple[str, Stored]]:
    """The leaves of an RNTuple's list of records, under the dotted names that a TTree has."""
    if content["class"] == "RecordArray":
        for field, inner in zip(content["fields"], content["contents"], strict=True):
            yield from _members(f"{name}.{field}", f"{program},{field},!item", inner, by_path)
    elif content["class"] == "NumpyArray":
        program = f"{name},!load" if by_path else program
        yield name, Stored(program, numbers(content["primitive"], f"{program},!content"))
    else:
        yield name, Stored(program, content)


def stored_columns(base_form: Form, by_path: bool) -> tuple[dict[str, Stored], dict[str, Form]]:
    """The members "X.m" of all collections, and the other top-level columns.

    With `by_path`, a member of an RNTuple is read alone rather than with its whole collection.
    """
    members: dict[str, Stored] = {}
    others: dict[str, Form] = {}
    for path, form in zip(base_form["fields"], base_form["contents"], strict=True):
        name, is_list = path.rpartition("/")[2], form["class"].startswith("ListOffset")
        if is_list and "." in name and name.startswith(path.partition("/")[0]):
            members[name] = Stored(unquote(form["form_key"]), form["content"])
        elif is_list and form["content"]["class"] == "RecordArray" and "/" not in path:
            members.update(_members(name, unquote(form["form_key"]), form["content"], by_path))
        elif "/" not in path and form["class"] != "RecordArray":
            others[name] = form
    return members, others
