"""A backtest judges the days of the user's own book by their breaches."""

from collections.abc import Mapping, Sequence
from typing import Any, cast

import numpy as np

from models_core.data.panel import Panel, label
from models_core.evaluation.own_book import CONFIDENCE, Day, OwnBook
from models_core.evaluation.report import BookDay, BookTest
from models_core.evaluation.significance import tail_verdict
from models_core.evaluation.walk import WalkRecord
from models_core.portfolios.tables import as_columns
from models_core.utils.errors import InputError, Notice, listing


def _book_test(model: str, days: Sequence[Day], book: OwnBook, panel: Panel) -> BookTest:
    listed: list[BookDay] = [
        {
            "date": label(panel.dates[day.origin]),
            "value_at_risk": day.value_at_risk,
            "profit": day.profit,
            "breach": -day.profit > day.value_at_risk,
        }
        for day in days
    ]
    hypothetical = np.array([(day.value_at_risk, day.expected_shortfall, -day.profit) for day in days])
    verdict = tail_verdict(hypothetical, CONFIDENCE)
    found = cast(BookTest, {"model": model, "confidence": CONFIDENCE, **verdict, "days": listed})
    actual = []
    for day, entry in zip(days, listed, strict=True):
        if (profit := book.profits.get(day.origin)) is not None:
            entry["actual_profit"], entry["actual_breach"] = profit, -profit > day.value_at_risk
            actual.append((day.value_at_risk, day.expected_shortfall, -profit))
    if actual:
        found["actual"] = tail_verdict(np.array(actual), CONFIDENCE)
    return found


def book_tests(book: OwnBook, panel: Panel, records: Mapping[str, WalkRecord]) -> tuple[list[BookTest], list[Notice]]:
    """Judge each model on its own days. A day is left out if a move in doubt decides whether it was a breach."""
    tests, notices, origins, doubted = [], [], book.origins, set[int]()
    for model, record in records.items():
        days = [Day(int(origin), *figures) for origin, *figures in record.days]
        doubted |= {day.origin for day in days if day.profit != day.profit_as_sent}
        days = [day for day in days if (-day.profit > day.value_at_risk) == (-day.profit_as_sent > day.value_at_risk)]
        tests += [_book_test(model, days, book, panel)] if days else []
        if lacking := sorted(set(origins).difference(day.origin for day in days)):
            causes = [*record.refusals.values(), *(one["detail"] for one in record.failures)]
            cause = (
                causes[0]
                if causes
                else "A move in doubt decides whether they were breaches. Post its finding's remedy, or a 'confirm'."
            )
            detail = f"{model}: these days are not judged: {listing(panel.dates[lacking], 20)}. {cause}"
            notices.append(Notice("days_not_judged", detail))
    if doubted:
        detail = f"These days' profits leave out a move that is in doubt: {listing(panel.dates[sorted(doubted)], 20)}."
        notices.append(Notice("suspect_data", f"{detail} If it is real, give a 'confirm' event."))
    return tests, notices


def days_table(books: Sequence[BookTest] | None) -> dict[str, list[Any]]:
    """Return the columns of a table with a row for each model and day, or raise `InputError` if there is none."""
    if not books:
        raise InputError(
            "missing_field", "The backtest judged no holdings. Run it with 'holdings', and read its warnings."
        )
    return as_columns([{"model": one["model"], **day} for one in books for day in one["days"]])
