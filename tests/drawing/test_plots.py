import numpy as np
import pytest
from matplotlib.lines import Line2D
from matplotlib.text import Text
from pytest import approx

import qstar_coffea as qc
from qstar_coffea.drawing import asymmetries, grid, maps, spectra
from qstar_coffea.drawing.panel import Panel
from qstar_coffea.drawing.scale import Scale
from qstar_coffea.drawing.sheet import Heading, Sheet
from qstar_coffea.tallies.asymmetries import asymmetries as table_of

X, Q2, Z = [0.001, 0.01, 0.05, 1], [16, 30, 100, 5000], [0.05, 0.2, 1]


@pytest.fixture(scope="module")
def result(sample, tmp_path_factory):
    card = {
        "hadrons": {"pdg": [211, -211]},
        "bins": {"z": Z, "Q2": Q2, "x": X},
        "spin": {"states": "random"},
        "variations": {"scaleUp": {"electron_scale": 1.01}, "twist": {"hadron_phi": 0.002}},
    }
    return qc.run(sample, tmp_path_factory.mktemp("plots") / "out", card=card, skim=True, report=False)


def texts(figure):
    return " ".join(text.get_text() for text in figure.findobj(Text))


@pytest.mark.parametrize(
    ("scale", "values", "shares", "labels"),
    [
        (Scale(limits=(-4, 4)), [-2, 3], [0.25, 0.875], ["−4", "−2", "0", "2", "4"]),
        (
            Scale(log=True, limits=(0.01, 100)),
            [0.1, 10**1.5],
            [0.25, 0.875],
            ["0.01", "0.1", "1", "10", "100"],
        ),
    ],
)
def test_points_and_ticks_stand_where_their_values_are(scale, values, shares, labels):
    panel = Panel(scale, Scale(limits=(0, 10)))
    panel.points([*values, 1e3], [1, 5, 5], color="red")
    lines = {
        line.get_color(): line.get_xydata() for line in Sheet(Heading("")).figure([[panel]]).findobj(Line2D)
    }
    low, high = np.nanmin(lines["black"], axis=0), np.nanmax(lines["black"], axis=0)
    assert (lines["red"][:2] - low) / (high - low) == approx(np.transpose([shares, [0.1, 0.5]]))
    assert np.isnan(lines["red"][2, 0]), "a point outside is not drawn on the frame"
    ticks = scale.ticks(5)
    assert ticks.labels == labels and scale.share(ticks.major) == approx(np.linspace(0, 1, 5))


def test_the_maps_equal_a_count_of_the_skim(result):
    pairs = result.pairs().query("pdg == -211")
    true, reco = (pairs[f"{level}_selected"].to_numpy() for level in ("true", "reco"))

    def cell(level):
        return 10 * np.digitize(pairs[f"{level}_x"], X) + np.digitize(pairs[f"{level}_Q2"], Q2)

    found = maps.fractions(result, -211)
    for i, j in (0, 0), (1, 1), (2, 0), (2, 2):
        born, seen = (cell(level) == 10 * (i + 1) + j + 1 for level in ("true", "reco"))
        assert found["efficiency"][i, j] == approx(reco[true & born].mean())
        assert found["purity"][i, j] == approx((true & born)[reco & seen].mean())
    assert found["purity"][2, 0] < 0.7 < found["purity"][0, 0], "the electron method fails at small y"


@pytest.mark.parametrize("variable", ["abs_q_star", "qT"])
def test_the_grid_holds_each_cells_spectrum(result, variable):
    sums, edges = grid.cells(result, variable, "reco")
    assert [list(edges[name]) for name in ("x", "Q2", "z")] == [X, Q2, Z]
    counts = result.counts(variable, pdg=-211, x=0.02, Q2=20, z=0.5).values()
    assert sums[1, 1, 0, 1, :, 0] == approx(counts.reshape(sums.shape[4], -1).sum(axis=1))
    shown = texts(grid.grid(result, variable))
    assert all(words in shown for words in ("0.01 < x < 0.05", "0.2 < z < 1", "π⁻", "Simulation", "W² > 100"))


def test_the_grid_needs_no_bins_in_the_card(sample_result):
    sums, _ = grid.cells(sample_result, "abs_q_star", "true")
    assert sums[..., 0].sum() == approx(sample_result.counts("abs_q_star", "true").values().sum())
    assert grid.grid(sample_result, "qT") is None


def test_bands_are_the_systematic_errors(result):
    curve, table = spectra.Curve.of(result, "qT", "reco", 211), result.systematics("qT")
    for drawn, column in (curve.contents, ""), (curve.error, "_error"), (curve.systematic, "_systematic"):
        assert drawn / 0.2 == approx(table[f"dsigma{column}"])
    assert "systematic error" in texts(spectra.q_star(result, 211))
    table = table_of(result)
    boxes = asymmetries.plot(table.query("name == 'phi_h_sivers'")).axes[0].patches
    assert [box.get_height() / 2 for box in boxes] == approx(
        list(table.query("name == 'phi_h_sivers'")["systematic"])
    )


def test_the_command_prints_systematic_errors_of_asymmetries(qstar, result):
    folder, row = result._skim[0].parents[1], table_of(result, None).iloc[2]
    text = qstar("asymmetries", folder, "--by", "all").stdout
    (line,) = (line for line in text.splitlines() if line.split()[0] == row["name"])
    assert line.split()[-4:-1] == [f"{row[key]:.4f}" for key in ("value", "error", "systematic")]
    assert '"systematic": ' in qstar("asymmetries", folder, "--json").stdout


@pytest.mark.parametrize("limits", [(4, 5000), (0.02, 0.9), (2e-7, 0.3)])
def test_a_short_logarithmic_axis_has_at_least_two_numbers(limits):
    assert len(Scale(log=True, limits=limits).ticks(3).labels) >= 2
