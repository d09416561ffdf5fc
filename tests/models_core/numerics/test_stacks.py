"""The kernels for packed stacks of matrices, and those for columns with gaps, against plain NumPy."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from models_core.data.findings.usual import typical_sizes
from models_core.numerics import pack, stacks, unpack
from models_core.numerics.gaps import previous_values
from models_core.numerics.kernels.recursions import student_tails

RNG = np.random.default_rng(0)


def matrices(rows, k):
    roots = RNG.standard_normal((rows, k, 2 * k + 2)) * RNG.uniform(0.01, 10, (k, 1))
    return roots @ roots.transpose(0, 2, 1)


@pytest.mark.parametrize(("rows", "k", "n"), [(1, 1, 1), (7, 3, 1), (19, 10, 10), (9, 37, 2)])
def test_whitening_is_a_solve_with_cholesky_s_factor_in_any_order_of_the_assets(rows, k, n):
    given, vectors, order = matrices(rows, k), RNG.standard_normal((rows, n, k)), RNG.permutation(k)
    found = stacks.whiten(pack(given), vectors, order)
    factors = np.linalg.cholesky(given[:, order][:, :, order])
    assert_allclose(found.vectors, np.linalg.solve(factors, vectors[..., order].mT).mT, rtol=1e-8, atol=1e-10)
    squares = np.einsum("tni,tij,tnj->t", vectors, np.linalg.inv(given), vectors)
    assert_allclose(found.losses, np.linalg.slogdet(given)[1] + squares, rtol=1e-9)


def test_a_matrix_that_is_not_definite_has_no_loss_and_spoils_no_other():
    given, vectors = matrices(20, 5), RNG.standard_normal((20, 1, 5))
    expected = stacks.whiten(pack(given), vectors).losses
    given[6, 3, 3], expected[6] = -1.0, np.nan
    assert_array_equal(stacks.whiten(pack(given), vectors).losses, expected)


def test_stacks_are_scaled_on_both_sides_and_unseen_assets_stand_alone():
    given, scales, seen = matrices(5, 6), RNG.uniform(0.5, 2, (5, 6)), RNG.random((5, 6)) < 0.7
    expected = given * scales[:, :, None] * scales[:, None]
    assert_allclose(unpack(total := stacks.rescale(pack(given), scales)), expected)
    stacks.add_rescaled(total, pack(given), 2 * scales)
    assert_allclose(unpack(total), 5 * expected)
    alone = np.where(seen[:, :, None] & seen[:, None], given, np.eye(6))
    assert_array_equal(unpack(stacks.among_seen(pack(given), seen)), alone)


def test_student_tails_are_sums_of_logarithms_however_large_the_squares():
    squares, dofs, found = np.append(RNG.chisquare(1, 45), [1e15] * 20), np.array([3.0, 8.0, 100.0]), np.empty(3)
    student_tails(squares, dofs, found)
    assert_allclose(found, np.log1p(squares / (dofs[:, None] - 2)).sum(axis=1), rtol=1e-12)


@pytest.mark.parametrize("rows", [0, 1, 59, 200])
def test_the_scan_s_kernels_agree_with_pandas(rows):
    values = RNG.standard_t(4, (rows, 22))[:, ::2]
    values[RNG.random(values.shape) < np.linspace(0, 1, 11)], values[::7] = np.nan, 0.0
    frame = pd.DataFrame(values)
    assert_array_equal(previous_values(values), frame.ffill().shift())
    means = np.log(frame.abs().where(frame != 0)).rolling(60, min_periods=15).mean().shift()
    assert_allclose(typical_sizes(values), np.exp(means), rtol=1e-12)
