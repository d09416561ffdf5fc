"""The quick routes to standard errors and diagnostics, against slow and plain ones."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.linalg import null_space
from scipy.stats import chi2, norm, ttest_1samp

from models_core.models.optimisation.estimates import influences_of
from models_core.results.inference.diagnostics import _residual_tests, assess
from tests.support import direct
from tests.support.cases import CASES, fit_case
from tests.support.simulated import market

COMPOSED = [case for case in CASES if any(part in case.split()[0] for part in ("dcc", "ccc"))]


@pytest.mark.parametrize("case", COMPOSED)
def test_a_fit_reports_what_a_run_through_its_window_gives(case):
    rows = market(300, 4).select(["S002", "S000", "S003", "S001"])
    fitted = fit_case(rows, case)
    direct = assess(fitted._initial, rows)
    assert fitted.log_likelihood == pytest.approx(direct.log_likelihood, rel=1e-11)
    for name, expected in direct.diagnostics.items():
        assert fitted.diagnostics[name] == pytest.approx(expected, rel=1e-9, abs=1e-8)


@pytest.mark.parametrize("of_returns", [True, False])
def test_the_ljung_box_share_is_that_of_each_series_tested_alone(of_returns):
    generator, days = np.random.default_rng(0), 400
    white = generator.standard_normal((days, 12)) * np.exp(np.outer(np.sin(np.arange(days) / 20), np.arange(12) / 20))
    tested = [white[:, i] * white[:, j] for i in range(12) for j in range(i + 1)] if of_returns else (white**2).T

    def passes(x):
        covariances = np.array([np.mean(x[lag:] * x[: days - lag]) - x.mean() ** 2 for lag in range(16)])
        statistic = (days + 2) / days * (days - np.arange(1, 16)) @ (covariances[1:] / covariances[0]) ** 2
        return chi2.sf(statistic, 15) >= 0.05

    share = _residual_tests(white if of_returns else white**2, of_returns)["ljung_box_share"]
    assert 0 < share < 1 and share == np.mean([passes(x) for x in tested])


def test_influences_lie_in_the_null_space_of_each_optimum_s_own_limits():
    generator = np.random.default_rng(0)
    roots = generator.standard_normal((7, 4, 9)) * np.array([1e3, 1, 1e-2, 5])[:, None]
    hessians, scores = roots @ roots.transpose(0, 2, 1), generator.standard_normal((7, 4, 30))
    fixed, limits = np.zeros((7, 4), dtype=bool), np.zeros((7, 2, 4))
    fixed[[1, 3], 2], limits[[2, 3], 0] = True, [0, 0, 1, 1]
    hessians[4, 1, :] = hessians[4, :, 1] = 0
    hessians[5, 0, 0] *= -1
    hessians[6, 0, 1] = np.nan
    found = influences_of(hessians, scores.copy(), fixed, limits)
    for index in range(4):
        basis = null_space(np.vstack([np.eye(4)[fixed[index]], limits[index]]))
        expected = -basis @ np.linalg.solve(basis.T @ hessians[index] @ basis, basis.T @ scores[index])
        assert_allclose(found[index], expected, rtol=1e-6, atol=1e-12)
    assert not found[1, 2].any() and not found[3, 2:].any()
    assert np.isnan(found[4]).all(axis=1).tolist() == [False, True, False, False]
    assert np.isnan(found[5:]).all()


def test_the_likelihood_s_parts_and_the_share_of_unit_variances():
    rows = market(400, 3)
    fitted = fit_case(rows, "ccc mean=zero")
    h = direct.variances(fitted, "variance", rows.returns**2, {"alpha": rows.returns**2})[:-1]
    margins = norm.logpdf(rows.returns, scale=np.sqrt(h)).sum()
    assert list(fitted.diagnostics["log_likelihood_parts"].values()) == pytest.approx(
        [margins, fitted.log_likelihood - margins]
    )
    assert fitted.log_likelihood == pytest.approx(
        direct.gaussian_log_likelihood(rows.returns, direct.covariances(h, [fitted.forecast().correlation] * 400))
    )
    white = np.random.default_rng(0).standard_normal((400, 40)) * np.linspace(0.8, 1.2, 40)
    passes = np.abs(ttest_1samp(white**2, 1).statistic) * (400 / 399) ** 0.5 <= 1.96
    assert 0.2 < _residual_tests(white, True)["unit_variance_share"] == passes.mean() < 0.8
