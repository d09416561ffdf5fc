"""HAR's positive weights, HARQ on the error variance, and VARFIMA of any order, against direct versions."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.optimize import nnls
from scipy.signal import lfilter
from scipy.special import binom

from models_core import InputError, Panel, fit
from tests.support import nulls
from tests.support.shared import estimates
from tests.support.simulated import market

ROWS = market(600, 2)


def har_design(v):
    return np.array([[v[t - 1], v[t - 5 : t].mean(), v[t - 22 : t].mean()] for t in range(22, len(v))])


def test_positive_weights_are_those_of_nonnegative_least_squares():
    v = np.exp(0.3 * lfilter([1], [1, -0.7, 0.4], np.random.default_rng(0).standard_normal(500)))
    rows, design = Panel(realized_covariance=v[:, None, None]), har_design(v)
    free, kept = (fit(rows, "har-re-dcc", positive_weights=positive) for positive in (False, True))
    expected = nnls(design - design.mean(axis=0), v[22:] - v[22:].mean())[0]
    assert free.parameters[2].estimate < 0 == expected[1]
    assert_allclose([row.estimate for row in kept.parameters[1:4]], expected, atol=1e-10)
    assert [(row.at_bound, row.std_error is None) for row in kept.parameters[1:4]] == [(not w, not w) for w in expected]


def test_harq_takes_the_error_variance_where_the_panel_has_it():
    v, errors = (
        ROWS.realized_variance,
        ROWS.table("realized_quarticity") * np.random.default_rng(0).uniform(0.01, 0.1, (600, 2)),
    )
    tables = {"realized_covariance": ROWS.realized_covariance, "realized_quarticity": ROWS.table("realized_quarticity")}
    rows = Panel(**tables, realized_error_variance=errors)
    design = np.column_stack([np.ones(578), har_design(v[:, 0]), (np.sqrt(errors) * v)[21:-1, 0]])
    fitted = fit(rows, "harq-re-dcc")
    assert_allclose([row.estimate for row in fitted.parameters[:5]], np.linalg.lstsq(design, v[22:, 0])[0])
    left_out = [np.linalg.lstsq(np.delete(design, day, 0), np.delete(v[22:, 0], day))[0] for day in range(578)]
    moves = np.array(left_out) - [row.estimate for row in fitted.parameters[:5]]
    assert_allclose([row.std_error for row in fitted.parameters[:5]], np.linalg.norm(moves, axis=0))
    assert fitted.simulate(3, seed=0).table("realized_error_variance").max() < errors.max()
    by_quarticity = fit(rows, "harq-re-dcc", measurement_error="quarticity")
    assert by_quarticity.parameters == fit(Panel(**tables), "harq-re-dcc").parameters != fitted.parameters
    with pytest.raises(InputError, match="estimator=kernel"):
        fit(ROWS, "harq-re-dcc", measurement_error="error_variance")


def filtered(fitted, phi, theta):
    d = estimates(fitted, "covariance", "d")[0]
    return lfilter([1, *-np.array(phi)], [1, *theta], binom(d, np.arange(1001)) * (-1.0) ** np.arange(1001))


@pytest.mark.parametrize(("phi", "theta"), [((), ()), ((0.5, -0.3), ()), ((), (0.4, 0.3)), ((0.5, -0.4), (0.4,))])
def test_varfima_of_any_order_is_recovered_and_forecasts_by_its_filter(phi, theta):
    realized = nulls.long_memory_market(0, 1, 3000, 0.3, phi, theta)[:, 0]
    fitted = fit(Panel(realized_covariance=realized), "varfima", order=[len(phi), len(theta)], bias_correction=False)
    values, errors = np.transpose([[row.estimate, row.std_error] for row in fitted.parameters[:-1]])
    assert (np.abs(values - [0.3, *phi, *theta]) < 4 * errors).all() and errors.max() < 0.05
    weights, factors = filtered(fitted, values[1 : 1 + len(phi)], values[1 + len(phi) :]), np.linalg.cholesky(realized)
    ahead = factors.mean(axis=0) - np.tensordot(weights[1:], (factors - factors.mean(axis=0))[:-1001:-1], 1)
    assert_allclose(fitted.forecast().covariance, ahead @ ahead.T, rtol=1e-9)


def test_the_full_form_with_two_matrices_against_a_loop():
    fitted = fit(ROWS, "varfima", form="full", order=[2, 2], target="realized", bias_correction=False)
    values, scale = (
        np.array([row.estimate for row in fitted.parameters[:-1]]),
        ROWS.realized_variance.mean(axis=0) ** 0.5,
    )
    factors = np.linalg.cholesky(ROWS.realized_covariance / np.outer(scale, scale))[:, *np.tril_indices(2)]
    lags = np.arange(700)
    weights = np.column_stack([lfilter([1, *-values[3:5]], 1, binom(d, lags) * (-1.0) ** lags) for d in values[:3]])
    thetas, x, shocks = np.hsplit(values[5:].reshape(3, 6), 2), [], [np.zeros(3)] * 2
    for day in range(603):
        expected = thetas[0] @ shocks[-1] + thetas[1] @ shocks[-2] - sum(weights[1 : day + 1] * x[::-1] if x else [0])
        x.append(factors[day] - factors.mean(axis=0) if day < 600 else expected)
        shocks.append(x[-1] - expected)
    for step in (1, 2, 3):
        factor = np.zeros((2, 2))
        factor[np.tril_indices(2)] = factors.mean(axis=0) + x[599 + step]
        assert_allclose(fitted.forecast(step).covariance, factor @ factor.T * np.outer(scale, scale), rtol=1e-8)


@pytest.mark.parametrize("options", [{}, {"form": "diagonal"}, {"form": "full", "order": [1, 2]}])
def test_marginal_effects_at_later_steps_against_differences(options):
    fitted = fit(ROWS, "varfima", target="realized", marginal_horizons=[9, 2], **options)

    def slope(i, j, step):
        moved = ROWS.realized_covariance.copy()
        moved[-1, i, j] = moved[-1, j, i] = moved[-1, i, j] + 1e-6
        after = fitted.rewind().update(Panel(assets=ROWS.assets, dates=ROWS.dates, realized_covariance=moved))
        return (after.forecast(step).covariance - fitted.forecast(step).covariance) / 1e-6

    for step, effects in zip((2, 9), fitted.diagnostics["marginal_effects"]["later"], strict=True):
        found = [effects["horizon"], effects["variance_on_covariance"][0][1], effects["covariance_on_variance"][1][0]]
        assert found == pytest.approx([step, slope(0, 0, step)[0, 1], slope(1, 0, step)[1, 1]], rel=1e-3, abs=1e-7)
