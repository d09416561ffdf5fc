"""The assets of a long table, in which a column names the asset of each row."""

import unicodedata
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import polars as pl

from app.ingest.files.frame import Frame
from app.ingest.files.numbers import GAP, NUMBER
from models_core.data import Stamps, spelling, vocabulary
from models_core.numerics import Index
from models_core.utils import listing


@dataclass(frozen=True)
class Named:
    assets: list[str]
    """In order of appearance."""
    codes: Index
    """For each row and each column of names, the asset's place among them."""


def _are_codes(frame: Frame, column: int) -> bool:
    """Whether its cells could be names: whole numbers such as `0050`, among which there may be tickers."""
    cells = frame.grid.block(frame.body[:2000], [column])
    return bool((cells.str.contains("^[0-9]+$") | ~cells.str.contains(f"{NUMBER}|{GAP}")).all())


def _names_one_or_has_text(frame: Frame, column: int) -> bool:
    return (cells := frame.column(column)).n_unique() == 1 or not cells.str.contains(NUMBER).all()


def _clashes(frame: Frame, stamps: Stamps, column: int) -> int:
    """Count the rows that repeat another's date and name."""
    return len(frame.body) - pl.DataFrame({"time": stamps.wall, "name": frame.column(column)}).n_unique()


def _candidates(frame: Frame, stamps: Stamps | None, others: Sequence[int]) -> list[int]:
    headings = frame.headings or [""] * len(frame.kinds)
    texts = [i for i in others if frame.kinds[i] == "text"]
    if frame.owners or len(others) < 2:
        return []
    titled = [i for i in others if vocabulary.may_be_asset(headings[i]) or vocabulary.is_identifier(headings[i])]
    repeats = 0 if stamps is None else len(stamps.wall) - len(np.unique(stamps.wall))
    # A wide table may have such a ticker, so a column of numbers must repeat itself or the dates.
    titled = [
        i for i in titled if i in texts or (_are_codes(frame, i) and (repeats or _names_one_or_has_text(frame, i)))
    ]
    if sure := [i for i in titled if vocabulary.is_asset(headings[i])]:
        return titled if any(vocabulary.is_identifier(headings[i]) for i in sure) else sure
    texts = [i for i in texts if not vocabulary.field_of(headings[i]) and i not in titled]
    generic = any(vocabulary.field_of(headings[i]) in ("value", "return") for i in others)
    if stamps is None or titled or not (repeats or generic):
        return titled
    if len(others) - len(texts) <= 8 and texts:
        return texts[:8]
    leading = texts[:8] or [
        i for i in others[:3] if _are_codes(frame, i) and 2 * frame.column(i).n_unique() <= len(frame.body)
    ]
    return [i for i in leading if 4 * repeats > len(frame.body) and not _clashes(frame, stamps, i)][:1]


def _are_pairs(frame: Frame, first: int, second: int) -> bool:
    """Whether two columns name the two assets of a covariance."""
    one, other = frame.column(first), frame.column(second)
    shared = one.is_in(other.unique().implode()).any()
    return bool(shared and ((one != other).any() or one.n_unique() == 1) and not vocabulary.from_crsp(frame.headings))


def name_columns(frame: Frame, stamps: Stamps | None, others: Sequence[int]) -> list[int]:
    """Return the column that names the assets, the two that name those of a covariance, or none for a wide table."""
    found = _candidates(frame, stamps, others)
    if len(found) < 2:
        return found
    priced = any(vocabulary.field_of(frame.name(i)) in ("close", "adjusted", "return") for i in others)
    if frame.source.file.table == "realized_covariance" or (not priced and _are_pairs(frame, *found[:2])):
        return found[:2]
    for column in found:
        if frame.column(column).is_in(list(frame.source.panel_assets)).any():
            return [column]
    if keys := [i for i in found if vocabulary.is_identifier(frame.name(i))]:
        return ([i for i in found if i not in keys] or keys)[:1]
    return found[:1] if stamps is None else [min(found, key=lambda column: _clashes(frame, stamps, column))]


def telling_columns(frame: Frame, stamps: Stamps, column: int) -> list[int]:
    """Return the columns of a few words by which all the rows that share a date and a name differ."""
    rows = pl.DataFrame({"time": stamps.wall, "name": frame.column(column)})
    texts = [(i, frame.column(i)) for i, kind in enumerate(frame.kinds[:30]) if kind == "text" and i != column]
    return [i for i, cells in texts if cells.n_unique() < 100 and rows.with_columns(cells).n_unique() == len(rows)]


def series_column(frame: Frame, stamps: Stamps | None, names: Sequence[int], others: Sequence[int]) -> int | None:
    """An exchange lists a company's share and its bonds under one symbol. Their prices show that they are no copies."""
    if (given := frame.given("series")) or len(names) != 1 or stamps is None or stamps.within_days:
        return given[0] if given and len(names) == 1 else None
    prices = [i for i in others if vocabulary.field_of(frame.name(i)) in ("close", "adjusted", "value")]
    if not prices or frame.kinds.count("text") < 2 or not _clashes(frame, stamps, names[0]):
        return None
    levels = frame.rough_numbers(frame.body, prices[:1])[:, 0]
    rows = pl.DataFrame({"time": stamps.wall, "name": frame.column(names[0]), "level": levels}, nan_to_null=True)
    apart = rows.filter(pl.len().over("time", "name") > 1).group_by("time", "name")
    far = apart.agg(far=pl.max("level") > 1.1 * pl.min("level"))["far"]
    found = telling_columns(frame, stamps, names[0]) if far.sum() >= max(3, len(far) / 2) else []
    return found[0] if found else None


def _with_series(frame: Frame, names: pl.Series, column: int) -> pl.Series:
    """A name gains its series where it has several, or has had in the panel's earlier files."""
    rows, both = pl.DataFrame({"name": names, "series": frame.column(column)}), pl.concat_str(pl.all(), separator=" ")
    several = (pl.col("series").n_unique().over("name") > 1) | both.is_in(list(frame.source.panel_assets))
    found = rows.select(pl.when(several).then(both.str.strip_chars()).otherwise("name")).to_series()
    if len(changed := found.filter(found != names).unique(maintain_order=True)) and not frame.form:
        frame.source.warn("series_told_apart", f"{frame.name(column)} tells these assets apart: {listing(changed)}.")
    return found


def _by_identifier(frame: Frame, tickers: pl.Series, keys: Sequence[int]) -> pl.Series:
    """A ticker may change, or pass to another company. So a security is known by its key, under its latest ticker."""
    rows = pl.DataFrame({f"key {i}": frame.column(i) for i in keys}).select(key=pl.concat_str(pl.all(), separator="-"))
    rows = rows.with_columns(ticker=tickers)
    latest = rows.group_by("key", maintain_order=True).agg(pl.col("ticker").filter(pl.col("ticker") != "").last())
    shared = pl.col("ticker").is_duplicated() | pl.col("ticker").is_null()
    both = pl.concat_str("ticker", "key", separator=" ", ignore_nulls=True)
    name = pl.when(shared | both.is_in(list(frame.source.panel_assets))).then(both).otherwise("ticker")
    names = rows["key"].replace_strict(latest["key"], latest.select(name).to_series())
    if len(changed := names.filter((names != tickers) & (tickers != "")).unique(maintain_order=True)):
        detail = f"tickers changed or were shared, so securities were told apart by their keys: {listing(changed)}."
        frame.source.warn("tickers_changed", detail)
    return names


def _merged(frame: Frame, named: Named, days: Index) -> Named:
    """Unicode's forms of a name are one name. So are its letter cases, unless two of them have the same date."""
    groups: dict[str, list[int]] = {}
    for code, name in enumerate(named.assets):
        groups.setdefault(spelling(name), []).append(code)
    if len(groups) == len(named.assets):
        return named
    target, counts = np.arange(len(named.assets)), np.bincount(named.codes.ravel())
    dated = pl.DataFrame({"code": named.codes[:, 0], "day": days}).unique().partition_by("code", as_dict=True)
    for codes in (codes for codes in groups.values() if len(codes) > 1):
        forms = [unicodedata.normalize("NFC", named.assets[code]) for code in codes]
        used = [dated[code,]["day"] for code in codes if (code,) in dated]
        if len(set(forms)) > 1 and not (used and pl.concat(used).is_duplicated().any()):
            target[codes] = max(codes, key=counts.__getitem__)
            detail = f"{listing(dict.fromkeys(forms))} differ only in letter case and share no date, so are one asset."
            frame.source.warn("names_merged", detail)
        else:
            target[codes] = [codes[forms.index(form)] for form in forms]
    kept, places = np.unique(target, return_inverse=True)
    return Named([named.assets[code] for code in kept], places[named.codes])


def read_names(frame: Frame, stamps: Stamps | None, columns: Sequence[int], series: int | None) -> Named:
    cells = frame.grid.block(frame.body, columns).str.replace(r"^'([0-9]+)$", "${1}")  # A spreadsheet's mark of text.
    keys = [i for i, heading in enumerate(frame.headings) if vocabulary.is_identifier(heading)]
    issues = len(keys) > 1 and pl.DataFrame([frame.column(i).alias(str(i)) for i in keys]).n_unique() > cells.n_unique()
    if len(columns) == 1 and keys and (issues or columns[0] not in keys):
        cells = _by_identifier(frame, cells, keys)
    if (blank := cells == "").any():
        line = frame.line(blank.arg_true()[0] // len(columns))
        raise frame.source.refusal("invalid_assets", "it names no asset.", line)
    cells = cells if series is None else _with_series(frame, cells, series)
    names = cells.unique(maintain_order=True)
    frame.source.limit(assets=len(names))
    fields = [vocabulary.field_of(name) for name in names[:50]]
    if "close" in fields and len(set(fields) - {None}) > max(1, fields.count(None)):
        detail = f"{frame.name(columns[0])} holds fields ({listing(names)}), not assets. Give each field a column."
        raise frame.source.refusal("unknown_layout", detail)
    codes = cells.cast(pl.Enum(names)).to_physical().to_numpy().astype(np.int64).reshape(-1, len(columns))
    return _merged(frame, Named(names.to_list(), codes), np.arange(len(codes)) if stamps is None else stamps.days)
