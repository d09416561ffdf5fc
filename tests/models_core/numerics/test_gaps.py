"""The rules for gaps and young assets, against loops and numbers worked by hand."""

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import stats

from models_core.data import universe
from models_core.models import young
from models_core.numerics import gaps

NAN = np.nan
COVARIANCE = np.array([[4.0, 1.0, 0.5, 1.0], [1.0, 9.0, -2.0, 0.3], [0.5, -2.0, 16.0, 2.0], [1.0, 0.3, 2.0, 2.0]])


def regression(covariance, missing):
    slopes = covariance[missing][:, ~missing] @ np.linalg.inv(covariance[~missing][:, ~missing])
    return slopes, covariance[missing][:, missing] - slopes @ covariance[~missing][:, missing]


def test_small_helpers():
    values = np.array([[1.0, NAN, NAN], [-2.0, 3.0, NAN], [NAN, 5.0, NAN], [4.0, 7.0, NAN]])
    assert_array_equal(gaps.previous_values(values)[:, :2], [[NAN, NAN], [1, NAN], [-2, 3], [-2, 5]])
    assert gaps.mean_of_seen(values, otherwise=9).tolist() == [1, 5, 9]
    assert gaps.falls_of(values, 2)[:, 0].tolist() == [1, 1, 0.5, 0]
    assert list(gaps.runs(np.isnan(values[:, :2]))) == [(slice(n, n + 1), n % 2 == 0) for n in range(4)]
    assert gaps.worst_first(("A", "B", "C"), np.isnan(values[1:])) == (("C", "A"), "C (3), A (1)")
    hidden = gaps.of_seen_assets(COVARIANCE[None, :2, :2], np.array([[True, False]]), 3.0)
    assert hidden.tolist() == [[[4, 0], [0, 3]]]


@pytest.mark.parametrize("missing", [[0, 1, 0, 0], [1, 0, 1, 0], [1, 1, 1, 0]])
def test_conditional_moments_are_those_of_the_regression(missing):
    missing, full = np.array(missing, dtype=bool), np.array([1.0, -2.0, 0.5, 3.0])
    (slopes, left), values = regression(COVARIANCE, missing), np.where(missing, NAN, full)
    mean, spread = full.copy(), np.zeros((4, 4))
    mean[missing], spread[np.ix_(missing, missing)] = slopes @ full[~missing], left
    for found, expected in zip(gaps.conditional_moments(values, COVARIANCE, None), (mean, left), strict=True):
        assert_allclose(found, expected)
    assert_allclose(
        gaps.expected_matrix(np.outer(values, values), missing, COVARIANCE, None), np.outer(mean, mean) + spread
    )
    rows, pairs = gaps.ConditionalRows(np.array([values, full, values]), COVARIANCE), np.tril_indices(4)
    assert_allclose(rows.products(*pairs)[2], (np.outer(mean, mean) + spread)[pairs])
    assert_allclose(rows.total_covariance(), 2 * spread)
    assert_allclose(rows.variances(), np.outer([1, 0, 1], spread.diagonal()))


def test_a_covariance_that_is_not_definite_gives_way_to_its_anchor():
    broken = np.array([[1, 0.9, -1.2], [0.9, 1, 0.9], [-1.2, 0.9, 1]]) * np.outer([1, 2, 3], [1, 2, 3])
    anchor, missing = 0.3 + 0.7 * np.eye(3), np.array([False, True, True])
    mean, left = gaps.conditional_moments(np.array([2, NAN, NAN]), broken, lambda: anchor)
    slopes, expected = regression(anchor * np.outer([1, 2, 3], [1, 2, 3]), missing)
    assert_allclose([*mean[1:], *left.ravel()], [*2 * slopes[:, 0], *expected.ravel()])


def test_the_negative_part_against_integrals():
    law = stats.norm(0.7, 2)
    first, second = (law.expect(lambda x, power=power: x**power, ub=0) for power in (1, 2))
    assert_allclose(np.ravel(gaps.negative_part(np.array([0.7]), np.array([4.0]))), [first, second - first**2])


def test_young_assets_are_drawn_toward_the_mature_ones():
    assert young.is_mature(np.array([249, 250, 1000])).tolist() == [False, True, True]
    assert young.is_mature(np.array([79, 80, 100])).tolist() == [False, True, True]
    levels = young.shrunk_levels(np.array([2.0, 8.0, 32.0, 4.0, 0.01, 800]), np.array([300, 300, 300, 60, 20, 20]))
    assert_allclose(levels, [2, 8, 32, 4 * 2**0.25, 0.02, 400])
    series = np.outer(np.repeat([0.875, 1.5], [240, 60]), [2.0, 8.0, 3.0])
    series[:240, 2] = NAN
    assert_allclose(young.long_run_levels(series), [2, 8, 3 * (5 / 3) ** 0.25])
    returns = np.outer(np.tile([1.0, -1.0], 150), [2.0, 2.0, 8.0]) + np.array([0.2, 0.6, 5.0])
    returns[:240, 2] = NAN
    assert_allclose(young.long_run_means(returns), [0.2, 0.6, 0.2 * 8 * 0.25**0.125])


def test_which_assets_count():
    seen = np.array([[1, 0, 1, 0], [0, 0, 1, 1], [0, 0, 1, 0]], dtype=bool)
    assert universe.idle_rows(seen, 5).tolist() == [2, 8, 0, 1] and universe.idle_rows(seen[:0], 5).tolist() == [5] * 4
    assert universe.is_eligible(np.array([19, 20, 90])).tolist() == [False, True, True]
    assert universe.is_eligible(np.array([11, 12, 16])).tolist() == [False, True, True]
    found = universe.exclusions("ABCD", np.array([30, 30, 5, 0]), np.array([9, 10, 0, 40]))
    assert [(one.asset, one.reason) for one in found] == [
        ("B", "inactive"),
        ("C", "too_few_rows"),
        ("D", "too_few_rows"),
    ]
    history = np.arange(40)[:, None] < [40, 31, 30]
    assert universe.is_usable(np.column_stack([history, np.arange(40) > 25])).tolist() == [True, True, False, False]
