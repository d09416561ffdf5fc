"""A backtest's holdings are checked before any model is fitted."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from itertools import groupby
from typing import cast

import numpy as np

from models_core.data.panel import Label, Panel, label
from models_core.data.universe import INACTIVE_AFTER, Reason, is_eligible
from models_core.evaluation.own_book import OwnBook
from models_core.numerics.arrays import Matrix
from models_core.numerics.covariance import FactorForm
from models_core.numerics.gaps import latest_marked
from models_core.portfolios.holdings import Book, BookFigures, Uncovered, book_of
from models_core.portfolios.view import RiskModelView
from models_core.results.forecast import Forecast
from models_core.results.open_days import sessions_missed
from models_core.utils.errors import InputError, Notice, leading_errors, listing


def _exclusions(book: OwnBook, panel: Panel) -> dict[int, dict[str, Reason]]:
    """Return, for each origin at which something is held, the assets that no model will cover there."""
    present, names, found = panel.seen(panel.main_table), np.array(panel.assets), dict[int, dict[str, Reason]]()
    counts, latest = np.pad(present, [(1, 0), (0, 0)]).cumsum(axis=0, dtype=np.int32), latest_marked(present)
    for origin in book.origins:
        own, idle = counts[origin] - counts[book.design.estimation_rows(origin).start], origin - 1 - latest[origin - 1]
        if idle.max() >= INACTIVE_AFTER:
            idle = sessions_missed(book.scale, panel.assets, label(panel.dates[origin - 1]), idle)
        inactive = [
            *names[(idle >= INACTIVE_AFTER) & (counts[origin] > 0)].tolist(),
            *book.history.delisted_at(origin - 1),
        ]
        young: dict[str, Reason] = dict.fromkeys(names[~is_eligible(own)].tolist(), "too_few_rows")
        found[origin] = young | dict.fromkeys(inactive, "inactive")
    return found


def _book_at(book: OwnBook, panel: Panel, origin: int, excluded: Mapping[str, Reason]) -> Book:
    """Which holdings are covered depends on a forecast's assets alone, so any matrix serves."""
    form, options = FactorForm(np.zeros((len(panel.assets), 0)), np.ones(len(panel.assets))), book.at(origin)
    whole = Forecast(panel.assets, cast(Matrix, form), None, 1, False, "returns").without(excluded)
    assert options is not None
    view = RiskModelView(
        whole, book.scale, currency=book.design.currency, spot_rates=book.history.spot_rates(origin - 1)
    )
    return book_of(view, options)


def _about_profits(book: OwnBook, dates: Sequence[Label]) -> list[Notice]:
    judged = set(origins := book.origins)
    if (book.profits or book.stray) and not judged & book.profits.keys():
        detail = f"'profits' has none of the days that are judged, from {dates[origins[0]]} to {dates[origins[-1]]}."
        raise InputError("date_mismatch", f"{detail} Date each by the close that it ends at.")
    detail = f"These dates of 'profits' are no rows of the panel, so they are left out: {listing(book.stray, 20)}."
    return [Notice("profits_skipped", detail)] if book.stray else []


def check_book(book: OwnBook, panel: Panel) -> tuple[BookFigures, list[Notice]]:
    """Return the figures of the last day's holdings, with the lines that any day leaves out, and the warnings.

    Raises:
        InputError: No day is held, or `book_of` refuses the holdings of some day.
    """
    dates, excluded = [label(date) for date in panel.dates], _exclusions(book, panel)
    if not excluded:
        detail = f"Nothing is held at any close from {dates[book.design.window - 1]} to {dates[-2]}."
        raise InputError("invalid_value", f"{detail} Date the holdings earlier, or give a shorter window.")
    books = list[Book]()
    for _, group in groupby(excluded, key=lambda origin: id(book.at(origin))):
        first, last = (origins := list(group))[0], origins[-1]
        lead = f"For the holdings of {dates[first - 1]}: " if len(book.lists) > 1 else ""
        with leading_errors(lead):
            books.append(_book_at(book, panel, last, {}))
        if lacking := {asset: why for origin in origins for asset, why in excluded[origin].items()}:
            lead = f"On some days from {dates[first - 1]} to {dates[last - 1]}: "
            with leading_errors(lead, " Or give 'holdings_by_date', without such a line on those days."):
                books[-1] = _book_at(book, panel, last, lacking)
    if len(currencies := dict.fromkeys(one.figures.currency for one in books)) > 1:
        detail = f"The dates' holdings are in {listing(currencies)}, so their money does not compare."
        raise InputError("mixed_currencies", f"{detail} Give 'currency'.", {"currency": next(filter(None, currencies))})
    figures = _book_at(book, panel, last, excluded[last]).figures
    uncovered: dict[tuple[str, str], Uncovered] = {
        (line.asset, line.reason): line for one in books for line in one.figures.uncovered or ()
    }
    notices = list({one.code: one for own in books for one in own.notices if one.code != "holdings_skipped"}.values())
    if names := tuple(dict.fromkeys(asset for asset, _ in uncovered)):
        detail = f"On the days that no forecast covers them, the risk and the profit leave out {listing(names, 20)}."
        notices.append(Notice("holdings_skipped", detail, names))
    figures = figures if figures.uncovered is None else replace(figures, uncovered=list(uncovered.values()))
    return figures, notices + _about_profits(book, dates)
