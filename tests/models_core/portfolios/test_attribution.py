"""Attribution and the split of a change, against their formulas written out, and in a market with known factors."""

from dataclasses import replace
from itertools import permutations

import numpy as np
import pytest
from numpy.testing import assert_allclose

from models_core import InputError, Panel, fit, risk
from models_core.catalog import CATALOG
from models_core.data import Attributes, ReturnScale
from models_core.numerics.covariance import FactorForm
from tests.support import sectors, simulated, world
from tests.support.cases import fit_case

MARKET = sectors.market()
AMOUNTS = 1e6 * np.random.default_rng(1).normal(0.5, 1, 30)
HELD = dict(zip(MARKET.assets, AMOUNTS, strict=True))
BENCHMARK = dict.fromkeys(MARKET.assets[10:], 0.05)
FACTORS = {"tags": ["sector"], "exposures": ["value"]}
EARLIER = "2024-11-01"


@pytest.fixture(scope="module")
def fitted():
    return fit(MARKET.panel(), "ewma")


def total_of(attribution):
    return sum(one.contribution for one in attribution.factors.values()) + attribution.specific


def assert_sums(found):
    change, close = found.change, lambda total: pytest.approx(total, rel=1e-11)
    assert total_of(found.attribution) == close(found.volatility)
    assert total_of(found.active_attribution) == close(found.tracking_error)
    assert sum(found.tracking_error_contributions.values()) == close(found.tracking_error)
    assert change.earlier_volatility + change.holdings + change.volatilities + change.correlations == close(
        found.volatility
    )
    for groups in found.groups.values():
        for name in ("volatility", "value_at_risk", "expected_shortfall", "tracking_error"):
            assert sum(getattr(one, name) for one in groups.values()) == close(getattr(found, name))


@pytest.mark.parametrize("model", CATALOG)
def test_every_explanation_sums_to_its_total_under_every_model_in_another_currency(model):
    described = Attributes(
        kind={"S003": "fx"},
        pair={"S003": "EURUSD"},
        currency={"S000": "EUR", "S001": "USD", "S002": "USD"},
        tags={"S000": {"sector": "A"}, "S001": {"sector": "A"}, "S002": {"sector": "B"}},
    )
    rows = simulated.market(300)
    fitted = fit_case(rows, model).with_scale(ReturnScale("percent", attributes=described))
    fitted = replace(fitted, spec=fitted.spec | {"target": fitted.target})
    lines = [{"asset": "S000", "amount": 1e6}, {"asset": "S002", "amount": -3e5}, {"cash": "USD", "amount": 2e5}]
    then = {"as_of": rows.dates[-30], "positions": {"S000": 4e5, "S001": 4e5}}
    common = {
        "holdings": lines,
        "currency": "EUR",
        "benchmark": {"S001": 1},
        "by": ["sector", "currency"],
        "compare_to": then,
    }
    assert_sums(risk(fitted, **common, factors={"tags": ["sector"]}, horizon=5, paths=1000))
    assert_sums(risk(fitted, **common, factors={"assets": ["S001", "S003"]}, method="parametric"))
    assert_sums(risk(fitted, **common, factors={}, period=rows.dates[[0, -1]]))


def test_in_factor_form_they_sum_and_make_no_matrix(monkeypatch):
    wide = sectors.market(300, 600, 11)
    fitted = fit(wide.panel(), "factor", inference=False)
    small = FactorForm.matrix
    monkeypatch.setattr(FactorForm, "matrix", lambda form: small(form) if len(form.loadings) < 100 else 1 / 0)
    held, benchmark = dict.fromkeys(wide.assets[:400], 1e4), dict.fromkeys(wide.assets, 1 / 600)
    for method in ({"method": "parametric"}, {"paths": 1000}, {"period": ["2024-01-02", "2024-12-02"]}):
        assert_sums(
            risk(
                fitted,
                held,
                factors=FACTORS,
                benchmark=benchmark,
                by=["sector"],
                compare_to={"as_of": EARLIER},
                **method,
            )
        )


def test_tags_and_exposures_against_a_regression_with_multipliers(fitted):
    found = risk(
        fitted,
        HELD,
        factors={"tags": ["Sector", "size"], "exposures": ["VALUE"]},
        method="parametric",
        benchmark=BENCHMARK,
    )
    covariance, sizes = fitted.forecast().covariance, np.eye(3)[np.arange(30) // 10][:, ::-1]
    loadings = np.hstack([MARKET.loadings.iloc[:, :4], sizes, MARKET.loadings[["value"]]])
    sums = np.array([[0, 1, 1, 1, 0, 0, 0, 0], [0, 0, 0, 0, 1, 1, 1, 0]])
    weighted = loadings.T / covariance.diagonal()
    system = np.block([[weighted @ loadings, sums.T], [sums, np.zeros((2, 2))]])
    portfolios = np.linalg.solve(system, np.vstack([weighted, np.zeros((2, 30))]))[:8]
    active = AMOUNTS - AMOUNTS.sum() * np.array([BENCHMARK.get(asset, 0) for asset in MARKET.assets])
    for attribution, amounts in ((found.attribution, AMOUNTS), (found.active_attribution, active)):
        assert list(attribution.factors) == [
            "market",
            "Sector:G0",
            "Sector:G1",
            "Sector:G2",
            "size:L",
            "size:M",
            "size:S",
            "VALUE",
        ]
        exposures, pull = amounts @ loadings, covariance @ amounts / np.sqrt(amounts @ covariance @ amounts)
        expected = exposures, np.sqrt(np.diag(portfolios @ covariance @ portfolios.T)), exposures * (portfolios @ pull)
        assert_allclose(
            [list(vars(one).values()) for one in attribution.factors.values()],
            np.transpose(expected),
            rtol=1e-8,
            atol=1e-6,
        )
        assert attribution.specific == pytest.approx((amounts - exposures @ portfolios) @ pull)
    assert_allclose(list(found.tracking_error_contributions.values()), active * pull)


def test_assets_as_factors_leave_what_the_best_hedge_does(fitted):
    found = risk(fitted, HELD, factors={"assets": ["s0003", "S0007"]}, method="parametric")
    covariance, index = fitted.forecast().covariance, [3, 7]
    betas, hedged = np.linalg.solve(covariance[np.ix_(index, index)], covariance[index] @ AMOUNTS), AMOUNTS.copy()
    hedged[index] -= betas
    assert {name: one.exposure for name, one in found.attribution.factors.items()} == pytest.approx(
        {"S0003": betas[0], "S0007": betas[1]}
    )
    assert found.attribution.specific == pytest.approx(hedged @ covariance @ hedged / found.volatility)


def test_a_historical_attribution_is_of_the_period_s_own_returns(fitted):
    found = risk(fitted, HELD, factors={"assets": ["S0003"]}, period=["2023-01-02", "2023-12-29"])
    returns = MARKET.prices["2023-01-02":"2023-12-29"].pct_change()[1:]
    factor = found.attribution.factors["S0003"]
    assert (factor.exposure, factor.volatility) == pytest.approx(
        (np.polyfit(returns.S0003, returns @ AMOUNTS, 1)[0], returns.S0003.std(ddof=0))
    )


@pytest.mark.parametrize("model", ["auto", "factor"])
def test_known_factors_are_recovered(model):
    """One day's forecast follows that month's chance moves, so the shares are those of a year's days."""
    assert np.abs(sectors.errors_of_shares(sectors.market(1000, 200, 4), model).mean(axis=0)).max() < 0.05


def test_sector_tags_do_not_shrink_a_style_that_cuts_across_them():
    known = sectors.market(1000, 300, 10)
    held = known.loadings["value"].to_dict()
    tagged, plain = (
        risk(fit(one.panel(), "factor", inference=False), held, method="parametric")
        for one in (known, replace(known, attributes=None))
    )
    assert tagged.volatility == pytest.approx(plain.volatility, rel=0.04)


def test_rates_and_cash_are_factors_of_their_own_and_no_part_of_the_market():
    fitted = fit(
        Panel.from_frame(
            prices=world.prices(),
            attributes=world.attributes(US1={"exposures": {"beta": 1}}, US2={"exposures": {"beta": 2}}),
        ),
        "ewma",
    )
    lines = [
        {"asset": "DE1", "amount": 1e6},
        {"asset": "BUND", "dv01": 900, "currency": "USD"},
        {"cash": "JPY", "amount": 5e5},
    ]
    found = risk(fitted, holdings=lines, currency="USD", factors={"tags": ["currency"], "exposures": ["beta"]})
    factors, warnings = found.attribution.factors, {one.code: one for one in found.warnings}
    assert [factors[name].exposure for name in ("market", "currency:EUR", "BUND", "cash:JPY")] == [1e6, 1e6, -9e6, 5e5]
    assert factors["BUND"].contribution == pytest.approx(found.contributions["BUND"], rel=0.02)
    assert "currency:JPY (1)" in warnings["small_groups"].detail and "DE1" in warnings["attribute_missing"].assets


@pytest.mark.parametrize(
    ("factors", "words"),
    [
        ({"tags": ["sectr"]}, "Did you mean 'sector'"),
        ({"exposures": ["valu"]}, "Did you mean 'value'"),
        ({"tags": ["sector", "industry"]}, "cannot be told apart"),
        ({"exposures": ["flat"]}, "does not differ"),
        ({"exposures": ["market"]}, "Two factors"),
        ({"assets": ["S0000"], "tags": ["sector"]}, "either"),
        ({"assets": ["NONE"]}, "no asset 'NONE'"),
    ],
)
def test_factors_that_mean_nothing_are_refused(factors, words):
    described = [
        one
        | {
            "tags": one["tags"] | {"industry": str(number % 6)},
            "exposures": one["exposures"] | {"flat": 1, "market": number},
        }
        for number, one in enumerate(MARKET.attributes)
    ]
    with pytest.raises(InputError, match=words):
        risk(fit(replace(MARKET, attributes=described).panel(), "ewma"), HELD, factors=factors)


def test_a_change_is_the_mean_over_six_orders(fitted):
    before = AMOUNTS[::-1] * (np.arange(30) > 4)
    then = {"as_of": "2024-11-03", "positions": dict(zip(MARKET.assets[5:], before[5:], strict=True))}
    found = risk(fitted, HELD, compare_to=then, method="parametric", horizon=5)
    earlier = fitted.rewind().update(MARKET.panel(slice(EARLIER)))
    forecasts = [one.forecast(5, cumulative=True) for one in (earlier, fitted)]

    def volatility(changed):
        risks = (before, AMOUNTS)[0 in changed] * forecasts[1 in changed].volatility
        return np.sqrt(risks @ forecasts[2 in changed].correlation @ risks)

    orders = list(permutations(range(3)))
    parts = [
        np.mean([volatility(one[: one.index(cause) + 1]) - volatility(one[: one.index(cause)]) for one in orders])
        for cause in range(3)
    ]
    assert [found.change.holdings, found.change.volatilities, found.change.correlations] == pytest.approx(parts)
    own = risk(earlier, then["positions"], method="parametric", horizon=5)
    assert (found.change.as_of, found.change.earlier_value_at_risk) == (EARLIER, pytest.approx(own.value_at_risk))
    assert {one.code for one in found.warnings} >= {"as_of_moved", "in_sample"}


def test_what_did_not_change_has_no_part_in_a_simulated_change(fitted):
    assert risk(fitted, HELD, compare_to={"as_of": EARLIER}).change.holdings == 0
    trade = risk(fitted, HELD, compare_to={"as_of": fitted.as_of, "positions": {"S0000": 1e6}}).change
    assert (trade.holdings, trade.volatilities, trade.correlations) == (pytest.approx(trade.total), 0, 0)


def test_an_asset_that_has_left_counts_under_the_holdings():
    prices = MARKET.prices.copy()
    prices.iloc[-20:, 0] = np.nan
    panel = replace(MARKET, prices=prices).panel()
    fitted, kept = fit(panel[:-30], "ewma").update(panel[-30:]), dict(list(HELD.items())[1:])
    options = {"method": "parametric", "window": panel}
    sold = risk(fitted, kept, compare_to={"as_of": EARLIER, "positions": HELD}, **options).change
    never = risk(fitted, kept, compare_to={"as_of": EARLIER}, **options).change
    assert (sold.volatilities, sold.correlations) == pytest.approx((never.volatilities, never.correlations))
    assert sold.holdings == pytest.approx(never.earlier_volatility - sold.earlier_volatility) and sold.holdings
    with pytest.raises(InputError, match=r"On 2024-12-19, the date of 'compare_to': .*S0000 \(inactive\)"):
        risk(fitted, kept, compare_to={"as_of": "2024-12-19", "positions": HELD}, **options)
    for as_of, words in (("2024-12-19", "window=panel"), ("2025-01-06", "Give a date from"), ("1/2/2024", "like")):
        with pytest.raises(InputError, match=words):
            risk(fitted, kept, compare_to={"as_of": as_of})


def test_each_explanation_is_a_frame(fitted):
    found = risk(fitted, HELD, factors=FACTORS, benchmark=BENCHMARK, by=["sector"], compare_to={"as_of": EARLIER})
    assert found.to_pandas("attribution").contribution.sum() == pytest.approx(found.volatility)
    for column in (
        found.to_pandas("active_attribution").contribution,
        found.to_pandas("groups").tracking_error,
        found.to_pandas().tracking_error,
    ):
        assert column.sum() == pytest.approx(found.tracking_error)
    assert found.to_pandas("change").total.tolist() == [found.change.total]
    for table, words in (("change", "needs 'compare_to'"), ("group", "Did you mean 'groups'")):
        with pytest.raises(InputError, match=words):
            risk(fitted, HELD).to_pandas(table)


def test_a_book_without_investments_or_without_risk_is_explained_too():
    rates = Panel.from_frame(prices=world.prices()[["BUND", "NOTE"]], attributes=world.attributes()[-2:])
    fitted, explained = fit(rates, "ewma"), {"factors": {}, "compare_to": {"as_of": EARLIER}}
    found = risk(fitted, holdings=[{"asset": "NOTE", "dv01": 100}], **explained)
    assert (found.attribution.factors["NOTE"].contribution, found.attribution.specific) == (
        pytest.approx(found.volatility),
        0,
    )
    for method in ({}, {"method": "parametric"}, {"period": ["2024-01-02", EARLIER]}):
        idle = risk(fitted, holdings=[{"cash": "USD", "amount": 100}], **explained, **method)
        assert (total_of(idle.attribution), idle.change.total, idle.change.volatilities) == (0, 0, 0)
