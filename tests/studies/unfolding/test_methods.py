import numpy as np
import pytest
from pytest import approx
from scipy.sparse import csr_array

from qstar_coffea.studies.unfolding.covariance import Solution, covariance
from qstar_coffea.studies.unfolding.methods import Bayes, Counts, Inversion, Response, Singular

MATRIX = np.array([[700, 150, 10, 0], [200, 500, 90, 1], [20, 130, 300, 1], [0, 5, 20, 4.0]])
MISSES, FAKES = np.array([100, 200, 150, 2.0]), np.array([80, 40, 30, 3.0])
DATA = np.array([500, 640, 410, 30.0])


def response(matrix=MATRIX, misses=MISSES, fakes=FAKES):
    true, reco = matrix.sum(axis=0) + misses, matrix.sum(axis=1) + fakes
    return Response(Counts(true, true), Counts(reco, reco), *[csr_array(matrix)] * 3)


def solved(method, data=DATA):
    return Solution(method, Counts(data, data))


def gradient(function, at):
    steps = 1e-4 * np.eye(at.size).reshape(-1, *at.shape)
    return np.array([(function(at + step) - function(at - step)) / 2e-4 for step in steps])


@pytest.mark.parametrize("iterations", [1, 4, 12])
def test_the_iteration_and_its_derivatives_are_those_of_pyunfold(iterations):
    import pyunfold

    own = response(fakes=0)
    true, ours = own.true.value, solved(Bayes(own, iterations))

    def theirs(data):
        return pyunfold.iterative_unfold(
            data=data,
            data_err=np.sqrt(data),
            response=MATRIX / true,
            response_err=np.sqrt(MATRIX) / true,
            efficiencies=MATRIX.sum(axis=0) / true,
            efficiencies_err=np.full(4, 0.01),
            prior=true / true.sum(),
            ts_stopping=0,
            max_iter=iterations,
        )["unfolded"]

    assert ours.values == approx(theirs(DATA), rel=1e-10)
    # From the second step on, PyUnfold's `stat_err` is up to 2% off the derivatives of its own result.
    assert np.allclose(ours.by_data(np.arange(4)), gradient(theirs, DATA), atol=1e-7)


def test_inversion_undoes_the_folding_and_the_iteration_converges_to_it():
    own, truth = response(30 * MATRIX, 30 * MISSES, 0), np.array([400, 900, 300, 20.0])
    data = own.matrix @ (truth / own.true.value)
    assert solved(Inversion(own), data).values == approx(truth)
    assert solved(Bayes(own, 3000), data).values == approx(truth, rel=1e-4)
    early = solved(Bayes(own, 8), data)
    estimate, lacking = own.true.value * early.method.bias(early.rho), truth - early.values
    assert 0.3 < estimate @ lacking / (lacking @ lacking) < 1


def test_a_bin_that_the_iteration_drives_to_zero_keeps_an_error():
    data = np.array([700, 150, 400, 30.0])
    solution = solved(Bayes(response(), 60), data)
    assert solution.values[1] < 0.01
    assert np.sqrt(data @ solution.by_data(np.array([1])) ** 2) > 10


@pytest.mark.parametrize("make", [Inversion, lambda own: Bayes(own, 5)])
def test_derivatives_with_fakes_and_a_thin_bin(make):
    method = make(response())
    assert list(method.thin) == [False, False, False, True]
    numerical = gradient(lambda data: solved(method, data).values, DATA)
    assert np.allclose(solved(method).by_data(np.arange(4)), numerical, atol=1e-7)


def test_the_covariance_is_that_of_varying_every_count():
    def values(counts):
        matrix, (misses, fakes, data) = counts[:4], counts[4:]
        return solved(Inversion(response(matrix, misses, fakes)), data).values

    counts, none = np.vstack([30 * MATRIX, 30 * MISSES, 30 * FAKES, 100 * DATA]), csr_array((8, 8))
    slopes = gradient(values, counts)
    solution = solved(Inversion(response(counts[:4], *counts[4:6])), counts[6])
    found = covariance([solution], [np.arange(4)], (none, none), (none, none))
    assert found == approx(slopes.T @ (counts.reshape(-1, 1) * slopes), rel=1e-5)


def test_two_true_bins_that_look_alike_are_singular():
    with pytest.raises(Singular):
        Inversion(response(np.array([[100, 300.0], [200, 600]]), 0, 0))
