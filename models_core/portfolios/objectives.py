"""The options of a portfolio become its limits and its objective, and the solution becomes its figures."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from functools import partial
from typing import TypeVar

from models_core.data.conversion import one_currency
from models_core.data.panel import positions
from models_core.numerics.arrays import Vector
from models_core.portfolios.figures import Computed, PortfolioFigures
from models_core.portfolios.groups import UNTAGGED, Grouping, check_group_count, exposures_named
from models_core.portfolios.hedging import hedge
from models_core.portfolios.holdings import Book, book_of
from models_core.portfolios.limits import Bounds, Exposure, Group, WeightLimits
from models_core.portfolios.options import PortfolioOptions
from models_core.portfolios.risk import volatility_contributions
from models_core.portfolios.risk_parity import risk_parity
from models_core.portfolios.view import (
    RiskModelView,
    about_optimisation_bias,
    as_complete_vector,
    check_fractions,
)
from models_core.portfolios.weights import (
    Portfolio,
    minimum_tracking_error,
    minimum_variance_within,
    target_return,
    tracking_error,
)
from models_core.results.forecast import Forecast
from models_core.utils.errors import InputError, Notice, listing

_Value = TypeVar("_Value")
_OWN_FIELDS = {
    "target_return": ("target_return", "expected_returns", "risk_free_rate"),
    "hedge": ("positions", "holdings", "instruments"),
    "risk_parity": ("budgets",),
}


def refuse_stray_fields(options: PortfolioOptions) -> None:
    """Raise `InputError` for an option that goes with another objective, or that lacks one which it needs."""
    objective = options.objective
    for owner, own in _OWN_FIELDS.items():
        if owner != objective and (stray := [field for field in own if getattr(options, field) is not None]):
            raise InputError("invalid_value", f"'{stray[0]}' goes with the objective '{owner}', not '{objective}'.")
    if options.max_turnover is not None and options.current is None:
        raise InputError("missing_field", "'max_turnover' needs 'current', the weights that are now held.")


def _required(options: PortfolioOptions, name: str, value: _Value | None) -> _Value:
    if value is None:
        raise InputError("missing_field", f"The objective '{options.objective}' needs '{name}'.")
    return value


def _covered(forecast: Forecast, given: Mapping[str, _Value]) -> dict[str, _Value]:
    """Leave out the excluded assets, so that standing inputs keep working when an asset leaves the book."""
    excluded = {one.asset for one in forecast.excluded}
    return {asset: value for asset, value in given.items() if asset not in excluded}


def _tag_limits(options: PortfolioOptions, view: RiskModelView) -> list[Exposure]:
    """A group may be one whose assets are all excluded, so that a standing limit keeps working.

    Investments without the tag are a group too, or an optimiser would put there what the others may not hold.
    """
    attributes, found = view.scale.attributes, list[Exposure]()
    assets = [*view.whole.assets, *(one.asset for one in view.whole.excluded)]
    investments = [asset for asset in view.forecast.assets if asset not in attributes.not_investments]
    for group in (group for group in options.groups if group.tag is not None):
        grouping = Grouping.by(str(group.tag), attributes, view.currency)
        if group.value is None:
            tagged = (asset for asset in view.forecast.assets if grouping.group_of(asset) != UNTAGGED)
            members = grouping.members(dict.fromkeys([*investments, *tagged]))
        else:
            members = {group.value: grouping.members_of(group.value, assets)}
        for value, own in members.items():
            name = group.name if group.name and group.value else f"{group.tag}:{value}"
            found.append(Exposure(name, dict.fromkeys(own, 1.0), Bounds(group.min, group.max), otherwise=0.0))
        check_group_count(len(found), "groups")
    return found


def _limits(options: PortfolioOptions, view: RiskModelView) -> WeightLimits:
    """An excluded asset has a weight of zero, so only a bound that forbids zero is refused."""
    forecast = view.forecast
    held = [asset for asset, span in options.bounds.items() if (span.min or 0) > 0 or (span.max or 0) < 0]
    # One that is only withheld may be sound, so no trade may close it.
    held += [one.asset for one in forecast.suspects if one.withheld and (options.current or {}).get(one.asset)]
    forecast.refuse_excluded([*held, *(options.instruments or ())])
    groups = [
        Group(
            list(_covered(forecast, dict.fromkeys(group.assets))),
            Bounds(group.min, group.max),
            group.name or f"the sum of {'+'.join(group.assets)}",
        )
        for group in options.groups
        if group.assets
    ]
    exposures = [
        Exposure(f"the exposure '{name}'", exposures_named(name, view.scale.attributes), Bounds(span.min, span.max))
        for name, span in options.exposure_limits.items()
    ]
    return WeightLimits(
        long_only=options.long_only,
        every_weight=Bounds(options.min_weight, options.max_weight),
        by_asset={asset: Bounds(span.min, span.max) for asset, span in _covered(forecast, options.bounds).items()},
        groups=groups,
        max_gross=options.max_gross,
        current=options.current or {},
        max_turnover=options.max_turnover,
        net=Bounds(options.net.min, options.net.max) if options.net else None,
        exposures=[*_tag_limits(options, view), *exposures],
    )


def _forced_sales(forecast: Forecast, current: Mapping[str, float]) -> list[Notice]:
    """Name what is held, but can have no weight under this forecast."""
    reasons: dict[str, str] = {one.asset: one.reason for one in forecast.excluded}
    chosen = set(forecast.assets)
    if not (sold := tuple(asset for asset, weight in current.items() if weight and asset not in chosen)):
        return []
    names = listing(f"{asset} ({reasons.get(asset, 'not in assets')})" for asset in sold)
    detail = (
        f"These are held, but the forecast does not cover them: {names}. The trades close them, which counts as "
        "turnover. Check that they can be traded."
    )
    return [Notice("held_not_covered", detail, sold)]


def _trades(weights: Mapping[str, float], current: Mapping[str, float]) -> dict[str, float]:
    assets = (*weights, *(asset for asset, weight in current.items() if weight))
    return {asset: weights.get(asset, 0.0) - current.get(asset, 0.0) for asset in assets}


def _expected_returns(view: RiskModelView, options: PortfolioOptions, notices: list[Notice]) -> Vector:
    if options.expected_returns is None and (means := view.mean_returns(view.forecast.assets)).any():
        notices.append(Notice("fitted_means", "Expected returns are the fit's means, which are very imprecise."))
        return means
    given = _required(options, "expected_returns", options.expected_returns)
    return as_complete_vector(_covered(view.forecast, given), view.forecast.assets, "expected_returns")


def _figures_of(
    found: Portfolio, view: RiskModelView, options: PortfolioOptions, benchmark: Mapping[str, float]
) -> PortfolioFigures:
    """A rate's exposure is among the weights that were `found`, but is not shown as one."""
    rates, own = (
        view.scale.attributes.rates,
        view.covering(found.weights) if options.objective == "hedge" else view.forecast,
    )
    weights = (
        {asset: weight for asset, weight in found.weights.items() if asset not in rates} if rates else found.weights
    )
    wider = view.covering([*own.assets, *benchmark]) if benchmark else own
    trades = None if options.current is None else _trades(weights, options.current)
    return PortfolioFigures(
        objective=options.objective,
        weights=weights,
        volatility=found.volatility,
        expected_volatility=found.expected_volatility,
        gross_exposure=sum(map(abs, weights.values())),
        contributions=volatility_contributions(own, found.weights),
        trades=trades,
        turnover=None if trades is None else sum(map(abs, trades.values())),
        tracking_error=tracking_error(wider, found.weights, benchmark) if options.benchmark else None,
        currency=view.forecast.currency,
    )


def _weights(
    view: RiskModelView, options: PortfolioOptions, benchmark: dict[str, float], notices: list[Notice]
) -> PortfolioFigures:
    forecast = view.forecast
    limits, of = _limits(options, view), partial(_figures_of, view=view, options=options, benchmark=benchmark)
    if options.objective == "min_tracking_error":
        _required(options, "benchmark", options.benchmark)
        return of(minimum_tracking_error(view.covering(benchmark), forecast.assets, benchmark, limits))
    if options.objective == "risk_parity":
        return of(risk_parity(forecast, options.budgets and _covered(forecast, options.budgets), limits))
    if options.objective == "target_return":
        target = _required(options, "target_return", options.target_return)
        expected = _expected_returns(view, options, notices)
        found, lent = target_return(forecast, expected, target, options.risk_free_rate, limits)
        return replace(of(found), expected_return=target, risk_free_weight=lent)
    return of(minimum_variance_within(forecast, limits))


def _instruments(book: Book, named: Sequence[str]) -> Sequence[str]:
    """By default they are the investments that are not held. An exchange rate must be named, and a rate cannot be."""
    view, attributes = book.view, book.view.scale.attributes
    if rates := [asset for asset in named if asset in attributes.rates]:
        raise InputError(
            "invalid_value", f"A rate is no instrument. Leave out {listing(rates)}, or name a bond future."
        )
    others = attributes.not_investments | book.exposures.keys()
    if not (found := named or [asset for asset in view.forecast.assets if asset not in others]):
        raise InputError("missing_field", "Every asset is in 'positions', so name the 'instruments' to hedge with.")
    if not view.currency and not named:
        one_currency(attributes, [*book.exposures, *found], filter(None, [book.figures.currency]))
    return found


def _hedge(view: RiskModelView, options: PortfolioOptions, benchmark: dict[str, float]) -> Computed[PortfolioFigures]:
    """A hedge's weights are amounts, so its volatilities are money once the returns are decimal."""
    _required(options, "positions", options.positions or options.holdings)
    named = [view.find(name) or name for name in options.instruments or ()]
    book = book_of(view, options, beside=[*named, *benchmark])
    held = [*book.exposures, *named, *benchmark] if named else [*(view.assets or book.view.whole.assets), *benchmark]
    view, amounts = replace(book.view, held=held if named or benchmark else None), book.benchmark(benchmark)
    (book := replace(book, view=view)).check_chosen()
    limits = _limits(options.model_copy(update={"instruments": named}), view)
    hedged = hedge(view.covering(book.exposures), book.exposures, _instruments(book, named), limits)
    figures = _figures_of(hedged.portfolio, view, options, amounts)
    figures = replace(
        figures,
        hedge_ratios=hedged.ratios,
        betas=hedged.betas,
        unhedged_volatility=hedged.unhedged_volatility,
        **vars(book.figures),
    )
    if view.scale.ambiguous_units:
        return Computed(figures, view, view.scale.units, book.notices)
    unit, names = (
        view.scale.convention.unit,
        ("volatility", "expected_volatility", "unhedged_volatility", "tracking_error"),
    )
    totals = {name: total / unit for name in names if (total := getattr(figures, name)) is not None}
    parts = {asset: part / unit for asset, part in figures.contributions.items()}
    return Computed(replace(figures, contributions=parts, **totals), view, "decimal", book.notices)


def solve(view: RiskModelView, options: PortfolioOptions, known: Sequence[str]) -> Computed[PortfolioFigures]:
    """Find the portfolio that the options ask for. `known` are all the assets that `current` may name.

    Raises:
        InputError: The options name an unknown or an excluded asset, or their limits conflict.
    """
    benchmark = {asset: weight for asset, weight in view.as_named(options.benchmark or {}).items() if weight}
    notices, is_hedge = check_fractions("benchmark", options.benchmark), options.objective == "hedge"
    if options.current:
        positions(list(options.current), known)
        borrows = options.risk_free_rate is not None or options.net is not None
        of_current = [] if is_hedge else check_fractions("current", options.current, borrows)
        notices += [] if options.net else of_current
    if is_hedge:
        found = _hedge(view, options, benchmark)
    else:
        held = [*(view.assets or view.whole.assets), *benchmark] if benchmark else None
        view = replace(view, held=held, investing=True)
        found = Computed(_weights(view, options, benchmark, notices), view, view.scale.units, [])
    forecast = found.view.forecast
    bias = [] if options.objective == "risk_parity" else about_optimisation_bias(forecast)
    return replace(found, notices=[*found.notices, *bias, *_forced_sales(forecast, options.current or {}), *notices])
