"""The volatilities and correlations of past dates, each from the fit and the rows that `as_of` would take."""

from collections.abc import Collection, Iterator, Sequence
from dataclasses import dataclass, replace
from itertools import groupby, pairwise

import numpy as np
from sqlalchemy.orm import Session

from app import costs, models
from app.context import Context
from app.forecasts.paths import FEWER_FIGURES, PathFigures
from app.forecasts.requests import HistoryQuery
from app.forecasts.responses import History
from app.forecasts.serving import ServedModel
from app.forecasts.state import KnownState, advance, load_fit, rows_for, sources_at
from app.panels import PanelVersion, up_to
from app.store.lookup import named
from app.store.tables import FitRow, ModelRow, PanelRow
from models_core import FittedModel, InputError, Notice, Panel
from models_core.data import Conversion, closed_cells
from models_core.library import with_lasting_marks
from models_core.numerics import Matrix
from models_core.utils import listing

_MOST_STEPS = 100_000


@dataclass(frozen=True)
class _Replay:
    """Takes a model's fits through past dates. `panel` is the version of the last of those."""

    context: Context
    session: Session
    served: ServedModel
    panel: PanelVersion
    figures: PathFigures

    def estimated(self, fit: FitRow) -> FittedModel:
        return load_fit(self.context, self.session, fit, self.panel).named_as_in(self.panel.schema)

    def _states(self, fit: FitRow, panel: PanelVersion, keys: Sequence[int]) -> Iterator[FittedModel]:
        starts = [KnownState(fit.panel_version, self.estimated(fit))]
        yield (state := advance(self.context, self.session, panel, starts, keys[0]))
        rows = rows_for(state, self.session, panel, keys[0])
        for first, last in pairwise(rows.dates.astype(np.int64).searchsorted(keys, "right").tolist()):
            yield (state := state.advance(rows[first:last]))

    def covered(self, known: Collection[str]) -> list[str]:
        """Return those of the wanted assets that a fit of the `known` ones can give in the wanted currency."""
        currency, attributes = self.served.view.currency, self.panel.schema.attributes
        lacking = Conversion.to(currency, attributes, known).obstacles(self.figures.assets) if currency else {}
        return [asset for asset in self.figures.assets if asset in known and asset not in lacking]

    def rows(self, fit: FitRow, version: int, keys: Sequence[int]) -> Matrix:
        """Return one fit's figures as of these rising keys, none of which is before its first row."""
        known, schema = set(self.estimated(fit).assets), self.panel.schema
        covered = self.covered(known)
        view, marks = replace(self.served.view, assets=covered), self.panel.marks(self.session, self.context.cache)
        states = self._states(fit, self.panel.at(self.session, version), keys)
        whole = (with_lasting_marks(state, keys[-1], marks, schema).all_active() for state in states)
        return self.figures.rows((view.of(state, schema).forecast for state in whole), covered)


def _wanted_rows(served: ServedModel, rows: Panel, query: HistoryQuery, figures: PathFigures) -> Panel:
    fitted, schema, view = served.state.fitted, served.state.panel.schema, served.view
    rows = up_to(rows, schema.key(fitted.as_of or 0))
    if query.start is not None:
        rows = rows[int(rows.dates.astype(np.int64).searchsorted(schema.parse_key(query.start, "start"))) :]
    if not len(rows := rows[-(query.last or (250 if query.start is None else len(rows))) :]):
        raise InputError("invalid_date", f"start is {query.start}, after the last row, {fitted.as_of}.")
    if len(rows) * view.steps > _MOST_STEPS:
        raise InputError("horizon_too_long", f"Dates times horizon is at most {_MOST_STEPS}. Ask for fewer dates.")
    forecasts = (costs.Cost(1e-3) + costs.of_forecast(fitted, view.steps, view.cumulative)).repeated(len(rows))
    costs.admit(
        costs.of_rows(fitted, served.state.panel.row.rows) + forecasts + figures.price(len(rows)), FEWER_FIGURES
    )
    return rows


def read_history(context: Context, name: str, query: HistoryQuery) -> History:
    """Every date covers the assets of the last. One that a date's fit lacks gets its figures from the last date's fit.

    A date is left out if it lies before the first row of a fit that it needs, or if its fit has been pruned.
    """
    served = ServedModel.find(context, name, query)
    state, schema, latest = served.state, served.state.panel.schema, served.forecast()
    figures, parts, dates, in_sample = PathFigures(latest.assets, query.pairs), list[Matrix](), list[int](), set[str]()
    with context.database.read() as session:
        model = named(session, ModelRow, name)
        panel = PanelVersion.of(session, session.get_one(PanelRow, model.panel_id), state.panel.number)
        rows = _wanted_rows(served, rows_for(state.fitted, session, panel, panel.row.start), query, figures)
        replay, keys = _Replay(context, session, served, panel, figures), rows.dates.astype(np.int64).tolist()
        sources = dict(zip(keys, sources_at(context, session, model, query.point(), keys), strict=True))
        for (number, version), group in groupby(keys, sources.__getitem__):
            if (fit := models.find_fit(session, model, number)).pruned:
                detail = "Some dates are left out, since keep_fits has pruned their fits."
                figures.notices["fits_pruned"] = Notice("fits_pruned", detail)
                continue
            lacking = set(latest.assets) - set(replay.covered(set((fitted := replay.estimated(fit)).assets)))
            first = max(schema.key(one.start) for one in (fitted, state.fitted if lacking else fitted))
            if not (own := [key for key in group if key >= first]):
                continue
            part = replay.rows(fit, version, own) if len(lacking) < len(latest.assets) else np.array(np.nan)
            if lacking:
                later = replay.rows(models.find_fit(session, model, state.fit), panel.number, own)
                part = np.where(np.isnan(part), later, part)
            in_sample |= set(latest.assets) if own[0] < schema.key(fitted.end) else lacking
            parts, dates = [*parts, part], dates + own
    path = figures.path(served, latest, np.vstack(parts))
    seen = rows.select(latest.assets).seen(rows.main_table) | closed_cells(schema.markets, rows.dates, latest.assets)
    seen = seen[np.isin(keys, dates)]
    if ragged := tuple(np.array(latest.assets)[~seen.all(axis=0)].tolist()):
        detail = f"On some of these dates {listing(ragged)} had no value, and the figures are the model's expectation."
        path.warnings.append(Notice("gaps_in_history", detail, ragged))
    if in_sample and not any(notice.code == "in_sample" for notice in state.notices):
        detail = f"The earliest figures of {listing(sorted(in_sample))} are in sample, as no fit had them by then."
        path.warnings.append(Notice("in_sample", detail, tuple(sorted(in_sample))))
    return History(**vars(path), dates=[schema.label(key) for key in dates])
