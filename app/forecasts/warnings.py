"""The doubts that an answer states about the fit and the data behind it."""

from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, field, replace

import numpy as np
from sqlalchemy.orm import Session

from app.panels import PanelVersion
from app.schema import StoredSchema
from app.settings import Settings
from app.store.history import first_difference
from app.store.tables import FitRow, ModelRow, VersionRow, now
from models_core import FittedModel, InputError, Notice
from models_core.data import Finding, Label, period_ends, suspect_data
from models_core.library import FRESH_ROWS, Influence, influence_of
from models_core.utils import listing

_ROWS_IN_PERIOD = {None: 1, "weekly": 5, "monthly": 21}
Replay = Callable[[list[Finding]], FittedModel]
"""Returns the model at the same date, had the values of these findings been gaps. Their columns are the model's."""
_LONG_WEEKEND = 3
"""Data are stale after this many days and two periods."""


@dataclass(frozen=True)
class FindingsInForce:
    """The findings that bear on a model at one date. Their columns are the panel's."""

    schema: StoredSchema
    influence: Influence = field(default_factory=Influence)
    advice: str = "The panel's findings have the remedies."
    in_window: tuple[Finding, ...] = ()
    """Those on values in the fit's window, whether or not they still move its forecast."""

    def on_simulation(self) -> "FindingsInForce":
        """A simulation draws every day of the window, however long ago the forecast forgot it."""
        findings = tuple(dict.fromkeys((*self.influence.findings, *self.in_window)))
        return replace(self, influence=replace(self.influence, findings=findings))

    def about(self, assets: Iterable[str]) -> list[Notice]:
        """Return the warning `suspect_data` for an answer about these assets, if any finding bears on it."""
        if not self.influence.findings:
            return []
        wanted = set(assets)
        bearing = self.influence.on({column for column, name in enumerate(self.schema.assets) if name in wanted})
        return suspect_data(bearing, self.schema, "This answer rests on values in doubt", self.advice)

    @contextmanager
    def explaining_exclusions(self) -> Iterator[None]:
        """An asset whose price is frozen becomes inactive though values keep coming, so a refusal must say why."""
        try:
            yield
        except InputError as error:
            frozen = [self.schema.assets[one.column] for one in self.influence.findings if one.code == "frozen"]
            if not frozen or error.code not in ("excluded_asset", "no_active_assets"):
                raise
            cause = f"The latest values of {listing(frozen)} are frozen, and count as a gap until they are confirmed."
            raise InputError(error.code, f"{error.detail} {cause}") from None


def _on_panel_rows(finding: Finding, schema: StoredSchema) -> Finding:
    """In a weekly or monthly panel, a value belongs to the row that ends its period."""
    if schema.frequency is None or finding.is_serial:
        return finding
    dates = np.array([finding.first, finding.last]).astype(schema.calendar)
    first, last = period_ends(dates, schema.frequency).astype(np.int64).tolist()
    return replace(finding, first=first, last=last)


def findings_in_force(
    fitted: FittedModel, schema: StoredSchema, findings: Sequence[Finding], replay: Replay
) -> FindingsInForce:
    """`findings` are the open ones of the panel's version, and `replay` is called only if the model has seen any."""
    start, end, as_of = (schema.key(date) for date in (fitted.start, fitted.end, fitted.as_of or 0))
    fresh_after = as_of - (FRESH_ROWS + 0.5) * (end - start) / max(fitted.rows - 1, 1)
    place = {name: column for column, name in enumerate(fitted.assets)}
    fresh, in_use = [], {}
    for finding in findings:
        one, column = _on_panel_rows(finding, schema), place.get(schema.assets[finding.column])
        is_gap = one.code == "frozen"
        if one.first <= as_of and one.last > fresh_after and (column is not None or is_gap):
            fresh.append(finding)
        if (
            column is not None
            and not is_gap
            and not one.is_serial
            and one.last >= start
            and one.first <= max(as_of, end)
        ):
            in_use[replace(one, column=column)] = finding
    if not in_use:
        return FindingsInForce(schema, Influence(tuple(fresh)))
    values = fitted.rows * _ROWS_IN_PERIOD[schema.frequency]
    found = influence_of(fitted, replay(list(in_use)), list(in_use), (start, end), values)
    lasting, spreading = ([in_use[one] for one in part] for part in (found.findings, found.spreading))
    names = {fitted.assets[column] for column in found.reached}
    reached = frozenset(column for column, name in enumerate(schema.assets) if name in names)
    bearing = Influence(tuple(dict.fromkeys(fresh + lasting)), tuple(spreading), reached)
    in_window = tuple(finding for one, finding in in_use.items() if one.first <= end)
    return FindingsInForce(schema, bearing, in_window=in_window)


def about_the_point(
    session: Session, fit: FitRow, panel: PanelVersion, fitted: FittedModel, asked: int
) -> list[Notice]:
    """Say where the fit, the version and the date `asked` do not go together."""
    schema, notices = panel.schema, []
    as_of, end = schema.key(fitted.as_of or 0), schema.key(fitted.end)
    if not fit.passed:
        notices.append(Notice("not_converged", f"Fit {fit.number} did not converge. Do not rely on it."))
    if as_of != asked:
        notices.append(
            Notice("as_of_moved", f"There is no row for {schema.label(asked)}; {fitted.as_of} is the last before.")
        )
    if as_of < end:
        detail = f"The parameters were estimated on rows up to {fitted.end}, so this forecast is not out of sample."
        notices.append(Notice("in_sample", detail))
    start = schema.start_of(schema.key(fitted.start))
    changed = first_difference(session, panel.panel_id, fit.panel_version, panel.number, start)
    # The rest of a week or month that the fit had in part is no change.
    seen = session.get_one(VersionRow, (panel.panel_id, fit.panel_version)).last_stored if schema.frequency else end
    if changed is not None and changed <= min(end, as_of, seen):
        detail = f"Rows from {schema.label(changed)} differ from those that the parameters were estimated on."
        notices.append(Notice("rows_changed", detail))
    return notices + (panel.report.about_last_row if as_of == panel.row.end else [])


def about_staleness(
    settings: Settings, session: Session, model: ModelRow, fit: FitRow, panel: PanelVersion
) -> list[Notice]:
    """Only a request for the latest numbers gets these. One that names its date or version wants old ones."""
    schema, notices, schedule = panel.schema, [], model.refit or {}
    if model.error:
        notices.append(
            Notice("stale_fit", f"The last refit failed, so fit {fit.number} stays. {model.error['detail']}")
        )
    since = panel.row.rows - session.get_one(VersionRow, (panel.panel_id, fit.panel_version)).rows
    if since > (2 * schedule["every_rows"] if "every_rows" in schedule else settings.stale_fit_rows):
        notices.append(Notice("stale_fit", f"{since} rows have arrived since fit {fit.number} was estimated. Refit."))
    return notices + about_age(schema, schema.label(panel.row.end))


def about_age(schema: StoredSchema, last_row: Label) -> list[Notice]:
    if schema.calendar == "int64":
        return []
    last = np.datetime64(str(last_row)[:10])
    if np.datetime64(now().date()) - last <= np.timedelta64(_LONG_WEEKEND + int(730 / schema.periods_per_year), "D"):
        return []
    return [Notice("stale_data", f"The panel's last row is {last}: this is no forecast for today.")]
