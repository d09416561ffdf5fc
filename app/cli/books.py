"""The files of holdings and of benchmarks that a command sends with a request for risk."""

import json
import sys
from contextlib import suppress
from pathlib import Path
from typing import Any

from app.cli.options import contents
from app.encoding import to_stored
from app.ingest import ANY_TABLE, File, HoldingOptions, Positions, read_holdings
from app.settings import Settings
from models_core import Notice


def _read(file: File, options: dict[str, str]) -> Positions:
    return read_holdings(file, HoldingOptions.model_validate(options), Settings())


def holdings_in(path: Path, options: dict[str, str], currency: str | None) -> tuple[dict[str, Any], list[Notice]]:
    """Return the request's fields for a file, and the warnings of its reading.

    A sign such as `$` stands for the answer's currency if it can, unless the options say otherwise.
    """
    file = File(ANY_TABLE, *contents(path))
    with suppress(ValueError, RecursionError):
        given = json.loads(file.data)
        if isinstance(lines := given.get("holdings") if isinstance(given, dict) else None, list):
            return {"holdings": lines}, []
    book = _read(file, ({"currency": currency.upper()} if currency else {}) | options)
    if all(line.weight is not None and line.quantity is None for line in book.holdings):
        sys.exit(f"covcast: {path} has weights, and no money. Give each holding its amount.")
    lines = [{name: value for name, value in line.items() if name != "weight"} for line in to_stored(book.holdings)]
    return {"holdings": lines}, book.warnings


def benchmark_in(path: Path) -> dict[str, float]:
    """Return a file's weights. Amounts that cannot be fractions, such as a fund's holdings, count by their shares."""
    book = _read(File(ANY_TABLE, *contents(path)), {})
    if not (found := book.weights or book.positions):
        sys.exit(f"covcast: {path} gives neither every asset's weight nor its money in one currency. Give weights.")
    total = 1.0 if book.weights or not book.worth or abs(book.worth) <= 3 else book.worth
    return {asset: size / total for asset, size in found.items()}
