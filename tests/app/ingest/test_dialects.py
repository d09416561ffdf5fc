"""A known table or book is written in random dialects. It is read rightly or refused, and never misread."""

import csv
import io

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from models_core import InputError
from tests.support.files import holdings, read

NAMES = ["AAA", "BRK.B", "0050", "7203", "Nestlé", "Alder Works", "^GSPC", "bbb", "LOW", "NA1", "@ES"]
DATES = ["%Y-%m-%d", "%d/%m/%Y", "%m/%d/%Y", "%d.%m.%Y", "%Y%m%d", "%d-%b-%y", "%b %d, %Y", "%Y-%m-%d 16:00:00-05:00"]
MARKS = [(".", ""), (".", ","), (",", ""), (",", "."), (".", "'"), (",", " ")]


class Dialect:
    def __init__(self, seed):
        self.random = np.random.default_rng(seed)
        self.marks, self.digits = self.one_of(MARKS), self.one_of([0, 2, 2, 4])

    def one_of(self, items):
        return items[self.random.integers(len(items))]

    def number(self, value):
        return f"{value:,.{self.digits}f}".translate({ord("."): self.marks[0], ord(","): self.marks[1]})

    def file(self, rows):
        above = self.one_of([[], [], [["Report of 23 December 2026"], []], [["# Made by hand"]]])
        below, margin = (
            self.one_of([[], [[], ["All figures are made up, and not for use."]]]),
            self.one_of([[], [], [""]]),
        )
        quoting, separator = self.one_of([csv.QUOTE_MINIMAL, csv.QUOTE_ALL]), self.one_of(",;\t|")
        writer = csv.writer(
            text := io.StringIO(), delimiter=separator, quoting=quoting, lineterminator=self.one_of(["\n", "\r\n"])
        )
        writer.writerows([*above, *([*margin, *row] for row in rows), *below])
        return text.getvalue().encode(self.one_of(["utf-8", "utf-8", "utf-8-sig", "utf-16", "cp1252"]))


def check_prices(dialect):
    one_of, random, case = dialect.one_of, dialect.random, dialect.one_of([str, str.lower, str.upper])
    names, rows = random.choice(NAMES, random.integers(1, 5), replace=False).tolist(), one_of([5, 30, 90])
    days, form = np.busday_offset("2024-01-02", random.integers(300) + np.arange(rows)), one_of(DATES)
    levels = 10 ** random.uniform(2.3, 4.5, len(names))
    prices = (levels * np.exp(random.normal(0, 0.015, (rows, len(names))).cumsum(axis=0))).round(dialect.digits)
    body = [[day.strftime(form), *map(dialect.number, row)] for day, row in zip(days.tolist(), prices, strict=True)]
    table = [[case("Date"), *names], *body[:: one_of([1, -1])]]
    if one_of([False, True]):
        long = ([row[0], name, cell] for row in table[1:] for name, cell in zip(names, row[1:], strict=True))
        table = [[case(heading) for heading in ("Date", "Symbol", "Close")], *long]
    found = read(dialect.file(table), one_of(["file", "prices"]), f"{names[0]}.csv").tables["prices"]
    assert list(found.columns) == names
    assert_array_equal(found.dates, days)
    if dialect.marks == (",", ".") and not dialect.digits:  # 23.058 on every row is a price too, with the same returns.
        assert_allclose(found.values / found.values[0], prices / prices[0])
    else:
        assert_allclose(found.values, prices)


def check_holdings(dialect):
    one_of, random, case = dialect.one_of, dialect.random, dialect.one_of([str, str.lower, str.upper])
    names = random.choice(NAMES, random.integers(1, 7), replace=False).tolist()
    counts = random.integers(1, 3000, len(names)) * random.choice([1, 1, -1], len(names))
    prices = (10 ** random.uniform(0.5, 2.8, len(names))).round(dialect.digits)
    amounts = (counts * prices).round(dialect.digits)
    sign, minus = one_of(["{}", "{}", "${}", "{} €", "USD {}"]), one_of(["-{}", "({})", "{}-", "side"])

    def money(value, signed=minus != "side"):
        return (minus if signed and value < 0 else "{}").format(sign.format(dialect.number(abs(value))))

    columns = {
        one_of(["Symbol", "Ticker", "Asset"]): names,
        one_of(["Market Value", "Value"]): list(map(money, amounts)),
    }
    columns |= {"Side": np.where(counts < 0, "Short", "Long").tolist()} if minus == "side" else {}
    others = {
        "Quantity": np.abs(counts).astype(str).tolist(),
        "Price": list(map(money, prices)),
        "Cost": list(map(money, prices * 7)),
    }
    columns |= {heading: cells for heading, cells in others.items() if one_of([False, True])}
    rows = [list(map(case, columns))] * (len(columns) > 2 or one_of([0, 1])) + list(
        map(list, zip(*columns.values(), strict=True))
    )
    total = [
        case("Total"),
        money(abs(amounts.sum())) if minus == "side" else money(amounts.sum()),
        *[""] * (len(columns) - 2),
    ]
    order = random.permutation(len(columns)) if len(columns) > 2 else [0, 1]
    found = holdings(dialect.file([[row[i] for i in order] for row in rows + [total] * one_of([0, 1])]))
    assert found.positions == pytest.approx(dict(zip(names, amounts, strict=True)))


def refused_among(check, seeds):
    refused = []
    for seed in seeds:
        try:
            check(Dialect(seed))
        except InputError as error:
            refused.append((seed, error))
        except AssertionError as error:
            raise AssertionError(f"seed {seed}") from error
    return refused


@pytest.mark.parametrize("check", [check_prices, check_holdings])
def test_a_random_dialect_is_read_rightly_or_refused(check):
    assert len(refused_among(check, range(200))) < 30
