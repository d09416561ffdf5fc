"""A request for risk is answered with the measures, and with whichever explanations of them it asks for."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from models_core.data.panel import Label
from models_core.numerics.covariance import DenseCovariance
from models_core.portfolios.attribution import factor_model
from models_core.portfolios.change import split_change
from models_core.portfolios.figures import Attribution, Change, Computed, RiskFigures
from models_core.portfolios.groups import group_risk, members_by
from models_core.portfolios.holdings import Book, book_of
from models_core.portfolios.options import Factors, RiskOptions
from models_core.portfolios.risk_methods import Measured, measure_book
from models_core.portfolios.view import RiskModelView, check_fractions
from models_core.portfolios.window import Window
from models_core.utils.errors import InputError, Notice, leading_errors


@dataclass(frozen=True)
class Earlier:
    """The same view on the date of `compare_to`, with its fit's window and the warnings about that date."""

    view: RiskModelView
    window: Window
    notices: Sequence[Notice] = ()


def _book(view: RiskModelView, options: RiskOptions) -> tuple[Book, dict[str, float]]:
    """Return the holdings, and the amounts that their worth would buy of the benchmark."""
    weights = view.as_named(options.benchmark or {})
    book = book_of(view, options, beside=[asset for asset, weight in weights.items() if weight])
    benchmark = book.benchmark(weights)
    held = [*(asset for asset, exposure in book.exposures.items() if exposure), *benchmark]
    book = replace(book, view=replace(book.view, held=held))
    book.check_chosen()
    book.view.covering(benchmark)  # It refuses an asset that is unknown or excluded.
    return book, benchmark


def _attributions(
    book: Book, benchmark: dict[str, float], factors: Factors, found: Measured, notices: list[Notice]
) -> tuple[Attribution, Attribution | None]:
    model = factor_model(book.view, factors, list(book.exposures | benchmark))
    covariance = found.covariance(model.assets) if model.assets else DenseCovariance(np.zeros((0, 0)))
    notices += model.notices
    return (
        model.attribute(book.exposures, covariance, found.risk.volatility.total),
        model.attribute(book.less(benchmark), covariance, found.tracking.total) if found.tracking else None,
    )


def _is_later(one: Label | None, other: Label | None) -> bool:
    return one > other if isinstance(one, int) and isinstance(other, int) else str(one) > str(other)


def _change(book: Book, options: RiskOptions, found: Measured, earlier: Earlier, notices: list[Notice]) -> Change:
    as_of, then, today = earlier.view.whole.as_of, options.compare_to, book.view.whole.as_of
    assert then is not None and as_of is not None
    if _is_later(as_of, today):
        raise InputError("invalid_as_of", f"'compare_to' is as of {as_of}. Give a date up to the answer's, {today}.")
    held = {"holdings": then.holdings, "positions": then.positions} if then.holdings or then.positions else {}
    options = options.model_copy(update=held | {"benchmark": None})
    with leading_errors(lead := f"On {as_of}, the date of 'compare_to': "):
        before = _book(replace(earlier.view, assets=None), options)[0]
        if len({before.figures.currency, book.figures.currency} - {None}) > 1:
            detail = f"The holdings were in {before.figures.currency}, and are now in {book.figures.currency}."
            raise InputError("mixed_currencies", f"{detail} Give 'currency'.", {"currency": book.figures.currency})
        measured = measure_book(before, options, earlier.window)
    notices += [
        replace(one, detail=lead + one.detail) for one in (*earlier.notices, *before.notices) if one not in notices
    ]
    holdings, volatilities, correlations = split_change((before, measured), (book, found))
    return Change(
        as_of,
        found.risk.volatility.total - measured.risk.volatility.total,
        holdings,
        volatilities,
        correlations,
        earlier_volatility=measured.risk.volatility.total,
        earlier_value_at_risk=measured.risk.value_at_risk.total,
        value_at_risk=found.risk.value_at_risk.total,
    )


def measure(
    view: RiskModelView, options: RiskOptions, window: Window | None, earlier: Earlier | None = None
) -> Computed[RiskFigures]:
    """Measure the risk of some holdings in one currency. `window` is that of the view's fit, if it has one.

    Raises:
        InputError: The options name an unknown or an excluded asset, or ask for a method that cannot serve.
    """
    view.scale.check_money()
    of_weights, (book, benchmark) = check_fractions("benchmark", options.benchmark), _book(view, options)
    members, found = members_by(options.by or (), book, benchmark), measure_book(book, options, window, benchmark)
    risk, tracking, notices = found.risk, found.tracking, [*book.notices, *found.notices, *of_weights]
    totals: dict[str, Any] = {
        name: one.total for name, one in (vars(risk) | {"tracking_error": tracking}).items() if one
    }
    whole, active = _attributions(book, benchmark, options.factors, found, notices) if options.factors else (None, None)
    figures = RiskFigures(
        **totals,
        confidence=options.confidence,
        distribution=found.distribution,
        dof=found.dof,
        money=totals,
        contributions=risk.volatility.contributions,
        value_at_risk_contributions=risk.value_at_risk.contributions,
        expected_shortfall_contributions=risk.expected_shortfall.contributions,
        tracking_error_contributions=tracking.contributions if tracking else None,
        method=found.method,
        paths=found.paths,
        seed=found.seed,
        period=found.period,
        profit_histogram=found.histogram,
        groups={
            by: {name: group_risk(own, book, risk, tracking, found.alone) for name, own in parts.items()}
            for by, parts in members.items()
        }
        or None,
        attribution=whole,
        active_attribution=active,
        change=_change(book, options, found, earlier, notices) if earlier else None,
        **vars(book.figures),
    )
    return Computed(figures, book.view, "decimal", notices)
