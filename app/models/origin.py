"""What a fit was made by, and what of."""

import hashlib
from functools import cache
from importlib.metadata import version
from pathlib import Path
from typing import NamedTuple

import numpy as np

import models_core
from models_core import Panel

_ROWS_AT_ONCE = 64


class Origin(NamedTuple):
    code_version: str
    data_digest: str


@cache
def code_version() -> str:
    """Return the release's number, with a digest of the source of the mathematics."""
    source = b"".join(path.read_bytes() for path in sorted(Path(models_core.__file__).parent.rglob("*.py")))
    return f"{version('covcast')}+{hashlib.sha256(source).hexdigest()[:12]}"


def origin_of(window: Panel) -> Origin:
    """The digest covers the assets, the dates and every value, as the model sees them."""
    tables = {name: getattr(window, name) for name in window.tables if name != "exogenous"}
    tables |= {f"exogenous {name}": values for name, values in window.exogenous.items()}
    if "returns" in tables:
        tables["spans"] = window.spans
    digest = hashlib.sha256(repr((window.assets, list(tables))).encode() + window.dates.tobytes())
    for values in tables.values():
        for first in range(0, len(values), _ROWS_AT_ONCE):
            part = values[first : first + _ROWS_AT_ONCE]  # A NaN has many forms, of which one is hashed.
            digest.update(np.where(np.isnan(part), np.nan, part).astype("<f8").tobytes())
    return Origin(code_version(), digest.hexdigest())
