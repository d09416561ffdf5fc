"""The files of holdings and of benchmarks that go with a request for risk. The service reads them."""

import json
import sys
from contextlib import suppress
from pathlib import Path
from typing import TYPE_CHECKING, Any

from app.cli.options import contents

if TYPE_CHECKING:
    from app.cli.client import Client


def _read(client: "Client", file: tuple[str, bytes], options: dict[str, str]) -> dict[str, Any]:
    return client.call("POST", "/v1/positions", params=options, files={"file": file})


def holdings_in(
    client: "Client", path: Path, options: dict[str, str], currency: str | None
) -> tuple[list[dict[str, Any]], list[dict[str, Any]]]:
    """Return a file's holdings as a request takes them, and the warnings of its reading.

    A sign such as `$` stands for the answer's currency if it can, unless the options say otherwise.
    """
    file = contents(path)
    with suppress(ValueError, RecursionError):
        given = json.loads(file[1])
        if isinstance(lines := given.get("holdings") if isinstance(given, dict) else None, list):
            return lines, []
    book = _read(client, file, ({"currency": currency.upper()} if currency else {}) | options)
    if all("weight" in line and "quantity" not in line for line in book["holdings"]):
        sys.exit(f"covcast: {path} has weights, and no money. Give each holding its amount.")
    lines = [{name: value for name, value in line.items() if name != "weight"} for line in book["holdings"]]
    return lines, book["warnings"]


def benchmark_in(client: "Client", path: Path) -> dict[str, float]:
    """Return a file's weights. Amounts that cannot be fractions, such as a fund's holdings, count by their shares."""
    book = _read(client, contents(path), {})
    if not (found := book.get("weights") or book.get("positions")):
        sys.exit(f"covcast: {path} gives neither every asset's weight nor its money in one currency. Give weights.")
    total = 1.0 if book.get("weights") or abs(book.get("worth", 0)) <= 3 else book["worth"]
    return {asset: size / total for asset, size in found.items()}
