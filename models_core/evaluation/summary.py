"""Compare the models of a walk on the dates that all of them forecast."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import reduce

import numpy as np

from models_core.data.panel import Label, Panel
from models_core.evaluation.book_verdicts import book_tests
from models_core.evaluation.books import as_earned, without_books
from models_core.evaluation.design import BacktestDesign
from models_core.evaluation.league import hedging_test, league
from models_core.evaluation.ledger import add_biases, dominance_tests, hold, portfolio_results, ruin_notices
from models_core.evaluation.losses import FLOORS, LOSSES
from models_core.evaluation.own_book import OwnBook
from models_core.evaluation.recommendation import recommend
from models_core.evaluation.report import (
    BacktestTests,
    FailedWindow,
    PortfolioResult,
    Report,
)
from models_core.evaluation.tail_risk import tail_risk_tests, unsimulated_notices, value_at_risk_tests
from models_core.evaluation.walk import WalkRecord
from models_core.numerics.arrays import Array, Index
from models_core.utils.errors import InputError, Notice, listing, suggestion

_TESTED = 10
"""The fewest returns that are tested for dominance."""
_RAGGED = (
    "The panel has gaps. Each loss is of the assets that were eligible at its origin and then had a value, so its size "
    "varies with their number. A position earns nothing while its asset has no value, and is closed at its last value "
    "once the asset is inactive."
)


@dataclass(frozen=True)
class LossSeries:
    """Each of `series` is (origins, horizons, models). `dates` are the labels of all the panel's rows."""

    dates: Sequence[Label]
    origins: Index
    horizons: Sequence[int]
    models: Sequence[str]
    series: dict[str, Array]

    def columns(self, loss: str | None = None, horizon: int | None = None) -> dict[str, list[Label] | Array]:
        """Return a row for each origin, horizon and model, with one loss or all of them."""
        series, horizons = self.series, self.horizons
        if loss is not None and loss not in series:
            raise InputError("unknown_loss", f"There is no loss '{loss}' for single dates. {suggestion(loss, series)}")
        if horizon not in (None, *horizons):
            raise InputError("invalid_horizon", f"This backtest has the horizons {listing(horizons)}.")
        wanted = np.array([horizon in (None, step) for step in horizons])[:, None]
        origin, step, model = place = np.nonzero(~np.isnan(series["mse"]) & wanted)
        dates, rows, steps = np.array(self.dates), self.origins[origin], np.array(horizons)[step]
        return {
            "as_of": dates[rows - 1].tolist(),
            "date": dates[rows - 1 + steps].tolist(),
            "horizon": steps,
            "model": np.array(self.models)[model].tolist(),
            **{name: values[place] for name, values in series.items() if loss in (None, name)},
        }


@dataclass(frozen=True)
class Summary:
    """A summary holds a backtest's report, and the losses behind it at the origins that all of `models` forecast."""

    report: Report
    origins: Index
    models: list[str]
    series: dict[str, Array]
    """Each loss is (origins, horizons, models), with NaN where the horizon passes the panel's end."""
    notices: list[Notice]


def _notices(records: Mapping[str, WalkRecord], used: int) -> list[Notice]:
    notices = []
    if idle := [model for model, record in records.items() if not record.origins]:
        notices.append(Notice("models_failed", f"Left out, since every window failed: {listing(idle)}."))
    if failed := [model for model, record in records.items() if record.origins and record.failures]:
        detail = f"Some windows failed for {listing(failed)}. All models are compared on the other {used} origins."
        notices.append(Notice("windows_failed", detail))
    for model, record in records.items():
        notices += [
            Notice(code, f"{model}: {count} forecasts had the warning '{code}'.")
            for code, count in record.notices.items()
        ]
    return notices


def _side_by_side(picks: Sequence[tuple[WalkRecord, Index]], name: str) -> Array:
    """Return one of the records' values at the picked origins, with the models on the last axis."""
    first, index = picks[0]
    found = np.empty((len(index), *first.values[name][0].shape, len(picks)))
    for model, (record, index) in enumerate(picks):
        found[..., model] = np.array(record.values[name])[index]
    return found


def summarise(
    panel: Panel, design: BacktestDesign, records: Mapping[str, WalkRecord], book: OwnBook | None = None
) -> Summary:
    """Compare the models' walks on the origins that all of them forecast.

    A model with no forecast at all is left out, with a warning. Each `qlike` loss has its least possible value
    subtracted, unless the proxy is singular on some date.

    Args:
        panel: All the rows of the backtest.
        design: The design that the walks followed.
        records: Each model's record, under its label. The first with forecasts is the others' benchmark.
        book: The user's own holdings, if the walks measured any.

    Returns:
        The report of losses, tests and portfolios, with the loss series and the warnings.

    Raises:
        InputError: No origin has a forecast from every model.
    """
    failures: list[FailedWindow] = [
        {"model": model, **failure} for model, record in records.items() for failure in record.failures
    ]
    models = [model for model, record in records.items() if record.origins]
    origins: Index = reduce(np.intersect1d, [np.array(records[model].origins) for model in models] or [np.arange(0)])
    if not len(origins):
        raise InputError("no_forecasts", f"No date has a forecast from every model. For one: {failures[0]['detail']}")
    picks = [(records[model], np.searchsorted(records[model].origins, origins)) for model in models]
    values = {name: _side_by_side(picks, name) for name in records[models[0]].values}
    notices, losses = _notices(records, len(origins)), values["losses"]
    if np.isnan(losses).all():
        raise InputError("no_forecasts", "No forecast is followed by values to score it on. Choose a shorter window.")
    if not panel.seen(panel.main_table).all():
        notices.append(Notice("ragged_panel", _RAGGED))
    if panel.announcements:
        detail = "Every announcement was taken as known at the origin, though dates are confirmed only weeks ahead."
        notices.append(Notice("announcements_known", detail))
    series = {name: losses[:, :, index] for index, name in enumerate(LOSSES) if not np.isnan(losses[:, :, index]).all()}
    for index, name in enumerate(LOSSES[:FLOORS]):
        if not np.isnan((floor := losses[:, :, len(LOSSES) + index])[~np.isnan(series[name])]).any():
            series[name] = series[name] - floor
        elif not index:
            detail = "The proxy is singular, so qlike is log|H| + tr(H^-1 S). Compare differences, not ratios."
            notices.append(Notice("singular_proxy", detail))
    table = league(series, models, design)
    notices += table.notices + (without_books(panel, design.currency) if "returns" in panel.tables else [])
    tests: BacktestTests = {
        "diebold_mariano": [test for test in table.pairs if test["against"] == models[0]],
        "diebold_mariano_pairs": table.pairs,
        "weighted_diebold_mariano": table.weighted_pairs,
        "engle_colacito": None,
        "stochastic_dominance": [],
        "value_at_risk": [],
    }
    portfolios: list[PortfolioResult] = []
    if "weights" in values:
        holdings = hold(values["weights"], origins, earned := as_earned(panel, design), design)
        portfolios, notices = portfolio_results(holdings, models, design), notices + ruin_notices(holdings, models)
        tests["stochastic_dominance"] = (
            dominance_tests(holdings, models, design) if len(holdings.excess) >= _TESTED else []
        )
        add_biases(portfolios, values["weights"], values["volatility"], np.nan_to_num(earned.returns[origins]))
        scored = ~np.isnan(values["hedged"][:, 0, :, 0])
        tests["engle_colacito"] = hedging_test(values["hedged"], models, panel, design) if scored.any() else None
    if "tail_risk" in values:
        tests["value_at_risk"] = value_at_risk_tests(values["tail_risk"], models, design)
        tests["tail_risk"] = tail_risk_tests(values["tail_risk"], models, design)
        notices += unsimulated_notices(values["tail_risk"], models)
    books, about_books = book_tests(book, panel, records) if book else (None, [])
    report = Report(
        forecasts=len(origins),
        losses=table.losses,
        tests=tests,
        portfolios=portfolios,
        failed_windows=failures,
        recommendation=None if design.in_sample else recommend(table),
        books=books,
    )
    return Summary(report, origins, models, series, notices + about_books)
