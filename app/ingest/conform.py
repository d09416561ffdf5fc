"""Label and align the rows of an append as the panel that they extend."""

from dataclasses import replace

from app.ingest.align import align
from app.ingest.upload import ReceivedTables
from app.table import POWER, UNIT_SIZE, Layout, Table
from models_core import InputError, Notice
from models_core.errors import listing


def conform_to_panel(found: ReceivedTables, layout: Layout) -> dict[str, Table]:
    """Return the panel's own tables, with its assets, calendar and units."""
    tables, options, notices = found.tables, found.options, found.notices
    for option in ("frequency", "periods_per_year"):
        if getattr(options, option) not in (None, getattr(layout, option)):
            raise InputError("fixed_option", f"A panel's {option} is set when it is created, and cannot change.")
    if set(tables) != set(layout.tables):
        raise InputError(
            "table_mismatch", f"The panel stores {listing(layout.tables)}; send rows of those, not {listing(tables)}."
        )
    fitted = {name: _conform(name, table, layout, notices) for name, table in tables.items()}
    missing = options.missing or layout.missing
    aligned, _ = align(fitted, None if missing == "drop_assets" else missing, notices)
    if options.units not in (None, layout.units) and options.units and (scaled := set(aligned) & set(POWER)):
        factor = UNIT_SIZE[layout.units] / UNIT_SIZE[options.units]
        aligned |= {
            name: replace(aligned[name], values=aligned[name].values * factor ** POWER[name]) for name in scaled
        }
        notices.append(Notice("units_converted", f"The rows were converted from {options.units} to {layout.units}."))
    return aligned


def _conform(name: str, table: Table, layout: Layout, notices: list[Notice]) -> Table:
    wanted, sent = layout.columns(name), set(table.columns)
    absent, extra = [column for column in wanted if column not in sent], sorted(sent - set(wanted))
    if absent or set(extra) - set(layout.dropped_assets):
        faults = [f"{words} {listing(names)}" for words, names in (("lacks", absent), ("adds", extra)) if names]
        raise InputError("asset_mismatch", f"'{name}' {' and '.join(faults)}. A panel's assets cannot change.")
    if extra:
        notices.append(Notice("assets_dropped", f"Left out, as when the panel was created: {listing(extra)}."))
    if str(table.dates.dtype) != layout.calendar:
        kind = {"int64": "row numbers", "datetime64[D]": "dates without a time of day"}.get(layout.calendar, "times")
        raise InputError("date_mismatch", f"The panel's rows have {kind}, so the new rows need them too.")
    return replace(table, dates=table.dates.astype(layout.calendar)).select(wanted)
