"""How the forecasts that a model served have done since."""

from bisect import bisect_left
from collections.abc import Iterator
from dataclasses import dataclass, replace
from itertools import groupby, pairwise

import numpy as np
from sqlalchemy import select
from sqlalchemy.orm import Session

from app import costs, models
from app.context import Context
from app.forecasts import responses
from app.forecasts.requests import ScorecardQuery
from app.forecasts.state import KnownState, advance, load_fit, rows_for
from app.panels import PanelVersion, up_to
from app.store.lookup import named
from app.store.tables import FitRow, ModelRow, PanelRow, ServingRow, VersionRow
from models_core import FittedModel, Forecast, InputError, Notice, Panel
from models_core.data import FOREVER, Marks, positions, suspect_data
from models_core.evaluation import ScoredForecast, baseline_of, return_loss, score_forecast, scorecard_of
from models_core.library import with_marks

_WORK, _FEWEST, _MOST = 2e10, 60, 2500
"""A date costs k^3, so the default number of dates falls with the number of assets."""


@dataclass(frozen=True)
class Source:
    fit: int
    version: int
    """The latest version whose rows, up to the forecast's date, are those that it was made from."""


@dataclass(frozen=True)
class _Step:
    version: int
    end: int
    changed_from: int


def _lineage(session: Session, panel: PanelVersion) -> list[_Step]:
    """Return the versions that this one descends from, oldest first. Reverts, and what they undid, are left out."""
    columns = VersionRow.version, VersionRow.end, VersionRow.changed_from, VersionRow.reverts_to
    rows = {row.version: row for row in session.execute(select(*columns).where(VersionRow.panel_id == panel.panel_id))}
    steps, number = [], panel.number
    while number:
        if not (row := rows[number]).reverts_to:
            steps.append(_Step(row.version, row.end, row.changed_from))
        number = row.reverts_to or number - 1
    return steps[::-1]


def sources(session: Session, model: ModelRow, panel: PanelVersion, keys: list[int]) -> dict[int, Source]:
    """Return the source of the forecast as of each of these rows but the last, by its position, if one was served.

    It is what was being served just before the next row arrived. Where several rows arrived at once, each of them is
    forecast from the one before by the fit that was served until then.
    """
    steps = _lineage(session, panel)
    mine = select(ServingRow).where(ServingRow.model_id == model.id).order_by(ServingRow.panel_version, ServingRow.id)
    servings = session.scalars(mine).all()
    ends, since = [step.end for step in steps], [one.panel_version for one in servings]
    changes, found = np.array([*(step.changed_from for step in steps), -FOREVER]), {}
    for row, (as_of, following) in enumerate(pairwise(keys)):
        arrival = bisect_left(ends, following)
        if not (served := bisect_left(since, steps[arrival].version)):
            continue
        place = arrival - 1 if ends[arrival - 1] >= as_of else arrival
        place += int((changes[place + 1 :] <= as_of).argmax())
        found[row] = Source(servings[served - 1].fit, steps[place].version)
    return found


class _Replay:
    """Gives one fit's forecasts again, date after date, with the assets under the names that they have now."""

    def __init__(self, context: Context, session: Session, fit: FitRow, latest: PanelVersion) -> None:
        self._cache = context.cache
        self._session, self._latest, self._loaded = session, latest, load_fit(context, session, fit, latest)
        self._fit_version, self._reached = fit.panel_version, list[KnownState]()
        self.schema, self.estimated = latest.schema, self._loaded.named_as_in(latest.schema)

    def forecasts(self, version: int, dates: list[int], scored: Panel) -> Iterator[tuple[int, Forecast]]:
        """Yield the one-step forecast as of each of these keys that the version has a row for.

        An asset that was withheld is not in it. `scored` are the latest version's rows.
        """
        session, panel = self._session, self._latest.at(self._session, version)
        starts = [*self._reached, KnownState(self._fit_version, self._loaded.named_as_in(panel.schema))]
        withholding = (one for one in panel.marks(session, self._cache).findings if one.open and one.withholds)
        marks = Marks(findings=frozenset(withholding))
        state = advance(session, panel, starts, dates[0])
        rows = rows_for(state, session, panel, dates[0] + 1) if len(dates) > 1 else None
        for before, date in zip([dates[0], *dates], dates, strict=False):
            if rows is not None:
                state = state.advance(rows[slice(*rows.dates.astype(np.int64).searchsorted([before, date], "right"))])
            if panel.schema.key(state.as_of or 0) == date and (
                forecast := self._served(state, up_to(scored, date), marks)
            ):
                yield date, forecast
        self._reached = [KnownState(version, state)]

    def _served(self, state: FittedModel, rows: Panel, marks: Marks) -> Forecast | None:
        try:
            state = replace(state, assets=self.estimated.assets, excluded=())
            return (with_marks(state, rows, marks, self.schema) if marks.findings else state).forecast()
        except InputError:  # The request was refused then, so there is nothing to score.
            return None


def _scored(
    replay: _Replay, rows: Panel, served: list[tuple[int, Source]], confidence: float
) -> Iterator[ScoredForecast]:
    """Score one fit's forecasts, each on those of its assets whose next return covers exactly one period."""
    fitted, keys, schema = replay.estimated, rows.dates.astype(np.int64), replay.schema
    first, last = keys.searchsorted([schema.key(fitted.start), schema.key(fitted.end) + 1])
    known = sorted(set(fitted.assets) & set(rows.assets))
    baseline, scorable = baseline_of(rows[first:last].select(known)), rows.seen("returns") & (rows.spans == 1)
    residuals = fitted.standardised_residuals(rows[first:last]) if len(known) == len(fitted.assets) else None
    out_of_sample = [(int(keys[row]), source.version) for row, source in served if row >= last - 1]
    for version, dates in groupby(out_of_sample, key=lambda one: one[1]):
        for date, forecast in replay.forecasts(version, [date for date, _ in dates], rows):
            row = int(keys.searchsorted(date)) + 1
            seen = set(np.array(rows.assets)[scorable[row]].tolist())
            if assets := [asset for asset in forecast.assets if asset in seen]:
                index, returns = positions(assets, known), rows.returns[row, positions(assets, rows.assets)]
                plain = return_loss(baseline, np.array(index), returns)
                yield score_forecast(forecast.select(assets), plain, returns, schema.convention, residuals, confidence)


def _as_day(one: ScoredForecast) -> responses.ScoredDay:
    return responses.ScoredDay(one.as_of, one.volatility, one.equally_weighted * one.volatility, one.breached)


def read_scorecard(context: Context, name: str, query: ScorecardQuery) -> responses.Scorecard:
    """The forecasts are those that were served, and the returns are those of the panel's latest version."""
    with context.database.read() as session:
        model = named(session, ModelRow, name)
        panel = PanelVersion.of(session, session.get_one(PanelRow, model.panel_id))
        rows, schema = panel.rows(session), panel.schema
        if "returns" not in rows.tables:
            raise InputError(
                "missing_table", "A scorecard needs returns, which the panel lacks. Run a backtest instead."
            )
        keys = rows.dates.astype(np.int64).tolist()
        served = list(sources(session, model, panel, keys).items())
        served = served[-(query.last or int(np.clip(_WORK / len(rows.assets) ** 3, _FEWEST, _MOST))) :]
        costs.admit(costs.of_matrices(len(rows.assets), 8 * len(served)))
        scored, lost = list[ScoredForecast](), 0
        for number, dates in groupby(served, key=lambda one: one[1].fit):
            if (fit := models.find_fit(session, model, number)).pruned:
                lost += len(list(dates))
            else:
                scored += _scored(_Replay(context, session, fit, panel), rows, list(dates), query.confidence)
        since = schema.key(scored[0].as_of) if scored else keys[-1]
        findings = [one for one in panel.marks(session, context.cache).open if one.last > since]
    lead, advice = "The returns that are scored have values in doubt", "The panel's findings have the remedies."
    pruned = [
        Notice("fits_pruned", f"{lost} dates are left out, since keep_fits has pruned the fits that served them.")
    ]
    return responses.Scorecard(
        **vars(scorecard_of(scored, query.confidence)),
        model=name,
        panel_version=panel.number,
        units=schema.units,
        warnings=suspect_data(findings, schema, lead, advice) + (pruned if lost else []),
        days=list(map(_as_day, scored)) if query.detail else None,
    )
