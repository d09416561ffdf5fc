"""Label the rows of an append as the panel that they extend: its tables, its kind of dates and its units."""

from dataclasses import replace

from app.ingest import ReceivedTables
from app.schema import StoredSchema
from models_core import InputError, Notice
from models_core.data import KINDS, UNIT_SIZE, Table, check_simple_returns, in_date_order
from models_core.utils import listing


def _check_tables(found: ReceivedTables, schema: StoredSchema) -> None:
    sent, wanted = set(found.tables), set(schema.tables)
    detail = f"The panel stores {listing(schema.tables)}; send rows of those, not {listing(found.tables)}."
    if sent - wanted:
        raise InputError("table_mismatch", detail)
    if not all(KINDS[name].may_be_absent for name in wanted - sent) and found.options.missing != "keep":
        raise InputError("table_mismatch", f"{detail} Or give missing=keep, to store the absent tables' rows as gaps.")


def _check_dates(table: Table, schema: StoredSchema) -> None:
    if str(table.dates.dtype) != schema.calendar:
        kind = {"int64": "row numbers", "datetime64[D]": "dates without a time of day"}.get(schema.calendar, "times")
        raise InputError("date_mismatch", f"The panel's rows have {kind}, so the new rows need them too.")


def _in_panel_return_type(tables: dict[str, Table], found: ReceivedTables, schema: StoredSchema) -> dict[str, Table]:
    sent = replace(schema.convention, kind=found.options.return_type or schema.return_type)
    check_simple_returns(tables, sent)
    if sent == schema.convention or "returns" not in tables:
        return tables
    detail = f"The rows were converted from {sent.kind} to {schema.return_type} returns."
    found.notices.append(Notice("return_type_converted", detail))
    values = schema.convention.from_log(sent.to_log(tables["returns"].values))
    return tables | {"returns": replace(tables["returns"], values=values)}


def conform_to_panel(found: ReceivedTables, schema: StoredSchema, add_assets: bool) -> dict[str, Table]:
    """Return the tables in date order and as the panel keeps them, without the assets that its creation dropped."""
    options, notices, tables = found.options, found.notices, {}
    for option in ("frequency", "periods_per_year"):
        if getattr(options, option) not in (None, getattr(schema, option)):
            detail = f"A panel's {option} is set when it is created, and cannot change. Leave it out."
            raise InputError("fixed_option", detail)
    _check_tables(found, schema)
    factor = UNIT_SIZE[schema.units] / UNIT_SIZE[options.units or schema.units]
    unwanted = set() if add_assets else set(schema.dropped_assets) - set(schema.assets)
    for name, table in found.tables.items():
        _check_dates(table, schema)
        left_out = sorted(unwanted.intersection(table.columns)) if KINDS[name].of_assets else []
        if 0 < len(left_out) < len(table.columns):
            notices.append(Notice("assets_dropped", f"Left out, as when the panel was created: {listing(left_out)}."))
            table = table.select([asset for asset in table.columns if asset not in unwanted])
        tables[name] = in_date_order(name, table, notices)
        if factor != 1 and (power := KINDS[name].power):
            tables[name] = replace(tables[name], values=tables[name].values * factor**power)
            notices.append(
                Notice("units_converted", f"The rows were converted from {options.units} to {schema.units}.")
            )
    return _in_panel_return_type(tables, found, schema)
