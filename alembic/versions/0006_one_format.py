"""Bring every stored row to one format, so that no other code knows of an earlier one.

Versions from before findings were kept get theirs, by today's rules, and the fits of those versions get what a
comparison needs. Backtests that are under way start again, since their finished parts may lack what a summary reads.
"""

import json
import zlib
from contextlib import suppress
from dataclasses import replace

import numpy as np
import sqlalchemy as sa
from alembic import op

from models_core import FittedModel
from models_core.data import (
    ROWS_BEFORE,
    Coverage,
    Marks,
    PanelSchema,
    Table,
    apply_marks,
    derive,
    derive_tables,
    kind_of,
    overlay,
    scan,
)
from models_core.numerics import unpack
from models_core.results import assess_fit, criteria
from models_core.utils import decode

revision = "0006"
down_revision = "0005"

_OPEN = ("queued", "running")


def _rows(table, *conditions):
    """Yield the rows in order and one at a time, since together they may not fit in memory."""
    db, key = op.get_bind(), list(table.primary_key)
    for values in db.execute(sa.select(*key).where(*conditions).order_by(*key)).all():
        yield db.execute(table.select().where(sa.tuple_(*key) == tuple(values))).one()


def _update(table, row, **values):
    op.execute(table.update().where(*(key == getattr(row, key.name) for key in table.primary_key)).values(values))


def _with_chunk(stored, chunk, schema):
    """Return a chunk's table, with the chunk laid over it."""
    count, kind = int.from_bytes(chunk.data[4:8], "little"), kind_of(chunk.table_name)
    dates = np.frombuffer(chunk.data, "<i8", count, 8).astype(schema.calendar)
    values = np.frombuffer(chunk.data, "<f8", offset=8 + 8 * count).reshape(count, -1)
    values = unpack(values) if kind.cell == "matrix" else values.reshape(count, *kind.row_shape(-1))
    columns = schema.assets if kind.of_assets else schema.exogenous
    part = Table(dates, columns, values, kind.cell == "matrix")
    return overlay([stored[chunk.table_name].select(columns), part]) if chunk.table_name in stored else part


def _reassess(fits, row, stored, schema):
    """Give a fit its dispersion and, if it is Wishart's, the likelihood that today's fits are compared by."""
    fitted = FittedModel.from_bytes(row.data)
    if fitted.log_likelihood is None or "dispersion" in fitted.diagnostics:
        return
    rows = derive(stored, schema)
    found = assess_fit(
        fitted, rows[int(rows.dates.astype(np.int64).searchsorted(schema.key(fitted.start))) :][: fitted.rows]
    )
    fitted = replace(fitted, diagnostics=fitted.diagnostics | found.diagnostics)
    if found.wishart:
        fitted.diagnostics["n_parameters"] += 1
        fitted = replace(fitted, **criteria(found.log_likelihood, fitted.diagnostics["n_parameters"], fitted.rows))
    _update(fits, row, data=fitted.to_bytes())


def _replay(tables, panel):
    """Go through the versions that have no findings. Return each one's marks and coverage."""
    versions, chunks, fits, models = (tables[name] for name in ("panel_versions", "panel_chunks", "fits", "models"))
    own_fits = fits.c.model_id.in_(sa.select(models.c.id).where(models.c.panel_id == panel.id))
    found, stored, marks, schema = {}, {}, Marks(), PanelSchema.model_validate(panel.layout)
    for row in _rows(versions, versions.c.panel_id == panel.id, versions.c.open_findings.is_(None)):
        if row.reverts_to:
            found[row.version] = found[row.reverts_to]
            continue
        schema = PanelSchema.model_validate(row.layout) if row.layout else schema
        for chunk in _rows(chunks, chunks.c.panel_id == panel.id, chunks.c.version == row.version):
            stored[chunk.table_name] = _with_chunk(stored, chunk, schema)
        keys = stored[schema.tables[0]].keys
        since = keys[max(keys.searchsorted(row.changed_from) - ROWS_BEFORE, 0)]
        near = {name: table.rows(slice(table.keys.searchsorted(since), None)) for name, table in stored.items()}
        marks = scan(near, marks, schema, row.changed_from)
        coverage = Coverage(*(np.full(len(schema.assets), value) for value in (row.start, row.end, row.rows, 0)))
        if marks.gaps or row.coverage:
            coverage = Coverage.of(derive_tables(apply_marks(stored, marks, schema), schema))
        found[row.version] = marks, coverage
        for fit in _rows(fits, own_fits, fits.c.panel_version == row.version, sa.func.length(fits.c.data) > 0):
            with suppress(Exception):  # One damaged fit must not keep the database shut.
                _reassess(fits, fit, stored, schema)
    return found


def _store_findings(table, panel, found):
    """Store a finding once for each run of versions that have it."""
    since = {}
    for version in range(1, max(found, default=0) + 2):
        held = found[version][0].findings if version in found else ()
        for one in [one for one in since if one not in held]:
            place = {"asset": one.column, "first_key": one.first, "last_key": one.last, "open": one.open}
            facts = {"table": one.table, "size": one.size, "usual": one.usual, "ratio": one.ratio}
            span = {"version": since.pop(one), "until": version if version <= panel.version else None}
            op.execute(table.insert().values(panel_id=panel.id, kind=one.code, facts=facts, **place, **span))
        since = dict.fromkeys(held, version) | since


def _as_schema(layout):
    return {"dialects" if key == "habits" else key: value for key, value in layout.items() if value is not None}


def _upgrade_panel(tables, panel):
    versions, found = tables["panel_versions"], _replay(tables, panel)
    _store_findings(tables["panel_marks"], panel, found)
    _update(tables["panels"], panel, layout=(first := _as_schema(panel.layout)))
    for row in _rows(versions, versions.c.panel_id == panel.id):
        values = {"layout": _as_schema(row.layout)} if row.layout else {}
        if row.packed_report is None:
            values["packed_report"] = zlib.compress(json.dumps(row.report).encode())
        if row.change is None:
            date = PanelSchema.model_validate(first).label(row.changed_from)
            values["change"] = "Created the panel." if row.version == 1 else f"Stored rows from {date}."
        if row.version in found:
            marks, coverage = found[row.version]
            values |= {"open_findings": len(marks.open), "coverage": coverage.to_bytes()}
        if values:
            _update(versions, row, **values)


def _upgrade_retry(tables, row):
    """Compress the answer, and give one about a panel the fields that it now has."""
    answer = json.loads(row.answer if row.answer.startswith(b"{") else zlib.decompress(row.answer))
    if "files" in answer and "open_findings" not in answer:
        versions, panels = tables["panel_versions"], tables["panels"]
        same = panels.c.name == answer["name"], versions.c.version == answer["version"]
        count = op.get_bind().scalar(sa.select(versions.c.open_findings).join(panels).where(*same))
        answer = {"open_findings": count or 0, "return_type": "log"} | answer
    _update(tables["retries"], row, answer=zlib.compress(json.dumps(answer).encode()))


def upgrade() -> None:
    metadata = sa.MetaData()
    metadata.reflect(op.get_bind(), only=("panel_versions", "panel_chunks", "panel_marks", "fits", "jobs", "retries"))
    tables, chunks, jobs = metadata.tables, metadata.tables["panel_chunks"], metadata.tables["jobs"]
    for row in _rows(chunks, sa.func.substr(chunks.c.data, 1, 4) != b"ROWS"):
        keys, values = (decode(row.data)[name] for name in ("keys", "values"))
        parts = b"ROWS", len(keys).to_bytes(4, "little"), keys.astype("<i8").tobytes(), values.astype("<f8").tobytes()
        _update(chunks, row, data=b"".join(parts))
    for panel in _rows(tables["panels"], ~tables["panels"].c.name.startswith("~")):
        _upgrade_panel(tables, panel)
    for row in _rows(tables["retries"]):
        _upgrade_retry(tables, row)

    for row in _rows(jobs, jobs.c.kind == "forecast", jobs.c.state.in_(_OPEN)):
        _update(jobs, row, arguments=row.arguments | {"schema": row.arguments["layout"]})
    for row in _rows(jobs, jobs.c.kind == "backtest", jobs.c.state.in_(_OPEN)):
        fresh = {"state": "queued", "progress": 0.0, "attempts": 0, "claim": None, "output": None, "finished_at": None}
        _update(jobs, row, **fresh)
        op.execute(jobs.update().where(jobs.c.parent == row.number, jobs.c.state == "succeeded").values(fresh))

    # A deleted panel may have lost some of its chunks already, and nothing reads its versions.
    versions, deleted = tables["panel_versions"], tables["panels"].c.name.startswith("~")
    op.execute(versions.delete().where(versions.c.panel_id.in_(sa.select(tables["panels"].c.id).where(deleted))))
    op.drop_column("panel_versions", "report")
    op.alter_column("panels", "layout", new_column_name="schema")
    for old, new in (("layout", "schema"), ("layout_version", "schema_version"), ("packed_report", "report")):
        op.alter_column("panel_versions", old, new_column_name=new)
    with op.batch_alter_table("panel_versions") as batch:
        for column in ("change", "open_findings", "report", "coverage"):
            batch.alter_column(column, nullable=False)
