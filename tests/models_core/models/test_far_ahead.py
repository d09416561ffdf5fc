"""Forecasts beyond one step, against direct recursions, the models' own paths and real data."""

from dataclasses import replace

import numpy as np
import pytest
from numpy.testing import assert_allclose

from models_core import fit
from models_core.numerics.arrays import to_correlation
from tests.support import direct, shared
from tests.support.cases import fit_case
from tests.support.paths import mean_of_paths
from tests.support.shared import estimates
from tests.support.simulated import market

ROWS = market(1500, 3)


def half_life(fitted, block, asset=None):
    return next(
        one["half_life"] for one in fitted.diagnostics["persistence"] if (one["block"], one["asset"]) == (block, asset)
    )


@pytest.mark.parametrize("case", ["dcc-heavy", "dccx", "bekk-heavy", "adcc-heavy realized_spillover=true"])
def test_a_half_life_is_how_long_the_forecast_takes_to_halve_its_gap(case):
    fitted = fit_case(ROWS, case)
    path = np.array([forecast.covariance for forecast in fitted.term_structure(1000 if "spillover" in case else 200)])
    series = {("variance", "S000"): path[:, 0, 0], ("correlation", None): to_correlation(path)[:, 0, 1]}
    series = {("covariance", None): path[:, 0, 0]} if "bekk" in case else series
    for key, values in list(series.items())[: 1 if "spillover" in case else 2]:
        moves = np.diff(values)
        assert half_life(fitted, *key) == pytest.approx(np.log(0.5) / np.log(moves[-1] / moves[-2]), rel=0.1)


def test_ibm_s_half_life():
    assert half_life(fit(shared.dow10(), "dcc-heavy", mean="zero"), "variance", "IBM") == pytest.approx(49, abs=1)


def test_spillovers_in_the_realized_equation():
    fitted, v = fit(ROWS, "dcc-heavy", realized_spillover=True), ROWS.realized_variance
    value = {(row.asset, row.name): row.estimate for row in fitted.parameters if row.block == "realized_variance"}
    weights = np.array([[value[i, "alpha" if i == j else f"spillover_{j}"] for j in ROWS.assets] for i in ROWS.assets])
    omega, beta, m = *(estimates(fitted, "realized_variance", name) for name in ("omega", "beta")), v.mean(axis=0)
    for row in v:
        m = omega + weights @ row + beta * m
    steps = fitted._current.realized.variance.steps(iter(()), [])
    assert_allclose([next(steps), next(steps)], [m, omega + weights @ m + beta * m])
    assert (weights - np.diag(weights.diagonal())).max() > 0.005 and not any(
        "spillover" in row.name for row in fit(ROWS, "dcc-heavy").parameters
    )


def test_range_dcc_forecasts_the_mean_of_the_squared_range():
    fitted = fit(ROWS, "range-dcc", mean="zero")
    omega, alpha, beta = (estimates(fitted, "variance", name) for name in ("omega", "alpha", "beta"))
    ranges = direct.variances(fitted, "variance", ROWS.ranges, {"alpha": ROWS.ranges})
    ratios, paths = ROWS.ranges / ranges[:-1], np.tile(ranges[-1], (200_000, 1))
    for days in np.random.default_rng(0).integers(len(ROWS), size=(21, len(paths))):
        paths = omega + (alpha * (ratios / ratios.mean(axis=0))[days] + beta) * paths
    scale = np.mean(ROWS.returns**2, axis=0) / np.mean(ranges[:-1] ** 2, axis=0)
    assert_allclose(fitted.forecast(22).volatility ** 2, scale * np.mean(paths**2, axis=0), rtol=0.005)
    assert (np.mean(paths**2, axis=0) > 1.02 * paths.mean(axis=0) ** 2).all()
    assert np.isfinite(fitted.forecast(10_000).covariance).all()


def test_distant_correlations_are_those_of_the_mean_realized_covariance():
    lifted, plain = (fit(ROWS, "har-re-dcc", bias_correction=corrected) for corrected in (True, False))
    assert_allclose(lifted.forecast(2000).correlation, to_correlation(ROWS.realized_covariance.mean(axis=0)))
    assert_allclose(plain.forecast(2000).correlation, to_correlation(ROWS.realized_covariance).mean(axis=0))
    assert_allclose(lifted.forecast(22).volatility, plain.forecast(22).volatility)
    assert_allclose(lifted.forecast().covariance, plain.forecast().covariance)


@pytest.mark.slow
@pytest.mark.parametrize(("model", "paths"), [("varfima", 500), ("dbc-re-dcc", 300)])
def test_paths_from_a_calm_day_keep_to_the_forecast(model, paths):
    rows = shared.dow10().select(["BAC", "JPM"])
    calm = fit(rows, model, target="realized", inference=False).rewind().update(rows[:1121])
    assert_allclose(mean_of_paths(calm, 22, paths).diagonal(), calm.forecast(22).volatility ** 2, rtol=0.15)


@pytest.mark.slow
@pytest.mark.parametrize("model", ["range-dcc", "re-dcc", "dbc-log-re-dcc", "harq-re-dcc", "varfima"])
def test_paths_keep_to_the_forecast(model):
    fitted = replace(fit(ROWS, model, inference=False), _scale=None)
    assert_allclose(mean_of_paths(fitted, 6, 800).diagonal(), fitted.forecast(6).volatility ** 2, rtol=0.05)
