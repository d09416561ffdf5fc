"""The limits on JSON, whether it is a request's body or a file."""

import re

import numpy as np

from app.errors import MalformedError
from app.ingest.files.source import check_limit
from app.settings import Settings
from models_core import InputError

_DEPTH = bytes.maketrans(b"[{]}", b"\x01\x01\xff\xff")
_NOT_BRACKETS = bytes(set(range(256)) - set(b"[{]}"))


def check_json(body: bytes, settings: Settings, what: str = "The body") -> None:
    """Count cells and depth on the bytes, before they become Python objects of many times their size."""
    check_limit(settings, what, "cells", body.count(b",") + body.count(b"[") + body.count(b"{"))
    if b"\\" in body or not body.isascii():
        escapes = re.sub(rb"(?i)\\(\\|ud[89ab]..\\ud[c-f])", b"", body)
        if re.search(rb"(?i)\\ud[89a-f]|\xed[\xa0-\xbf]", escapes):
            raise MalformedError("invalid_json", f"{what} has half of a surrogate pair, which is no character.")
    signs = re.sub(rb'"[^"\\]*+(?:\\.[^"\\]*+)*+"?', b"", body).translate(_DEPTH, _NOT_BRACKETS)
    if np.frombuffer(signs, dtype=np.int8).cumsum(dtype=np.int32).max(initial=0) > settings.max_nesting:
        raise InputError("too_deep", f"{what} nests more than {settings.max_nesting} deep (COVCAST_MAX_NESTING).")
