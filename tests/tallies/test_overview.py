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
    assert float(shown["q*\nmean shift\n[MeV]"]) == round(1000 * effects["q_star_shift"], 1) != 0
    assert float(shown["false q*\nasymmetry\n[%]"]) == round(100 * effects["false_asymmetry"], 3)


def test_every_compared_quantity_has_its_own_words():
    names = {words.with_method(name) for name in variables.COMPARED}
    assert len(names) == len(variables.COMPARED) and not any("_" in name for name in names)


def test_cuts_on_tracks_are_shown(sample_result):
    summary = deepcopy(sample_result.summary)
    summary["cutflow"]["tracks"] = {"tracks": 2000, "tracks passing n_hits > 4": 1500}
    assert re.search(r"tracks passing n_hits > 4 +1,500", overview.as_text(summary))
    assert "n_hits > 4" in overview.description(summary)["Cuts"]
