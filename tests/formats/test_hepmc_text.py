"""HepMC text: streaming, compression, repeats and damage."""

import awkward as ak
import pytest
from writers import COMPRESSORS, sample_events, write_hepmc_text

from qstar_coffea import InputError, open_source

WRITTEN = sample_events(40)[:12]


@pytest.fixture(scope="module")
def texts(tmp_path_factory):
    path = tmp_path_factory.mktemp("hepmc") / "f"
    return {version: write_hepmc_text(path, WRITTEN, version=version).read_bytes() for version in (2, 3)}


def read(tmp_path, data):
    (tmp_path / "f").write_bytes(data)
    with open_source(tmp_path / "f") as source:
        return source.events(), source.warnings


def test_ranges_restart_and_end(texts, tmp_path):
    (tmp_path / "f").write_bytes(COMPRESSORS["gzip"](texts[3]))
    with open_source(tmp_path / "f") as source:
        for start, stop in (0, 1000), (0, 5), (5, 10), (10, 15), (15, 20), (20, 25), (3, 4), (7, 9):
            assert source.events(start, stop).gen.px.to_list() == WRITTEN.gen.px[start:stop].to_list()


@pytest.mark.parametrize("compression", COMPRESSORS)
def test_compressed_in_two_members_or_cut_short(compression, texts, tmp_path):
    compress = COMPRESSORS[compression]
    events, _ = read(tmp_path, compress(texts[3][:5000]) + compress(texts[3][5000:]))
    assert events.gen[WRITTEN.gen.fields].to_list() == WRITTEN.gen.to_list()
    with pytest.raises(InputError, match="truncated") as caught:
        read(tmp_path, compress(texts[3])[:-200])
    assert not caught.value.transient


@pytest.mark.parametrize("version", [2, 3])
def test_repeated_listings_are_counted_once(version, texts, tmp_path):
    events, warnings = read(
        tmp_path, texts[version] + b"a stray line\n" + texts[version].replace(b"\n", b"\r\n")
    )
    assert events.gen.px.to_list() == WRITTEN.gen.px.to_list()
    assert warnings == [
        "it holds 2 HepMC event listings; 12 events repeat those of an earlier listing exactly and are counted once"
    ]


def test_different_listings_are_all_read(texts, tmp_path):
    more = write_hepmc_text(
        tmp_path / "more", sample_events(40)[12:15], version=2, cross_section=5.0
    ).read_bytes()
    (tmp_path / "f").write_bytes(texts[3] + more)
    with open_source(tmp_path / "f") as source:
        assert source.events().gen.px.to_list() == sample_events(40).gen.px[:15].to_list()
        assert "all are read" in source.warnings[0]
        assert source.cross_section() == 5


def in_fourth_event(text, change):
    start = text.index(b"\nP ", text.index(b"\nE 3 "))
    stop = text.index(b"\n", start + 1)
    return text[:start] + change(text[start:stop]) + text[stop:]


@pytest.mark.parametrize("version", [2, 3])
@pytest.mark.parametrize(
    ("damage", "cause"),
    [
        (
            lambda text: text[: text.index(b"\nE 4 ") - 9],
            "truncated: no END_EVENT_LISTING line follows event 4",
        ),
        (lambda text: text[: text.index(b"\nE 4 ") + 1] + text, "cut off in event 4"),
        (lambda text: in_fourth_event(text, lambda line: b""), "in event 4: it announces"),
        (lambda text: in_fourth_event(text, lambda line: line[:40]), "corrupt HepMC text in event 4"),
        (
            lambda text: in_fourth_event(text, lambda line: line.replace(b".", b"\0")),
            "corrupt HepMC text in event 4",
        ),
        (lambda text: text.replace(b"\nE 4 ", b"\n? 4 "), "corrupt HepMC text in event 4"),
        (lambda text: text + text[text.index(b"\nE 4 ") :], "outside any listing"),
    ],
)
def test_damage_is_named_and_spares_earlier_events(version, damage, cause, texts, tmp_path):
    (tmp_path / "f").write_bytes(damage(texts[version]))
    with open_source(tmp_path / "f") as source:
        assert source.events(0, 3).gen[WRITTEN.gen.fields].to_list() == WRITTEN.gen[:3].to_list()
        for _ in range(2):
            with pytest.raises(InputError, match=cause):
                source.events(3, 100)


def test_old_generators_name_the_beams_on_the_event_line(tmp_path):
    text = b"""HepMC::Version 3.02.02
HepMC::IO_GenEvent-START_EVENT_LISTING
E 1 -1 0 0 0 99 0 1 1 2 2 7 8 1 2.5
V -1 0 0 0 0 0 2 2 0
P 2 2212 0 0 100 100 0.938 3 0 0 -1 0
P 1 11 0 0 -10 10 0 3 0 0 -1 0
P 4 11 1 0 1 1.4 0 1 0 0 0 0
P 3 11 1 0 -9 9.1 0 1 0 0 0 1 1 101
HepMC::IO_GenEvent-END_EVENT_LISTING
"""
    events, _ = read(tmp_path, text)
    assert events.gen.status.to_list() == [[4, 4, 1, 1]]
    assert (ak.sum(events.electron.pz), events.weight[0]) == (-9, 2.5)
