"""Long horizons skip most of their steps, and must give what going through every step gives."""

from itertools import islice

import numpy as np
import pytest
from numpy.testing import assert_allclose

from models_core import Notice, fit
from models_core.numerics.horizons import matrices_needed, running_sums
from tests.support.cases import CASES, fit_case
from tests.support.simulated import market


@pytest.mark.parametrize("case", [case for case in CASES if "likelihood" not in case])
def test_skipping_steps_changes_no_forecast(case):
    fitted = fit_case(market(300, 3), case)
    steps = [fitted._definite_and_scaled(matrix, []) for matrix in islice(fitted._current.steps([]), 700)]
    assert_allclose(fitted.forecast(700).covariance, steps[-1], rtol=1e-9)
    assert_allclose(
        fitted.forecast(700, cumulative=True).covariance,
        fitted._labelled(sum(steps), 700, True, []).covariance,
        rtol=1e-9,
    )


@pytest.mark.parametrize("rate", [0.5, 0.9, 0.99, 0.9995, 1.0, -0.999])
def test_sums_of_a_geometric_series_match_its_formula(rate):
    asked, horizons = [], [1, 64, 65, 100, 4096, 4097, 9000]

    def matrices_at(steps, _notices):
        asked.extend(steps)
        return (np.array([[2 + rate**step]]) for step in steps)

    sums = [matrix.item() for matrix in running_sums(horizons, matrices_at, [])]
    assert_allclose(
        sums, [2 * n + (n if rate == 1 else rate * (1 - rate**n) / (1 - rate)) for n in horizons], rtol=1e-10
    )
    assert (len(asked) == matrices_needed(9000) < 200) == (rate > 0)  # A series that swings is summed step by step.


def test_a_repair_far_ahead_is_neither_skipped_nor_unsaid():
    def matrices_at(steps, notices):
        for step in steps:
            notices += [Notice("shrunk", "")] * (step > 300 and not notices)
            yield np.array([[1.0 + (step > 300)]])

    notices = []
    assert next(running_sums([1000], matrices_at, notices)).item() == 1700 and len(notices) == 1


def test_a_term_structure_ends_at_the_forecast():
    fitted = fit(market(300, 3), "dcc")
    *_, last = fitted.term_structure(600, cumulative=True)
    assert_allclose(last.covariance, fitted.forecast(600, cumulative=True).covariance, rtol=1e-9)
