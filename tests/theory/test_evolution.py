import numpy as np
import pytest
from scipy.integrate import quad

from qstar_coffea.theory import alpha_s, evolution_factor
from qstar_coffea.theory.evolution import initial_scale


def test_coupling_matches_a_separate_four_loop_calculation():
    assert alpha_s([91.1876, 20, 1]) == pytest.approx([0.118, 0.153440, 0.406538], abs=5e-7)


def test_b0_has_minus_gamma_in_the_exponent():
    """Between b_min and b_max, μ₀ b is 1.123. The printed 2 exp(+γ) would make it 3.56."""
    assert 0.05 * initial_scale(np.array(0.05), np.array(1000.0)) == pytest.approx(1.1229, abs=1e-4)


def test_initial_scale_runs_from_q_to_one_gev():
    assert initial_scale(np.array([0, 1e-9, 50]), np.array(20.0)) == pytest.approx([20, 20, 1])
    assert evolution_factor(0, 20) == pytest.approx(1, abs=1e-13)


@pytest.mark.parametrize(("b", "Q"), [(0.1, 20), (1.0, 3), (4.0, 500)])
def test_evolution_factor_against_its_defining_integral(b, Q):
    b0 = 1.1229189671
    mu0 = ((1 - np.exp(-((b / b0) ** 4))) / (1 - np.exp(-((b * Q / b0) ** 4)))) ** -0.25
    sudakov = quad(lambda mu: alpha_s(mu) / (2 * np.pi) * 16 / 3 * np.log(Q / mu) / mu, mu0, Q)[0]
    kernel = -(0.248**2) * b**2 / 2
    assert evolution_factor(b, Q) == pytest.approx(np.exp(-sudakov + kernel / 2 * np.log(Q**2)), rel=1e-8)
