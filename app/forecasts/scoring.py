"""Give again each forecast that a model served, and score it on the row that followed."""

from bisect import bisect_left
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from itertools import groupby, pairwise

import numpy as np
from sqlalchemy import select
from sqlalchemy.orm import Session

from app import costs
from app.context import Context
from app.encoding import from_stored
from app.forecasts.state import KnownState, advance, load_fit, rows_for
from app.panels import PanelVersion, up_to
from app.store.marks import versions_that_announce
from app.store.tables import FitRow, ModelRow, ServingRow, VersionRow
from models_core import FittedModel, Forecast, InputError, Panel
from models_core.data import FOREVER, Label, Marks, label, positions
from models_core.evaluation import ScoredForecast, baseline_of, return_loss, score_forecast
from models_core.library import with_marks
from models_core.utils import stop_if_abandoned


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
    """An announcement that was posted later must not reach any earlier forecast, so it counts as changing all rows."""


def _lineage(session: Session, panel: PanelVersion) -> list[_Step]:
    """Return the versions that this one descends from, oldest first. Reverts, and what they undid, are left out."""
    columns = VersionRow.version, VersionRow.end, VersionRow.changed_from, VersionRow.reverts_to
    rows = {row.version: row for row in session.execute(select(*columns).where(VersionRow.panel_id == panel.panel_id))}
    steps, number, announcing = [], panel.number, versions_that_announce(session, panel.panel_id)
    while number:
        if not (row := rows[number]).reverts_to:
            steps.append(_Step(row.version, row.end, -FOREVER if number in announcing else row.changed_from))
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
        self._context = context
        self._session, self._latest, self._loaded = session, latest, load_fit(context, session, fit, latest)
        self._fit_version, self._reached = fit.panel_version, list[KnownState]()
        self.schema, self.estimated = latest.schema, self._loaded.named_as_in(latest.schema)

    def forecasts(self, version: int, dates: list[int], scored: Panel) -> Iterator[tuple[int, Forecast]]:
        """Yield the one-step forecast as of each of these keys that the version has a row for.

        An asset that was withheld is not in it. `scored` are the latest version's rows.
        """
        session, panel = self._session, self._latest.at(self._session, version)
        starts = [*self._reached, KnownState(self._fit_version, self._loaded.named_as_in(panel.schema))]
        withholding = (one for one in panel.marks(session, self._context.cache).findings if one.open and one.withholds)
        marks = Marks(findings=frozenset(withholding))
        state = advance(self._context, session, panel, starts, dates[0])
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
            state = replace(state, assets=self.estimated.assets, excluded=()).with_scale(self.schema.return_scale)
            return (with_marks(state, rows, marks, self.schema) if marks.findings else state).forecast()
        except InputError:  # The request was refused then, so there is nothing to score.
            return None


def _scored(
    replay: _Replay, rows: Panel, served: Sequence[tuple[int, Source]], confidence: float | None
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
            stop_if_abandoned()
            row = int(keys.searchsorted(date)) + 1
            seen = set(np.array(rows.assets)[scorable[row]].tolist())
            if assets := [asset for asset in forecast.assets if asset in seen]:
                index, returns = positions(assets, known), rows.returns[row, positions(assets, rows.assets)]
                plain = return_loss(baseline, np.array(index), returns)
                yield score_forecast(forecast.select(assets), plain, returns, schema.convention, residuals, confidence)


@dataclass(frozen=True)
class KeptScores:
    """What a pruned fit keeps of the days that it served."""

    columns: list[int]
    """Those of its assets."""
    days: list[tuple[ScoredForecast, float]]
    """Each score, and a weighted sum of the returns that it was made on, which shows if they have changed since."""


@dataclass(frozen=True)
class ServedDays:
    """A model's past forecasts, beside the rows of its panel's latest version."""

    context: Context
    session: Session
    panel: PanelVersion
    rows: Panel
    served: list[tuple[int, Source]]
    """The position of each row from which a forecast was served, and that forecast's source."""

    @classmethod
    def of(cls, context: Context, session: Session, model: ModelRow, panel: PanelVersion) -> "ServedDays":
        rows = panel.rows(session)
        served = sources(session, model, panel, rows.dates.astype(np.int64).tolist())
        return cls(context, session, panel, rows, list(served.items()))

    def _checksum(self, as_of: Label, columns: list[int]) -> tuple[float, float]:
        """Return the weighted sum of the next row's returns, and by how much it may move without moving a score."""
        row = int(self.rows.dates.searchsorted(np.array(as_of).astype(self.rows.dates.dtype))) + 1
        following, own = self.rows[row : row + 1], [column for column in columns if column < len(self.rows.assets)]
        returns = np.where(following.spans == 1, np.nan_to_num(following.returns), 0.0)[0, own]
        return float(returns @ (2 + np.cos(own))), float(np.abs(returns).sum() / len(columns) / 100)

    def to_keep(self, fit: FitRow) -> KeptScores:
        """Score a whole fit's days in a way that holds at any confidence."""
        if not (served := [one for one in self.served if one[1].fit == fit.number]):
            return KeptScores([], [])
        replay = _Replay(self.context, self.session, fit, self.panel)
        costs.admit(costs.of_scored_days(replay.estimated, 2 * len(served)) + costs.of_shocks(replay.estimated))
        covered = set(replay.estimated.assets)
        columns = [column for column, asset in enumerate(self.rows.assets) if asset in covered]
        scores = _scored(replay, self.rows, served, None)
        return KeptScores(columns, [(one, self._checksum(one.as_of, columns)[0]) for one in scores])

    def scores(
        self, fit: FitRow, served: Sequence[tuple[int, Source]], confidence: float
    ) -> tuple[list[ScoredForecast], int]:
        """Return the scores of some of one fit's days, and the number of days that its pruning has cost."""
        if not fit.pruned:
            return list(_scored(_Replay(self.context, self.session, fit, self.panel), self.rows, served, confidence)), 0
        if "scores" not in fit.report:
            return [], len(served)
        kept, wanted = from_stored(KeptScores, fit.report["scores"]), {label(self.rows.dates[row]) for row, _ in served}
        days = [(one, then, *self._checksum(one.as_of, kept.columns)) for one, then in kept.days if one.as_of in wanted]
        standing = [one for one, then, now, room in days if abs(now - then) <= room]
        return standing, len(days) - len(standing)
