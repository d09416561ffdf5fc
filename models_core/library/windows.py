"""The rows behind a fit in the library, and the fit as it stood on one of their dates."""

import numpy as np

from models_core.data.frames import Frame
from models_core.data.panel import Panel, label
from models_core.data.tables.from_frames import checked_panel, spot_rates_of
from models_core.data.tables.history import schema_of
from models_core.library.fitting import about_the_date, with_marks
from models_core.portfolios.window import MORE_ROWS, Window
from models_core.results.fitted import FittedModel
from models_core.utils.errors import InputError, Notice


def window_of(fitted: FittedModel | None, given: Panel | Frame | None) -> Window | None:
    """Return a fit's window: its own, or its rows among those that the user gave. A bare matrix has none."""
    if fitted is None or given is None:
        return Window(fitted) if fitted else None
    rows = checked_panel(given)[0]
    labels = [label(date) for date in rows.dates]
    first = labels.index(fitted.start) if fitted.start in labels else len(labels)
    if labels[first + fitted.rows - 1 : first + fitted.rows] != [fitted.end]:
        detail = f"'window' must hold the {fitted.rows} rows of the fit, from {fitted.start} to {fitted.end}."
        raise InputError("date_mismatch", detail)
    return Window(fitted, rows[first : first + fitted.rows], rows)


def fit_as_of(window: Window, as_of: str) -> tuple[FittedModel, list[Notice]]:
    """Return the window's fit after the rows up to a date, with the warnings about that.

    Raises:
        InputError: The date is before the fit's first row, or after the rows that are at hand.
    """
    fitted, rows = window.fitted, window.rows()
    schema, keys = schema_of(rows, fitted._scale_of_returns()), rows.dates.astype(np.int64)
    if (asked := schema.parse_key(as_of, "as_of")) == (today := schema.key(fitted.as_of or 0)):
        return fitted, []
    if not schema.key(fitted.start) <= asked < today:
        detail = f"'compare_to' is as of {schema.label(asked)}. Give a date from {fitted.start} to {fitted.as_of}."
        raise InputError("invalid_as_of", detail)
    if asked > keys[-1]:
        detail = f"The fit keeps its rows up to {schema.label(keys[-1])}, and 'compare_to' needs later ones."
        raise InputError("invalid_as_of", f"{detail} Give an earlier date.{MORE_ROWS}")
    rows = rows[int(keys.searchsorted(schema.key(fitted.start))) : int(keys.searchsorted(asked, "right"))]
    found = fitted.rewind().advance(rows).with_spot_rates(spot_rates_of(rows))
    found = with_marks(found, rows, rows._reading.marks, schema) if rows._reading else found
    return found, about_the_date(found, schema, asked)
