"""A base currency, held against the matrix A written out by hand and against prices that were converted by hand."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

from models_core import FittedModel, InputError, Panel, backtest, fit, minimum_variance, portfolio, risk, stress
from models_core.catalog import CATALOG
from models_core.data import NO_ATTRIBUTES, AssetAttributes, ReturnScale
from models_core.library.portfolios import ViewOptions, view_of
from models_core.portfolios import Window
from tests.support import world
from tests.support.simulated import market, wide_market

PRICES = world.prices()
PANEL = Panel.from_frame(prices=PRICES, attributes=world.attributes())
BOOK = [{"asset": name, "amount": 1e6} for name in world.STOCKS]


def fitted(table=PRICES, model="sample", **changes):
    described = [one for one in world.attributes(**changes) if one["asset"] in table]
    return fit(Panel.from_frame(prices=table, attributes=described), model)


def described(model, changes):
    attributes = NO_ATTRIBUTES.changed([AssetAttributes(**one) for one in changes], model.assets, [])
    return model.with_scale(ReturnScale("percent", attributes=attributes))


@pytest.mark.parametrize("model", CATALOG)
def test_every_model_s_covariance_in_another_currency_is_a_h_a(model):
    changes = [{"asset": "S000", "currency": "USD"}, {"asset": "S001", "currency": "JPY"}]
    found = described(fit(market(300, 3), model, inference=False), [*changes, {"asset": "S002", "pair": "USDJPY"}])
    for base, matrix in (("USD", [[1, 0, 0], [0, 1, -1], [0, 0, 1]]), ("JPY", [[1, 0, 1], [0, 1, 0], [0, 0, 1]])):
        local, converted = (found.forecast(5, cumulative=True, currency=one) for one in (None, base))
        assert_allclose(converted.covariance, matrix @ local.covariance @ np.transpose(matrix), rtol=1e-10)
        assert (converted.currency, converted.factor_form is None) == (base, local.factor_form is None)


def test_a_wide_factor_form_gains_a_factor_for_each_currency_and_its_weights_are_the_matrix_s():
    model = fit(wide_market(150, 520), "factor", inference=False)
    *stocks, euro, yen = model.assets
    changes = [{"asset": name, "currency": ("USD", "EUR", "JPY")[place % 3]} for place, name in enumerate(stocks)]
    model = described(model, [*changes, {"asset": euro, "pair": "EURUSD"}, {"asset": yen, "pair": "EURJPY"}])
    local, converted, matrix = model.forecast(), model.forecast(currency="USD"), np.eye(520)
    matrix[1:518:3, -2] = matrix[2:518:3, -2] = 1
    matrix[2:518:3, -1] = -1
    expected = matrix @ local.covariance @ matrix.T
    assert converted.factor_form.loadings.shape[1] == local.factor_form.loadings.shape[1] + 2
    assert_allclose(converted.covariance, expected, rtol=0, atol=1e-10 * expected.diagonal().min())
    direction = np.linalg.solve(expected[:518, :518], np.ones(518))
    assert_allclose(list(minimum_variance(converted).weights.values()), direction / direction.sum(), atol=1e-9)


def test_the_sample_covariance_and_its_means_equal_those_of_prices_that_were_converted_by_hand():
    by_hand = fitted(world.in_dollars(PRICES), **{name: {"currency": "USD"} for name in world.STOCKS})
    assert_allclose(fitted().forecast(currency="USD").covariance, by_hand.forecast().covariance, rtol=1e-10)
    options = {"holdings": BOOK, "currency": "USD", "method": "parametric", "include_mean": True, "horizon": 10}
    assert risk(fitted(), **options).money == pytest.approx(risk(by_hand, **options).money, rel=2e-3)


HELD = [
    {"asset": "UK1", "quantity": 1000, "price": 900},
    {"asset": "DE1", "amount": 5000, "currency": "EUR"},
    {"asset": "JP1", "quantity": -200, "price": 5000},
    {"cash": "JPY", "amount": 1e6, "currency": "JPY"},
    {"asset": "BUND", "dv01": 10},
]
RESPELLED = {
    "the other way round": (PRICES.assign(EURUSD=1 / PRICES.EURUSD), {"EURUSD": {"pair": "USD/EUR"}}, HELD),
    "a cross": (PRICES.assign(USDJPY=PRICES.USDJPY * PRICES.GBPUSD), {"USDJPY": {"pair": "GBPJPY"}}, HELD),
    "pounds": (PRICES.assign(UK1=PRICES.UK1 / 100), {"UK1": {"currency": "GBP"}}, [HELD[0] | {"price": 9}, *HELD[1:]]),
    "pence for pounds": (PRICES, {"UK1": {"currency": "GBP"}}, [HELD[0] | {"currency": "GBp"}, *HELD[1:]]),
}


@pytest.mark.parametrize("case", RESPELLED)
@pytest.mark.parametrize("base", ["USD", "JPY"])
def test_another_quote_of_the_same_market_gives_the_same_money(case, base):
    table, changes, held = RESPELLED[case]
    one, other = (
        risk(model, holdings=lines, currency=base, method="parametric")
        for model, lines in ((fitted(), HELD), (fitted(table, **changes), held))
    )
    assert (other.gross, other.net, other.volatility) == pytest.approx((one.gross, one.net, one.volatility), rel=1e-10)
    assert other.money == pytest.approx(
        one.money, rel=1e-3 if case == "a cross" else 1e-6
    )  # Its tail is fitted to other series.


def test_money_is_converted_at_the_spot_rate_of_the_forecast_s_date():
    def net(model):
        return risk(model, holdings=HELD, currency="USD", method="parametric").net

    def by_hand(row):
        return 9000 * row.GBPUSD + 5000 * row.EURUSD

    early = FittedModel.from_bytes(fit(PANEL[:-30], "ewma").to_bytes())
    assert net(early) == pytest.approx(by_hand(PRICES.iloc[-31]))
    for later in (PANEL[-30:], PANEL[-30:].to_pandas()):
        assert net(early.update(later)) == pytest.approx(by_hand(PRICES.iloc[-1]))


def test_no_money_is_converted_at_a_price_in_doubt():
    table = PRICES.copy()
    table.iloc[-40:, table.columns.get_loc("GBPUSD")] *= 100
    with pytest.raises(InputError, match="no recent price of GBPUSD"):
        risk(fitted(table), holdings=HELD, currency="USD")
    assert risk(fitted(table), {"UK1": 1e6}, currency="USD").net == 1e6


def test_a_path_multiplies_the_growth_of_the_asset_by_that_of_its_currency():
    model, names = fitted(model="ewma"), ["JP1", "USDJPY", "FUT", "DE1", "EURUSD"]
    local, dollars = (
        Window(model).simulate(
            view_of(model, ViewOptions(horizon=10, cumulative=True, currency=base)), assets, 50, 0, False
        )
        for base, assets in ((None, names), ("USD", ["JP1", "FUT", "DE1", "cash:EUR"]))
    )
    yen, per_dollar, future, german, euro = 1 + local.returns.T
    assert_allclose(1 + dollars.returns.T, [yen / per_dollar, future, german * euro, euro], rtol=1e-12)


def test_the_simulation_and_the_formula_agree_in_another_currency():
    simulated, formula = (
        risk(fitted(), holdings=HELD, currency="GBP", method=method) for method in ("simulation", "parametric")
    )
    assert simulated.contributions == pytest.approx(formula.contributions, rel=0.03, abs=0.01 * formula.volatility)


def test_a_hedge_with_the_exchange_rate_leaves_the_conditional_variance():
    model = fitted()
    (own, shared), (_, rate) = model.forecast().select(["DE1", "EURUSD"]).covariance
    found = portfolio(model, "hedge", positions={"DE1": 1e6}, instruments=["EURUSD"], currency="USD")
    assert found.hedge_ratios == pytest.approx({"EURUSD": 1e6 * (1 + shared / rate)})
    assert found.volatility == pytest.approx(1e6 * np.sqrt(own - shared**2 / rate))
    hedged = risk(model, {"DE1": 1e6, "EURUSD": -found.hedge_ratios["EURUSD"]}, currency="USD", method="parametric")
    assert hedged.volatility == pytest.approx(found.volatility)
    cash = portfolio(model, "hedge", holdings=[{"cash": "EUR", "amount": 5}], instruments=["EURUSD"], currency="USD")
    assert (cash.hedge_ratios["EURUSD"], cash.volatility) == pytest.approx((5, 0), abs=1e-6)


@pytest.mark.parametrize("objective", ["min_variance", "risk_parity"])
def test_exchange_rates_and_rates_get_no_weight_and_several_currencies_need_one(objective):
    with pytest.raises(InputError, match="several currencies") as refusal:
        portfolio(fitted(), objective)
    found = portfolio(fitted(), objective, long_only=True, **refusal.value.fix)
    assert list(found.weights) == [*world.STOCKS, "FUT"] and sum(found.weights.values()) == pytest.approx(1)
    assert {one.asset for one in found.excluded} == {*world.PAIRS, "BUND", "NOTE"}
    assert list(portfolio(fitted(), objective, assets=["US1", "EURUSD", "US2"]).weights) == ["US1", "US2"]


def test_a_converted_forecast_gives_what_its_fit_does():
    model = fitted()
    converted = model.forecast(currency="EUR")
    assert minimum_variance(converted).weights == pytest.approx(portfolio(model, currency="EUR").weights)
    assert risk(converted, holdings=HELD).money == risk(model, holdings=HELD, currency="EUR").money
    assert_allclose(converted.in_currency("USD").covariance, model.forecast(currency="USD").covariance)


def test_an_asset_without_a_currency_is_never_taken_to_be_in_the_base():
    model = fitted(DE1={"currency": None})
    for refused in (lambda: model.forecast(currency="USD"), lambda: risk(model, {"DE1": 1, "US1": 1})):
        with pytest.raises(InputError, match="DE1") as refusal:
            refused()
        assert refusal.value.code == "no_currency"
    assert risk(model, {"DE2": 1}, currency="USD").volatility == risk(fitted(), {"DE2": 1}, currency="USD").volatility


def test_simple_returns_are_added_with_a_warning_and_compounded_in_a_simulation():
    returns = PRICES[["DE1", "EURUSD"]].pct_change().dropna()
    model = fit(Panel.from_frame(returns, return_type="simple", attributes=world.attributes()), "sample")
    converted = model.forecast(currency="USD")
    assert converted.volatility[0] == pytest.approx((PRICES.DE1 * PRICES.EURUSD).pct_change().std(), rel=0.01)
    assert "cross_term_omitted" in {one.code for one in converted.warnings}


def test_a_stress_test_shocks_the_investor_s_returns_and_a_rate_s_level():
    held = [{"asset": "DE1", "amount": 100}, {"cash": "EUR", "amount": 50}, {"asset": "NOTE", "dv01": 2}]
    found = stress(fitted(), {"EURUSD": -0.1, "DE1": -0.3, "NOTE": 0.02}, holdings=held, currency="USD")
    assert found.contributions == pytest.approx({"DE1": -30, "cash:EUR": -5, "NOTE": -400})
    assert found.to_pandas()["return"].dropna().to_dict() == found.returns
    assert found.to_pandas().contribution.sum() == pytest.approx(-435)
    matrix = fitted().forecast().select(["BUND", "NOTE"]).covariance
    assert stress(fitted(), {"NOTE": 0.02}).returns["BUND"] == pytest.approx(0.02 * matrix[0, 1] / matrix[1, 1])


def test_a_backtest_s_portfolios_are_those_of_prices_that_were_converted_by_hand():
    options = {"specs": [{"model": "sample"}], "window": 560, "refit_every": 1}
    by_hand = backtest(Panel.from_frame(prices=world.in_dollars(PRICES)[[*world.STOCKS, "FUT"]]), **options)
    found = backtest(PANEL, **options, currency="USD")
    columns = ["annual_return", "annual_volatility", "turnover", "bias"]
    assert_allclose(pd.DataFrame(found.portfolios)[columns], pd.DataFrame(by_hand.portfolios)[columns], rtol=1e-5)
    assert found.tests["value_at_risk"] == by_hand.tests["value_at_risk"]
    without = backtest(PANEL, **options)
    assert without.losses == found.losses and not without.portfolios and without.warnings[-1].code == "no_portfolios"
