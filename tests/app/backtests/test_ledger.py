"""A backtest's portfolios and tail risk, against a ledger of shares and cash and against the served answers."""

import numpy as np
import pytest

from models_core import Panel, fit, minimum_variance
from tests.support import shared
from tests.support.simulated import market

ROWS = market(400, 3)
PRICES = 50 * np.exp(np.cumsum(np.vstack([np.zeros(3), ROWS.returns / 100]), axis=0))
SIMPLE = PRICES[1:] / PRICES[:-1] - 1


def run(api, panel, model="ewma", **design):
    job = api.post("/v1/backtests", {"panel": panel, "specs": [{"model": model}], **design})
    assert job["state"] == "succeeded", job
    return api.get(job["result"])


def ledger(prices, orders, daily_rate, cost):
    """Return the annual return, volatility, Sharpe ratio and turnover. `orders` has the weights to buy on each day."""
    shares, cash, returns, turnovers = np.zeros(prices.shape[1]), 1000.0, [], []
    for day in range(min(orders), len(prices) - 1):
        worth = shares @ prices[day] + cash
        if day in orders:
            bought = orders[day] * worth / prices[day] - shares
            shares, cash = shares + bought, cash - bought @ prices[day]
            if returns:
                turnovers.append(np.abs(bought) @ prices[day] / worth)
                cash -= cost * np.abs(bought) @ prices[day]
        cash *= 1 + daily_rate
        returns.append((shares @ prices[day + 1] + cash) / worth - 1)
    mean, spread = 252 * np.mean(returns), 252**0.5 * np.std(returns)
    return [mean, spread, (mean - 252 * daily_rate) / spread, np.mean(turnovers)]


@pytest.mark.parametrize(("every", "cost"), [(1, 0.0), (21, 0.0), (7, 0.002)])
@pytest.mark.parametrize(("return_type", "unit"), [("log", 100), ("simple", 1)])
def test_portfolios_equal_a_ledger_of_shares_and_cash(api, every, cost, return_type, unit):
    rows = Panel(assets=ROWS.assets, dates=ROWS.dates, returns=ROWS.returns if return_type == "log" else SIMPLE)
    panel = api.panel(rows, "returns", return_type=return_type)
    result = run(api, panel, "dcc", window=300, refit_every=1000, origin_every=every, cost=cost, confidences=[])
    fitted, excess = fit(rows[:300], "dcc"), SIMPLE[:300].mean(axis=0) - 0.03 / 252
    orders = {"min_variance": {}, "min_variance_long_only": {}, "target_return": {}}
    for day in range(300, 400, every):
        forecast = fitted.update(rows[300:day]).forecast(every, cumulative=True)
        for name, long_only in (("min_variance", False), ("min_variance_long_only", True)):
            orders[name][day] = np.array(list(minimum_variance(forecast, long_only=long_only).weights.values()))
        direction = np.linalg.solve(forecast.covariance, excess)
        orders["target_return"][day] = 0.07 / 252 * direction / (excess @ direction)
    for line in result["portfolios"][:3]:
        found = [line["annual_return"] / unit, line["annual_volatility"] / unit, line["sharpe_ratio"], line["turnover"]]
        assert found == pytest.approx(ledger(PRICES, orders[line["portfolio"]], 0.03 / 252, cost), abs=1e-9)
    assert (result["cost"], result["return_type"]) == (cost, return_type)


def test_the_long_only_portfolio_of_ten_dow_stocks_lost_little(api):
    result = run(api, api.panel(shared.dow10(), "returns"), "dcc", window=1486, refit_every=252, confidences=[])
    assert result["portfolios"][1]["annual_return"] == pytest.approx(-0.43, abs=0.005)


def test_a_portfolio_that_loses_everything_is_named(api):
    result = run(api, api.panel(ROWS, "returns"), window=300, origin_every=50, target_return=10, risk_free_rate=-1e-3)
    assert (
        "target_return under ewma" in next(w for w in result["warnings"] if w["code"] == "portfolio_ruined")["detail"]
    )


def test_tail_risk_is_judged_on_the_money_that_was_lost(api):
    result = run(api, api.panel(ROWS, "returns"), window=300, refit_every=1000, origin_every=5, confidences=[0.7])
    model = api.model(early := api.panel(ROWS[:300], "returns"), "ewma")
    api.post(
        f"/v1/panels/{early}/rows",
        {"assets": ROWS.assets, "dates": ROWS.dates[300:].astype(str).tolist(), "returns": ROWS.returns[300:].tolist()},
    )
    books = {"equally_weighted": np.full(3, 1 / 3), "long_short": np.array([0.5, -1, 0.5])}
    assert len(result["tests"]["tail_risk"]) == 8
    for test in result["tests"]["tail_risk"]:
        horizon, amounts, ratios = test["horizon"], books[test["book"]], []
        days = range(300, 401 - horizon, max(horizon, 5))
        for day in days:
            body = {"positions": dict(zip(ROWS.assets, amounts, strict=True)), "as_of": str(ROWS.dates[day - 1])}
            body |= {"method": test["method"], "horizon": horizon, "cumulative": True, "confidence": 0.7}
            body |= {"paths": 4000, "seed": day} if (test["method"], horizon) == ("simulation", 10) else {}
            served = api.post(f"{model}/risk", body)["money"]
            if (loss := amounts @ (1 - PRICES[day + horizon] / PRICES[day])) > served["value_at_risk"]:
                ratios.append(loss / served["expected_shortfall"])
        assert (test["periods"], test["breaches"]) == (len(days), len(ratios))
        assert test["shortfall_ratio"] == (pytest.approx(np.mean(ratios), rel=0.01) if ratios else None)
    assert result["tests"]["value_at_risk"][0]["breaches"] == result["tests"]["tail_risk"][0]["breaches"] > 0


def test_a_window_too_short_to_simulate_keeps_its_other_scores(api):
    result = run(api, api.panel(ROWS[:40], "returns"), window=8)
    assert {test["method"] for test in result["tests"]["tail_risk"]} == {"parametric"}
    assert "not_simulated" in [warning["code"] for warning in result["warnings"]] and result["forecasts"] == 32
