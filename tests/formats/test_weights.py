"""Weights by name, and cross sections that cannot be believed."""

import json
from functools import partial

import awkward as ak
import numpy as np
import pyhepmc
import pytest
import toy
import writers
from coffea.nanoevents import NanoEventsFactory
from pytest import approx

import qstar_coffea as qc
from qstar_coffea.nanoevents.stored import stored_weight

N = 40
WEIGHTS = {"MEWeight": 7.0 + np.arange(N), "MUR 2": np.full(N, 3.0), "Weight": 0.5 + np.arange(N) % 3}
LISTS = ak.from_regular(np.stack(list(WEIGHTS.values()), axis=1))
EVENTS = toy.events([toy.record()] * N, weight=WEIGHTS["MEWeight"])


def each(value):
    return ak.Array([value] * N)


def as_text(version, path, names=tuple(WEIGHTS)):
    plain, run = writers.write_hepmc_text(path.with_suffix(".plain"), EVENTS), pyhepmc.GenRunInfo()
    run.weight_names = list(names)
    with pyhepmc.open(plain) as read, pyhepmc.open(path, "w", format=f"hepmc{version}") as file:
        for event, weights in zip(read, LISTS.to_list(), strict=True):
            event.run_info, event.weights = run, weights
            event.cross_section = None
            file.write(event)
    return path


def as_podio(path, old=False):
    names = {"GPStringKeys": each(["EventWeightNames"]), "GPStringValues": each([list(WEIGHTS)])}
    values = {"GPDoubleKeys": each(["EventWeights"]), "GPDoubleValues": ak.from_regular(LISTS[:, None])}
    return writers.write_podio(
        path, EVENTS, rntuple=True, extra=names | (values if old else {"_EventHeader_weights": LISTS})
    )


NAMED = {
    "hepmc2": partial(as_text, 2),
    "hepmc3": partial(as_text, 3),
    "hepmc-tree": lambda path: writers.write_hepmc_tree(
        path, EVENTS, rntuple=True, extra={"weights": LISTS, "weight_names": each(list(WEIGHTS))}
    ),
    "podio": as_podio,
    "podio-parameters": partial(as_podio, old=True),
}


def weights_in(events, /, **card):
    return qc.SIDISProcessor(card).pairs(events).weight.to_list()


@pytest.mark.parametrize("name", NAMED)
def test_the_nominal_weight_is_found_by_name_and_the_card_can_choose(name, tmp_path):
    path = NAMED[name](tmp_path / "f.root")
    with qc.open_source(path) as source:
        views = [source.events(5)]
        assert views[0].weight.to_list() == WEIGHTS["Weight"][5:].tolist()
        assert source.weight_names() == list(WEIGHTS)
        if name.startswith("podio"):
            views.append(
                NanoEventsFactory.from_root(
                    {path: "events"}, schemaclass=qc.EICSchema, entry_start=5
                ).events()
            )
        for events in (view[np.arange(N - 5) % 2 == 0] for view in views):
            assert weights_in(events) == WEIGHTS["Weight"][5::2].tolist()
            assert weights_in(events, events={"weight": "MEWeight"}) == WEIGHTS["MEWeight"][5::2].tolist()
            with pytest.raises(qc.InputError, match="no weight 'MUR2'; it has 'MEWeight', 'MUR 2', 'Weight'"):
                stored_weight(events, "MUR2", "f")


def test_inspect_lists_the_weights_and_says_when_none_is_nominal(qstar, tmp_path):
    path = as_text(2, tmp_path / "f", names=("A", "B", "C"))
    facts = json.loads(qstar("inspect", path, "--json").stdout)
    assert facts["weight_names"] == ["A", "B", "C"]
    assert "The first, 'A', is used; choose with events.weight" in facts["trial"]["notes"][0]
    assert "'A', 'B', 'C'" in qstar("inspect", path).stdout


def test_the_weight_as_an_attribute_or_in_another_branch(tmp_path):
    values, unset = WEIGHTS["Weight"], ak.with_field(EVENTS, 1.0, "weight")
    text = writers.write_hepmc_text(tmp_path / "text", EVENTS[["gen"]])
    head, *events = text.read_text().split("U GEV MM\n")
    text.write_text(
        head + "".join(f"U GEV MM\nA 0 weight {w}\n{rest}" for w, rest in zip(values, events, strict=True))
    )
    strings, keys = ak.Array([[str(w)] for w in values]), each(["weight"])
    paths = [
        text,
        writers.write_hepmc_tree(
            tmp_path / "tree",
            unset,
            rntuple=True,
            extra={"attribute_name": keys, "attribute_string": strings},
        ),
        writers.write_podio(
            tmp_path / "podio",
            unset,
            rntuple=True,
            extra={"GPStringKeys": keys, "GPStringValues": ak.singletons(strings, axis=1)},
        ),
        writers.write_eictree(tmp_path / "pepsi", ak.with_field(EVENTS, values, "weight"), weight="Weight"),
    ]
    for path in paths:
        with qc.open_source(path) as source:
            assert source.events().weight.to_list() == values.tolist()


def test_weights_without_names_go_by_place_and_an_ntuples_by_column(tmp_path):
    with qc.open_source(
        writers.write_delphes(tmp_path / "d", EVENTS, extra={"Weight": {"Weight": LISTS}})
    ) as source:
        assert source.weight_names() == ["Weight", "0", "1", "2"]
        assert stored_weight(source.events(), "2", "d").tolist() == WEIGHTS["Weight"].tolist()
    path, columns = writers.write_ntuple(tmp_path / "n", EVENTS, sides=("true",))
    with qc.open_source(path, columns=columns) as source:
        assert stored_weight(source.events(), "true_electron_pdg", "n").tolist() == [11] * N


def with_estimates(kind, path, sigma, error):
    """A file whose events have these cross sections."""
    texts = [f"{value} {own} -1 -1" for value, own in np.broadcast(sigma, error)]
    if kind == "text":
        head, *events = writers.write_hepmc_text(path, EVENTS).read_text().split("GenCrossSection ")
        path.write_text(
            head
            + "".join(
                f"GenCrossSection {t}\n{e.partition(chr(10))[2]}" for t, e in zip(texts, events, strict=True)
            )
        )
        return path
    if kind == "podio":
        return writers.write_podio(
            path, EVENTS, rntuple=True, extra={"GPStringValues": ak.Array([[[t]] for t in texts])}
        )
    event = {"CrossSection": ak.singletons(sigma), "CrossSectionError": ak.singletons(sigma * 0 + error)}
    return writers.write_delphes(path, EVENTS, extra={"Event": event})


RUNNING = 40_000 * (1 + np.cos(np.arange(N)) * 0.9 / np.sqrt(1 + np.arange(N)))


@pytest.mark.parametrize("kind", ["text", "podio", "delphes"])
@pytest.mark.parametrize(
    ("sigma", "error", "reason"),
    [
        (np.ones(N), 0, "placeholder"),
        (np.full(N, 4e10), 0, "4e+10 pb is impossible"),
        (np.full(N, 7e7), 0, "7e+07 pb is impossible"),  # at these events' Q²
        (np.repeat([69275.0, 3370.0], N // 2), 30, "jumps from 6.928e+04 pb at entry 19 to 3370 pb"),
        (RUNNING, 40_000 / np.sqrt(1 + np.arange(N)), None),
    ],
)
def test_a_cross_section_that_cannot_be_believed_is_not_used(kind, sigma, error, reason, tmp_path):
    result = qc.run(with_estimates(kind, tmp_path / "f", sigma, error), chunk_size=25)
    assert result.luminosity == (None if reason else 10)
    assert not reason or (reason in result.notes[-1] and "cross_section in a fileset" in result.notes[-1])


@pytest.mark.parametrize(
    ("stored", "metadata", "note"),
    [
        (1.0, {"cross_section": 500, "Q2_min": 300, "Q2_max": 500}, None),
        (500.0, {"cross_section": 0.5}, "0.5 pb, is used, but its files have 500 pb"),
        (1.0, {"cross_section": 5e11}, "impossible"),
        (500.0, {"Q2_min": 1000}, "100% of its events lie outside"),
        (500.0, {"Q2_max": 100}, "100% of its events lie outside"),
        (500.0, {"Q2_min": 10}, "none of its events is below 20"),
    ],
)
def test_a_fileset_is_held_against_its_events(stored, metadata, note, tmp_path):
    path = writers.write_podio(tmp_path / "f", toy.events([toy.record()] * 50), cross_section=stored)
    result = qc.run({"a": {"files": [path], "metadata": metadata}})
    assert result.luminosity == 10
    assert [note in found for found in result.notes] == [True] * bool(note)


def test_files_that_differ_in_weights_or_tracks_are_named(tmp_path):
    events = writers.sample_events(N)
    a = writers.write_podio(tmp_path / "a", events)
    b = writers.write_podio(tmp_path / "b", events[["gen", "reco"]], tracks="ReconstructedChargedParticles")
    tracks, weights = qc.run([a, b]).notes
    assert f"ReconstructedParticles: {a}; ReconstructedChargedParticles: {b}" in tracks
    assert f"weighted: {a}; unweighted: {b}" in weights
    assert approx(qc.run({"a": [a], "b": [b]}).luminosity) == 10
