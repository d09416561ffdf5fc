"""`portfolio`, `risk`, `backtest` and `realized_measures`, against direct calculations."""

import inspect
from dataclasses import replace

import numpy as np
import pandas as pd
import polars as pl
import pytest
from scipy.stats import norm

from models_core import FittedModel, InputError, Panel, backtest, fit, portfolio, realized_measures, risk
from models_core.library import BacktestOptions
from models_core.portfolios.options import HorizonOptions, PortfolioOptions, RiskOptions
from tests.support.simulated import market

ROWS = market(400, 4)
FRAME = pd.DataFrame(ROWS.returns, index=pd.DatetimeIndex(ROWS.dates), columns=ROWS.assets)
HELD = pd.Series({"S002": 2e6, "S000": -1e6})


@pytest.fixture(scope="module")
def fitted():
    return fit(FRAME, "dcc")


def codes(found):
    return {notice.code for notice in found.warnings}


def test_a_fit_a_forecast_and_a_matrix_give_risk_in_money(fitted):
    forecast = fitted.forecast(5, cumulative=True)
    matrix = forecast.to_pandas()
    expected = np.sqrt(HELD @ matrix.loc[HELD.index, HELD.index] @ HELD) / 100
    for source, view in ((fitted, {"horizon": 5}), (forecast, {}), (matrix, {})):
        found = risk(source, HELD, confidence=0.95, method="parametric", **view)
        assert found.volatility == found.money["volatility"] == pytest.approx(expected)
        assert found.value_at_risk == pytest.approx(norm.ppf(0.95) * expected, rel=0.06)
        assert found.units == "decimal" and "units_inferred" in codes(found)
    assert found.to_pandas()["value_at_risk"].sum() == pytest.approx(found.value_at_risk)
    assert risk(forecast, HELD) == risk(fitted, HELD, horizon=5) and risk(forecast, HELD).method == "simulation"
    assert "units_inferred" not in codes(risk(fit(Panel.from_frame(FRAME, units="percent"), "ewma"), HELD))


def test_a_hedge_is_the_regression_and_limits_hold(fitted):
    matrix = fitted.forecast().to_pandas()
    hedged = portfolio(fitted, "hedge", positions={"S000": 1}, instruments=["S001"])
    assert hedged.hedge_ratios["S001"] == pytest.approx(matrix.at["S000", "S001"] / matrix.at["S001", "S001"])
    equal = pd.Series(0.25, ROWS.assets)
    table = portfolio(matrix, bounds={"S003": (0.3, 0.31)}, current=equal, max_turnover=0.2).to_pandas()
    assert 0.3 - 1e-9 <= table.at["S003", "weight"] <= 0.31 + 1e-9 and table["trade"].abs().sum() <= 0.2 + 1e-9
    assert portfolio(fitted, annualize=True).volatility == pytest.approx(
        portfolio(fitted).volatility * 261**0.5, rel=0.02
    )


def test_a_stored_fit_simulates_once_it_is_given_its_rows(fitted):
    stored, options = FittedModel.from_bytes(fitted.to_bytes()), {"method": "simulation", "horizon": 3, "paths": 500}
    with pytest.raises(InputError, match="window=panel"):
        risk(stored, HELD, **options)
    with pytest.raises(InputError, match="400 rows of the fit"):
        risk(stored, HELD, window=FRAME[1:], **options)
    assert risk(stored, HELD, window=FRAME, **options).money == pytest.approx(risk(fitted, HELD, **options).money)
    again = FittedModel.from_bytes(stored.to_bytes())
    assert risk(again, HELD, horizon=3) == risk(fitted, HELD, horizon=3, method="parametric")


def test_a_value_that_an_update_puts_in_doubt_leaves_the_tail():
    damaged = FRAME.copy()
    damaged.iloc[-2:, 0] = 30, -30
    seen, clean = (fit(frame[:-1], "ewma") for frame in (damaged, FRAME))
    for method, stored in (("simulation", False), ("parametric", False), ("parametric", True)):
        risk(seen, {"S000": -1}, method=method)
        model = (FittedModel.from_bytes(seen.to_bytes()) if stored else seen).update(damaged[-1:])
        found, right = (risk(one, {"S000": -1}, method=method) for one in (model, clean.update(FRAME[-1:])))
        assert found.expected_shortfall / found.volatility == pytest.approx(
            right.expected_shortfall / right.volatility, rel=0.04
        )


def test_a_fit_that_did_not_converge_gives_no_number(fitted):
    for call in (FittedModel.forecast, portfolio, lambda failed: risk(failed, HELD)):
        with pytest.raises(InputError, match="did not converge"):
            call(replace(fitted, converged=False))


def test_a_doubt_about_the_data_travels_with_the_numbers_that_it_bears_on():
    prices = 50 * np.exp(FRAME.cumsum() / 100)
    prices.iloc[-3:, 0] /= 4
    doubtful = fit(Panel.from_frame(prices=prices), "ewma")
    assert "suspect_data" in codes(portfolio(doubtful.forecast()))
    assert "suspect_data" not in codes(risk(doubtful, {"S002": 1e6}))
    for refused in ({"strict": True}, {"current": {"S000": 1.0}}):
        with pytest.raises(InputError, match="S000"):
            portfolio(doubtful, **refused)
    assert fit(np.log(prices).diff().to_numpy()[1:], "ewma").forecast().excluded[0].reason == "suspect_data"


@pytest.mark.parametrize(
    ("call", "words"),
    [
        (lambda fitted: portfolio(fitted, groups=[{"assets": ["S000"], "most": 1}]), "most"),
        (lambda fitted: portfolio(fitted, budgets={"S000": 1}), "risk_parity"),
        (lambda fitted: portfolio(fitted.forecast(), horizon=5), "give the fit itself"),
        (lambda fitted: risk(fitted, {"S00": 1}), "no asset 'S00'"),
        (lambda fitted: risk(fitted, HELD, confidence=99), "confidence"),
        (lambda fitted: risk(fitted, HELD.mask(HELD < 0)), "positions.S000"),
        (lambda fitted: risk(fitted.forecast().to_pandas(), HELD, method="simulation"), "needs a fit"),
        (lambda _: portfolio(ROWS), "not a panel"),
        (lambda _: backtest(FRAME, ["ewma"], window=400), "leave none"),
        (lambda _: backtest(FRAME, ["ewma", "ewma"], window=300), "label"),
        (lambda _: backtest(FRAME, ["ewma"], window=300, proxy="daily_returns"), "weekly or monthly"),
        (lambda _: realized_measures(np.exp(FRAME)), "from_frame"),
        (lambda _: realized_measures(FRAME.to_numpy()), "frame of prices"),
    ],
)
def test_a_wrong_call_says_what_is_wrong(fitted, call, words):
    with pytest.raises(InputError, match=words):
        call(fitted)


def test_a_backtests_loss_is_that_of_the_forecast_that_a_fit_gives(capsys):
    found = backtest(FRAME, ["sample", {"model": "ewma", "label": "quick"}], window=370, refit_every=50)
    assert capsys.readouterr().err == ""
    losses = found.to_pandas("loss_series").set_index(["model", "as_of"])
    matrix, row = fit(FRAME[:370], "ewma").update(FRAME[370:380]).forecast().covariance, ROWS.returns[380]
    direct = ((matrix - np.outer(row, row)) ** 2).mean()
    assert losses.at[("quick", str(ROWS.dates[379])), "mse"] == pytest.approx(direct, rel=0.05)
    mean = found.to_pandas().set_index(["loss", "model"]).at[("mse", "quick"), "mean"]
    assert mean == pytest.approx(losses.loc["quick", "mse"].mean()) and f"{mean:.6g}" in found.summary()
    backtest(FRAME, "ewma", window=390, progress=True)
    assert "100%" in capsys.readouterr().err


def five_minute_prices(days=5):
    opens = np.busday_offset("2024-03-06", np.arange(days)) + np.timedelta64(570, "m")
    times = (opens[:, None] + np.timedelta64(5, "m") * np.arange(79)).ravel()
    moves = np.random.default_rng(0).normal(0, 1e-3, (days, 79, 2))
    prices = pd.DataFrame(100 * np.exp(moves.reshape(-1, 2).cumsum(axis=0)), pd.DatetimeIndex(times), ["A", "B"])
    return prices, moves


@pytest.mark.parametrize("layout", ["wide", "long", "polars", "in UTC", "in UTC, with the zone"])
def test_realized_covariance_is_the_sum_of_the_days_outer_products(layout):
    prices, moves = five_minute_prices()
    long, in_utc = prices.stack().reset_index()[::-1], prices.tz_localize("America/New_York").tz_convert("UTC")
    given = {
        "wide": prices,
        "long": long,
        "polars": pl.DataFrame(
            {"t": long["level_0"].to_numpy("datetime64[us]"), "s": list(long["level_1"]), "p": long[0].to_numpy()}
        ),
    }.get(layout, in_utc)
    zone = {"timezone": "America/New_York", "hours": "09:30-16:00"} if "zone" in layout else {}
    panel = realized_measures(given, units="percent", **zone).select(["A", "B"])
    inside = 100 * moves[1:, 1:]
    np.testing.assert_allclose(panel.realized_covariance, inside.transpose(0, 2, 1) @ inside, rtol=1e-8)
    np.testing.assert_allclose(panel.returns, 100 * moves[1:].sum(axis=1), rtol=1e-8)
    assert ("timezone_assumed" in codes(panel)) == (layout == "in UTC")


@pytest.mark.parametrize(
    ("function", "options", "own"),
    [
        (portfolio, (PortfolioOptions, HorizonOptions), {"source", "assets"}),
        (risk, (RiskOptions, HorizonOptions), {"source", "assets", "window", "units"}),
        (backtest, (BacktestOptions,), {"panel", "progress"}),
    ],
)
def test_a_function_names_every_field_of_its_route_with_the_same_default(function, options, own):
    fields = {name: field for kind in options for name, field in kind.model_fields.items()}
    parameters = inspect.signature(function).parameters
    assert set(parameters) == set(fields) | own
    for name, field in fields.items():
        if (default := parameters[name].default) not in (None, inspect.Parameter.empty):
            assert np.array_equal(default, field.get_default(call_default_factory=True)), name
