"""Each refusal of an append names a next step, and that step leads to the right rows."""

import re

import numpy as np
import pytest
from numpy.testing import assert_allclose

from tests.support.book import Book, Prices, simulated_prices
from tests.support.simulated import as_json, market

PRICES, ROWS = simulated_prices(140, 4), market(140, 4)
NEW, RETURNS = PRICES[-2:].json(), as_json(ROWS[-2:], "returns")
CLOSES = PRICES.values[..., None] * [1, 1.01, 0.99, 1]


def bars(rows, values=CLOSES):
    fields = {name: values[rows, :, at].tolist() for at, name in enumerate(("open", "high", "low", "close"))}
    return PRICES[rows].json() | {"prices": None, "ohlc": fields}


def with_series(rows, **series):
    return as_json(ROWS[rows], "returns") | {"exogenous": {name: [1.0] * len(ROWS[rows]) for name in series}}


PANELS = {
    "prices": (PRICES[:-2].json(), PRICES.returns()),
    "rejecting": (PRICES[:-2].json() | {"missing": "reject"}, PRICES.returns()),
    "dropping": (PRICES[:-2].json() | {"missing": "drop_assets"}, PRICES.returns()),
    "mistaken": (PRICES[:-2].times("S000", -1, 1.01).json(), PRICES.returns()),
    "bars": (bars(slice(-2)), PRICES.returns()),
    "returns": (as_json(ROWS[:-2], "returns"), ROWS.returns),
    "realized": (as_json(ROWS[:-2]), ROWS.returns),
    "series": (with_series(slice(-2), fear=1), ROWS.returns),
}
GAP, CENTS = PRICES[-2:].put("S003", -1, np.nan).json(), Prices(PRICES.assets, PRICES.dates, PRICES.values * 100)
TYPO = NEW | {"assets": ["S000", "S001", "S002", "S03"]}
FIFTH = Prices((*PRICES.assets, "S004"), PRICES.dates, np.column_stack([PRICES.values, PRICES.values[::-1, 0]]))
DECIMAL = RETURNS | {"returns": (ROWS.returns[-2:] / 100).tolist()}
NEGATIVE = as_json(ROWS[-2:]) | {"realized_covariance": (-ROWS.realized_covariance[-2:]).tolist()}
SAME = None
"""The advice is an option, which is read from the refusal and added to the same body."""

CASES = [
    ("prices", TYPO, "asset_mismatch", "correct their names", NEW),
    ("prices", FIFTH[-2:].json(), "asset_mismatch", "add_assets=true", SAME),
    ("prices", PRICES[-2:].select(["S000"]).json(), "asset_mismatch", "missing=keep", SAME),
    ("rejecting", PRICES[-2:].without("S003").json(), "asset_mismatch", "missing=keep", SAME),
    (
        "series",
        with_series(slice(-2, None), fear=1, greed=1),
        "asset_mismatch",
        "leave those out",
        with_series(slice(-2, None), fear=1),
    ),
    ("rejecting", GAP, "missing_values", "missing=keep", SAME),
    ("dropping", GAP, "missing_values", "missing=keep", SAME),
    ("prices", RETURNS, "table_mismatch", "stores prices; send rows of those", NEW),
    ("realized", RETURNS, "table_mismatch", "missing=keep", SAME),
    ("prices", NEW | {"returns": RETURNS["returns"]}, "conflicting_tables", "not both", NEW),
    ("prices", NEW | {"prices": None}, "no_tables", "Send at least one", NEW),
    ("prices", NEW | {"dates": None}, "date_mismatch", "need them too", NEW),
    ("prices", NEW | {"dates": NEW["dates"][:1] * 2}, "duplicate_date", "Keep one row", NEW),
    ("prices", NEW | {"dates": [NEW["dates"][0], "2062-07-15"]}, "future_date", "Correct its date", NEW),
    ("prices", NEW | {"assets": None}, "invalid_assets", "Give 'assets'", NEW),
    ("prices", NEW | {"frequency": "weekly"}, "fixed_option", "Leave it out", NEW),
    ("mistaken", PRICES[-3:].json(), "row_conflict", "overwrite=true", SAME),
    ("prices", PRICES[-3:].times("S000", slice(None), 0.97).json(), "row_conflict", "rebase=true", SAME),
    (
        "prices",
        CENTS[-2:].json(),
        "inconsistent_units",
        "last date too and give rebase=true",
        CENTS[-3:].json() | {"rebase": True},
    ),
    (
        "prices",
        CENTS[-2:].json() | {"rebase": True},
        "no_shared_row",
        "last date too",
        CENTS[-3:].json() | {"rebase": True},
    ),
    ("returns", RETURNS | {"rebase": True}, "invalid_value", "Leave it out", RETURNS),
    ("returns", DECIMAL, "inconsistent_units", "Give 'units'", DECIMAL | {"units": "decimal"}),
    ("returns", PRICES[-2:].json("returns"), "inconsistent_units", "make returns of them", RETURNS),
    (
        "returns",
        PRICES[-30:].json("returns"),
        "prices_as_returns",
        "make returns of them",
        as_json(ROWS[-30:], "returns"),
    ),
    ("prices", PRICES[-2:].put("S003", -1, 0).json(), "invalid_price", "leave the cell blank", GAP),
    ("bars", bars(slice(-2, None), CLOSES * [1, 0.9, 1, 1]), "invalid_bar", "Correct them", bars(slice(-2, None))),
    ("realized", NEGATIVE, "invalid_realized_covariance", "correct it", as_json(ROWS[-2:])),
]


@pytest.mark.parametrize(("panel", "body", "code", "advice", "mended"), CASES, ids=[f"{c[2]}: {c[3]}" for c in CASES])
def test_the_advice_of_a_refused_append_works(api, panel, body, code, advice, mended):
    created, right = PANELS[panel]
    book = Book(api, created)
    refusal = book.append(body, 409 if code == "row_conflict" else 422)
    assert refusal["code"] == code and advice in refusal["detail"] and api.get(book.path)["version"] == 1
    sent = mended or body | dict(re.findall(r"(\w+)=(\w+)", advice))
    book.append(sent)
    stored = book.returns()[:, :4]
    assert np.isfinite(stored[:, 0]).all() and stored.shape == right.shape
    assert_allclose(stored, np.where(np.isnan(stored), np.nan, right), atol=1e-12)
    assert np.isnan(stored).sum() == (1 if sent.get("prices") == GAP["prices"] else 2 * max(4 - len(sent["assets"]), 0))


def test_a_new_name_is_taken_after_the_advised_rename_and_the_old_one_is_then_refused(api):
    book = Book(api, PRICES[:-2])
    assert "'rename' event" in book.append(TYPO, 422)["detail"]
    book.post({"kind": "rename", "asset": "S003", "to": "S03"})
    assert "S003 is now S03. Use the new ones" in book.append(NEW, 422)["detail"]
    book.append(TYPO)
    assert_allclose(book.returns(), PRICES.returns())


def test_a_real_leap_of_every_price_is_stored_with_the_advised_units(api):
    book = Book(api, PRICES[:-1])
    assert "give units=decimal" in book.append(CENTS[-1:], 422)["detail"]
    assert book.append(CENTS[-1:], units="decimal")["open_findings"] == 4


@pytest.mark.parametrize(
    ("text", "wrong", "advice", "options"),
    [
        ("date,A\n02/03/2020,0.5", {}, "date_format", {"date_format": "%d/%m/%Y"}),
        ("date,A\n2020-03-02,0.5%", {"units": "decimal"}, "Leave it out", {}),
        ("date;A\n2020-03-02;0,5\n", {"encoding": "utf-99"}, "a text encoding", {"encoding": "utf-8"}),
    ],
)
def test_the_advice_about_a_file_works(api, text, wrong, advice, options):
    book = Book(api, {"assets": ["A"], "dates": ["2020-02-28"], "returns": [[1.0]]}, units="percent")
    path, files = f"{book.path}/rows", {"returns": text.encode()}
    assert advice in api.call("POST", path, 422, data=wrong, files=files)["detail"]
    api.call("POST", path, data=options, files=files)
    assert (book.table()["dates"][-1], book.returns()[-1, 0]) == ("2020-03-02", 0.5)
