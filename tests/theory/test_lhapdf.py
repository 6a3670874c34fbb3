"""LHAPDF folders that the tests write, and objects like LHAPDF's own."""

from types import SimpleNamespace

import numpy as np
import pytest

import qstar_coffea as qc
from qstar_coffea.studies.prediction import predict
from qstar_coffea.theory import TheoryError
from qstar_coffea.theory.absolute.lhapdf import collinear_set, read_set

INFO = """ SetDesc: "Made up: for tests"
 Format: lhagrid1  # the only one
 MCharm: 1.3
 MBottom: .45E+01
 MTop: 1e+10
 AlphaS_Qs: [1.00000000005, 2, 4.5,
    4.5, 10, 99.99999]
 AlphaS_Vals: [0.4, 0.3, 0.2, 0.21, 0.18, 0.12]
"""
CODES = (0, -1, 2, 22)


def xf(code, x, Q, piece):
    """Linear in both logarithms, which the interpolation must reproduce; with a step between the subgrids."""
    return (3 + code + piece) * (1 - np.log(x)) * (1 + np.log(Q))


def written(folder, first_Q=1.00000000005, member=0, change=lambda text: text):
    folder.mkdir(exist_ok=True)
    x, text = np.geomspace(0.05, 1, 7), "PdfType: central\nFormat: lhagrid1\n---\n"
    for piece, scales in enumerate(([first_Q, 2, 3, 4.5], [4.5, 10, 99.99999])):
        rows = [
            x,
            scales,
            CODES,
            *([xf(code, a, Q, piece + member) for code in CODES] for a in x for Q in scales),
        ]
        text += "".join(" " + " ".join(map(str, row)) + "\n" for row in rows) + "---\n"
    (folder / f"{folder.name}.info").write_text(INFO)
    (folder / f"{folder.name}_{member:04d}.dat").write_text(change(text), newline="")
    return folder


@pytest.mark.parametrize("change", [str, lambda text: "\ufeff" + text.replace("\n", "\r\n\r\n")])
def test_values_thresholds_and_the_shared_knot(tmp_path, change):
    found = read_set(written(tmp_path / "Mine", change=change))
    assert found.xfxQ(2, [0.07, 0.3, 1], [1, 4.5, 100]) == pytest.approx(
        xf(2, np.array([0.07, 0.3, 1]), np.array([1, 4.5, 100]), np.array([0, 1, 1]))
    )
    assert found.xfxQ(21, 0.2, 3.3) == found.xfxQ(0, 0.2, 3.3) == pytest.approx(xf(0, 0.2, 3.3, 0))
    assert found.xfxQ(1, 0.2, 3.3) == 0
    assert found.conjugated().xfxQ(1, 0.2, 3.3) == found.xfxQ(-1, 0.2, 3.3)
    assert found.alphasQ([2, 4.5 - 1e-9, 4.5]) == pytest.approx([0.3, 0.2, 0.21])
    assert list(found.n_f([1.3, 1.31, 4.5, 50])) == [3, 4, 4, 5]
    with pytest.raises(TheoryError, match=r"the set Mine covers x or z from 0\.05 to 1, not 0\.01"):
        found.xfxQ(2, 0.01, 3)


def test_by_name_member_and_tilde(tmp_path, monkeypatch):
    written(tmp_path / "Mine", member=3)
    monkeypatch.setenv("HOME", str(tmp_path))
    monkeypatch.setenv("LHAPDF_DATA_PATH", f"{tmp_path / 'empty'}::{tmp_path}")
    for name in "Mine/3", "~/Mine/3":
        assert read_set(name).xfxQ(2, 0.2, 3) == pytest.approx(xf(2, 0.2, 3, 3))
    with pytest.raises(TheoryError, match=r"Mine_0000\.dat: No such file"):
        read_set("Mine")


@pytest.mark.parametrize(
    ("change", "words"),
    [
        (lambda text: text[:-200], "truncated"),
        (lambda text: "", "truncated"),
        (lambda text: text.replace(" 0 -1 2 22", " 0 -1 2"), "values, not 7 × 4 × 3"),
        (lambda text: text.replace(" 4.5 10", " 4.5 nan"), "not finite"),
        (lambda text: text.replace(" 4.5 10", " 4.5 ten"), "ten"),
        (lambda text: text.replace(" 4.5 10", " 4.5 3"), "rise"),
        (lambda text: text.replace("lhagrid1", "lhagrid2"), "only lhagrid1"),
    ],
)
def test_a_damaged_file_is_named(tmp_path, change, words):
    with pytest.raises(TheoryError, match=f"Mine_0000.dat: .*{words}"):
        read_set(written(tmp_path / "Mine", change=change))


def test_an_lhapdf_object_brings_its_range_coupling_and_thresholds():
    source = SimpleNamespace(
        xfxQ=lambda code, x, Q: float(x) ** 0.5 * (1 - x) ** 3 * (1 + code + np.log(Q) ** 2),
        alphasQ=lambda Q: 0.4 / (1 + np.log(Q)),
        quarkThreshold={4: 1.5, 5: 4.9}.get,
        set=lambda: SimpleNamespace(name="Theirs"),
        **{"xMin": 1e-3, "q2Min": 1.0, "q2Max": 100.0},
    )
    found = collinear_set(source, "pdf")
    assert found.xfxQ(2, 0.123, 3.3) == pytest.approx(source.xfxQ(2, 0.123, 3.3), rel=1e-4)
    assert found.alphasQ(3.3) == pytest.approx(source.alphasQ(3.3), rel=1e-4)
    assert (found.name, found.thresholds, found.Q_range) == ("Theirs", (1.5, 4.9), (1, 10))


@pytest.mark.parametrize(
    ("first_Q", "cuts", "words"),
    [
        (1.0, {"z": [0.03, 0.2]}, r"the set Mine covers z from 0\.05 to 1, but the pairs reach z = 0\.03"),
        (1.0, {"Q2": [9000, 12000]}, "the set Mine covers Q from 1 to 100"),
        (1.65, {}, r"the set Mine starts at Q = 1\.65 GeV"),
    ],
)
def test_a_cell_outside_the_grid_names_the_set(tmp_path, first_Q, cuts, words):
    card = {"beams": {"lepton_energy": 18, "hadron_energy": 275}, "spectra": {"qT": [0, 1]}}
    card["cuts"] = {"x": [0.5, 0.7], "z": [0.2, 0.3], "Q2": [900, 1000]} | cuts
    with pytest.raises(qc.UsageError, match=words):
        predict(card, "qT", pdf="toy", ff=written(tmp_path / "Mine", first_Q))
