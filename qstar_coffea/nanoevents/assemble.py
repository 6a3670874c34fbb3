"""Building NanoEvents from a reader's parts."""

from functools import cache
from typing import Any

import awkward as ak
import numpy as np

from qstar_coffea.formats.links import global_rows
from qstar_coffea.formats.parts import Lazy, Lists
from qstar_coffea.formats.reader import Batch, Reader
from qstar_coffea.io.store import Column
from qstar_coffea.nanoevents.behavior import behavior
from qstar_coffea.nanoevents.stored import ORIGIN, Origin


def _form(part: Lists | Lazy | dict[str, Lazy], key: str, buffers: dict[str, Any]) -> Any:
    if isinstance(part, Lazy):
        buffers[f"{key}-data"] = cache(lambda: np.ascontiguousarray(part.make(), part.dtype))
        return ak.forms.NumpyForm(np.dtype(part.dtype).name, form_key=key)
    if isinstance(part, Lists):
        buffers[f"{key}-offsets"] = part.offsets
        return ak.forms.ListOffsetForm("i64", _form(part.content, f"{key}.", buffers), form_key=key)
    contents = [_form(column, key + field, buffers) for field, column in part.items()]
    return ak.forms.RecordForm(contents, list(part), parameters={"__record__": "Momentum4D"})


def assemble(reader: Reader, batch: Batch) -> ak.Array:
    """The events. Nothing in them refers back to them, so their memory is freed as soon as they are dropped."""
    buffers: dict[str, Any] = {}
    parts = batch.parts | {"entry": Lazy(np.int64, lambda: batch.start + np.arange(batch.length))}
    forms = {name: _form(part, name, buffers) for name, part in parts.items()}
    gen, reco = parts.get("gen"), parts.get("reco")
    if isinstance(gen, Lists) and isinstance(reco, Lists):
        rows = buffers["reco.gen_index-data"]
        buffers["matched-index"] = lambda: global_rows(Column(reco.offsets(), rows()), gen.offsets())
        track = forms["reco"].content
        matched = ak.forms.IndexedOptionForm("i64", forms["gen"].content, form_key="matched")
        track = track.copy(contents=[*track.contents, matched], fields=[*track.fields, "matched_gen"])
        forms["reco"] = forms["reco"].copy(content=track)
    parameters = {"__record__": "EICEvents", "metadata": {}, "choices": reader.choices}
    form = ak.forms.RecordForm(list(forms.values()), list(forms), parameters=parameters)
    return ak.from_buffers(
        form, batch.length, buffers, behavior=behavior, attrs={ORIGIN: Origin(reader, batch)}
    )
