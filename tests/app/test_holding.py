"""Annual figures, weights, hedges and stress tests where marks are smoothed, or markets close at other hours."""

import json

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.signal import lfilter

from models_core import FittedModel, Panel, fit, portfolio, risk
from models_core.estimator import ForecastCovariance
from tests.support.book import Book, Prices, codes, real_prices, simulated_prices
from tests.support.desks import frame_of
from tests.support.service import covcast
from tests.support.simulated import wide_market

TRUE = simulated_prices(1200, 4).as_returns(100)
SMOOTHED = TRUE.put("S001", slice(None), lfilter([0.3], [1, -0.7], TRUE.column("S001")))
STRESS = {"shocks": {"S000": -0.1}, "positions": {"S001": 1e6}}
HEDGE = {"objective": "hedge", "positions": {"S001": 1e6}, "instruments": ["S000"]}


@pytest.fixture(scope="module")
def books(services):
    return [Book(services("sqlite"), rows.json("returns"), "auto", units="percent") for rows in (TRUE, SMOOTHED)]


def figures(book, **more):
    """Those of the asset S001."""
    service, model = book.service, book.model
    return np.array(
        [
            book.forecast(annualize=True, **more)["volatility"][1],
            service.get(f"{model}/history", annualize=True, last=3, **more)["volatility"][-1][1],
            service.get(f"{model}/term-structure", annualize=True, **more)["volatility"][0][1],
            service.post(f"{model}/risk", {"positions": {"S001": 1}, "annualize": True, **more})["volatility"],
            service.post(f"{model}/portfolio", HEDGE | more)["hedge_ratios"]["S000"],
            service.post(f"{model}/stress", STRESS | more)["profit"],
        ]
    )


def least_variance(matrix):
    return (solved := np.linalg.solve(matrix, np.ones(len(matrix)))) / solved.sum()


def weights_of(book, **more):
    found = book.service.get(f"{book.model}/weights", **more)["weights"]
    assert book.service.post(f"{book.model}/portfolio", more)["weights"] == pytest.approx(found)
    return np.array(list(found.values()))


def test_smoothed_marks_give_the_figures_of_the_true_returns_also_once_they_are_confirmed(books):
    true, smoothed = books
    found = figures(smoothed)
    assert_allclose(found, figures(true), rtol=0.25)
    assert (np.abs(figures(smoothed, horizon=1)) < 0.55 * np.abs(found)).all()
    assert abs(weights_of(smoothed)[1] - weights_of(true)[1]) < 0.2 < weights_of(smoothed, horizon=1)[1] - 0.6
    assert "horizon=1" in codes(smoothed.forecast(annualize=True))["lead_and_lag"]["detail"]
    week = smoothed.forecast(annualize=True, horizon=5, cumulative=True)["volatility"][1]
    assert week == pytest.approx(found[0], rel=0.1)
    smoothed.post({"kind": "confirm", "code": "smoothed"})
    assert smoothed.open_findings() == [] and (figures(smoothed) == found).all()


def test_other_books_and_a_horizon_of_one_have_the_served_matrix(books):
    true, smoothed = books
    others = ["S000", "S002", "S003"]
    for book, more in ((true, {}), (smoothed, {"horizon": 1}), (smoothed, {"assets": others})):
        matrix = np.array((served := book.forecast(**more))["covariance"])
        assert_allclose(weights_of(book, **more), least_variance(matrix), rtol=1e-10)
        year = book.forecast(annualize=True, **more)
        assert_allclose(year["covariance"], 252 * matrix, rtol=1e-12)
        assert "lead_and_lag" not in codes(served) | codes(year)
    found = smoothed.service.post(f"{smoothed.model}/portfolio", HEDGE | {"positions": {"S002": 1}})
    assert found["hedge_ratios"]["S000"] == pytest.approx(matrix[0, 1] / matrix[0, 0], rel=1e-12)
    assert "lead_and_lag" not in codes(found)


def test_the_library_the_commands_and_one_call_agree(books, tmp_path):
    book, fitted = books[1], fit(Panel.from_frame(frame_of(SMOOTHED), units="percent"))
    stored, weights = FittedModel.from_bytes(fitted.to_bytes()), weights_of(book)
    assert_allclose(list(portfolio(stored).weights.values()), weights, rtol=1e-5)
    assert risk(stored, {"S001": 1}, annualize=True).volatility == pytest.approx(figures(book)[3], rel=1e-5)
    matrix = ForecastCovariance().fit(SMOOTHED.values).covariance_
    assert_allclose(least_variance(matrix), weights, rtol=1e-5)
    once = book.service.post("/v1/forecast", SMOOTHED.json("returns"))
    assert_allclose(list(once["weights"].values()), weights, rtol=1e-5)
    assert_allclose(once["covariance"], book.forecast()["covariance"], rtol=1e-5)
    (held := tmp_path / "held.json").write_text('{"S001": 1000000}')
    name, url = book.model.rpartition("/")[2], ("--url", book.service.url)
    assert list(json.loads(covcast("get", "weights", name, *url).stdout)["weights"].values()) == weights.tolist()
    for flags, fields in (((), {}), (("--no-cumulative",), {"cumulative": False})):
        printed = json.loads(
            covcast("get", "risk", name, "--positions", str(held), "--horizon", "10", *flags, *url).stdout
        )
        served = book.service.post(f"{book.model}/risk", {"positions": {"S001": 1e6}, "horizon": 10} | fields)
        assert printed["money"] == served["money"]
        assert served["money"] == pytest.approx(risk(fitted, {"S001": 1e6}, horizon=10, **fields).money, rel=1e-5)


def test_a_wide_book_is_corrected_in_factor_form():
    rows = wide_market(400, 500)
    returns = rows.returns.copy()
    returns[:, 0] = lfilter([0.3], [1, -0.7], returns[:, 0])
    fitted = fit(Panel.from_frame(frame_of(Prices(rows.assets, rows.dates, returns)), units="percent"), inference=False)
    year, day = (risk(fitted, {rows.assets[0]: 1}, annualize=True, horizon=one).volatility for one in (None, 1))
    assert fitted.has_factor_form and year / day == pytest.approx((1.7 / 0.3) ** 0.5, rel=0.15)


def test_the_nikkei_follows_new_york(api):
    prices = real_prices("global8/prices.csv.gz")
    book = Book(api, prices[prices.dates >= np.datetime64("2009-01-01")], "auto")
    hedge = {"objective": "hedge", "positions": {"NIKKEI": 1}, "instruments": ["SP500"]}
    stress = {"shocks": {"SP500": -0.2}, "positions": {"NIKKEI": 1e6}}
    for more, ratio, profit in (({}, 0.64, -134_000), ({"horizon": 1}, 0.15, -33_593)):
        assert api.post(f"{book.model}/portfolio", hedge | more)["hedge_ratios"]["SP500"] == pytest.approx(
            ratio, rel=0.06
        )
        assert api.post(f"{book.model}/stress", stress | more)["profit"] == pytest.approx(profit, rel=0.06)
