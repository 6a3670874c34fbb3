"""`SIDISProcessor`: the analysis as a plain coffea processor, which users can add to."""

import re
from collections import Counter
from collections.abc import Mapping
from functools import lru_cache
from typing import Any

import awkward as ak
import pyarrow as pa
from coffea.processor import ProcessorABC

from qstar_coffea.errors import QstarError, UsageError
from qstar_coffea.histograms.booking import Booking
from qstar_coffea.nanoevents.runner import StorageOptions, check_not_replaced, storage_options_of
from qstar_coffea.processor.analysis import Selected
from qstar_coffea.processor.chunk import Context
from qstar_coffea.processor.extras import Functions, LevelFunctions, OfEvents, OfPairs
from qstar_coffea.processor.survey import (
    IN_MEMORY,
    SURVEYED,
    Survey,
    nominal_beams,
    open_for,
    stored_cross_section,
    survey,
)
from qstar_coffea.results import Result
from qstar_coffea.settings import variables
from qstar_coffea.settings.card import Card, CardLike
from qstar_coffea.settings.samples import Sample
from qstar_coffea.settings.textfiles import unknown
from qstar_coffea.settings.urls import shown
from qstar_coffea.tallies.tally import ChunkRead, Tally

_RESERVED = re.compile("^response_|_sums$|_residuals$")
"""Names that are kept free for our own histograms."""


@lru_cache(maxsize=256)
def _survey_file(file: str, uuid: str, card_json: str, options: StorageOptions) -> tuple[Survey, Tally]:
    card = Card.model_validate_json(card_json)
    with open_for(card, file, options) as source:
        return survey(source.events(0, SURVEYED), card, shown(file)), stored_cross_section(
            source, shown(file), source.entries or 0
        )


def _with_choices(card: Card, events: Any) -> Card:
    """The card with the collections that the schema chose, which must be the card's if it names any."""
    chosen = events.layout.purelist_parameter("choices") or {}
    named = {"tracks": card.reconstruction.collection, "electrons": card.electron.list}
    for kind, name in named.items():
        if name and name != chosen.get(kind):
            raise UsageError(
                f"the card names {name}, so the Runner needs schema=qc.EICSchema.using({kind}={name!r})"
            )
    if not any(chosen.values()):
        return card
    return card.changed(
        reconstruction={"collection": chosen.get("tracks")}, electron={"list": chosen.get("electrons")}
    )


class SIDISProcessor(ProcessorABC):
    """Selects electron-hadron pairs by a card, and fills its spectra and resolution histograms.

    Parameters
    ----------
    card
        A `Card`, a mapping, or the name of a TOML file. The default is the paper's analysis.
    select
        A function of the events that gives a `PackedSelection`, or one boolean per event.
    weights
        A function of the events that gives `Weights`, or one factor per event, on top of the stored weight.
        The variations of `Weights` are filled too, under coffea's names.
    pair_cuts
        Named functions of the pairs at one level, such as `lambda pairs: pairs["x_F"] > 0`.
    pair_weights
        A function of the pairs at one level that gives a factor for each.
    reco_select, reco_weights, reco_pair_cuts, reco_pair_weights
        The four above act on the truth too. These act on the reconstructed level alone, as a trigger does.
    track_cuts
        Named functions of the events that give a boolean for each of `events.reco`. What fails is as if never seen.
    track_weights
        A function of the events that gives a factor for each of `events.reco`. A pair gets those of both its tracks.
    histograms
        Named lists of `hist` axes, each axis named after a variable. They get `pdg` and `level` axes too.
    """

    def __init__(
        self,
        card: CardLike = None,
        *,
        select: OfEvents | None = None,
        weights: OfEvents | None = None,
        pair_cuts: Mapping[str, OfPairs] | None = None,
        pair_weights: OfPairs | None = None,
        reco_select: OfEvents | None = None,
        reco_weights: OfEvents | None = None,
        reco_pair_cuts: Mapping[str, OfPairs] | None = None,
        reco_pair_weights: OfPairs | None = None,
        track_cuts: Mapping[str, OfEvents] | None = None,
        track_weights: OfEvents | None = None,
        histograms: Mapping[str, Any] | None = None,
    ) -> None:
        self.card = Card.load(card)
        self._functions = Functions(
            both=LevelFunctions("", select, weights, pair_cuts, pair_weights),
            reco=LevelFunctions("reco_", reco_select, reco_weights, reco_pair_cuts, reco_pair_weights),
            track_cuts=dict(track_cuts or {}),
            track_weights=track_weights,
        )
        custom, taken = {}, Booking(self.card).axes
        for name, axes in (histograms or {}).items():
            if name in taken or not name.isidentifier() or _RESERVED.search(name):
                raise UsageError(
                    f"histogram {name!r}: the name is reserved, or is more than letters, digits and _"
                )
            custom[name] = tuple(getattr(axes, "axes", axes))
            for axis in custom[name]:
                if axis.name not in variables.ALL:
                    raise UsageError(f"histogram {name!r}: {unknown('variable', axis.name, variables.ALL)}")
        self._booking = Booking(self.card, custom)
        self._booking.check_memory(1 + len(self.card.normalisation.Q2_splits))

    def _selected(self, events: Any) -> tuple[Selected, Tally]:
        if hasattr(events, "dask"):
            raise UsageError(
                "SIDISProcessor runs under coffea's Runner; in dask mode, call qc.observables instead"
            )
        metadata = getattr(events, "metadata", None) or {}
        card = _with_choices(self.card, events)
        if "filename" in metadata:
            check_not_replaced(events)
            found, facts = _survey_file(
                metadata["filename"],
                metadata.get("fileuuid", ""),
                card.model_dump_json(),
                storage_options_of(events),
            )
        else:
            found, facts = survey(events, card, IN_MEMORY), Tally()
        beams, notes = nominal_beams([found], self.card)
        context = Context(found, beams, metadata.get("entrystart", 0))
        return Selected(
            events, self.card, context, self._functions.of(events, found.reconstruction == "file")
        ), facts + Tally(notes=notes)

    def pairs(self, events: Any) -> ak.Array:
        """The pairs that pass at either level, as a flat record array with the columns of a skim."""
        table = self._selected(events)[0].table("")
        # Columns that are never null get a plain type, so that they can index the events.
        fields = [f.with_nullable(f.name.startswith(("true_", "reco_"))) for f in table.schema]
        return ak.from_arrow(table.cast(pa.schema(fields)))

    def process(self, events: Any) -> dict[str, Tally]:
        """The tally of these events, under their dataset's name."""
        metadata = getattr(events, "metadata", None) or {}
        dataset = str(metadata.get("dataset", "events"))
        selected, tally = self._selected(events)
        sample = Sample.of(metadata, f"the metadata of {dataset}")
        selected.add_to(tally, self._booking, sample, self.card.normalisation.Q2_splits)
        if metadata.get("fileuuid"):
            start = selected.context.first_entry
            tally.chunks = [
                ChunkRead(metadata["fileuuid"], shown(metadata["filename"]), start, start + len(events))
            ]
        if self._functions:
            tally.notes.add("The processor had its user's own cuts or weights, which the card does not show.")
        return {dataset: tally}

    def postprocess(self, accumulator: dict[str, Tally]) -> dict[str, Tally]:
        """Refuse what `Runner` lets through: different beams in one dataset, and a file listed twice."""
        for tally in accumulator.values():
            first, *others = sorted(tally.beams)
            for beams in others:
                first.check_same_as(beams)
            if partly := [name for name, own in tally.varied.items() if own.events_read != tally.events_read]:
                raise UsageError(
                    f"the Weights of only some chunks of a dataset have the variation {partly[0]}"
                )
        chunks = [(name, chunk) for name, tally in accumulator.items() for chunk in tally.chunks]
        times = Counter((chunk.uuid, chunk.start) for _, chunk in chunks)
        if twice := sorted({f"{c.file} in {name}" for name, c in chunks if times[c.uuid, c.start] > 1}):
            raise QstarError(f"the fileset lists the same file twice: {', '.join(twice)}")
        return accumulator

    def result(self, output: Mapping[str, Tally]) -> Result:
        """The output of `Runner`, or of `process`, as a `Result`."""
        return Result.from_tallies(self.card, self.postprocess(dict(output)))
