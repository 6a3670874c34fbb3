"""Paths, folders, globs, lists and filesets."""

import json
import random
import shutil
from pathlib import Path

import pytest
from coffea.dataset_tools import DataGroupSpec
from compare import assert_same_result

import qstar_coffea as qc
from qstar_coffea.execution.inputs import gather
from qstar_coffea.io.signatures import is_generator_text
from qstar_coffea.settings.samples import Sample


@pytest.fixture
def folder(tmp_path):
    (tmp_path / "my data").mkdir()
    for name in ("a #1.root", "b[2].root"):
        (tmp_path / "my data" / name).write_bytes(b"root\0\0")
    return tmp_path


def names(*inputs):
    return {dataset: [Path(file).name for file in files] for dataset, files in gather(inputs).files.items()}


BOTH = ["a #1.root", "b[2].root"]


def test_folders_and_globs(folder):
    (folder / "my data/log.txt").write_text("done")
    (folder / "my data/no suffix").write_text("HepMC::Version 3.02.05")
    assert names(folder / "my data") == {"events": [*BOTH, "no suffix"]}
    assert "log.txt" in gather([folder / "my data"]).notes[0]
    assert names(folder / "**/*.root") == {"events": BOTH}
    assert names(folder / "my data/b[2].root") == {"events": BOTH[1:]}
    with pytest.raises(qc.InputError, match="holds no event file"):
        names(folder)


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-le"])
@pytest.mark.parametrize(
    ("name", "text"),
    [
        ("files.txt", '# é\n\n  my data/a #1.root  \n"my data\\b[2].root"  # from Windows\n'),
        ("files", "my data/*.root"),
        (
            "set.json",
            '// mine\n{"events": {"files": {"my data/a #1.root": "events", "my data/b[2].root": null}}}',
        ),
        ("set.dat", '{"events": ["my data/a #1.root:events", "my data/b[2].root"]}'),
        ("set.yaml", "# é\nevents:\n  treename: events\n\n  files:\n    - my data\n"),
    ],
)
def test_lists_and_filesets_as_people_save_them(folder, name, text, encoding):
    (folder / name).write_bytes(text.replace("\n", "\r\n").encode(encoding))
    assert gather([folder / name]).files == {"events": [str(folder / "my data" / file) for file in BOTH]}


def test_tree_names_brackets_and_coffeas_own_filesets(folder):
    real = (folder / "my data").rename(folder / "run[1]")
    assert names(real) == names(real / "*.root") == names(real / "?[ []*.root:events") == {"events": BOTH}
    assert names(f"{real}/b[2].root:events") == {"events": BOTH[1:]}
    spec = DataGroupSpec({"a": {"files": {str(real / BOTH[1]): "events"}, "metadata": {"xsec": 3}}})
    (folder / "spec.json").write_text(spec.model_dump_json())
    for given in spec, folder / "spec.json":
        assert (names(given), gather([given]).samples) == ({"a": BOTH[1:]}, {"a": Sample(cross_section=3)})


def test_a_rucio_name_gets_the_command_that_lists_it(tmp_path):
    (tmp_path / "names.txt").write_text(name := "epic:/RECO/26.02.0/DIS/NC/18x275/minQ2=10")
    for given in name, tmp_path / "names.txt":
        with pytest.raises(qc.UsageError, match=f"rucio replica list file .* {name} > files.txt"):
            gather([given])


ROWS = "1 21 11 0 0 -10 10 0.00051\n2 21 2212 0.0 0.0 0.1D+03 100.004 0.938\n"


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (f" DJANGOH EVENT FILE \n====\nI, ievent, sigma/pb\n====\n{ROWS * 40}", "convert it with eic-smear"),
        (ROWS * 40, "convert it with eic-smear"),
        ("The run went well.\nSee you on Monday\n", "not a ROOT file"),
    ],
)
def test_text_that_is_no_list_gets_one_message(qstar, tmp_path, text, message, caplog):
    (tmp_path / "events.txt").write_text(text)
    run = qstar("run", tmp_path / "events.txt", "-o", tmp_path / "out")
    assert (run.exit_code, len(run.stderr.splitlines()), caplog.text) == (1, 1, "")
    assert message in run.stderr


@pytest.mark.parametrize("name", ["events.txt", "events.json", "events"])
def test_hepmc_is_no_list_under_any_name(tmp_path, name):
    (tmp_path / name).write_text("a generator's banner\n" * 500 + "HepMC::IO_GenEvent-START_EVENT_LISTING\n")
    assert names(tmp_path / name) == {"events": [name]}


def test_metadata(folder):
    (folder / "set.yml").write_text(
        "no:\n  files: a.root\n  metadata: {xsec: 7.4167e5, q2_min: 1, Q2_mx: 10, year: 2026}"
    )
    fileset = gather([folder / "set.yml"])
    assert fileset.samples == {"no": Sample(cross_section=741670, Q2_min=1)}
    assert ["did you mean 'Q2_max'" in note for note in fileset.notes] == [True]


@pytest.mark.parametrize(
    ("name", "text", "message"),
    [
        ("set.json", '{"a": ["x.root"], "a": ["y.root"]}', "appears twice"),
        ("set.yaml", "a: [x.root]\na: [y.root]", "appears twice"),
        ("set.yaml", "a: {file: [x.root]}", "did you mean 'files'"),
        ("set.yaml", "a: {files: [x.root], Q2_min: 5}", "belongs under metadata"),
        ("set.yaml", "a: {files: [x.root], metadata: {Q2_min: 5, Q2_max: 2}}", "Q2_min must be below"),
        ("set.json", '{"a": {"files": []}}', "must list its files"),
        ("set.json", '{"a": ', "not a valid fileset"),
        ("list.txt", "# nothing\n", "names no file"),
    ],
)
def test_faults_are_named(tmp_path, name, text, message):
    (tmp_path / name).write_text(text)
    with pytest.raises(qc.UsageError, match=f"{name}.*{message}"):
        gather([tmp_path / name])


def test_a_file_counts_once_under_any_path(parts, parts_result, tmp_path, caplog):
    (tmp_path / "link.root").symlink_to(parts[0])
    copy = shutil.copy(parts[1], tmp_path / "copy")
    result = qc.run([*parts, parts[2], tmp_path / "link.root", copy, f"file://{parts[0]}"])
    assert_same_result(result, parts_result)
    assert caplog.text.count("counted once") == 4
    assert sum("counted once" in note for note in result.notes) == 4


SEEDS = {
    "card.toml": (Path(__file__).parents[2] / "processors/epic.toml").read_bytes(),
    "list.txt": b"# files\nmy data/b[2].root\n'my data/*.root'\n",
    "set.json": json.dumps(
        {"a": {"files": {"x.root": "events"}, "metadata": {"Q2_min": 1, "xsec": 2e3}}}
    ).encode(),
    "set.yaml": b"a:\n  files: [x.root, y.root]\n  metadata: {Q2_min: 1, xsec: 2e3}\nb: [z.root]\n",
}
TOKENS = [
    *(bytes([c]) for c in b"\0\xff\n\"'[]{}=:,.#*&!~-\\"),
    b"nan",
    b"1e999",
    b"null",
    b"true",
    b"9" * 5000,
    b"\\ud800",
    b"\\u0000",
]


@pytest.mark.parametrize("name", SEEDS)
def test_fuzzed_files_give_only_clear_errors(folder, name):
    rng, refused = random.Random(name), 0
    for _ in range(400):
        raw = bytearray(SEEDS[name])
        for _ in range(rng.randint(1, 3)):
            at = rng.randrange(len(raw))
            raw[at : at + rng.choice((0, 1, 5))] = rng.choice(TOKENS)
        (folder / name).write_bytes(raw)
        try:
            qc.SIDISProcessor(folder / name) if name == "card.toml" else gather([folder / name])
        except qc.QstarError as error:
            refused += 1
            assert str(folder) in str(error) or "MB" in str(error) or isinstance(error, qc.InputError)
    assert 0 < refused < 400


def test_long_rows_of_digits_are_no_generators_text_and_take_no_endless_search():
    assert not is_generator_text(b" ".join([b"9" * 10_000] * 5) + b" x")
