"""What holds for every model of the catalogue."""

from functools import cache

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from models_core import FittedModel
from models_core.numerics import unpack
from tests.support.cases import CASES, fit_case
from tests.support.simulated import market, rescaled

ROWS = market()
WINDOW, LATER = ROWS[:640], ROWS[640:]


@cache
def fitted_case(case):
    return fit_case(WINDOW, case)


@pytest.fixture(params=CASES)
def case(request):
    return request.param


@pytest.fixture
def fitted(case):
    return fitted_case(case)


def paths(fitted, horizon=12):
    return np.array([forecast.covariance for forecast in fitted.term_structure(horizon)])


def test_forecasts_are_symmetric_definite_and_settle(fitted):
    assert fitted.converged
    path = paths(fitted, 4000)
    assert_array_equal(path, path.transpose(0, 2, 1))
    assert np.linalg.eigvalsh(path[:250]).min() > 0
    assert_allclose(path[-1], path[-2], rtol=1e-4)
    if all(row["persistence"] < 0.995 for row in fitted.diagnostics["persistence"]):
        assert 0.3 < np.trace(path[-1]) / WINDOW.returns.var(axis=0).sum() < 3
    assert_array_equal(fitted.forecast(7).covariance, path[6])
    assert_allclose(fitted.forecast(7, cumulative=True).covariance, path[:7].sum(axis=0))


def test_updates_equal_one_pass(fitted):
    stepwise = fitted
    for day in range(len(LATER)):
        stepwise = stepwise.update(LATER[day : day + 1])
    assert stepwise.as_of == str(ROWS.dates[-1])
    assert_allclose(paths(stepwise), paths(fitted.update(LATER)), rtol=1e-11)
    assert_allclose(paths(stepwise), paths(fitted.rewind().update(ROWS)), rtol=1e-11)


def test_the_forecast_that_a_row_is_judged_by_uses_only_earlier_rows(fitted):
    judged = np.concatenate([unpack(block) for _, block, _ in fitted._initial.one_step_forecasts(WINDOW)])
    for day in (1, 17, 300, 639):
        assert_allclose(next(fitted._initial.advance(WINDOW[:day]).steps([])), judged[day], rtol=1e-9)


def test_units_change_nothing(case, fitted):
    assert_allclose(paths(fit_case(rescaled(WINDOW, 0.01), case)) * 1e4, paths(fitted), rtol=2e-5)


def test_the_order_of_assets_changes_nothing(case, fitted):
    assert_array_equal(paths(fitted.update(LATER.select(ROWS.assets[::-1]))), paths(fitted.update(LATER)))
    if "asset_order" not in fitted.diagnostics:
        shuffled = fit_case(WINDOW.select([ROWS.assets[index] for index in (2, 0, 3, 1)]), case)
        assert_allclose(shuffled.forecast(5).select(ROWS.assets).covariance, fitted.forecast(5).covariance, rtol=1e-4)


def test_a_stored_fit_and_a_second_fit_give_the_same_numbers(case, fitted):
    for twin in (FittedModel.from_bytes(fitted.to_bytes()), fit_case(WINDOW, case)):
        assert twin.parameters == fitted.parameters
        assert_array_equal(paths(twin.update(LATER)), paths(fitted.update(LATER)))


def test_a_simulation_is_seeded_and_can_update_the_model(fitted):
    drawn = fitted.simulate(30, seed=3)
    assert_array_equal(drawn.returns, fitted.simulate(30, seed=3).returns)
    labelled = type(drawn).unchecked(drawn.assets, LATER.dates[:30], *drawn.parts()[2:])
    assert np.isfinite(fitted.update(labelled).forecast().covariance).all()


def test_one_asset(case):
    assert fit_case(WINDOW.select(["S001"]), case).forecast(5).covariance[0, 0] > 0
