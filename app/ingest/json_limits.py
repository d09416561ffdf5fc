"""The limits on JSON, whether it is a request's body or a file."""

import re

import numpy as np

from app.errors import MalformedError, TooLargeError
from app.settings import Settings
from models_core import InputError

_DEPTH_CHANGES = bytes.maketrans(b"[{]}", b"\x01\x01\xff\xff")
_STRING = rb'"[^"\\]*+(?:\\.[^"\\]*+)*+"?'
_NOT_BRACKETS = bytes(set(range(256)) - set(b"[{]}"))
_CELLS_IN_A_VALUE = 3
"""A value of JSON takes several times the time and the memory of another file's cell."""


def check_json(body: bytes, settings: Settings, what: str = "The body") -> None:
    """Count values and depth on the bytes, before they become Python objects of many times their size."""
    if body.count(b",") + body.count(b"[") + body.count(b"{") > (most := settings.max_cells // _CELLS_IN_A_VALUE):
        detail = f"{what} has more than {most:,} values of JSON, a third of COVCAST_MAX_CELLS. Send CSV or Parquet."
        raise TooLargeError("too_large", detail)
    if b"\\" in body or not body.isascii():
        escapes = re.sub(rb"(?i)\\(\\|ud[89ab]..\\ud[c-f])", b"", body)
        if re.search(rb"(?i)\\ud[89a-f]|\xed[\xa0-\xbf]", escapes):
            raise MalformedError("invalid_json", f"{what} has half of a surrogate pair, which is no character.")
    signs = re.sub(_STRING, b"", body).translate(_DEPTH_CHANGES, _NOT_BRACKETS)
    if np.frombuffer(signs, dtype=np.int8).cumsum(dtype=np.int32).max(initial=0) > settings.max_nesting:
        raise InputError("too_deep", f"{what} nests more than {settings.max_nesting} deep (COVCAST_MAX_NESTING).")
