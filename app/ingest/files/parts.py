"""Give each column of values its part: as the sender says, as before, by its heading, or by its values."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field

import numpy as np

from app.ingest.files import headings
from app.ingest.files.columns import Columns
from app.ingest.files.frame import Frame
from app.ingest.files.source import ANY_TABLE
from models_core import InputError
from models_core.data import (
    FieldColumn,
    Fields,
    Series,
    Verdict,
    beside_assets,
    check_order,
    evidence,
    fields_of,
    spelling,
    vocabulary,
)
from models_core.numerics import Matrix

_CELLS = 120_000
_FEWEST_ROWS = 64
_DAY = 86_400e6
LABELS = ("date", "time", "asset", "series")
"""The parts that hold no values."""
PRICE_TABLES = (ANY_TABLE, "prices", "ohlc", "intraday")


@dataclass(frozen=True)
class Sample:
    frame: Frame
    columns: Sequence[int]
    values: Matrix
    days_apart: float

    def series(self, columns: Sequence[int]) -> list[Series]:
        place, headings = {column: i for i, column in enumerate(self.columns)}, self.frame.headings
        return [Series(i, headings[i] if headings else "", self.values[:, place[i]]) for i in columns]

    def stacked(self, groups: Sequence[Sequence[int]]) -> list[Series]:
        """Return each field of several assets as one series, which is numbered by its place in a group."""
        place, padded = (
            {column: i for i, column in enumerate(self.columns)},
            np.pad(self.values, ((0, 1), (0, 0)), constant_values=np.nan),
        )
        fields = zip(*groups, strict=True)
        return [Series(n, "", padded[:, [place[i] for i in field]].T.ravel()) for n, field in enumerate(fields)]


def take_sample(frame: Frame, columns: Columns) -> Sample:
    """The sample has the latest rows, since a column is what it is now."""
    count, stamps = len(frame.body), columns.stamps
    times = np.arange(count) if stamps is None else stamps.wall.astype(np.int64)
    owner = np.zeros(count, dtype=np.int64) if columns.owners is None else columns.owners
    order = np.lexsort((times, owner))[-max(_CELLS // len(columns.values), _FEWEST_ROWS) :]
    values = frame.rough_numbers(frame.body[order], columns.values)
    if stamps is not None and not columns.named and frame.source.file.table in PRICE_TABLES:
        as_sent = np.argsort(order)  # Wrong dates would make assets look like the fields of one.
        check_order(frame.source.file.name, stamps.wall[order[as_sent]], values[as_sent])
    values = np.insert(values, np.flatnonzero(np.diff(owner[order])) + 1, np.nan, axis=0)
    dated = stamps is not None and stamps.wall.dtype.kind == "M" and len(order) > 1
    return Sample(frame, columns.values, values, float(np.median(np.diff(times[order]))) / _DAY if dated else 1.0)


@dataclass(frozen=True)
class Parts:
    """Either the columns are `fields`, or they are `assets`, as in a wide table."""

    fields: Fields = field(default_factory=dict)
    assets: list[int] = field(default_factory=list)
    table: str | None = None
    """What the sender's `columns` show the table to be."""


def part_name(name: str) -> str:
    """Return the name that a field has in the option `columns`."""
    return "adjusted_close" if name == "adjusted" else name


def _field_name(part: str) -> str:
    return {"adjusted_close": "adjusted", "price": "close"}.get(part, part)


def _of_one_asset(fields: Mapping[str, int]) -> Parts:
    return Parts({name: {None: column} for name, column in fields.items()})


def _in_doubt(frame: Frame, columns: Columns, verdict: Verdict) -> InputError:
    """The refusal carries the likeliest reading, ready to be sent."""
    labels = {"date": frame.key, "asset": columns.names[0] if columns.names else None}
    guess: dict[str, object] = {part: frame.reference(i) for part, i in labels.items() if i is not None}
    guess |= {part_name(name): frame.reference(column) for name, column in verdict.fields.items()}
    if verdict.assets:
        prices = [frame.reference(column) for column in verdict.assets]
        guess["price"] = prices[0] if columns.names or len(prices) == 1 else prices
    otherwise = "" if columns.names else ' If columns are assets, list them all under "price".'
    detail = f"{verdict.doubt} Check this reading, and give {frame.advice(guess)}.{otherwise}"
    return frame.source.refusal("ambiguous_columns", detail)


def _chosen(frame: Frame, columns: Columns) -> Parts | None:
    """Return the parts that the option `columns` gives to values, if it gives any."""
    chosen = {part: places for part, places in frame.chosen.items() if part not in LABELS}
    if not chosen:
        return None
    table = "returns" if "return" in chosen and len(chosen) == 1 else "prices"
    part, places = next(iter(chosen.items()))
    lone = len(chosen) == 1 and part in ("price", "return") and not columns.names
    owned = {index: frame.owned(index) for some in chosen.values() for index in some}
    several = any(len(some) > 1 for some in chosen.values())
    if not columns.names and all(owned.values()) and (frame.owners or (several and not lone)):
        owners = {index: pair[0] for index, pair in owned.items() if pair}
        fields: Fields = {_field_name(name): {owners[i]: i for i in some} for name, some in chosen.items()}
        if sum(map(len, fields.values())) == len(owned):
            shared = set.intersection(*(set(own) for own in fields.values()))  # One list may leave an asset out.
            return Parts(
                {name: {a: i for a, i in own.items() if a in shared} for name, own in fields.items()}, [], table
            )
    if several and not lone:
        detail = "'columns' may list several columns only for a wide table, or where the headings name their assets."
        raise frame.source.refusal("invalid_value", detail)
    if lone and (
        len(places) > 1
        or vocabulary.is_like_ticker(frame.name(places[0])) > bool(vocabulary.field_of(frame.name(places[0])))
    ):
        return Parts(assets=places, table=table)
    return Parts({_field_name(part): {None: places[0]} for part, places in chosen.items()}, table=table)


def _as_before(frame: Frame, columns: Columns) -> Parts | None:
    """A few rows show nothing, so an append follows the panel's earlier files and the names of its assets."""
    source, form = frame.source, frame.form
    if form is not None and not form.wide and form.owners is not None:
        fields: Fields = {}
        for column, name in enumerate(frame.names):
            if (part := form.parts.get(name)) not in (None, "ignored", *LABELS):
                fields.setdefault(_field_name(str(part)), {})[form.owners.get(name)] = column
        return Parts(fields)
    known = [column for column in columns.values if frame.name(column) in source.panel_assets]
    if form is not None and form.wide and not columns.names:
        others = beside_assets(frame.headings_of(columns.values), form.table in PRICE_TABLES)
        ignored = {*others, *(column for column in columns.values if form.parts.get(frame.names[column]) == "ignored")}
        ignored -= set(known) if form.table != "exogenous" else set(others)
        return Parts(assets=[column for column in columns.values if column not in ignored])
    if len(known) == len(columns.values) and not columns.names and not frame.owners:
        return Parts(assets=known)
    return None


def _by_headings(frame: Frame, columns: Columns, labels: Sequence[FieldColumn]) -> Parts:
    fields, rival = fields_of(labels)
    if rival is None:
        return Parts(fields)
    doubt = f"two columns hold the {rival.field} of {rival.owner or 'one asset'}."
    if rival.owner is not None or rival.field not in ("close", "adjusted"):
        raise frame.source.refusal("duplicate_asset", f"{doubt} Choose with 'columns'.")
    raise _in_doubt(frame, columns, Verdict({"close": rival.column}, doubt=doubt))


def _by_groups(frame: Frame, columns: Columns, sample: Sample) -> Parts | None:
    """The headings may pair assets with fields in an unknown language. Then the assets' values are judged together."""
    for groups in headings.groups(frame, columns.values):
        verdict = evidence.judge(sample.stacked(list(groups.values())), sample.days_apart)
        fields = verdict.fields or ({"close": verdict.assets[0]} if len(verdict.assets) == 1 else {})
        if fields and verdict.doubt and len(fields) > 1:
            closes = [group[fields["close"]] for group in groups.values()]
            raise _in_doubt(frame, columns, Verdict(assets=closes, doubt="it seems to hold several assets' bars."))
        if fields and not verdict.doubt:
            return Parts({name: {owner: group[n] for owner, group in groups.items()} for name, n in fields.items()})
    return None


def _has_rates(frame: Frame, columns: Sequence[int]) -> bool:
    """`2 Yr` and `10 Yr` are no assets `2` and `10` with a field `Yr`."""
    names = [frame.name(column) for column in columns]
    return bool(vocabulary.yield_headings(names)) or any(spelling(name) in frame.source.rates for name in names)


def _by_values(frame: Frame, columns: Columns, candidates: list[int]) -> Parts:
    sample = take_sample(frame, columns)
    if frame.source.file.table not in PRICE_TABLES:
        return Parts(
            assets=[one.column for one in evidence.without_counts(sample.series(candidates), sample.days_apart)]
        )
    if found := None if columns.names or _has_rates(frame, candidates) else _by_groups(frame, columns, sample):
        return found
    verdict = evidence.judge(sample.series(candidates), sample.days_apart, frame.source.rates)
    prices = [i for i in verdict.assets if vocabulary.field_of(frame.name(i)) in ("close", "adjusted")]
    if len(verdict.assets) > 1 and not verdict.doubt:
        named = [i for i in prices if len(vocabulary.plain(frame.name(i))) > 4 or not frame.name(i).isascii()]
        if columns.names:
            verdict = Verdict(assets=prices or verdict.assets, doubt="several columns may hold the assets' prices.")
        elif named and not all(vocabulary.is_like_ticker(frame.name(i)) for i in verdict.assets if i not in named):
            doubt = f"{frame.name(named[0])} is the price of one asset, but other columns may be prices too."
            verdict = Verdict({"close": named[0]}, doubt=doubt)
    if verdict.doubt:
        raise _in_doubt(frame, columns, verdict)
    if len(verdict.assets) == 1 and (columns.names or prices):
        return _of_one_asset({"close" if prices else "value": verdict.assets[0]})
    return _of_one_asset(verdict.fields) if verdict.fields else Parts(assets=verdict.assets)


def find_parts(frame: Frame, columns: Columns) -> Parts:
    source = frame.source
    table, long = source.file.table, bool(columns.names)
    if found := _chosen(frame, columns) or _as_before(frame, columns):
        return found
    if labels := headings.labelled_fields(frame, columns.values, long):
        parts = _by_headings(frame, columns, labels)
        if table != "exogenous" or long or {"open", "high"} <= set(parts.fields):
            return parts
    if table == "exogenous":
        return Parts(assets=columns.values)
    others = set(beside_assets(frame.headings_of(columns.values), table in PRICE_TABLES))
    candidates = [column for column in columns.values if column not in others] or columns.values
    named_by_sender = not frame.headings and len(source.assets or ()) == len(columns.values)
    judged = table in (*PRICE_TABLES, "returns") and source.named_table is None
    if len(columns.values) == 1 or named_by_sender or not judged:
        return Parts(assets=candidates)
    return _by_values(frame, columns, candidates)
