"""Fuzz the readers of files: `python -m benchmarks.fuzz SECONDS`. It needs `pip install atheris`.

It stops at the first file that raises anything but a refusal, or that takes over 20 seconds, and saves that file.
Packed formats are left out, since libraries parse them, in a process that may die.
"""

import sys
import tempfile
import warnings
from contextlib import suppress
from pathlib import Path

import atheris

import models_core  # It comes first, since numba cannot compile instrumented code.

with atheris.instrument_imports(include=["app"]):
    from app.encoding import to_json
    from app.ingest import File, read_events
    from app.settings import Settings
    from tests.support.files import holdings, read

TABLES = ("file", "prices", "returns", "ohlc", "realized_covariance", "intraday")
LIMITS = {"max_cells": 10**6}
SEEDS = [
    b"kind,asset,date,ratio\nsplit,A,02/01/2024,2\n",
    b"date,A:A,B:A,B:B\n2024-01-02,1,0.5,2\n2024-01-03,1,0.4,2\n",
    b"time,symbol,price\n2024-01-02 10:00:00,A,9\n2024-01-02 10:05:00,A,10\n2024-01-03 10:00:00,A,9\n",
]


def try_file(data):
    """The first byte chooses the reader."""
    way, data = sum(data[:1]) % (len(TABLES) + 4), data[1:]
    with suppress(models_core.InputError):
        if way < len(TABLES):
            read(data, TABLES[way], settings=LIMITS)
        elif way == len(TABLES):
            read_events(File("file", "a", data), None, "datetime64[D]", Settings(**LIMITS))
        else:
            to_json(holdings(data))


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    cases = [path for path in Path("tests/app/ingest/cases").rglob("*") if path.suffix in (".csv", ".txt", ".json")]
    with tempfile.TemporaryDirectory() as corpus:
        for number, path in enumerate(cases):
            way = 7 if "holdings" in path.parts else 0
            Path(corpus, f"case {number}").write_bytes(bytes([way]) + b"".join(path.read_bytes().splitlines(True)[:25]))
        for way, seed in zip((6, 4, 5), SEEDS, strict=True):
            Path(corpus, f"seed {way}").write_bytes(bytes([way]) + seed)
        atheris.Setup([sys.argv[0], corpus, f"-max_total_time={sys.argv[1]}", "-timeout=20", "-max_len=4000"], try_file)
        atheris.Fuzz()
