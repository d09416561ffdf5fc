"""What an answer says of the fit, the version and the date behind it."""

from sqlalchemy.orm import Session

from app.panels import PanelVersion
from app.settings import Settings
from app.store.history import first_difference
from app.store.tables import FitRow, ModelRow, VersionRow
from models_core import FittedModel, Notice
from models_core.data import about_age
from models_core.library import about_the_date


def about_the_point(
    session: Session, fit: FitRow, panel: PanelVersion, fitted: FittedModel, asked: int
) -> list[Notice]:
    """Say where the fit, the version and the date `asked` do not go together."""
    schema, notices = panel.schema, about_the_date(fitted, panel.schema, asked)
    as_of, end = schema.key(fitted.as_of or 0), schema.key(fitted.end)
    start = schema.start_of(schema.key(fitted.start))
    changed = first_difference(session, panel.panel_id, fit.panel_version, panel.number, start)
    if changed is not None and changed <= min(end, as_of):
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
    return notices + about_age(schema.label(panel.row.end), schema.return_scale)
