"""`backtest` walks some models through a panel's history in this process, and compares them."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import partial
from typing import Any, Literal

from numpy.typing import ArrayLike
from rich.console import Console
from rich.progress import Progress

from models_core.data.findings import Finding
from models_core.data.frames import Frame, records_of, to_pandas
from models_core.data.panel import Label, Panel, label
from models_core.data.tables.from_frames import checked_panel
from models_core.data.tables.history import History
from models_core.data.tables.table import Units
from models_core.evaluation.book_checks import check_book
from models_core.evaluation.book_verdicts import days_table
from models_core.evaluation.own_book import OwnBook
from models_core.evaluation.report import BacktestTests, BookTest, FailedWindow, Loss, PortfolioResult, Recommendation
from models_core.evaluation.summary import LossSeries, summarise
from models_core.evaluation.walk import walk_forward
from models_core.library.backtest_design import BacktestOptions, Proxy, design_of, fit_unless_frozen, labelled_models
from models_core.library.portfolios import Holdings
from models_core.library.proxies import check_proxy, proxy_matrices, usual_proxy
from models_core.portfolios.figures import AnyBookFigures
from models_core.results.summary import Summary, columns, number, warning_lines
from models_core.utils.errors import InputError, Notice, suggestion
from models_core.utils.options import given_among, validated

_REMEDY = "Make them NaN"


@dataclass(frozen=True, repr=False)
class BacktestResult(AnyBookFigures):
    """A backtest's tables, under the names and with the rows that the route's answer has.

    Attributes:
        start: The `as_of` of the first forecast.
        end: The `as_of` of the last.
        units: The units of the returns, on which the losses' sizes depend.
        proxy: What the forecasts were scored against.
        forecasts: How many origins every model forecast.
        losses: Each model's mean losses at each horizon, with its place in the model confidence set.
        tests: The tests of accuracy, hedging, dominance and tail risk.
        portfolios: How each model's portfolios did.
        failed_windows: The windows that a model could not be fitted on.
        recommendation: Which model to use, unless the backtest was in sample.
        books: Each model's value at risk of any holdings, set against their profits.
        warnings: The doubts about the data and the results.
    """

    start: Label
    end: Label
    units: Units
    proxy: Proxy
    forecasts: int
    losses: list[Loss]
    tests: BacktestTests
    portfolios: list[PortfolioResult]
    failed_windows: list[FailedWindow]
    recommendation: Recommendation | None
    books: list[BookTest] | None
    warnings: tuple[Notice, ...]
    _series: LossSeries = field(compare=False)

    def loss_series(self, loss: str | None = None, horizon: int | None = None) -> dict[str, Any]:
        """Return the columns of a table with a row for each origin, horizon and model, and one loss or all of them."""
        return self._series.columns(loss, horizon)

    def to_pandas(self, table: str = "losses") -> Any:
        """Return `losses`, `portfolios`, `loss_series` or the days of `books` as a pandas frame."""
        if table not in (known := ("losses", "portfolios", "loss_series", "books")):
            raise InputError("invalid_value", f"A backtest has no table '{table}'. {suggestion(table, known)}")
        if table == "books":
            return to_pandas(days_table(self.books), None)
        return to_pandas(self.loss_series() if table == "loss_series" else getattr(self, table), None)

    def summary(self) -> str:
        """Return the mean losses and the warnings as text for people. A lower loss is better."""
        rows = [("loss", "model", "horizon", "mean", "difference", "MCS p-value")]
        rows += [
            (
                one["loss"],
                one["model"],
                str(one["horizon"]),
                number(one["mean"], ".6g"),
                number(one["difference"]),
                number(one["mcs_p_value"], ".3f"),
            )
            for one in self.losses
        ]
        heading = [f"{self.forecasts} forecasts, from {self.start} to {self.end}, against {self.proxy}"]
        heading += [self.recommendation["detail"]] if self.recommendation else []
        books = [
            f"{one['model']}: {one['breaches']} breaches in {one['periods']} days, which is {one['traffic_light']}"
            for one in self.books or ()
        ]
        parts = heading, books, columns(rows, 2), warning_lines(self.warnings)
        return Summary("\n\n".join("\n".join(lines) for lines in parts if lines))

    def __repr__(self) -> str:
        return self.summary()


def _frozen_runs(rows: Panel) -> list[Finding]:
    """The panel may hold only some of the assets that were read."""
    if (reading := rows._reading) is None:
        return []
    named = ((reading.schema.assets[one.column], one) for one in reading.marks.open if one.code == "frozen")
    return [replace(one, column=rows.assets.index(asset)) for asset, one in named if asset in rows.assets]


def _as_sent(rows: Panel) -> Panel:
    assert rows._reading is not None and rows._reading.as_sent is not None
    return rows._reading.as_sent.select(rows.assets)


def backtest(
    panel: Panel | Frame | ArrayLike,
    specs: Sequence[str | Mapping[str, Any]],
    *,
    window: int,
    expanding: bool = False,
    in_sample: bool = False,
    refit_every: int = 21,
    origin_every: int = 1,
    horizons: Sequence[int] = (1,),
    cumulative: bool = False,
    proxy: Proxy | None = None,
    proxy_spec: Mapping[str, Any] | None = None,
    confidences: Sequence[float] = (0.95, 0.99),
    target_return: float = 0.10,
    risk_free_rate: float = 0.03,
    cost: float = 0.0,
    seed: int = 0,
    currency: str | None = None,
    holdings: Holdings | None = None,
    positions: Mapping[str, float] | None = None,
    holdings_by_date: Mapping[Any, Holdings] | None = None,
    profits: Mapping[Any, float] | None = None,
    uncovered: Literal["refuse", "skip"] = "refuse",
    progress: bool = False,
) -> BacktestResult:
    """Compare models by the forecasts that they would have served, as `POST /v1/backtests` does.

    Each of the `specs` is a model's name, or a dictionary with `model`, its options and perhaps a `label`. It is fitted
    to `window` rows at a time, and each later forecast H is scored by losses such as log|H| + r' H^-1 r. The keywords
    are the route's fields, which docs/backtests.md describes, and `progress` shows a bar.

    >>> backtest(returns, ["ewma", {"model": "sample", "span": 60}], window=400).forecasts
    100

    Raises:
        InputError: A model is unknown, an option is invalid, or the panel is too short for the window.
    """
    given = given_among(locals(), "panel", "progress")
    listed = [specs] if isinstance(specs, str | Mapping) else specs
    given["specs"] = [{"model": one} if isinstance(one, str) else one for one in listed]
    if holdings is not None:
        given["holdings"] = records_of(holdings, "holdings", "asset")
    if isinstance(holdings_by_date, Mapping):
        given["holdings_by_date"] = {
            date: records_of(lines, "holdings_by_date", "asset") for date, lines in holdings_by_date.items()
        }
    request = validated(BacktestOptions, given, "backtest")
    rows, scale, notices = checked_panel(panel)
    scale.check_money()
    design, models = design_of(request, scale, rows), labelled_models(request, rows)
    book = OwnBook.of(request, History.of_panel(rows, scale), scale, design) if design.has_book else None
    figures, about_book = check_book(book, rows) if book else (AnyBookFigures(currency=design.currency), [])
    proxy = proxy or usual_proxy(rows)
    daily_model = request.proxy_spec.model_dump() if request.proxy_spec else None
    frequency = rows._reading.schema.frequency if rows._reading else None
    judged_by = rows, frequency, partial(_as_sent, rows), proxy, daily_model
    notices += [*scale.assumed, *check_proxy(*judged_by), *about_book]
    matrices, windows, records = proxy_matrices(*judged_by), design.windows(len(rows)), {}
    with Progress(console=Console(stderr=True), disable=not progress) as bar:
        advance = partial(bar.advance, bar.add_task("Backtest", total=len(models) * len(windows)))
        for model in models:
            fit = partial(fit_unless_frozen, spec=model.spec, frozen=_frozen_runs(rows), remedy=_REMEDY)
            records[model.label] = walk_forward(rows, fit, design, windows, matrices, advance, book)
    found, dates = summarise(rows, design, records, book), [label(date) for date in rows.dates]
    return BacktestResult(
        start=dates[found.origins[0] - 1],
        end=dates[found.origins[-1] - 1],
        units=scale.units,
        proxy=proxy,
        **found.report,
        **vars(figures),
        warnings=tuple(dict.fromkeys((*notices, *found.notices))),
        _series=LossSeries(dates, found.origins, design.horizons, found.models, found.series),
    )
