"""The limits on JSON, whether it is a request's body or a file."""

import re

import numpy as np

from app.errors import MalformedError
from app.ingest.files.source import check_limit
from app.settings import Settings
from models_core import InputError

DEPTH_CHANGES = bytes.maketrans(b"[{]}", b"\x01\x01\xff\xff")
STRING = rb'"[^"\\]*+(?:\\.[^"\\]*+)*+"?'
_NOT_BRACKETS = bytes(set(range(256)) - set(b"[{]}"))


def check_json(body: bytes, settings: Settings, what: str = "The body") -> None:
    """Count cells and depth on the bytes, before they become Python objects of many times their size."""
    check_limit(settings, what, "cells", body.count(b",") + body.count(b"[") + body.count(b"{"))
    if b"\\" in body or not body.isascii():
        escapes = re.sub(rb"(?i)\\(\\|ud[89ab]..\\ud[c-f])", b"", body)
        if re.search(rb"(?i)\\ud[89a-f]|\xed[\xa0-\xbf]", escapes):
            raise MalformedError("invalid_json", f"{what} has half of a surrogate pair, which is no character.")
    signs = re.sub(STRING, b"", body).translate(DEPTH_CHANGES, _NOT_BRACKETS)
    check_depth(int(np.frombuffer(signs, dtype=np.int8).cumsum(dtype=np.int32).max(initial=0)), settings, what)


def check_depth(depth: int, settings: Settings, what: str) -> None:
    if depth > settings.max_nesting:
        raise InputError("too_deep", f"{what} nests more than {settings.max_nesting} deep (COVCAST_MAX_NESTING).")
