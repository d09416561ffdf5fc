"""Portfolios that start from what is held, and that follow a benchmark."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

from tests.support.book import Book, codes, simulated_prices

PRICES = simulated_prices(300, 5)
CURRENT = dict.fromkeys(PRICES.assets, 0.2)


@pytest.fixture(scope="module")
def book(services):
    return Book(services("sqlite"), PRICES, "dcc")


def solve(book, status=200, **body):
    return book.service.post(f"{book.model}/portfolio", body, status)


def test_trades_lead_from_the_current_weights_within_the_turnover(book):
    free, tight = solve(book, current=CURRENT), solve(book, current=CURRENT, max_turnover=0.1, long_only=True)
    assert free["weights"] == solve(book)["weights"] and free["turnover"] > 0.3
    assert tight["trades"] == pytest.approx({asset: tight["weights"][asset] - 0.2 for asset in CURRENT})
    assert tight["turnover"] == pytest.approx(0.1) and 0 in tight["trades"].values()
    assert solve(book, current=CURRENT, max_turnover=0)["weights"] == CURRENT
    detail = solve(book, 422, current=CURRENT, max_turnover=0.1, bounds={"S000": {"max": 0.1}})["detail"]
    assert "max_turnover 0.1" in detail and "max 0.1 for S000" in detail
    assert "max_turnover" in solve(book, 422, objective="risk_parity", current=CURRENT, max_turnover=1e-4)["detail"]


def test_a_hedge_s_turnover_starts_from_the_hedge_that_is_held(book):
    body = {"objective": "hedge", "positions": {"S000": 1e6}, "instruments": ["S001"]}
    best = solve(book, **body)["hedge_ratios"]["S001"]
    found = solve(book, **body, current={"S000": 1e6, "S001": -0.5 * best}, max_turnover=0.2 * best)
    assert found["hedge_ratios"]["S001"] == pytest.approx(0.7 * best)
    assert found["trades"] == pytest.approx(dict.fromkeys(PRICES.assets, 0) | {"S001": -0.2 * best})


def test_a_benchmark_is_tracked_with_some_of_its_assets(book):
    matrix, target = np.array(book.forecast()["covariance"]), np.full(5, 0.2)
    found = solve(book, objective="min_tracking_error", benchmark=CURRENT, assets=PRICES.assets[:3])
    system = np.block([[matrix[:3, :3], np.ones((3, 1))], [np.ones(3), 0]])
    expected = np.linalg.solve(system, np.append(matrix[:3] @ target, 1))[:3]
    assert_allclose(list(found["weights"].values()), expected)
    gap = np.append(expected, [0, 0]) - target
    assert found["tracking_error"] == pytest.approx(np.sqrt(gap @ matrix @ gap))
    held = {asset: 1e6 * weight for asset, weight in found["weights"].items()}
    risk = book.service.post(f"{book.model}/risk", {"positions": held, "benchmark": CURRENT})
    assert risk["money"]["tracking_error"] == pytest.approx(1e6 * found["tracking_error"])
    assert solve(book, objective="min_tracking_error", benchmark=CURRENT)["tracking_error"] < 1e-12


def test_inputs_that_are_missing_misspelt_or_in_percent(book):
    assert solve(book, 422, max_turnover=0.1)["code"] == "missing_field"
    assert solve(book, 422, objective="min_tracking_error")["code"] == "missing_field"
    for field in ("current", "benchmark"):
        assert solve(book, 422, **{field: {"S00": 1}})["code"] == "unknown_asset"
        for weights in ({"S000": 100}, {"S000": 40, "S001": 20}, {"S000": 50, "S001": -50}, {"S000": 1e6}):
            assert "Divide percentages by 100" in solve(book, 422, **{field: weights})["detail"]
        assert "sum to 0.6" in codes(solve(book, **{field: {"S000": 0.4, "S001": 0.2}}))["weights_sum"]["detail"]
    assert "For 40%, give 0.4" in solve(book, 422, long_only=True, max_weight=40)["detail"]
    assert max(solve(book, long_only=True, max_weight=0.4)["weights"].values()) < 0.4 + 1e-9
    body = {"positions": {"S000": 1e6}, "benchmark": {"S000": 50, "S001": 50}}
    assert "sum to 100" in book.service.post(f"{book.model}/risk", body, 422)["detail"]
    target = {"objective": "target_return", "target_return": 0.2, "risk_free_rate": 0.0}
    target["expected_returns"] = dict.fromkeys(PRICES.assets, 0.04)
    borrowing = solve(book, **target)["weights"]
    assert sum(borrowing.values()) == pytest.approx(5) and solve(book, **target, current=borrowing)["turnover"] < 1e-9


def test_a_held_asset_that_has_left_is_named_and_sold(api):
    book = Book(api, PRICES, "dcc")
    book.post({"kind": "delist", "asset": "S001", "date": PRICES.day(-1)})
    found = solve(book, current=CURRENT, max_turnover=0.45)
    assert found["trades"]["S001"] == -0.2 and "S001" not in found["weights"]
    assert found["turnover"] == pytest.approx(0.45)
    warning = codes(found)["held_not_covered"]
    assert warning["assets"] == ["S001"] and "inactive" in warning["detail"]
    assert "0.2 goes on S001" in solve(book, 422, current=CURRENT, max_turnover=0.3)["detail"]
    assert "'S001' is excluded as inactive" in solve(book, 422, benchmark=CURRENT)["detail"]
