"""Count the items of a JSON document, a block at a time."""

import re
from collections.abc import Iterable

import numpy as np

from app.ingest.files import vocabulary
from app.ingest.files.source import check_limit
from app.ingest.json_limits import DEPTH_CHANGES, STRING, check_depth
from app.ingest.sizes.outline import BESIDE_ASSETS
from app.settings import Settings

_NOT_SIGNS = bytes(set(range(256)) - set(b"[{]},:"))


def _signs_of(blocks: Iterable[bytes]) -> Iterable[bytes]:
    """Yield each block's brackets, commas and colons, without those inside strings."""
    carried = b""
    for block in blocks:
        text, carried = carried + block, b""
        if b"\\" in text:
            text = text.replace(b"\\\\", b"").replace(b'\\"', b"")
            carried = b"\\" * text.endswith(b"\\")
        signs = text.translate(None, _NOT_SIGNS.replace(b'"', b"")).replace(b'""', b"")
        if b'"' in signs:
            carried = b'"' * (signs.count(b'"') % 2) + carried
            signs = re.sub(STRING, b"", signs)
        yield signs


def _check(blocks: Iterable[bytes], settings: Settings, what: str, rows: bool, extra: int, outermost: str) -> None:
    """`rows` says that no list may be longer than a table. `outermost` is the limit on the outermost object's keys."""
    cells, depth, tail, open_counts = 0, 0, b"", dict[int, int]()
    run = b"," * (settings.max_assets + extra)
    for with_colons in _signs_of(blocks):
        # Only an item of a list is surely a row. What stands under a key may be a column, such as the dates.
        joined = (tail + with_colons).replace(b":[", b"=[").replace(b":{", b"={")
        joined = joined.replace(b":", b"") + b":" * joined.endswith(b":")
        if run in joined and re.search(rb"(\[|[\]}],)[\[{],{%d}" % len(run), joined):
            check_limit(settings, what, "assets", settings.max_assets + 1)
        tail, signs = joined[-len(run) - 4 :], with_colons.replace(b":", b"")
        if not signs:
            continue
        check_limit(settings, what, "cells", cells := cells + len(signs) - signs.count(b"]") - signs.count(b"}"))
        codes = np.frombuffer(signs, np.uint8)
        changes = np.frombuffer(signs.translate(DEPTH_CHANGES).replace(b",", b"\0"), np.int8)
        depths = depth + changes.cumsum(dtype=np.int32)
        check_depth(int(depths.max()), settings, what)
        for level in range(max(int(depths.min()), 1), int(depths.max()) + 1):
            here = codes[(depths == level) & (changes >= 0)]
            starts = np.flatnonzero(here != ord(","))
            counts = np.diff(starts, prepend=-open_counts.get(level, 0), append=len(here))
            open_counts[level] = int(counts[-1])
            if level == 1 and outermost == "assets":
                check_limit(settings, what, "assets", int(counts.max()) - extra)
            if rows:
                check_limit(settings, what, "rows", int(counts.max()))
        depth = int(depths[-1])


def survey_json(blocks: Iterable[bytes], settings: Settings) -> None:
    """Check a request's body, in which no list is longer than a table, and no row is wider."""
    _check(blocks, settings, "The body", settings.max_rows >= max(settings.max_assets, 100), 0, "rows")


def check_json_file(name: str, start: bytes, blocks: Iterable[bytes], settings: Settings) -> None:
    """`start` is the first block. A list may be longer than a table if it names assets, or has times of day."""
    words = [word.decode(errors="ignore") for word in re.findall(rb'"([^"]{1,40})"', start[:5000])]
    long = any(vocabulary.may_be_asset(word) or re.search(r"[0-9]:(?!00)[0-9]{2}:", word) for word in words)
    by_name = re.match(rb'\s*\{\s*"[^0-9]', start) is not None
    _check(blocks, settings, name, not long, BESIDE_ASSETS, "assets" if by_name else "rows")
