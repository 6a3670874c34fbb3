import json
import runpy
from pathlib import Path

import jsonschema
import pytest

import qstar_coffea as qc
from qstar_coffea.settings.textfiles import read_toml

ROOT = Path(__file__).parents[2]


def test_the_paper_card_spells_out_the_defaults():
    assert qc.Card.load(ROOT / "processors/paper.toml") == qc.Card()
    written, defaults = read_toml(ROOT / "processors/paper.toml"), qc.Card().model_dump(exclude_none=True)
    assert {name: set(table) for name, table in written.items() if table} == {
        n: set(t) for n, t in defaults.items() if t and n != "spin"
    }


@pytest.mark.parametrize("path", sorted((ROOT / "processors").glob("*.toml")), ids=lambda path: path.name)
def test_shipped_cards_load_and_fit_the_schema(path):
    card = qc.SIDISProcessor(path).card
    assert qc.Card.load(json.loads(card.model_dump_json())) == card
    jsonschema.validate(read_toml(path), json.loads((ROOT / "schemas/card.schema.json").read_text()))


def test_the_json_schemas_are_current():
    for name, model in runpy.run_path(ROOT / "schemas/generate.py")["SCHEMAS"].items():
        stored, current = json.loads((ROOT / "schemas" / name).read_text()), model.model_json_schema()
        assert outline(stored) == outline(current), "run make schemas"


def outline(schema):
    """The keys and their descriptions, which unlike the rest do not vary with pydantic's version."""
    tables = {"": schema} | schema["$defs"]
    return {
        (name, key): (entry.get("description"), entry.get("default"))
        for name, table in tables.items()
        for key, entry in table.get("properties", {}).items()
    }


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("[hadron]\npdg = [211]", "unknown key 'hadron'; did you mean 'hadrons'"),
        ("[tracker]\nsigma_thta = 0.1", "tracker: unknown key 'sigma_thta'; did you mean 'sigma_theta'"),
        ("[cuts]\nq2 = { min = 1 }", "unknown variable 'q2'; did you mean 'Q2'"),
        ("[cuts]\nz = { mn = 1 }", "did you mean 'min'"),
        ("[cuts]\nz = { min = 0.5, max = 0.2 }", "cuts.z: min must be below max"),
        ("[cuts]\nz = { min = nan }", "finite"),
        ("[cuts]\nz = { min = true }", "cuts.z.min: must be a number, not true"),
        ("[cuts]\nz = 0.2", "cuts.z: give a cut as [low, high]"),
        ("[cuts]\nz = [0.9, 0.2]", "cuts.z: min must be below max"),
        ("[bins]\nx = [0.1, 'a']", 'bins.x, item 2: must be a number, not "a"'),
        ("[bins]\nx = { bins = 3, start = 0 }", "bins.x.stop: this is needed"),
        ("[bins]\nx = [0.1]", "bins.x: must list at least 2, not [0.1]"),
        ("hadrons = 211", "hadrons: must be a table, not 211"),
        ("[hadrons]\npdg = 'pion'", "'pion' is no species"),
        ("[hadrons]\nidentify = 'truth'", "must be 'reco', 'true' or 'charge', not \"truth\""),
        (
            "[variations.a]\nhadron_phi = 1",
            "variations.a.hadron_phi: angles are in rad, and 1 looks like mrad",
        ),
        ("[variations.a]\nsigma_phi = -0.001", "must be at least 0"),
        ("[variations.nominal]\nhadron_phi = 0.001", "cannot be called 'nominal'"),
        ("[resolution]\nby_cell = true", "needs a table [bins]"),
        pytest.param("a = " + "[" * 5000 + "]" * 5000, "limit of 32 levels", id="very deep"),
        pytest.param("[cuts]\nz = " + "[" * 40 + "]" * 40, "limit of 32 levels", id="deep"),
        ("[bins]\nx = [0.1, 0.01]", "edges must rise"),
        ("[hadrons]\npdg = [111]", "111 is not the PDG code of a charged hadron"),
        (
            "[beams]\nlepton_energy = 18\nhadron_energy = 275\ncrossing_angle = -25",
            "beams.crossing_angle: angles are in rad, and -25 looks like mrad; did you mean -0.025?",
        ),
        (
            "[tracker]\nregions = [{ eta = [0, 1], slope = 0, constant = 0 }, { eta = [2, 3], slope = 0, constant = 0 }]",
            "each starting",
        ),
        ("[resolution]\nresponse = ['x_F']", "needs a binning"),
        ("z = = 1", "not valid TOML"),
    ],
)
def test_a_wrong_card_is_named_with_its_fault(qstar, sample, tmp_path, text, message):
    (tmp_path / "my card.toml").write_text(text)
    run = qstar("run", sample, "--card", tmp_path / "my card.toml", "-o", tmp_path / "out")
    assert run.exit_code == 2
    assert "my card.toml" in run.stderr
    assert message in run.stderr
    assert "should" not in run.stderr
    assert [path.name for path in tmp_path.iterdir()] == ["my card.toml"]


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "utf-16-le", "utf-16-be"])
def test_cards_as_windows_saves_them(tmp_path, encoding):
    (tmp_path / "card.toml").write_bytes("# π⁻\r\n\r\n[hadrons]\r\npdg = [-211]\r\n".encode(encoding))
    assert qc.Card.load(tmp_path / "card.toml").hadrons.pdg == (-211,)


def test_a_column_map_is_found_beside_its_card(tmp_path):
    (tmp_path / "map.toml").write_text(
        "[true]\nelectron = {eta = 'a', phi = 'b'}\nhadron = {eta = 'c', phi = 'd', pdg = 211}"
    )
    (tmp_path / "card.toml").write_text("columns = 'map.toml'")
    assert qc.Card.load(tmp_path / "card.toml").columns.angles_only


def test_a_cut_joins_replaces_or_lifts_the_papers():
    cuts = qc.Card.load({"cuts": {"z": {"max": 0.8}, "W2": {}, "x_F": {"min": 0}}}).cuts
    assert [(name, cut.min, cut.max) for name, cut in cuts.items()] == [
        ("x", 0.001, None),
        ("y", 0.01, 0.95),
        ("z", None, 0.8),
        ("Q2", 16, None),
        ("W2", None, None),
        ("x_F", 0, None),
    ]


def test_huge_histograms_are_refused_with_their_size():
    even = {"bins": 1000, "start": 0, "stop": 1}
    with pytest.raises(qc.UsageError, match=r"would take [\d,]{9,} MB, above the limit of 500 MB"):
        qc.SIDISProcessor({"bins": {"x": even, "z": even, "y": even}})


@pytest.mark.parametrize(
    ("typed", "codes"),
    [(211, (211,)), ("K+", (321,)), ("pi+, pi-", (211, -211)), (["π⁻", "p", 321], (-211, 2212, 321))],
)
def test_species_as_people_type_them(typed, codes):
    assert qc.Card.load({"hadrons": {"pdg": typed}}).hadrons.pdg == codes


def test_a_cut_may_be_a_pair():
    short, long = [0.2, 0.9], {"min": 0.2, "max": 0.9}
    assert qc.Card.load({"cuts": {"z": short, "lam": [float("-inf"), 1]}}) == qc.Card.load(
        {"cuts": {"z": long, "lam": {"max": 1}}}
    )
