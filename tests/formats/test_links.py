"""Truth links and stored lists, through `open_source` and through `EICSchema`."""

from contextlib import contextmanager

import awkward as ak
import numpy as np
import pytest
from coffea.nanoevents import NanoEventsFactory
from writers import IDS, RELATION_FORMS, podio_links, podio_tracks, references, write_podio

from qstar_coffea import EICSchema, InputError, open_source
from qstar_coffea.formats.podio.relations import CHARGED, RECO, collection_id


def particles(counts, **fields):
    px = ak.unflatten(np.arange(1.0, sum(counts) + 1), counts)
    return ak.zip({"px": px, "py": 0.5, "pz": 2.0, "mass": 0.14, "pdg": 211, **fields})


def links_of(*events, fields=("rec", "sim", "weight")):
    return ak.Array([[dict(zip(fields, link, strict=True)) for link in event] for event in events])


EVENTS = ak.zip(
    {"gen": particles([3, 0, 2], status=1), "reco": particles([4, 1, 2], charge=1, gen_index=-1)},
    depth_limit=1,
)


@pytest.fixture(params=["source", "schema"])
def opened(request):
    @contextmanager
    def open_events(path, **choices):
        if request.param == "source":
            with open_source(path, **choices) as source:
                yield source.events()
        else:
            yield NanoEventsFactory.from_root(
                {path: "events"}, schemaclass=EICSchema.using(**choices)
            ).events()

    return open_events


def test_collection_ids_are_podios():
    assert {name: collection_id(name) for name in IDS} == IDS


@pytest.mark.parametrize("rntuple", [False, True])
@pytest.mark.parametrize("form", RELATION_FORMS)
def test_no_one_and_two_links_shuffled(opened, form, rntuple, tmp_path):
    links = links_of(
        [(3, 0, 0.2), (1, 2, 1.0), (9, 1, 1.0), (3, 1, 0.7), (2, -2, 1.0), (3, 2, np.nan), (-2, 0, 1.0)],
        [(0, 0, 1.0)],
        [(1, 1, 0.5), (1, 0, 0.5), (0, 2, 1.0)],
    )
    with opened(write_podio(tmp_path / "f", EVENTS, form=form, links=links, rntuple=rntuple)) as events:
        assert events.reco.gen_index.to_list() == [[-1, 2, -1, 1], [-2], [-2, 1]]
        assert events.reco.matched_gen.px.to_list() == [[None, 3, None, 2], [None], [None, 5]]
        picked = events[[2, 0]].reco[:, ::-1]
        assert picked[picked.px != 3].matched_gen.px.to_list() == [[5, None], [2, 3, None]]
        assert events.reco[0, 3].matched_gen.px == 2
        assert ak.firsts(events.reco[:, 1:]).gen_index.to_list() == [2, None, 1]


def test_a_link_into_another_collection_is_no_match(opened, tmp_path):
    ours, other = IDS["MCParticles"], collection_id("MCParticlesHeadOnFrameNoBeamFX")
    links = links_of(
        [(0, 1, 1.0, other), (1, 1, 0.9, other), (1, 2, 0.1, ours)],
        [],
        [],
        fields=("rec", "sim", "weight", "sim_id"),
    )
    with opened(write_podio(tmp_path / "f", EVENTS, links=links)) as events:
        assert events.reco.gen_index[0].to_list() == [-1, 2, -1, -1]


def with_charged_tracks(path, listed, points_into):
    """The charged tracks are rows 2 and 1 of the first event's particles, and only they have links."""
    charged = EVENTS.reco[ak.Array([[2, 1], [], [0]])]
    extra = {CHARGED: podio_tracks(charged), "List_objIdx": references(ak.Array(listed), points_into)}
    extra |= podio_links(links_of([(0, 1, 1.0)], [], [(0, 0, 1.0)]), "association", CHARGED)
    return write_podio(path, EVENTS[["gen"]], extra=extra | {RECO: podio_tracks(EVENTS.reco)})


@pytest.mark.parametrize(
    ("points_into", "tracks", "rows"),
    [
        (CHARGED, RECO, [[1, 2, -2], [-2], [-1]]),
        (CHARGED, CHARGED, [[1, 0, -2], [-2], [-1]]),
        (RECO, RECO, [[1, 0, 2], [0], [-1]]),
        (RECO, CHARGED, [[1, -1, 0], [-1], [-1]]),
    ],
)
def test_a_list_is_followed_into_the_chosen_tracks(opened, points_into, tracks, rows, tmp_path):
    path = with_charged_tracks(tmp_path / "f", [[1, 0, 2], [0], [-2]], points_into)
    with opened(path, tracks=tracks, electrons="List") as events:
        assert "electron_candidates" in events.fields
        assert events.electron_candidates.to_list() == rows
        assert events[1:].electron_candidates.to_list() == rows[1:]
        assert events.choices == {"tracks": tracks, "electrons": "List"}
        assert events.reco.gen_index[0].to_list() == ([-1, -1, 1, -1] if tracks == RECO else [1, -1])


def test_a_list_of_truth_particles_is_refused(opened, tmp_path):
    path = with_charged_tracks(tmp_path / "f", [[0], [], []], "MCParticles")
    with (
        opened(path, electrons="List") as events,
        pytest.raises(InputError, match="List does not point into"),
    ):
        events.electron_candidates.to_list()


def test_tracks_without_links_or_truth_are_unmatched(opened, tmp_path):
    unlinked = write_podio(tmp_path / "unlinked", EVENTS[["gen"]], extra={RECO: podio_tracks(EVENTS.reco)})
    with opened(unlinked) as events:
        assert events.reco.matched_gen.px.to_list() == [[None] * 4, [None], [None] * 2]
    with open_source(unlinked) as source:
        assert "has no links" in source.warnings[0]
    with opened(write_podio(tmp_path / "data", EVENTS[["reco"]], tracks=CHARGED)) as events:
        assert "gen" not in events.fields
        assert events.reco.gen_index.to_list() == [[-1] * 4, [-1], [-1] * 2]
