"""The library and the service give the same numbers for one ragged file."""

from dataclasses import asdict

import numpy as np
import pandas as pd
import pytest

from models_core import Panel, backtest, fit, portfolio, realized_measures, risk
from tests.support.simulated import market

POSITIONS = {"S000": 1e6, "S002": -4e5, "S003": 2e5}


def ragged_prices():
    """A late listing, a halt, a blank cell, a missed day, a frozen price and an asset that leaves."""
    rows = market(420, 6)
    prices = pd.DataFrame(50 * np.exp(rows.returns.cumsum(axis=0) / 100), pd.DatetimeIndex(rows.dates), rows.assets)
    prices.iloc[:130, 1] = prices.iloc[200:230, 2] = prices.iloc[333, 0] = prices.iloc[390:, 5] = np.nan
    prices.iloc[250:262, 4] = prices.iloc[249, 4]
    return prices.drop(prices.index[[100, 101, 102]]).rename_axis("date")


def same(library, service, place=""):
    if isinstance(service, dict):
        for name in service:
            same(library[name], service[name], f"{place}/{name}")
    elif isinstance(service, list):
        assert len(library) == len(service), place
        for index, pair in enumerate(zip(library, service, strict=True)):
            same(*pair, f"{place}/{index}")
    else:
        assert library == (pytest.approx(service, rel=1e-6, abs=1e-9) if isinstance(service, float) else service), place


def figures(result, answer):
    found = {name: value for name, value in asdict(result).items() if name != "warnings" and value is not None}
    same(found, {name: answer[name] for name in found})


@pytest.mark.parametrize(("table", "model"), [("prices", "auto"), ("returns", "dcc")])
def test_forecast_weights_risk_and_backtest_losses_agree(api, tmp_path, table, model):
    file, prices = tmp_path / "ragged.csv", ragged_prices()
    (prices if table == "prices" else 100 * np.log(prices).diff()[1:])[::-1].to_csv(file)
    name = api.upload([(table, file)], missing="keep")["name"]
    panel = Panel.from_frame(**{table: pd.read_csv(file, index_col=0, parse_dates=True, float_precision="round_trip")})
    path, fitted, view = api.model(name, model), fit(panel, model), {"horizon": 5, "cumulative": True}

    forecast, served = fitted.forecast(5, cumulative=True), api.get(f"{path}/forecast", **view)
    assert list(forecast.assets) == served["assets"] and [one.asset for one in forecast.excluded] == ["S005"]
    same(forecast.covariance, served["covariance"])
    for options in ({"long_only": True, "max_weight": 0.3}, {"objective": "risk_parity", "annualize": True}):
        figures(portfolio(fitted, **options, **view), api.post(f"{path}/portfolio", options | view))
    for options in (view, {"method": "simulation", "horizon": 5, "paths": 2000, "seed": 3}):
        figures(risk(fitted, POSITIONS, **options), api.post(f"{path}/risk", {"positions": POSITIONS} | options))

    design = {"specs": [{"model": "ewma"}, {"model": "dcc"}], "window": 300, "refit_every": 60, "horizons": [1, 5]}
    found, result = backtest(panel, **design), api.post("/v1/backtests", {"panel": name} | design)["result"]
    report = api.get(result)
    for part in ("forecasts", "losses", "portfolios"):
        same(getattr(found, part), report[part], part)
    same(found.loss_series("return_loss"), api.get(f"{result}/losses", loss="return_loss"))


def test_realized_measures_agree(api, tmp_path):
    generator, file = np.random.default_rng(0), tmp_path / "trades.csv"
    opens = np.busday_offset("2024-03-06", np.arange(4)) + np.timedelta64(570, "m")
    times = np.sort(opens[:, None] + generator.integers(23_400, size=(4, 900)).astype("timedelta64[s]"), axis=None)
    prices = (100 * np.exp(generator.normal(0, 3e-4, len(times)).cumsum())).round(4)
    trades = pd.DataFrame({"time": times, "symbol": generator.choice(["A", "B"], len(times)), "price": prices})
    trades.to_csv(file, index=False)
    stored = api.upload([("intraday", file)], estimator="subsampled")
    table = api.get(f"/v1/panels/{stored['name']}/tables/realized_covariance")
    found = realized_measures(trades, estimator="subsampled").select(table["assets"])
    np.testing.assert_allclose(found.realized_covariance, table["values"][-len(found) :], rtol=1e-10)
