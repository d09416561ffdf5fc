"""A fit, brought to a panel version and a date. The result depends on those three alone, and so is cached by them."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
from sqlalchemy.orm import Session

from app import costs, models
from app.context import Context
from app.forecasts.warnings import about_staleness, about_the_point
from app.panels import PanelVersion, up_to
from app.schema import StoredSchema
from app.store.history import first_difference, versions_known_at
from app.store.lookup import named
from app.store.tables import FitRow, ModelRow, PanelRow
from models_core import Exclusion, FittedModel, InputError, Notice, Panel
from models_core.data import INACTIVE_AFTER, Label, Marks, exchange_rates, exclusions, spot_rates
from models_core.library import with_lasting_marks, with_marks

_LOOK_BACK = 20, 250
"""No finding bears from further back than so many periods, unless it withholds its asset through a halt."""


@dataclass(frozen=True)
class KnownState:
    """A fit after some rows of one version."""

    version: int
    fitted: FittedModel


def rows_for(fitted: FittedModel, session: Session, panel: PanelVersion, since: int) -> Panel:
    """Return the rows from a key on. A version from before one of the fit's assets was added has gaps for it."""
    known = set(panel.schema.assets)
    assets = (*panel.schema.assets, *(asset for asset in fitted.assets if asset not in known))
    return replace(panel, schema=panel.schema.model_copy(update={"assets": assets})).rows(session, since)


def advance(
    context: Context, session: Session, panel: PanelVersion, starts: Sequence[KnownState], as_of: int
) -> FittedModel:
    """Go on from the first state whose rows are still the same; if there is none, from the start of the fit.

    The last of `starts` is the fit as it was estimated, with its assets under the names that they have in `panel`.
    The version's announcements are sized from there on, so a later state that has not followed them cannot serve.
    """
    announcements = panel.announcements(session, context.cache)
    starts = [*(one for one in starts[:-1] if one.fitted.filters_news or not announcements), starts[-1]]
    schema, fitted = panel.schema, starts[-1].fitted.rewind()
    since = schema.key(fitted.start)
    for known in starts if set(fitted.assets) <= set(schema.assets) else ():
        reached = schema.key(known.fitted.as_of or 0)
        if reached > as_of:
            continue
        changed = first_difference(session, panel.panel_id, known.version, panel.number)
        if known.fitted.assets == fitted.assets and (changed is None or changed > reached):
            if reached == as_of:
                return known.fitted.with_announcements(announcements)
            fitted, since = known.fitted, reached + 1
            break
    rows = up_to(rows_for(fitted, session, panel, since), as_of)
    costs.admit(costs.of_rows(fitted, len(rows)))
    fitted = fitted.with_announcements(announcements).advance(rows)
    if fitted.as_of is None:
        detail = f"as_of is {schema.label(as_of)}, before the fit's first row, {fitted.start}."
        raise InputError("invalid_as_of", detail)
    return fitted


@dataclass(frozen=True)
class ForecastPoint:
    """The fit, panel version and date that a forecast is made from. Each that is left out is the latest."""

    fit: int | None = None
    panel_version: int | None = None
    as_of: str | None = None


@dataclass(frozen=True)
class ModelState:
    """A stored model at a `ForecastPoint`."""

    model: str
    fit: int
    panel: PanelVersion
    fitted: FittedModel
    notices: list[Notice]
    fit_id: int
    fit_version: int
    """The panel's version that the fit was estimated on."""

    def rows_from_start(self, session: Session) -> Panel:
        """Return the version's rows from the fit's first on. `session` need not be the one that found this state."""
        panel = replace(self.panel, row=session.merge(self.panel.row, load=False))
        return rows_for(self.fitted, session, panel, panel.schema.key(self.fitted.start))


@dataclass(frozen=True)
class LoadedFit:
    fitted: FittedModel
    schema: StoredSchema
    """That of the version on which it was estimated."""
    size: int

    def named_as_in(self, schema: StoredSchema) -> FittedModel:
        if schema.names_alike(self.schema):
            return self.fitted
        left_out = schema.names_of([one.asset for one in self.fitted.excluded], self.schema)
        excluded = tuple(Exclusion(name, one.reason) for name, one in zip(left_out, self.fitted.excluded, strict=True))
        return replace(self.fitted, assets=schema.names_of(self.fitted.assets, self.schema), excluded=excluded)


def load_fit(context: Context, session: Session, fit: FitRow, panel: PanelVersion) -> LoadedFit:
    loaded: LoadedFit | None = context.cache.get(("fit", fit.id))
    if loaded is None:
        schema = panel.at(session, fit.panel_version).schema
        loaded = LoadedFit(models.fitted_model(fit), schema, fit.size)
        context.cache.put(("fit", fit.id), loaded, loaded.size)
    return loaded


def _served_fit(session: Session, model: ModelRow, latest: PanelVersion, version: int) -> int:
    """An earlier version goes with the fit that was served then, and so gives its old numbers."""
    number = models.served_number(session, model)
    return (version < latest.number and models.served_at(session, model, version)) or number


def _fits_for(
    context: Context, session: Session, model: ModelRow, served: int, panel: PanelVersion, keys: Sequence[int]
) -> list[int]:
    """Return the served fit for each date, unless it saw later rows. Then take the latest fit that did not.

    Where every fit saw later rows, the served one answers, or the first if the date is before the served one's window.
    """
    fitted = load_fit(context, session, models.whole_fit(session, model, served), panel).fitted
    start, end = panel.schema.key(fitted.start), panel.schema.key(fitted.end)
    if keys[0] >= end or not (fits := models.fits_by_end(session, model, panel.number)):
        return [served] * len(keys)
    places = np.searchsorted([end for end, _ in fits], keys, side="right").tolist()
    return [
        served if key >= end or (key >= start and not place) else fits[max(place - 1, 0)][1]
        for key, place in zip(keys, places, strict=True)
    ]


def _serial_findings(context: Context, session: Session, panel: PanelVersion) -> set[tuple[int, bool]]:
    return {(one.column, one.open) for one in panel.marks(session, context.cache).findings if one.is_serial}


def sources_at(
    context: Context, session: Session, model: ModelRow, point: ForecastPoint, keys: Sequence[int] | None = None
) -> list[tuple[int, int]]:
    """Return the numbers of the fit and the version for each of some rising dates, or for the point's own.

    Whichever the point leaves open owes nothing to rows after the date, if that can be had. So the version is the
    latest, unless such rows have since put earlier ones in doubt, or have shown that an asset lags.
    """
    latest = PanelVersion.of(session, session.get_one(PanelRow, model.panel_id))
    panel = latest.at(session, point.panel_version or latest.number)
    keys = keys or [panel.row.end if point.as_of is None else panel.schema.parse_key(point.as_of, "as_of")]
    served = point.fit or _served_fit(session, model, latest, panel.number)
    if point.fit or keys[0] >= panel.row.end:
        return [(served, panel.number)] * len(keys)
    versions = [panel.number] * len(keys)
    if not point.panel_version:
        known = versions_known_at(session, panel.panel_id, panel.number, keys)
        then, now = (_serial_findings(context, session, one) for one in (panel.at(session, known[-1][0]), panel))
        versions = [version if differs else panel.number if then == now else known[-1][0] for version, differs in known]
    return list(zip(_fits_for(context, session, model, served, panel, keys), versions, strict=True))


def _not_covered(session: Session, panel: PanelVersion, estimated: FittedModel, as_of: Label) -> tuple[Exclusion, ...]:
    """Return the panel's assets that the fit lacks, each with the reason that holds at this date."""
    assets, covered = panel.schema.assets, set(estimated.assets)
    if covered.issuperset(assets):
        return ()
    coverage = panel.coverage_at(session, panel.schema.key(as_of))
    # On the fit's own last row a refit would not help, unless an event has woken the asset, so there its reasons stand.
    own = (one for one in estimated.excluded if as_of == estimated.end and one.reason != "inactive")
    reasons = {one.asset: one.reason for one in (*own, *exclusions(assets, coverage.rows, coverage.idle))}
    return tuple(Exclusion(asset, reasons.get(asset, "not_in_fit")) for asset in assets if asset not in covered)


def _heeding(marks: Marks, session: Session, panel: PanelVersion, fitted: FittedModel) -> FittedModel:
    """Apply a version's delistings and findings. Rows are read only if a finding may be among the latest."""
    schema, as_of = panel.schema, panel.schema.key(fitted.as_of or 0)
    fresh, far = (as_of - schema.keys_in(periods) for periods in _LOOK_BACK)
    near = [one.last for one in marks.open if one.first <= as_of and one.last >= (far if one.withholds else fresh)]
    if not near:
        return with_lasting_marks(fitted, as_of, marks, schema)
    return with_marks(fitted, up_to(panel.rows(session, min(*near, as_of)), as_of), marks, schema)


def _brought_to(
    context: Context, session: Session, fit: FitRow, panel: PanelVersion, as_of: int, is_latest: bool
) -> FittedModel:
    loaded = load_fit(context, session, fit, panel)
    estimated = KnownState(fit.panel_version, loaded.named_as_in(panel.schema))
    starts = [*filter(None, [context.cache.get(("latest", fit.id))]), estimated]
    fitted = advance(context, session, panel, starts, as_of)
    if is_latest:  # Tomorrow then costs one row.
        context.cache.put(("latest", fit.id), KnownState(panel.number, fitted), loaded.size)
    excluded = _not_covered(session, panel, estimated.fitted, fitted.as_of or 0)
    marks, schema = panel.marks(session, context.cache), panel.schema
    fitted = _heeding(marks, session, panel, replace(fitted, excluded=excluded))
    if schema.attributes.pair and schema.has_levels:
        rates = exchange_rates(panel.levels(session, as_of - schema.keys_in(INACTIVE_AFTER)), marks, schema)
        fitted = fitted.with_spot_rates(spot_rates(rates, schema, as_of))
    context.cache.put(("state", fit.id, panel.number, as_of), fitted, loaded.size)
    return fitted


def model_state(context: Context, session: Session, name: str, point: ForecastPoint) -> ModelState:
    model = named(session, ModelRow, name)
    source = session.get_one(PanelRow, model.panel_id)
    if point.as_of is None and not point.panel_version:
        number, version = point.fit or models.served_number(session, model), source.version
    else:
        ((number, version),) = sources_at(context, session, model, point)
    fit, panel = models.whole_fit(session, model, number), PanelVersion.of(session, source, version)
    end = panel.row.end
    asked = end if point.as_of is None else panel.schema.parse_key(point.as_of, "as_of")
    fitted = context.cache.get(("state", fit.id, version, min(asked, end))) or _brought_to(
        context, session, fit, panel, min(asked, end), asked >= end and version == source.version
    )
    notices = about_the_point(session, fit, panel, fitted, asked)
    if point == ForecastPoint():
        notices += about_staleness(context.settings, session, model, fit, panel)
    return ModelState(name, fit.number, panel, fitted, notices, fit.id, fit.panel_version)
