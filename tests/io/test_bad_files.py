"""Each bad file is refused with its true cause, and a bug of ours is never blamed on a file."""

import errno
import gzip
import os

import awkward as ak
import pytest
import uproot
from writers import sample_events, write_ntuple, write_podio, write_tree

from qstar_coffea import InputError, UsageError, open_source
from qstar_coffea.formats import links
from qstar_coffea.io import header

WRITTEN = sample_events(40)


@pytest.fixture(scope="module")
def good(tmp_path_factory):
    return write_podio(tmp_path_factory.mktemp("good") / "f", WRITTEN, basket=10)


@pytest.mark.parametrize(
    ("make", "cause"),
    [
        (lambda path, good: None, "no such file"),
        (lambda path, good: path.mkdir(), "is a directory"),
        (lambda path, good: path.touch(), "the file is empty"),
        (lambda path, good: path.write_text("hello"), "not a ROOT file"),
        (lambda path, good: path.write_bytes(good.read_bytes()[:30]), "truncated"),
        (lambda path, good: path.write_bytes(good.read_bytes()[:-900]), "truncated"),
        (
            lambda path, good: path.write_bytes(gzip.compress(good.read_bytes())),
            "gzip data that is not HepMC",
        ),
        (lambda path, good: path.write_bytes(b"PAR1" + bytes(99)), "truncated or damaged Parquet"),
        (lambda path, good: uproot.recreate(path).close(), "empty ROOT file"),
        (lambda path, good: write_tree(path, "runs", {"x": WRITTEN.weight}), "no events tree"),
        (lambda path, good: write_tree(path, "Smeared", {"eventS": WRITTEN.weight}), "give the EICTree"),
        (lambda path, good: write_tree(path, "events", {"x": WRITTEN.weight}), "needs a column map"),
        (lambda path, good: write_ntuple(path, WRITTEN, kind="Parquet"), "needs a column map"),
        (
            lambda path, good: write_tree(
                path, "events", {"MCParticles": {"generatorStatus": WRITTEN.gen.status}}
            ),
            "no column 'MCParticles.momentum.x'",
        ),
    ],
)
def test_refusals(make, cause, good, tmp_path):
    make(tmp_path / "f", good)
    with pytest.raises(InputError, match=cause) as caught, open_source(tmp_path / "f") as source:
        source.events()
    assert (caught.value.file, caught.value.transient) == (str(tmp_path / "f"), False)


@pytest.mark.parametrize("compression", [uproot.ZLIB(1), uproot.LZMA(1), uproot.LZ4(1)], ids=str)
def test_a_damaged_basket_fails_only_its_ranges_and_never_misleads(compression, tmp_path):
    path = write_podio(tmp_path / "f", WRITTEN[["gen"]], basket=10, compression=compression)
    with uproot.open(path) as file:
        key = file["events"]["MCParticles.mass"].basket_key(2)
    intact, refused = path.read_bytes(), 0
    for place in [*range(0, key.fKeylen, 3), *range(key.fKeylen, key.fNbytes, key.fNbytes // 10)]:
        damaged = bytearray(intact)
        damaged[key.fSeekKey + place] ^= 0x10
        path.write_bytes(damaged)
        with open_source(path) as source:
            try:
                assert ak.array_equal(source.events(15, 25).gen.mass, WRITTEN.gen.mass[15:25])
            except InputError as error:
                refused += 1
                assert "damaged basket of MCParticles.mass, entries 20 to 30" in str(error)
                assert not error.transient
    assert refused >= 10
    with open_source(path) as source:
        for start, stop in (0, 20), (30, 40):
            assert source.events(start, stop).gen.to_list() == WRITTEN.gen[start:stop].to_list()


def test_a_passing_fault_of_the_disk_is_transient(good, monkeypatch):
    def failing(*_):
        raise OSError(errno.EIO, "Input/output error")

    with open_source(good) as source:
        with monkeypatch.context() as patch:
            patch.setattr(os, "pread", failing)
            with pytest.raises(InputError, match="Input/output error") as caught:
                ak.materialize(source.events())
        assert caught.value.transient
        assert source.events().gen.to_list() == WRITTEN.gen.to_list()


def test_a_bug_is_not_a_bad_file(good, monkeypatch):
    monkeypatch.setattr(links, "best_links", lambda *_: 1 / 0)
    with open_source(good) as source, pytest.raises(ZeroDivisionError):
        ak.materialize(source.events())


def test_lazy_events_outside_the_with_block(good):
    with open_source(good) as source:
        events = source.events()
    with pytest.raises(UsageError, match="inside the `with` block"):
        events.gen.px.to_list()


@pytest.mark.parametrize(("owner", "name"), [(header, "_locate"), (header.Model_TObjArray, "load")])
def test_a_surprise_in_the_quick_open_falls_back_to_the_plain_one(owner, name, good, monkeypatch):
    monkeypatch.setattr(owner, name, lambda *_: {}["surprise"])
    with open_source(good) as source:
        assert source.events().reco.gen_index.to_list() == WRITTEN.reco.gen_index.to_list()
        assert not source._reader._store.quick
