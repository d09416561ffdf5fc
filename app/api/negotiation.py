"""What a request's `Accept` and `Prefer` ask for, by RFC 9110 and RFC 7240. Either may come in several lines."""

import re
from contextlib import suppress
from functools import lru_cache
from urllib.request import parse_http_list

import mimeparse
from fastapi import Request

from app.api.document.responses import ARROW_FILE, ARROW_STREAM, CSV, JSON

_KINDS = JSON, CSV, ARROW_STREAM, ARROW_FILE
_LONGEST_WAIT = 3600.0


@lru_cache(32)
def _preferred(accept: str) -> str:
    """Of the kinds with the highest quality, the first that is named wins, and otherwise JSON."""
    with suppress(ValueError):
        ranges = [mimeparse.parse_media_range(one) for one in parse_http_list(accept) if one]
        qualities = {kind: mimeparse.quality_parsed(kind, ranges) for kind in _KINDS}
        best = max(_KINDS, key=lambda kind: (qualities[kind], -f"{accept} {_KINDS}".index(kind)))
        return best if qualities[best] else JSON
    return JSON


def table_kind(request: Request) -> str | None:
    """Return the media type of CSV or Arrow, if the request prefers that to JSON."""
    kind = _preferred(",".join(request.headers.getlist("accept")).lower())
    return None if kind == JSON else kind


def preferred_wait(request: Request) -> float | None:
    """Only the first mention of a preference counts."""
    preferences = [one.lower() for line in request.headers.getlist("prefer") for one in parse_http_list(line)]
    wait = next((one for one in preferences if re.match(r"wait\s*(=|;|$)", one)), "")
    if found := re.match(r'wait\s*=\s*"?([0-9]+(\.[0-9]+)?)', wait):
        return min(float(found[1]), _LONGEST_WAIT)
    return 0.0 if "respond-async" in preferences else None
