"""What holds for every model on rows with gaps."""

from functools import cache

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal

from models_core import Exclusion, FittedModel, InputError, Panel, fit
from tests.support.cases import CASES, fit_case
from tests.support.simulated import market, random_gaps, rescaled, with_gaps

ROWS = market()
WINDOW, LATER = ROWS[:640], ROWS[640:]
COMPLETE_ONLY = [case for case in CASES if "varfima" in case or "spillover" in case]
RAGGED = [case for case in CASES if case not in COMPLETE_ONLY]
SEEDS = st.integers(0, 2**32)


@cache
def fitted_case(case):
    return fit_case(WINDOW, case)


def paths(fitted, horizon=6):
    return np.array([forecast.covariance for forecast in fitted.term_structure(horizon)])


def blank(panel, rows, assets):
    missing = np.zeros((len(panel), len(panel.assets)), dtype=bool)
    missing[rows, assets] = True
    return with_gaps(panel, missing)


@pytest.mark.parametrize("case", CASES)
@settings(max_examples=3)
@given(SEEDS)
def test_updates_through_gaps_are_definite_and_do_not_depend_on_batches_or_order(case, seed):
    fitted = stepwise = fitted_case(case)
    rows = with_gaps(LATER, random_gaps(seed, 60, 4))
    for day in range(len(rows)):
        stepwise = stepwise.update(rows[day : day + 1])
        forecast = stepwise.all_active().forecast()
        assert np.linalg.eigvalsh(forecast.covariance)[0] > 0 and "shrunk" not in [w.code for w in forecast.warnings]
    assert_allclose(paths(stepwise), paths(fitted.update(rows.select(rows.assets[::-1]))), rtol=1e-11)


@pytest.mark.parametrize("case", RAGGED)
def test_an_estimate_on_random_gaps_does_not_depend_on_units_or_order(case):
    rows = with_gaps(ROWS[:300], random_gaps(RAGGED.index(case), 300, 4))
    fitted = fit_case(rows, case)
    assert fitted.converged and fitted.assets == rows.assets and np.isfinite(fitted.log_likelihood)
    assert np.linalg.eigvalsh(paths(fitted, 50)).min() > 0
    assert_allclose(paths(FittedModel.from_bytes(fitted.to_bytes()).rewind().update(rows)), paths(fitted), rtol=1e-10)
    other = fit_case(rescaled(rows, 0.01).select([rows.assets[index] for index in (2, 0, 3, 1)]), case)
    assert_allclose(other.forecast(5).select(rows.assets).covariance * 1e4, fitted.forecast(5).covariance, rtol=1e-3)


@pytest.mark.parametrize("model", ["auto", "factor", "dcc-nl"])
@settings(max_examples=4)
@given(SEEDS, st.integers(2, 40))
def test_books_of_any_width_with_random_gaps_have_definite_forecasts(model, seed, assets):
    whole = market(160, 40)
    returns = np.where(random_gaps(seed, 160, assets), np.nan, whole.returns[:, :assets])
    fitted = fit(Panel(assets=whole.assets[:assets], returns=returns), model, inference=False)
    forecast = fitted.forecast(21, cumulative=True)
    assert len(forecast.assets) == assets and np.linalg.eigvalsh(forecast.correlation)[0] > 1e-3


@pytest.mark.parametrize("case", RAGGED)
def test_a_young_asset_and_a_few_blanks_leave_the_forecast_near_the_complete_one(case):
    missing = np.random.default_rng(0).random((640, 4)) < 0.01
    missing[:-60, 2] = True
    ragged, whole = fit_case(with_gaps(WINDOW, missing), case).forecast(), fitted_case(case).forecast()
    assert_allclose(ragged.volatility[[0, 1, 3]], whole.volatility[[0, 1, 3]], rtol=0.12)
    assert_allclose(ragged.volatility[2], whole.volatility[2], rtol=0.3)
    old = np.ix_([0, 1, 3], [0, 1, 3])
    assert_allclose(ragged.correlation[old], whole.correlation[old], atol=0.25)
    assert_allclose(ragged.correlation[2], np.corrcoef(WINDOW.returns[-60:].T)[2], atol=0.3)


@pytest.mark.parametrize("case", CASES)
def test_a_long_halt_neither_drifts_nor_disturbs_the_others(case):
    fitted, rows = fitted_case(case).rewind(), blank(WINDOW, slice(100, 637), 1)
    halted, whole = fitted.update(rows).forecast(), fitted.update(WINDOW).forecast()
    assert_allclose(halted.volatility[[0, 2, 3]], whole.volatility[[0, 2, 3]], rtol=0.15)
    assert 0.5 < halted.volatility[1] / WINDOW.returns[:, 1].std() < 2


@pytest.mark.parametrize("model", ["ewma", "ccc", "scalar-bekk", "re-dcc", "har-re-dcc", "ccc-heavy", "dcc-heavy"])
def test_a_blank_row_brings_no_news_so_the_next_forecast_is_the_two_step_one(model):
    fitted = fitted_case(model)
    after = fitted.update(blank(LATER[:1], 0, slice(None))).forecast()
    assert_allclose(after.covariance, fitted.forecast(2).covariance, rtol=1e-9)
    assert after.warnings[-1].code == "latest_missing" and after.warnings[-1].assets == ROWS.assets


def test_dcc_through_gaps_against_a_direct_recursion():
    fitted = fit(WINDOW, "dcc", mean="zero")
    value = {(row.block, row.asset, row.name): row.estimate for row in fitted.parameters}
    omega, alpha, beta = (
        np.array([value["variance", one, name] for one in ROWS.assets]) for name in ("omega", "alpha", "beta")
    )
    a, b = value["correlation", None, "alpha"], value["correlation", None, "beta"]
    rows = with_gaps(LATER, random_gaps(5, 60, 4))
    h, residuals = (WINDOW.returns**2).mean(axis=0), []
    for today in np.vstack([WINDOW.returns, rows.returns]):
        residuals.append(today / np.sqrt(h))
        h = omega + alpha * np.where(np.isnan(today), h, today**2) + beta * h
    q = target = np.array(residuals[:640]).T @ np.array(residuals[:640]) / 640
    for u in residuals:
        r, seen = q / np.sqrt(np.outer(q.diagonal(), q.diagonal())), ~np.isnan(u)
        gain = r[:, seen] @ np.linalg.inv(r[np.ix_(seen, seen)])
        expected = np.outer(gain @ u[seen], gain @ u[seen]) + r - gain @ r[seen]
        q = (1 - a - b) * target + a * expected + b * q
    scale = np.sqrt(h / q.diagonal())
    assert_allclose(fitted.update(rows).forecast().covariance, q * np.outer(scale, scale), rtol=1e-9)


def test_a_return_is_divided_by_the_root_of_its_span():
    fitted, spans = fitted_case("dcc"), np.ones((60, 4))
    spans[58, 1] = 61
    long = Panel(assets=LATER.assets, dates=LATER.dates, returns=LATER.returns * np.sqrt(spans), spans=spans)
    assert_allclose(paths(fitted.update(long)), paths(fitted.update(LATER)), rtol=1e-12)


def test_an_asset_is_inactive_after_ten_rows_and_a_value_wakes_it():
    fitted, rows = fitted_case("dcc"), blank(LATER, slice(0, 30), 1)
    assert fitted.update(rows[:9]).forecast().assets == ROWS.assets
    gone = fitted.update(rows[:10]).forecast()
    assert (gone.assets, gone.excluded) == (("S000", "S002", "S003"), (Exclusion("S001", "inactive"),))
    with pytest.raises(InputError, match="'S001' is excluded as inactive"):
        gone.select(["S001"])
    assert fitted.update(rows[:31]).forecast().assets == ROWS.assets


def test_a_fit_leaves_out_inactive_assets_and_those_with_under_twenty_rows():
    rows = blank(blank(blank(WINDOW, slice(-10, None), 0), slice(-19), 1), slice(-20), 2)
    fitted = fit(rows, "dcc")
    assert fitted.excluded == (Exclusion("S000", "inactive"), Exclusion("S001", "too_few_rows"))
    assert_array_equal(
        fitted.update(LATER).forecast().covariance,
        fit(rows.select(["S002", "S003"]), "dcc").update(LATER).forecast().covariance,
    )


@pytest.mark.parametrize("case", COMPLETE_ONLY)
def test_a_model_that_needs_complete_rows_names_what_works(case):
    rows = blank(WINDOW, 339, 1)
    with pytest.raises(InputError, match=r"window=300.*S000, S002, S003") as refusal:
        fit_case(rows, case)
    assert refusal.value.code == "ragged_window"
    assert fit_case(rows[-300:], case).rows == 300 and fit_case(rows.select(["S000", "S002", "S003"]), case).converged
