import re
from copy import deepcopy

import qstar_coffea as qc
from qstar_coffea.settings import variables
from qstar_coffea.tallies import overview
from qstar_coffea.tallies.overview import words


def test_tables_need_no_manual_and_fit_a_terminal(parts):
    variations = {"twist": {"hadron_phi": 0.001}}
    result = qc.run(parts, card={"variations": variations, "selection": {"method": "da"}})
    for table in overview.text_tables(result.summary):
        assert len(set(table.header)) == len(table.header)
        assert not re.search("_|rival", str(table)) and max(map(len, str(table).splitlines())) <= 110
    *_, table = overview.text_tables(result.summary)
    shown, effects = dict(zip(table.header, table.rows[1], strict=True)), result.effects().iloc[0]
    assert float(shown["q*\nmean\nshift\n[MeV]"]) == round(1000 * effects["q_star_shift"], 1) != 0
    assert [float(text) for text in shown["false q*\nasymmetry\n[%]"].split("±")] == [
        round(100 * effects[key], 3) for key in ("false_asymmetry", "false_asymmetry_error")
    ]


def test_every_compared_quantity_has_its_own_words():
    names = {words.with_method(name) for name in variables.COMPARED}
    assert len(names) == len(variables.COMPARED) and not any("_" in name for name in names)


def test_the_cuts_are_those_applied_without_the_checks_on_the_input(real_data):
    card = qc.Card(hadrons={"origin": "prompt"}, reconstruction={"cuts": {"energy": {"min": 1}}})
    card = card.without_cuts().changed(cuts={"Q2": {"min": 20}})
    result = qc.run(real_data.parent / "peers" / "podio_ttree_18x275_x25.edm4eic.root", card=card)
    cuts = "pairs with a prompt hadron; Q² > 20 GeV²; tracks passing energy > 1"
    assert overview.description(result.summary)["Cuts"] == cuts
    assert "Cut flow of tracks" in repr(result)


def test_cuts_on_tracks_are_shown(sample_result):
    summary = deepcopy(sample_result.summary)
    summary["cutflow"]["tracks"] = {"tracks": 2000, "tracks passing n_hits > 4": 1500}
    assert re.search(r"tracks passing n_hits > 4 +1,500", overview.as_text(summary))
    assert "n_hits > 4" in overview.description(summary)["Cuts"]
