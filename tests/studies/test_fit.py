import json

import numpy as np
import pytest
from scipy.special import ndtr

from qstar_coffea.studies.fit import Spectrum, fit
from qstar_coffea.theory import Templates

EDGES = np.linspace(0, 4, 21)
POINT = {"x": 0.1, "z": 0.15, "Q": 20.0}
TRUTH = np.array([0.1, 0.03, 0.7])
N = 4.18e7


def shares(observable="q_star", omega=TRUTH, edges=EDGES):
    return Templates(observable, edges)(omega)


def spectrum(counts, observable="q_star", edges=EDGES, **more):
    return Spectrum(observable, edges=edges, counts=counts, **POINT | more)


def response(true_edges=EDGES):
    """A resolution of 0.42 GeV, and an efficiency that falls from 0.9 to 0.6."""
    centres = np.append((true_edges[:-1] + true_edges[1:]) / 2, 5)[:, None]
    below = ndtr((EDGES - centres) / 0.42) - ndtr((-EDGES - centres) / 0.42)
    return np.diff(below, append=1) * np.linspace(0.9, 0.6, len(centres))[:, None]


@pytest.fixture
def run(qstar, tmp_path):
    def run(*options, **changes):
        content = {"observable": "q_star", **POINT, "edges": EDGES, "counts": N * shares()} | changes
        path = tmp_path / "spectrum.json"
        path.write_text(json.dumps({k: np.asarray(v).tolist() for k, v in content.items() if v is not None}))
        return qstar("fit", path, *options)

    return run


@pytest.mark.parametrize(
    ("observable", "folding"), [("q_star", None), ("qT", response())], ids=["plain", "folded"]
)
def test_pulls_of_200_toys(observable, folding):
    rng = np.random.default_rng(7)
    toys = rng.poisson(N * shares(observable), (200, 21))
    if folding is not None:
        fates = np.column_stack([folding, 1 - folding.sum(axis=1)])
        toys = rng.multinomial(toys, fates).sum(axis=1)[:, :-1]
    fits = [fit(spectrum(toy, observable, response=folding)) for toy in toys]
    pulls = np.array([(result.mean - TRUTH) / result.std for result in fits])
    chi2 = np.mean([result.chi2 for result in fits])
    print("pull means", pulls.mean(axis=0), "widths", pulls.std(axis=0, ddof=1), "mean chi2", chi2)
    assert pulls.mean(axis=0) == pytest.approx(0, abs=0.2)
    assert pulls.std(axis=0, ddof=1) == pytest.approx(1, abs=0.15)
    assert chi2 == pytest.approx(17, abs=1.3)
    assert sum(result.status != "ok" for result in fits) <= 2


def test_command_prints_the_contract(run):
    result = run("--json")
    printed = json.loads(result.stdout)
    assert (result.exit_code, result.stderr, printed["status"], printed["ndf"]) == (0, "", "ok", 17)
    assert printed["mean"] == pytest.approx(TRUTH, abs=1e-4)
    assert printed["chi2"] < 1e-3
    assert np.sqrt(np.diag(printed["covariance"])) == pytest.approx(printed["std"])
    assert "chi2/ndf = 0.0/17" in run().stdout


def test_errors_with_the_prior_match_a_separate_laplace_calculation(run):
    printed = json.loads(run("--json", "--prior", counts=N * shares(omega=None)).stdout)
    assert printed["std"] == pytest.approx([0.004373, 0.004095, 0.002274], rel=2e-3)
    assert printed["ndf"] == 20


@pytest.mark.parametrize("truth", [(0.2, 0.1, 0.4), (0.25, 0.9, 0.35), (0.01, 0.002, 3), (0.02, 0.3, 0.1)])
def test_finds_truths_far_from_the_prior(truth):
    assert fit(spectrum(1e10 * shares(omega=truth))).mean == pytest.approx(truth, rel=0.01)


def test_weighted_counts_get_the_errors_of_weighted_least_squares():
    counts, weight = N * shares(), np.geomspace(0.3, 10, 21)
    slopes = [(shares(omega=TRUTH + d) - shares(omega=TRUTH - d)) * N / 2e-5 for d in 1e-5 * np.eye(3)]
    slopes = np.array([*slopes, counts])
    expected = np.sqrt(np.diag(np.linalg.inv(slopes / (weight * counts) @ slopes.T)))[:3]
    assert fit(spectrum(counts, variances=weight * counts)).std == pytest.approx(expected, rel=2e-3)
    in_pb = spectrum(1e-9 * counts, variances=1e-18 * weight * counts)
    assert fit(in_pb).std == pytest.approx(expected, rel=2e-3)


def test_finer_true_bins_purity_and_background():
    true_edges, purity, background = np.linspace(0, 4, 41), np.linspace(0.7, 1, 21), np.full(21, 1e5)
    counts = N * shares("qT", edges=true_edges) @ response(true_edges) / purity + background
    folding = {"response": response(true_edges), "true_edges": true_edges, "purity": purity}
    assert fit(spectrum(counts, "qT", **folding, background=background)).mean == pytest.approx(
        TRUTH, abs=1e-4
    )
    assert fit(spectrum(counts, "qT", **folding)).status != "ok"


def test_part_of_the_range_is_normalised_to_itself():
    counts = 1e10 * shares()[2:]
    counts[-1] *= 3
    result = fit(spectrum(counts, edges=EDGES[2:]), below=3.6)
    assert result.mean == pytest.approx(TRUTH, abs=1e-4)
    assert result.ndf == 12
    assert result.to_dict()["pulls"][-3:] == [None] * 3


def test_empty_bins_count_as_poisson_zeros():
    counts = np.random.default_rng(3).poisson(40 * shares())
    result, empty = fit(spectrum(counts), prior=True), counts == 0
    assert empty.any()
    assert result.ndf == 20
    assert result.expected.sum() == pytest.approx(counts.sum(), rel=1e-2)
    assert result.pulls[empty] == pytest.approx(-np.sqrt(2 * result.expected[empty]))
    assert "fewer than 5" in result.messages[-1]


def test_eight_pairs_say_that_the_prior_dominates(run):
    few = {"x": 0.0303, "z": 0.336, "Q": 5.03, "edges": [0, 0.5, 1, 1.5, 2], "counts": [3, 2, 2, 1, 1]}
    printed = json.loads(run("--prior", "--below", 2, "--json", **few).stdout)
    assert printed["status"] == "prior_dominated"
    assert printed["mean"] == pytest.approx(printed["prior"]["mean"], rel=0.01)
    assert printed["std"] == pytest.approx(printed["prior"]["std"], rel=0.01)
    assert run("--prior", "--below", 2, **few).stdout.count("mostly the prior") == 3


def test_a_measured_omega3_is_ok_and_the_others_are_marked(run):
    lines = run("--prior", counts=1e6 * shares(omega=None)).stdout.splitlines()
    assert ["mostly the prior" in line for line in lines[-4:-1]] == [True, True, False]
    assert "0.8153      0.0637" in lines[-2]
    assert lines[-1].endswith("status: ok")


def test_deep_nesting_gets_a_message_and_a_tilde_is_home(qstar, tmp_path, monkeypatch):
    monkeypatch.setenv("HOME", str(tmp_path))
    (tmp_path / "deep.json").write_text('{"counts": ' + "[" * 100_000 + "]" * 100_000 + "}")
    result = qstar("fit", "~/deep.json")
    assert result.exit_code == 2
    assert "deep.json: it is nested deeper" in result.stderr


def test_a_bump_is_a_poor_fit_with_a_positive_pull():
    result = fit(spectrum(N * shares() * (1 + 0.01 * np.eye(21)[7])))
    assert result.status == "poor_fit"
    assert result.pulls.argmax() == 7


@pytest.mark.parametrize(
    ("changes", "status", "exit_code"),
    [
        ({"counts": 1000 * shares()}, "unconstrained", 0),
        ({"counts": shares()}, "unconstrained", 0),
        ({"counts": [10, 20, 30], "edges": [0, 1, 2]}, "unconstrained", 1),
        ({"counts": 1e9 * shares(omega=[0, 0, 0.8])}, "at_limit", 0),
        ({"counts": N * shares(omega=[0.2, 0.1, 0.4])}, "ambiguous", 0),
        ({"counts": [2e5, 2e5, 3e5, 2e5, 9e4, 10, 10], "edges": [0, 1, 2, 4, 8, 40, 50]}, "failed", 1),
    ],
)
def test_trouble_is_said_in_the_json_and_on_stderr(run, changes, status, exit_code):
    result = run("--json", **changes)
    printed = json.loads(result.stdout, parse_constant=pytest.fail)
    assert (printed["status"], result.exit_code) == (status, exit_code)
    assert printed["messages"][0] in result.stderr


@pytest.mark.parametrize(
    ("changes", "words"),
    [
        ({"counts": np.ones(20)}, "21 numbers"),
        ({"counts": np.zeros(21)}, "no counts"),
        ({"counts": -np.ones(21)}, "not negative"),
        ({"counts": np.full(21, np.nan)}, "finite"),
        ({"counts": None}, "counts: this is needed"),
        ({"count": 1}, "did you mean 'counts'"),
        ({"observable": "PhT"}, "unknown observable"),
        ({"Q": 0.5}, "at least 1 GeV"),
        ({"edges": EDGES[::-1]}, "must increase"),
        ({"variances": np.zeros(21)}, "variances must be positive"),
        ({"purity": np.zeros(21)}, "purity"),
        ({"background": np.full(21, N)}, "above the background"),
        ({"response": np.eye(20)}, "21 × 21"),
        ({"response": 100 * response()}, "at most 1"),
        ({"response": np.diag([0] + [1] * 20)}, "neither the response"),
        ({"response": response(), "edges": EDGES + 1}, "start at 0"),
        ({"true_edges": EDGES}, "there is none"),
        ({"edges": np.arange(1002.0)}, "the limit is 1,000 bins"),
        ({"response": np.zeros((2, 5000))}, "the limit is 1,000 bins"),
    ],
)
def test_bad_files_name_the_file_and_the_cause(run, changes, words):
    result = run("--json", **changes)
    assert (result.exit_code, result.stdout) == (2, "")
    assert "spectrum.json" in result.stderr
    assert words in result.stderr
