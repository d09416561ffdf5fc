"""Estimation on a window with gaps: its likelihood, its gradient, its target, and what it recovers."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.stats import multivariate_normal, multivariate_t

from models_core import Panel, fit
from models_core.models.correlation.estimate import MatrixRecipe
from models_core.models.correlation.layout import Inputs, Realized
from models_core.models.correlation.ragged import expected_correlations, ragged_covariance
from models_core.models.drivers import Driver
from models_core.numerics.gaps import negative_part
from tests.support.direct import unit
from tests.support.shared import estimates
from tests.support.simulated import market, random_gaps, with_gaps

ROWS, MISSING = market(200, 4), random_gaps(3, 200, 4)
RESIDUALS = np.where(MISSING, np.nan, ROWS.returns / ROWS.returns.std(axis=0))
SHOCK, FALL = Driver("alpha", "returns"), Driver("gamma", "returns", negative=True)


def objective_of(drivers=(SHOCK,), **options):
    recipe = MatrixRecipe("returns", drivers, **options)
    return recipe.objectives(Inputs(RESIDUALS, seen=~MISSING), ROWS.assets)[0]


def realized_objective(**options):
    correlations = expected_correlations(with_gaps(ROWS, MISSING).realized_covariance, ~MISSING)
    recipe = MatrixRecipe("realized", (Driver("alpha", "realized"),), **options)
    inputs = Inputs(realized=Realized.of(correlations), seen=~MISSING)
    return recipe.objectives(inputs, ROWS.assets, Realized(correlations, 1.0 * ~MISSING))[0], correlations


@pytest.mark.parametrize("dof", [None, 7.0])
def test_the_likelihood_is_the_density_of_the_assets_that_were_seen(dof):
    q = target = unit(ragged_covariance(RESIDUALS, ROWS.assets))
    total = 0.0
    for u, seen in zip(RESIDUALS, ~MISSING, strict=True):
        if seen.any():
            r = unit(q)[np.ix_(seen, seen)]
            density = multivariate_t(shape=r * (dof - 2) / dof, df=dof) if dof else multivariate_normal(cov=r)
            total += -2 * density.logpdf(u[seen]) - seen.sum() * np.log(2 * np.pi)
        gain = target[:, seen] @ np.linalg.inv(target[np.ix_(seen, seen)])
        q = 0.05 * target + 0.04 * (np.outer(gain @ u[seen], gain @ u[seen]) + target - gain @ target[seen]) + 0.91 * q
    point = np.array([0.04, 0.91, *([1 / dof] if dof else [])])
    assert objective_of(student=bool(dof))(point)[0] == pytest.approx(total, rel=1e-10)


def test_the_wishart_likelihood_is_that_of_the_block_that_was_seen():
    objective, correlations = realized_objective()
    q, total = correlations.mean(axis=0), 0.0
    for matrix, real, seen in zip(correlations, ROWS.realized_covariance, ~MISSING, strict=True):
        block = np.ix_(seen, seen)
        total += np.linalg.slogdet(q[block])[1] + np.trace(np.linalg.solve(q[block], unit(real)[block]))
        q = 0.1 * correlations.mean(axis=0) + 0.2 * matrix + 0.7 * q
    assert objective(np.array([0.2, 0.7]))[0] == pytest.approx(total, rel=1e-10)


@pytest.mark.parametrize("composite", [False, True])
def test_the_gradients_agree_with_differences(composite):
    for objective, point in (
        (objective_of(composite=composite), [0.03, 0.9]),
        (objective_of((SHOCK, FALL), student=True, composite=composite), [0.03, 0.02, 0.9, 0.1]),
        (realized_objective(composite=composite)[0], [0.2, 0.7]),
    ):
        steps = 1e-6 * np.eye(len(point))
        differences = [(objective(point + step)[0] - objective(point - step)[0]) / 2e-6 for step in steps]
        assert_allclose(objective(np.array(point))[1], differences, rtol=1e-5, atol=1e-5)


def test_the_negative_part_s_moments_agree_with_a_simulation():
    draws = np.minimum(0.4 + 1.5 * np.random.default_rng(0).standard_normal(10**6), 0)
    assert_allclose(negative_part(np.array(0.4), np.array(2.25)), [draws.mean(), draws.var()], rtol=0.01)


def test_the_target_is_stambaugh_s_estimate_for_a_long_history_and_keeps_the_complete_block():
    truth = np.array([[1, 0.5, 0.8], [0.5, 1, 0.1], [0.8, 0.1, 1]])
    series = np.random.default_rng(1).multivariate_normal(np.zeros(3), truth, 6000)
    series[:4000] *= 2  # The young asset has seen only the calm years.
    ragged = series.copy()
    ragged[:4000, 2] = np.nan
    old, found = series[:, :2].T @ series[:, :2] / 6000, ragged_covariance(ragged, list("ABC"))
    slopes, left = np.linalg.lstsq(series[4000:, :2], series[4000:, 2])[:2]
    assert_allclose(found[:2, :2], old, rtol=1e-12)
    assert_allclose(found[2], [*old @ slopes, slopes @ old @ slopes + left[0] / 2000], rtol=0.02, atol=0.01)


def test_the_target_is_definite_where_pairs_on_their_own_overlaps_are_not():
    shocks = np.random.default_rng(2).standard_normal((300, 3))
    series = np.full((300, 3), np.nan)
    for part, (one, other, sign) in enumerate([(0, 1, 1), (1, 2, 1), (0, 2, -1)]):
        rows = slice(100 * part, 100 * part + 100)
        series[rows, one], series[rows, other] = shocks[rows, 0], sign * shocks[rows, 0] + 0.2 * shocks[rows, 1]
    assert np.linalg.eigvalsh(unit(ragged_covariance(series, list("ABC"))))[0] > 1e-3


def test_dcc_s_parameters_and_correlations_are_recovered_through_gaps():
    truth = fit(market(2000, 4), "dcc", mean="zero")
    drawn = truth.simulate(4000, seed=0)
    missing = np.random.default_rng(0).random((4000, 4)) < 0.05
    missing[:2500, 3], missing[-1] = True, False
    whole, ragged = (
        fit(Panel(assets=drawn.assets, returns=r), "dcc", mean="zero")
        for r in (drawn.returns, np.where(missing, np.nan, drawn.returns))
    )
    for name in ("alpha", "beta"):
        error = estimates(whole, "correlation", name, "std_error")
        assert abs(estimates(ragged, "correlation", name) - estimates(truth, "correlation", name)) < 3 * error
    assert_allclose(ragged.forecast(2000).correlation, whole.forecast(2000).correlation, atol=0.05)
