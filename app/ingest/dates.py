"""Text to dates and times, in any usual spelling. Where two readings are possible, it asks."""

import calendar
import re
from collections.abc import Callable
from contextlib import suppress
from datetime import date, datetime
from typing import Any

import numpy as np
import polars as pl

from models_core import InputError
from models_core.data import Stamps
from models_core.numerics import Dates, Index, Vector

_ENGLISH = r"(?:jan|feb|mar|apr|may|jun|jul|aug|sep|oct|nov|dec)[a-z]*"
_ISO_DAY = re.compile("(1[6-9]|2[0-9])[0-9]{2}-[0-9]{2}-[0-9]{2}")
_MONTHS = (
    "jan|ene|gen|sty|oca|янв",
    "feb|f[eé]v|lut|şub|фев",
    "mar|mär|mrz|mrt|мар",
    "apr|avr|abr|kwi|nis|апр",
    "may|mai|mag|mei|maj|ма[яй]",
    "jun|juin|giu|cze|haz|июн",
    "jul|juil|lug|lip|tem|июл",
    "aug|ao[uû]|ago|sie|ağu|авг",
    "sep|set|wrz|eyl|сен",
    "oct|okt|out|ott|paź|eki|окт",
    "nov|lis|kas|ноя",
    "dec|déc|dez|dic|gru|ara|дек",
)
"""How each month's name starts, in the languages of Europe."""
_MONTH = rf"(?:{'|'.join(_MONTHS)})[^\W\d_]*\.?"
ORDERS = {"dmy": "day first", "mdy": "month first", "ymd": "year first"}
_ZONE = r"z|utc|gmt|[+\-][0-9]{2}:?(?:[0-9]{2})?"
CLOCK = rf"(?i)(?:1899-12-3[01] )?([0-9]{{1,2}}):([0-9]{{2}})(?::([0-9]{{2}}(?:[.,][0-9]+)?))?\s*([ap]m)?\s*({_ZONE})?"
_DAY = (
    r"1[0-4][0-9]/[01][0-9]/[0-3][0-9]|"
    r"[0-9]{4}[\-/.][0-9]{1,2}[\-/.][0-9]{1,2}|[0-9]{1,2}([\-/]|\. ?)[0-9]{1,2}([\-/]|\. ?)([0-9]{4}|[0-9]{2})"
    r"|[12][0-9]{3}[\-/m][01]?[0-9]|[01]?[0-9]/[12][0-9]{3}|[12][0-9]{3}[\- ]?q[1-4]"
    rf"|([a-z]+,? )?([0-9]{{1,4}}(st|nd|rd|th)?[ \-/.]*)?{_ENGLISH}\.?"
    rf"[ \-/.,]*[0-9]{{1,4}}((st|nd|rd|th)?[ \-/,]+[0-9]{{2,4}})?"
    rf"|[0-9]{{1,2}}[ \-/.]*(de )?{_MONTH}[ \-/.,]*(de )?[0-9]{{2,4}}|{_MONTH} [0-9]{{1,2}}, [0-9]{{4}}"
    r"|[0-9]{4} ?[年년.\-] ?[0-9]{1,2} ?([月월]|[月월.\-] ?[0-9]{1,2} ?[日일.]?)"
)
DATE_LIKE = rf"(?i)^(({_DAY})([ \u00a0t,_]+[0-9]{{1,2}}:.*)?|[0-9]{{8}}[ t]+([0-9]{{1,2}}:.*|[0-9]{{6}}))$"
_WITHOUT_YEAR = re.compile(rf"(?i){_MONTH}[ \-/.]*[0-9]{{1,2}}|[0-9]{{1,2}}[ \-/.]*{_MONTH}")
_PACKED_TIME = "([0-9]{8})[ T]([0-9]{2})([0-9]{2})([0-9]{2})"
_SECOND = 10**6
_EXCEL_EPOCH = np.datetime64("1899-12-30", "us")
Refuse = Callable[[str, int, str], InputError]
"""Words a fault, given its code and its row."""


def _year(text: str) -> int:
    """Taiwan counts its years from 1912, and Thailand from 543 BC."""
    if len(text) > 2:
        return int(text) + 1911 * (len(text) == 3) - 543 * (2500 < int(text) < 2650)
    return 2000 + int(text) - 100 * (2000 + int(text) > date.today().year + 1)


def _month_end(year: int, month: int) -> date:
    return date(year, month, calendar.monthrange(year, month)[1])


def _day(text: str, order: str) -> datetime | date | None:
    """`order` is a strptime pattern, or a permutation of `ymd` that settles what the text itself does not."""
    try:
        if "%" in order:
            found = datetime.strptime(text, order).replace(tzinfo=None)
            return found if re.search("%[dejxcDF]", order) else _month_end(found.year, found.month)
        if re.fullmatch("[0-9]{6}|[0-9]{8}", text):
            text = f"{text[:4]}-{text[4:6]}-{text[6:]}"
        parts, names = re.findall("[0-9]+", text), re.findall(rf"(?<![^\W\d_])(?:st|nd|rd|th)?({_MONTH})", text.lower())
        if not names and len(parts) == 2 and re.search(r"[^\W\d_]{3}", text):  # A day and a year, of an unknown month.
            return None
        if names:  # The last, since a weekday's name may start as a month's does.
            month = next(number for number, starts in enumerate(_MONTHS, start=1) if re.match(starts, names[-1]))
            parts.insert(0 if len(parts) == 1 else 1, str(month))
            order = "dmy"
        if len(parts[0]) in (3, 4):
            order = "ymd"
        if len(parts) == 2:
            year, number = parts if order == "ymd" else parts[::-1]
            return _month_end(_year(year), int(number) * (3 if "q" in text.lower() else 1))
        named = dict(zip(order, parts, strict=True))
        return date(_year(named["y"]), int(named["m"]), int(named["d"]))
    except (ValueError, IndexError, OverflowError, re.error):
        return None


def _days(text: pl.Series, date_format: str | None, refuse: Refuse) -> tuple[Dates, str]:
    unique = text.unique(maintain_order=True)
    codes, words = text.cast(pl.Enum(unique)).to_physical().to_numpy(), unique.to_list()
    if "%Y-%d" not in (date_format or "") and all(map(_ISO_DAY.fullmatch, words)):
        with suppress(ValueError):
            return np.array(words, dtype="datetime64[us]")[codes], "ISO"
    if not date_format and len(words) > 1 and all(map(_WITHOUT_YEAR.fullmatch, words)):
        months = [word.strip("0123456789 -/.") for word in words]
        if 2 * sum(map(str.__eq__, months, months[1:])) >= len(words):  # Or it is a month of a year, as `Apr-29` is.
            raise refuse("invalid_date", 0, "has a month and a day, but no year. Write the dates with their years.")
    readings = {
        order: np.array([_day(word, order) for word in words], dtype="datetime64[us]")
        for order in ([date_format] if date_format else ["dmy", "mdy", "ymd"])
    }
    faults = {order: np.isnat(days) | (days < np.datetime64("1600")) for order, days in readings.items()}
    valid = [order for order, bad in faults.items() if not bad.any()]
    if not valid:
        bad = min(faults.values(), key=lambda mask: int(mask.sum()))
        hint = f"does not match date_format '{date_format}'." if date_format else "is not a date like the others."
        if not date_format and (bad.all() or not unique.str.contains(DATE_LIKE).any()):
            hint = "is no date in a known spelling. Correct it, or give date_format, such as %d/%m/%Y."
        raise refuse("invalid_date", int(bad[codes].argmax()), hint)

    def ordered(order: str) -> bool:
        return len(set(np.sign(np.diff(readings[order].astype(np.int64))))) < 2

    if len(valid) > 1 and "ymd" in valid:  # With short years, the year comes first only if the rows' order says so.
        valid = ["ymd"] if ordered("ymd") and not any(map(ordered, valid[:-1])) else valid[:-1]
    if len(valid) > 1 and (differs := readings["dmy"] != readings["mdy"]).any():
        detail = "may be day-first or month-first, and so may every date. Give date_format, such as %d/%m/%Y."
        raise refuse("ambiguous_dates", int(differs[codes].argmax()), detail)
    plain = re.match("[0-9]{4}", words[0]) or re.search(r"[^\W\d_]{3}", words[0])
    order = valid[0]
    return readings[order][codes], f"like {words[0]}" if plain and order in ORDERS else ORDERS.get(order, order)


def _unix_times(values: Vector) -> Vector | None:
    """Return microseconds. The largest value shows the unit, unless a vendor changed it within the file."""
    sizes = np.abs(values)
    units = 1000.0 ** np.searchsorted([5e9, 5e12, 5e15], sizes, "right")
    latest = sizes.max() / units.max()
    # Before 1979 they could be dates and times without separators, but those are no quarters of an hour.
    if not (3e8 <= latest < 5e9 or (1e8 <= latest < 3e8 and not (values % (900 * units.max())).any())):
        return None
    return min((np.round(values * (_SECOND / unit)) for unit in (units.max(), units)), key=np.ptp)


def _counted(values: Any, numbered: bool, refuse: Refuse) -> Stamps | None:
    """Labels that are plain numbers, but not dates written without separators."""
    whole, low, high = bool((values == np.round(values)).all()), values.min(), values.max()
    if not numbered and ((low >= 160001 and high <= 220012) or (low >= 16000101 and high <= 22001231)) and whole:
        return None
    if not numbered and low >= 10_000 and high < 110_000:
        return Stamps(_EXCEL_EPOCH + np.round(values * 86_400).astype(np.int64) * _SECOND, "Excel serial")
    if not numbered and (wall := _unix_times(values)) is not None:
        return Stamps(wall.astype(np.int64).astype("datetime64[us]"), "Unix time", np.zeros(len(wall), dtype=np.int64))
    if not whole or max(-low, high) > 1e7:
        row = int(((values != np.round(values)) | (np.abs(values) > 1e7)).argmax())
        raise refuse("invalid_date", row, "is neither a date nor a row number. For DDMMYYYY, give date_format=%d%m%Y.")
    return Stamps(values.astype(np.int64), "row numbers")


def _clock(text: pl.Series, refuse: Refuse) -> tuple[Index, Index | None]:
    """The microseconds since midnight, and the offsets."""
    unique = text.unique()
    codes = text.cast(pl.Enum(unique)).to_physical().to_numpy()
    hour, minute, second, half, zone = unique.str.to_lowercase().str.extract_groups(f"^{CLOCK}$").struct.unnest()
    h, m, s = (part.str.replace(",", ".").cast(pl.Float64).fill_null(0).to_numpy() for part in (hour, minute, second))
    bad = (hour.is_null() & (unique != "")).to_numpy() | (h > 24) | (m > 59) | (s >= 61)
    if bad.any():
        raise refuse("invalid_date", int(bad[codes].argmax()), "has no valid time of day.")
    h = np.where(half.is_null(), h, h % 12 + 12 * (half == "pm").fill_null(False).to_numpy())
    since = np.round((3600 * h + 60 * m + s) * _SECOND).astype(np.int64)[codes]
    if zone.is_null().all():
        return since, None
    if zone.has_nulls():
        raise refuse(
            "invalid_date", int(zone.is_null().to_numpy()[codes].argmax()), "has no offset, where others have."
        )
    digits = zone.str.replace_all("[^0-9]", "").str.pad_end(4, "0").cast(pl.Int64).to_numpy()
    signs = np.where(zone.str.starts_with("-"), -1, 1)
    return since, (signs * (digits // 100 * 60 + digits % 100) * 60 * _SECOND)[codes]


def read_stamps(text: pl.Series, date_format: str | None, refuse: Refuse, numbered: bool = False) -> Stamps:
    """`numbered` says that plain numbers are row numbers, however much they look like dates."""
    if 0 < len(text) < 100 and not date_format and all(map(_ISO_DAY.fullmatch, text.to_list())):
        with suppress(ValueError):  # A day's append is spared the steps below.
            return Stamps(np.array(text.to_list(), dtype="datetime64[us]"), "ISO")
    text = text.str.replace_all("\u00a0", " ", literal=True)
    if len(text) and re.fullmatch(_PACKED_TIME, text[0]) and not date_format:
        text = text.str.replace(_PACKED_TIME, "${1} ${2}:${3}:${4}")
    text, numbers = text.str.strip_chars(), text.str.replace(",", ".").cast(pl.Float64, strict=False)
    if not len(text):
        return Stamps(np.arange(0), "row numbers")
    if date_format is None and numbers.is_finite().fill_null(False).all():
        if (stamps := _counted(numbers.to_numpy(), numbered, refuse)) is not None:
            return stamps
        text = numbers.cast(pl.Int64).cast(pl.String)
    clock = text.str.extract(r"[ Tt,_]([0-9]{1,2}:.*)$").fill_null("")
    if not (clock != "").any():
        return Stamps(*_days(text, date_format, refuse))
    day_format = date_format and re.sub(r"[ T,_]*%[HITRX].*", "", date_format)
    days, spelling = _days(text.str.replace(r"[ Tt,_]+[0-9]{1,2}:.*$", ""), day_format, refuse)
    since, offsets = _clock(clock, refuse)
    return Stamps(days + since, spelling, offsets)
