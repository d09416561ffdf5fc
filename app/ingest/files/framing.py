"""Find the table in a grid: its rows of data, its column of dates, and its headings."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
import polars as pl

from app.ingest.dates import CLOCK, DATE_LIKE
from app.ingest.files.frame import Frame, with_choices
from app.ingest.files.grid import Grid
from app.ingest.files.numbers import GAP, NUMBER
from app.ingest.files.source import FORMATS, Source
from models_core.data import Series, is_timestamp, vocabulary
from models_core.numerics import Index
from models_core.utils import listing

_SAMPLE_CELLS = 200_000
_PREAMBLE_ROWS = 200
_DAY_AND_YEAR = r"^(\D*[0-9]{1,2}\D+([0-9]{1,2}\D+)?(19|20)[0-9]{2}\D*|\D*[0-9]{3,4}(\D+[0-9]{1,2}){2}\D*)$"


def _kinds(grid: Grid, rows: Index, width: int) -> list[str]:
    rows = rows[:: len(rows) * width // _SAMPLE_CELLS + 1]
    found = grid.matches(rows, range(width), GAP, DATE_LIKE, f"^{CLOCK}$", NUMBER)
    gap, date, clock, number = (cells.sum(axis=0) for cells in found)
    filled = len(rows) - gap
    tests = [filled == 0, date > filled / 2, clock > filled / 2, number > filled / 5]
    return np.select(tests, ["empty", "date", "clock", "number"], "text").tolist()


def _usual_rows(source: Source, grid: Grid) -> Index:
    """A sample of the rows that have a number, of which most are data."""
    step = len(grid) // 300 + 1
    rows = np.arange(len(grid) - 1, -1, -step)[::-1]
    width = min(int(grid.used[rows].max()), 12)
    numeric, dated = grid.matches(rows, range(width), NUMBER, DATE_LIKE)
    valued = numeric.any(axis=1)
    if (across := dated.sum(axis=1) > max(0.7 * width, 2)).any() and across.mean() <= 0.5:
        raise source.refusal("unknown_layout", "its dates run across. Give a row for each date.")
    if not (valued | dated.any(axis=1)).any():
        raise source.refusal("no_rows", f"no line has a number. Send rows of data as {FORMATS}.")
    both = valued & dated.any(axis=1)
    return rows[both if 2 * both.sum() >= valued.sum() > 0 else valued if valued.any() else dated.any(axis=1)]


def _has_heading_of_dates(cells: pl.Series) -> bool:
    """Such a row is a header, even if its other cells are codes such as 7203."""
    return any(len(cell) > 2 and vocabulary.is_date(cell) for cell in cells[:2])


def _find_body(source: Source, grid: Grid, anchor: int, pattern: str) -> tuple[Index, int]:
    """The rows of the first table, and how many rows precede it. Nothing with values is passed over in silence."""
    everything = np.arange(len(grid))
    data = grid.matches(everything, [anchor], pattern)[0][:, 0]
    if pattern == NUMBER:  # Without dates, a gap in the first column is still a row; and 0, 1, 2 is a heading.
        gap, blank, fraction = (one[:, 0] for one in grid.matches(everything, [anchor], GAP, "^$", r"[.,][0-9]"))
        data |= gap & ~blank
        if 2 * fraction.sum() > len(grid):
            data[1:] |= (blank & (grid.widths > anchor))[1:]
        data[0] &= grid.row(0) != [str(number) for number in range(grid.used[0])] or grid.used[0] < 2
    for row in np.flatnonzero(data)[:_PREAMBLE_ROWS]:  # A title may be, or end with, a date.
        cells = pl.Series(grid.row(row))
        others = cells.scatter(anchor, "") if pattern != NUMBER else cells
        if pattern == NUMBER and _has_heading_of_dates(cells):
            data[row] = False
            continue
        if others.str.contains(NUMBER).any() or (grid.used[row] > anchor + 1 and others.str.contains(GAP).all()):
            break
        like_the_next = data[row + 1 : row + 2].any() and grid.used[row] == grid.used[row + 1] > anchor + 1
        if row and grid.used[row] == grid.used[row - 1] and (like_the_next or others.str.contains(r"\d").any()):
            break  # It stands under a header, so its numbers are only misspelled.
        data[row] = False
    if not data.any() or data.argmax() > _PREAMBLE_ROWS:
        raise source.refusal("no_rows", f"there is no row of data in the first {_PREAMBLE_ROWS} lines.")
    first, last = int(data.argmax()), int(everything[data][-1])
    odd = np.flatnonzero(~data)
    for row in odd[:10_000]:
        cells, line = pl.Series(grid.row(row)), int(grid.lines[row])
        valued, inside = cells.str.contains(NUMBER).any() and not cells[0].startswith("#"), first < row < last
        key = cells[anchor] if anchor < len(cells) else ""
        fractions = cells.str.contains(r"^\W*[0-9]*[.,][0-9]+\W*$").sum()
        leading = row == first - 1 and fractions > (0 if row else len(cells) / 2)
        valued &= row > first or not _has_heading_of_dates(cells)
        if valued and len(cells) > 1 and (inside or leading or key[:1].isdigit()):
            raise source.refusal("invalid_date", f"'{key[:60]}' is not like the other rows' labels.", line)
        repeated = inside and data[row - 1] and grid.row(row) in (grid.row(earlier) for earlier in range(first))
        if inside and len(cells) > 1 and not cells[0].startswith("#") and not repeated:
            data[row:] = False
            source.warn("other_tables", f"only the first table was read. Another starts on line {line}.")
            odd = odd[odd < row - 1]
            break
    if (skipped := odd[odd > first]).size:
        shown = listing((f"{grid.lines[row]} ('{next(filter(None, grid.row(row)))[:30]}')" for row in skipped[:99]), 5)
        source.warn("lines_ignored", f"these lines hold no data: {shown}.")
    return np.flatnonzero(data), first


def _lacks_row_names(frame: Frame, number: int) -> bool:
    """R's write.table gives its row names no heading, so that its header is one cell short."""
    kinds, first = frame.kinds, frame.above[number][0]
    if frame.grid.widths[number] != len(kinds) - 1 or len(kinds) < 3 or kinds[-1] == "empty":
        return False
    if kinds[1] == "date":
        return True
    if vocabulary.is_date(first):  # The dates may be numbers too.
        return frame.key is not None and kinds[0] == "number" and frame.grid.block(frame.body[:1], [1])[0].isdigit()
    return frame.key == 0 or "date" in kinds[2:]


def _with_headings(frame: Frame) -> Frame:
    """Of the rows above the data, the one that names the columns; or two, for assets and their fields."""
    width, key = len(frame.kinds), frame.key or 0
    valued = [i for i, kind in enumerate(frame.kinds) if kind in ("number", "text") and i != frame.key]
    rows = []
    for number, row in enumerate(frame.above):
        full = [""] * _lacks_row_names(frame, number) + row
        rows.append((full + [""] * width)[: max(width, len(full))])
    rows = [row for row in rows if any(row[i] for i in valued) and not row[0].startswith("# ")]
    named = [row for row in rows if sum(bool(row[i]) for i in valued) >= 0.6 * len(valued)]
    fields = [row for row in named if sum(bool(vocabulary.field_of(row[i])) for i in valued) >= 0.7 * len(valued) > 0]
    if fields and (others := [row for row in rows if row not in fields]):
        tagged = [row for row in others if vocabulary.is_asset(row[key]) and row in named]
        if tagged or len({fields[-1][i] for i in valued}) < len(valued):
            return replace(frame, headings=fields[-1], owners=frame.filled_in((tagged or others)[-1]))
    if not named:
        return frame

    def merit(row: Sequence[str]) -> tuple[bool, ...]:
        return vocabulary.is_date(row[key]), len({row[i] for i in valued}) == len(valued), bool(row[key])

    return replace(frame, headings=max(reversed(named), key=merit))


def _unusual_dates(frame: Frame) -> int | None:
    """Text with a day and a year in it must be read or refused. To number such rows could put the newest first."""
    texts = [index for index, kind in enumerate(frame.kinds[:12]) if kind == "text"]
    for index in texts:
        cells, titled = frame.grid.block(frame.body[:100], [index]), vocabulary.is_date(frame.name(index))
        if titled and frame.source.options.date_format:
            return index
        if (titled or index == 0) and cells.str.contains(_DAY_AND_YEAR).all():
            return index
    return None


def _other_key(frame: Frame) -> int | None:
    """Without dates in a usual spelling, the column that labels the rows."""
    if (unusual := _unusual_dates(frame)) is not None:
        return unusual
    numeric = [index for index, kind in enumerate(frame.kinds[:12]) if kind == "number"]
    for index in numeric if frame.headings else ():
        if vocabulary.is_date(frame.headings[index]) and len(frame.headings[index]) > 2:
            return index
    timed = next((index for index in numeric if _holds_times(frame, index)), None) if len(frame.kinds) > 1 else None
    return _leading_key(frame, numeric) if timed is None else timed


def _holds_times(frame: Frame, index: int) -> bool:
    """Whether a column has Unix times, or dates as YYYYMM or YYYYMMDD, in order."""
    values = frame.rough_numbers(frame.body[:500], [index])[:, 0]
    if np.isnan(values).mean() < 0.05:  # The reader of dates will name the odd cell.
        values = values[~np.isnan(values)]
    if not (values == np.round(values)).all():
        return False
    if len(values) < 5:  # Too few to show an order, but only a time is a round number of 10 or 13 digits.
        milliseconds = (values > 1e12) & (values < 3e12) & (values % 60_000 == 0)
        seconds = (values > 1e9) & (values < 3e9) & (values % 900 == 0)
        return bool((milliseconds | seconds).all()) and (
            len(name := frame.headings_of([index])[index]) < 2 or vocabulary.is_date(name)
        )
    if (np.diff(values) < 0).mean() > 0.5:
        values = values[::-1]
    return is_timestamp(Series(index, "", values))


def _headed_times(frame: Frame, key: int) -> int:
    """Numbers that are headed as dates, and are times, come before a column of captions that only look like dates."""
    numeric = (
        [] if vocabulary.is_date(frame.name(key)) else [i for i, kind in enumerate(frame.kinds) if kind == "number"]
    )
    headed = (i for i in numeric[:30] if vocabulary.is_date(frame.name(i)) and not vocabulary.is_time(frame.name(i)))
    return next((index for index in headed if _holds_times(frame, index)), key)


def _leading_key(frame: Frame, numeric: Sequence[int]) -> int | None:
    """The first column of numbers may count the rows."""
    values = frame.column(numeric[0]).cast(pl.Float64, strict=False).to_numpy() if numeric else np.full(1, np.nan)
    if len(frame.kinds) < 2 or not np.isfinite(values).all() or (values != np.round(values)).any():
        return None
    steps, heading = np.diff(values), frame.headings[numeric[0]] if frame.headings else None
    if heading is not None and (vocabulary.is_counter(heading) or vocabulary.is_date(heading)):
        return numeric[0]
    dates = ((values > 1e5) & (values % 100 < 32) & (values % 100 > 0)).all() and (steps.all() or "text" in frame.kinds)
    counts = len(values) > 9 and (steps > 0).all() and np.median(steps) in (1, 7)
    return numeric[0] if dates or counts else None


def _check_widths(frame: Frame) -> None:
    grid, width = frame.grid, len(frame.kinds)
    named = max((i + 1 for i, heading in enumerate(frame.headings) if heading), default=0)
    needed = named or max((i + 1 for i, kind in enumerate(frame.kinds) if kind != "empty"), default=0)
    if (bad := (grid.widths[frame.body] < needed) | (grid.used[frame.body] > max(needed, width))).any():
        row = int(bad.argmax())
        detail = f"it has {grid.widths[frame.body[row]]} cells, where the table has {needed} columns."
        raise frame.source.refusal("ragged_row", detail, frame.line(row))


def _date_column(grid: Grid, rows: Index, kinds: Sequence[str]) -> int | None:
    """Of several columns of dates the first labels the rows, unless it hardly changes, as a date of download does."""
    counts = {i: grid.block(rows, [i]).n_unique() for i, kind in enumerate(kinds[:100]) if kind == "date"}
    first = kinds.index("date") if "date" in kinds else None
    return next((index for index, count in counts.items() if 2 * count > max(counts.values())), first)


def _cleanest_numbers(grid: Grid, rows: Index, kinds: Sequence[str]) -> int:
    """Return the first of the columns of numbers that have the fewest words, which best shows the rows of data."""
    numeric = [index for index, kind in enumerate(kinds) if kind == "number"][:12]
    return min(numeric, key=lambda i: -int(grid.block(rows, [i]).str.contains(f"{NUMBER}|{GAP}").sum()), default=0)


def find_frame(source: Source, grid: Grid) -> Frame:
    usual = _usual_rows(source, grid)
    kinds = _kinds(grid, usual, int(np.median(grid.widths[usual])))
    key = _date_column(grid, usual, kinds)
    anchor = _cleanest_numbers(grid, usual, kinds) if key is None else key
    body, first = _find_body(source, grid, anchor, NUMBER if key is None else DATE_LIKE)
    width = int(np.sort(grid.widths[body])[len(body) // 2])
    source.limit(cells=len(body) * width)
    kinds = kinds if width == len(kinds) and np.array_equal(body, usual) else _kinds(grid, body, width)
    frame = Frame(source, grid, body, [grid.row(row) for row in range(first)], kinds, key)
    if key is None:  # The headings help to find a key among numbers, so they are first read as if it came first.
        likely = anchor if anchor < width - 1 and grid.block(body[:1], [anchor])[0].isdigit() else None
        draft = _with_headings(replace(frame, key=likely))
        frame = _with_headings(replace(frame, key=_other_key(draft)))
        if likely == 0 and frame.key == 1 and draft.headings and not frame.owners:
            frame = replace(frame, headings=draft.headings)
    else:
        frame = _with_headings(frame)
        frame = replace(frame, key=_headed_times(frame, key))
    frame = with_choices(frame)
    _check_widths(frame)
    source.facts |= {"first_line": frame.line(0), "last_line": frame.line(-1)}
    return frame
