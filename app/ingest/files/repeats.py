"""Rows of a long table that are for the same date and asset."""

from app.ingest.files.columns import Columns
from app.ingest.files.frame import Frame
from app.ingest.files.names import telling_columns
from models_core.data import DUPLICATES_ADVICE
from models_core.numerics import Index
from models_core.utils import listing


def check_clashes(frame: Frame, columns: Columns, clashes: Index) -> None:
    """`clashes` has the pairs of rows that give one cell of the table other values."""
    if not len(clashes):
        return
    (first, second), choice = clashes[0], frame.source.options.duplicates
    labels = listing(frame.grid.block(frame.body[[second]], [frame.key or 0, *columns.names]))
    if choice not in (None, "reject"):
        detail = f"the {choice} row was kept in {len(clashes)} cases of one date with two values, such as {labels}."
        return frame.source.warn("duplicates_dropped", detail)
    advice = DUPLICATES_ADVICE
    if (
        len(columns.names) == 1
        and columns.stamps
        and (found := telling_columns(frame, columns.stamps, columns.names[0]))
    ):
        given = frame.source.columns.model_dump(by_alias=True, exclude_none=True) if frame.source.columns else {}
        option = frame.advice(given | {"series": frame.reference(found[0])})
        advice = f"They differ in {frame.name(found[0])}. If they are two securities, give {option}. Or keep one row."
    elif len(clashes) > max(0.2 * len(frame.body), 2):
        advice = "So many rows repeat that they must be of several series. Give each series its own name."
    detail = f"{labels} has other values than on line {frame.line(first)}. {advice}"
    raise frame.source.refusal("duplicate_date", detail, frame.line(second))
