"""A stress test fixes some returns and asks what the forecast then expects of the others, or replays a period."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np

from models_core.data.attributes import CASH
from models_core.data.panel import positions
from models_core.numerics.arrays import Array, Matrix, Vector, outer
from models_core.numerics.compounding import ReturnConvention
from models_core.numerics.covariance import quickest
from models_core.portfolios.figures import ByAsset, Computed, StressFigures
from models_core.portfolios.groups import Grouping, check_group_count
from models_core.portfolios.holdings import book_of
from models_core.portfolios.options import StressOptions
from models_core.portfolios.periods import PastPeriod
from models_core.portfolios.view import RiskModelView, as_vector, by_asset
from models_core.portfolios.window import Window
from models_core.results.forecast import Forecast
from models_core.utils.errors import InputError, Notice, leading_errors, listing

_MOST_STEPS, _EXACT = 100, 1e-12
_DISTINCT = 1e-10
"""A group can be shocked while the other shocks leave this share of its variance."""


@dataclass(frozen=True)
class GroupShock:
    """The return of the equally weighted book of some assets."""

    name: str
    members: Sequence[str]
    size: float


def _with_groups(
    expected: Vector,
    groups: Sequence[GroupShock],
    books: Matrix,
    pulls: Matrix,
    forecast: Forecast,
    simple: Callable[[Vector], Vector],
) -> Vector:
    """Move the expected returns along the (k, g) `pulls`, by Newton's method, until each book earns its shock."""
    sizes, variances = np.array([one.size for one in groups]), np.vecdot(books, forecast._risk.times(books.T).T)
    if np.linalg.eigvalsh(books @ pulls / outer(np.sqrt(variances)))[0] > _DISTINCT:
        for _ in range(_MOST_STEPS):
            if np.abs(errors := sizes - books @ (returns := simple(expected))).max() < _EXACT:
                return expected
            slopes = (simple(expected + 1e-6) - returns) / 1e-6
            expected = expected + pulls @ np.linalg.lstsq(books * slopes @ pulls, errors.clip(-0.5, 0.5))[0]
    names = listing((one.name for one in groups), 20)
    detail = f"The other shocks leave no room for those of these groups: {names}. Leave a group or its assets out."
    raise InputError("invalid_value", detail)


def stressed_returns(
    forecast: Forecast, shocks: Mapping[str, float], convention: ReturnConvention, groups: Sequence[GroupShock] = ()
) -> Vector:
    """Return every asset's simple decimal return, or a rate's decimal change, given the shocked ones'.

    With x the shocks as returns of the panel's own kind, the others' are the conditional normal mean H21 H11^-1 x.
    They are then made simple. Where the panel's returns are simple already, one may come out below -1.

    Args:
        forecast: The forecast, whose covariance is H.
        shocks: Simple decimal returns above -1, or changes of rates, by asset name.
        convention: What the panel's returns are.
        groups: Each counts as one more asset, whose x is such that its members' mean simple return is its shock.

    Raises:
        InputError: A shocked asset is not in the forecast, or the shocks cannot all hold.
    """
    index, given = (
        positions(list(shocks), forecast.assets) if shocks else [],
        np.array(list(shocks.values()), dtype=np.float64),
    )
    covariance, rates = forecast._risk, forecast._are_rates

    def implied_by(moves: Array) -> Array:
        pull = np.zeros((len(rates), *moves.shape[1:]))
        if index:
            pull[index] = quickest(covariance.select(index)).solve(moves)
        return covariance.times(pull)

    def simple(expected: Vector) -> Vector:
        return np.where(rates, expected / convention.unit, convention.to_simple(expected))

    expected = implied_by(np.where(rates[index], given * convention.unit, convention.from_simple(given)))
    if groups:
        books = np.array(
            [as_vector(dict.fromkeys(one.members, 1 / len(one.members)), forecast.assets) for one in groups]
        )
        pulls = covariance.times(books.T)
        expected = _with_groups(expected, groups, books, pulls - implied_by(pulls[index]), forecast, simple)
    returns = simple(expected)
    returns[index] = given
    return returns


def _group_shock(view: RiskModelView, name: str, size: float) -> GroupShock:
    """A group's book holds its investments. One that has none, such as a curve, holds its rates."""
    (tag, _, group), attributes = name.partition(":"), view.scale.attributes
    with leading_errors(f"The shock '{name[:60]}' names no asset, and no group. "):
        members = Grouping.by(tag, attributes, view.currency).members_of(group, view.of_convertible().whole.assets)
    return GroupShock(name, [one for one in members if one not in attributes.not_investments] or members, size)


def _under_shocks(view: RiskModelView, given: Mapping[str, float], held: Sequence[str]) -> Computed[ByAsset]:
    of_groups = {
        name: size for name, size in given.items() if ":" in name and not (view.find(name) or name.startswith(CASH))
    }
    check_group_count(len(of_groups), "shocks")
    shocks = view.as_named({name: size for name, size in given.items() if name not in of_groups})
    groups = [_group_shock(view, name, size) for name, size in of_groups.items()]
    wider, view = _covering(view, [*shocks, *(asset for one in groups for asset in one.members), *held])
    values, notices = stressed_returns(wider, shocks, view.scale.convention, groups), []
    if wiped_out := tuple(np.array(wider.assets)[values < -1].tolist()):
        detail = f"The formula has {listing(wiped_out)} lose more than 100%, so each was set to lose exactly that."
        notices.append(Notice("loss_capped", detail, wiped_out))
    return Computed(by_asset(wider.assets, np.maximum(values, -1.0)), view, "decimal", notices)


def _covering(view: RiskModelView, named: Sequence[str]) -> tuple[Forecast, RiskModelView]:
    """Return the forecast of the wanted and the `named` assets, and a view that knows which the answer rests on."""
    view = replace(view, held=[*(view.assets or view.whole.assets), *named])
    wider = view.covering(named)
    return wider, view if wider is not view.forecast else replace(view, held=None)


def _replayed(past: PastPeriod, held: Mapping[str, float]) -> Computed[ByAsset]:
    wider, view = _covering(past.view, list(held))
    past.refuse_doubts([asset for asset, exposure in held.items() if exposure])
    returns = past.returns(wider.assets, past.rows.stop - past.rows.start)[0]
    return Computed(by_asset(wider.assets, returns), view, "decimal", past.notices(wider.assets))


def stress_test(view: RiskModelView, options: StressOptions, window: Window | None = None) -> Computed[StressFigures]:
    """Return what some shocks or a past period mean for every asset, and for any holdings.

    Raises:
        InputError: A shocked asset is unknown or excluded, the period is invalid, or `book_of` refuses the holdings.
    """
    view.scale.check_money()
    if (options.shocks is None) == (options.period is None):
        code = "missing_field" if options.shocks is None else "invalid_value"
        raise InputError(code, "Give either 'shocks', or a 'period' to replay.")
    if options.period and window is None:
        raise InputError("invalid_value", "A replay needs a fit, and not a matrix: stress(fitted, period=...).")
    book = book_of(view, options) if options.positions or options.holdings else None
    view, held = (book.view, book.exposures) if book else (view, {})
    past = window.period(replace(view, holding=False), options.period) if window and options.period else None
    found = _replayed(past, held) if past else _under_shocks(view, options.shocks or {}, list(held))
    profits = {asset: exposure * found.figures[asset] for asset, exposure in held.items()}
    figures = StressFigures(
        returns={asset: found.figures[asset] for asset in found.view.forecast.assets},
        profit=sum(profits.values(), 0.0) if book else None,
        contributions=profits if book else None,
        period=past.dates if past else None,
        **vars(book.figures) if book else {"currency": view.currency},
    )
    return Computed(figures, found.view, "decimal", [*(book.notices if book else ()), *found.notices])
