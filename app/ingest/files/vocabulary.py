"""What headings mean, in any letter case and with any punctuation."""

import re
from collections.abc import Sequence

_FIELDS = {
    "open": "open|pxopen|openprice|opening|otwarcie|eröffnung|ouverture",
    "high": "high|pxhigh|highprice|najwyzszy|hoch",
    "low": "low|pxlow|lowprice|najnizszy|tief",
    "close": "close|closelast|price|prices|last|pxlast|lastprice|closeprice|closing|closingprice|prc|nav|settle|"
    "zamkniecie|schluss|schlusskurs|kurs|dernier",
    "adjusted": "adjclose|adjustedclose|closeadj|adjusted|adjcloseprice|adjprice",
    "return": "return|returns|ret|logreturn|logreturns",
    "value": "value|values|cov|covariance|rc|rq|quarticity",
    "other": "volume|vol|pxvolume|adjvolume|adjopen|adjhigh|adjlow|size|change|chg|dividends|"
    "stocksplits|capitalgains|openint|openinterest|vwap|turnover|trades|wolumen|volumen|currency",
}
_MEANINGS = {word: meaning for meaning, words in _FIELDS.items() for word in words.split("|")}
_DATE = (
    "(trade|trading|observation|asof|value)?"
    "(dates?|datum|data|fecha|day|time|datetime|timestamp|period|month|week|year|dt|ts)"
)
_ASSET = "assets?|tickers?|symbols?|sym|security|instrument|permno|isin|ric|asset[12ij]"
_COUNTER = r"(|#|x|n|(nr|no|lp)\b.*|index|idx|id|rows?|obs|unnamed.*|__index_level_0__)"
_SIMPLE = (
    r"\bcrsp\b|\bken(neth)?\W+(r\W+)?french|fama.french|(simple|arithmetic|discrete|holding.period)[ _]returns?|"
    r"(value|equal).weighted returns|missing data are indicated by -99\.99|\bmkt.rf\b"
)
_LOG = r"(\b|_)(log|ln)(\b|_|ret)|logarithm|continuously"


def _word(heading: str) -> str:
    return re.sub(r"\(.*\)|[\W_]", "", heading.lower())


def field_of(heading: str) -> str | None:
    return _MEANINGS.get(_word(heading))


def is_date(heading: str) -> bool:
    return bool(re.fullmatch(_DATE, _word(heading)))


def is_asset(heading: str) -> bool:
    return bool(re.fullmatch(_ASSET, _word(heading)))


def is_counter(heading: str) -> bool:
    return bool(re.fullmatch(_COUNTER, heading.lower()))


def marks_simple_returns(preamble: str, headings: Sequence[str]) -> bool:
    """Whether the lines above a table of returns, headings included, show it to be simple. CRSP's and French's are."""
    from_crsp = {"permno", "ret"} <= set(map(_word, headings))
    return bool(from_crsp or re.search(_SIMPLE, preamble.lower())) and not re.search(_LOG, preamble.lower())


def split_field(heading: str) -> tuple[str, str] | None:
    """The asset and the field of `AAPL.Close`, `AAPL Adj Close` or `Close_AAPL`."""
    cuts = [(heading[: mark.start()], heading[mark.end() :]) for mark in re.finditer(r"[._ :]+", heading[:200])]
    for asset, field in (*cuts, *((after, before) for before, after in reversed(cuts))):
        if asset and (meaning := field_of(field)) not in (None, "value"):
            return asset, str(meaning)
    return None
