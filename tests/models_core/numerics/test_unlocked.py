import numpy as np
import pytest

from models_core.numerics.unlocked import upper_factor


@pytest.mark.parametrize("size", [1, 30, 450])
def test_the_factor_is_numpy_s_and_an_indefinite_matrix_has_none(size):
    rows = np.random.default_rng(0).normal(size=(2 * size, size))
    matrix = rows.T @ rows
    np.testing.assert_allclose(np.triu(upper_factor(matrix.copy())), np.linalg.cholesky(matrix).T, atol=1e-10)
    assert upper_factor(matrix - 1.001 * np.linalg.eigvalsh(matrix)[0] * np.eye(size)) is None
