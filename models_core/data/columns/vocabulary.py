"""What headings mean, in any letter case and with any punctuation."""

import re
import unicodedata
from collections.abc import Sequence
from functools import lru_cache

from models_core.data.columns import words

_COUNTER = r"(|#|x|n|(nr|no|lp)\b.*|index|idx|id|rows?|obs|unnamed.*|__index_level_0__)"
_TICKER = r"[\^$.]?(?=.*[A-Z])[A-Z0-9&]{1,8}([.\-=/ :_][A-Z0-9]{1,6}){0,2}( (Equity|Index|Curncy|Comdty))?|[0-9]{4,6}"
_PLACEHOLDER = r"(V|X|C|F|COL|COLUMN|FIELD|VAR)[ _]?[0-9]+"
_SIMPLE = (
    r"\bcrsp\b|\bken(neth)?\W+(r\W+)?french|fama.french|(simple|arithmetic|discrete|holding.period)[ _]returns?|"
    r"(value|equal).weighted returns|missing data are indicated by -99\.99|\bmkt.rf\b"
)
_LOG = r"(\b|_)(log|ln)(\b|_|ret)|logarithm|continuously"


def fold(text: str) -> str:
    """Return the text in lower case and without accents."""
    if text.isascii():
        return text.lower()
    letters = unicodedata.normalize("NFKD", text.lower().translate(str.maketrans("\u0131łđ", "ild")))
    return "".join(letter for letter in letters if not unicodedata.combining(letter))


@lru_cache(maxsize=2**15)
def _plain(heading: str) -> str:
    return re.sub(r"^[0-9]{1,2}[ab]?\. |\(.*\)|[\W_]", "", fold(heading))


def plain(heading: str) -> str:
    """Return a heading's letters and digits, without its number in a list or a unit in brackets."""
    return _plain(heading[:200])


def _meanings(fields: dict[str, str]) -> dict[str, str]:
    return {word: meaning for meaning, listed in fields.items() for word in fold(listed).split("|")}


_COMMON = _meanings(words.COMMON_FIELDS)
_MEANINGS = _COMMON | _meanings(words.FURTHER_FIELDS)
_RANKS = {word: rank for rank, word in enumerate(_MEANINGS)}


def _is(pattern: str, heading: str) -> bool:
    return bool(_compiled(pattern).fullmatch(_plain(heading[:200])))


@lru_cache
def _compiled(pattern: str) -> re.Pattern[str]:
    return re.compile(fold(pattern))


def field_of(heading: str) -> str | None:
    """Return the field that a heading names, such as `close`, if it names one."""
    return _MEANINGS.get(plain(heading))


def is_common_field(heading: str) -> bool:
    """Return whether a heading is a field even where it stands alone."""
    return plain(heading) in _COMMON


def preferred(headings: Sequence[str]) -> int | None:
    """Of several headings for one field, return the place of the one to use, or None if nothing decides."""
    first, second, *_ = sorted(range(len(headings)), key=lambda place: _RANKS[plain(headings[place])])
    vague = _is(words.VAGUE_PRICES, headings[first]) and is_common_field(headings[second])
    return None if vague or plain(headings[first]) == plain(headings[second]) else first


def is_date(heading: str) -> bool:
    """Return whether a heading names dates."""
    return _is(words.DATES, heading)


def is_time(heading: str) -> bool:
    """Return whether a heading names times of day."""
    return _is(words.TIMES, heading)


def is_asset(heading: str) -> bool:
    """Return whether a heading surely names assets."""
    return _is(words.ASSETS, heading)


def may_be_asset(heading: str) -> bool:
    """Return whether a heading names assets in some vendor's files."""
    return is_asset(heading) or _is(words.FURTHER_ASSETS, heading)


def is_identifier(heading: str) -> bool:
    """Return whether a heading names a database's own key."""
    return _is(words.IDENTIFIERS, heading)


def is_counter(heading: str) -> bool:
    """Return whether a heading may stand above the rows' numbers."""
    return bool(re.fullmatch(_COUNTER, heading.lower()))


def is_known(heading: str) -> bool:
    """Return whether a heading names a field, dates or assets."""
    return bool(field_of(heading)) or is_date(heading) or may_be_asset(heading)


def is_like_ticker(heading: str) -> bool:
    """Where the values prove little, a heading such as `BRK.B` or `7203` speaks for an asset."""
    return bool(re.fullmatch(_TICKER, heading[:40])) and not re.fullmatch(_PLACEHOLDER, heading)


def is_symbol(heading: str) -> bool:
    """Return whether a heading is one word in capitals, as a fund's symbol is."""
    return bool(re.fullmatch(r"\^?[A-Z][A-Z0-9]{1,8}", heading))


@lru_cache(maxsize=2**15)
def _names_yield(heading: str) -> bool:
    return bool(_compiled(words.YIELDS).fullmatch(fold(heading)))


def yield_headings(headings: Sequence[str]) -> list[str]:
    """Return those that name a yield or a spread. `3M` does so only beside another, since it is a company too."""
    found = [one for one in headings if _names_yield(one[:200])]
    return [] if all(one.startswith("3M") and "yield" not in one.lower() for one in found) else found


def is_numbered(heading: str) -> bool:
    """Whether it is an item of a list, such as `b` or `fund 2`."""
    return len(heading) == 1 or heading[-1:].isdigit()


def from_crsp(headings: Sequence[str]) -> bool:
    """Return whether some headings are those of CRSP's returns."""
    found = set(map(plain, headings))
    return bool({"dlyret", "mthret"} & found) or bool({"ret", "retx"} & found and {"permno", "prc"} & found)


def marks_simple_returns(preamble: str, headings: Sequence[str]) -> bool:
    """Whether the lines above a table of returns, headings included, show it to be simple. CRSP's and French's are."""
    return bool(from_crsp(headings) or re.search(_SIMPLE, preamble.lower())) and not re.search(_LOG, preamble.lower())


def cuts(heading: str) -> list[tuple[str, str]]:
    """Return each way to part a heading in two. pandas writes two rows of headings as `('Close', 'AAPL')`."""
    if heading.isalnum():
        return []
    if pair := re.fullmatch(r"\('(.+)', '(.+)'\)", heading[:200]):
        return [(pair[1], pair[2])]
    return [(heading[: mark.start()], heading[mark.end() :]) for mark in re.finditer(r"[._ :]+", heading[:200])]


def split_field(heading: str, common: bool = False) -> tuple[str, str] | None:
    """Return the asset and the field's heading in `AAPL.Close`, `AAPL Adj Close` or `Close_AAPL`."""
    if not (halves := cuts(heading)):
        return None
    for asset, field in (*halves, *((after, before) for before, after in reversed(halves))):
        if asset and field_of(field) not in (None, "value") and (is_common_field(field) or not common):
            return asset, field
    return None
