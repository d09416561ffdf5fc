import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.optimize import minimize

from models_core import Forecast, minimum_variance
from models_core.numerics.repair import repaired_matrix


def random_forecast(seed, k, scale=1.0):
    generator = np.random.default_rng(seed)
    returns = (generator.standard_normal((3 * k, k)) + generator.standard_normal((3 * k, 1))) * generator.uniform(
        1, 3, k
    )
    return Forecast(tuple("ABCDEFGHIJKL"[:k]), scale * returns.T @ returns / (3 * k), 1, 1, False, "returns")


@given(
    st.integers(0, 10**6),
    st.integers(4, 12),
    st.sampled_from([1e-8, 1.0, 1e6]),
    st.sampled_from([None, -0.05, 0.0, 0.02]),
    st.sampled_from([None, 0.3]),
)
def test_weights_agree_with_another_solver(seed, k, scale, least, most):
    matrix = random_forecast(seed, k).covariance
    found = minimum_variance(random_forecast(seed, k, scale), min_weight=least, max_weight=most)
    peer = minimize(
        lambda w: w @ matrix @ w,
        np.full(k, 1 / k),
        jac=lambda w: 2 * matrix @ w,
        bounds=[(least, most)] * k,
        constraints={"type": "eq", "fun": lambda w: w.sum() - 1},
        tol=1e-13,
    )
    assert list(found.weights.values()) == pytest.approx(peer.x, abs=1e-5)
    assert found.volatility == pytest.approx((scale * peer.fun) ** 0.5)


def test_the_gate_keeps_variances_and_shrinks_no_more_than_it_must():
    broken = np.array([[1, 0.9, -0.9], [0.9, 1, 0.9], [-0.9, 0.9, 1]])
    mended, weight = repaired_matrix(4 * broken, lambda: np.eye(3))
    assert np.diag(mended) == pytest.approx(4) and 0 < weight < 1
    assert np.linalg.eigvalsh(mended / 4)[0] == pytest.approx(0.01)
    assert repaired_matrix(mended, lambda: np.eye(3))[1] == 0
