"""What a command says while it works, and where its answer goes."""

import os
import shutil
import sys
import uuid
from collections.abc import Callable, Iterable
from pathlib import Path
from typing import Any

import orjson
import typer
from rich.console import Console
from rich.progress import BarColumn, Progress, TaskProgressColumn, TextColumn, TimeElapsedColumn

from app.cli.options import Format
from app.cli.showing import Answer, for_people, with_reasons

IN_DOUBT = 3
"""The exit code of an answer that `--strict` refuses. Any other failure has 1, and a wrong usage 2."""
OVER_LIMIT = 4
"""The exit code of a value at risk that is above `--limit`."""
_SUFFIXES = {
    ".json": Format.json,
    ".csv": Format.csv,
    ".arrow": Format.arrow,
    ".feather": Format.arrow,
    ".txt": Format.table,
}
_OTHER_FORMATS = (".xlsx", ".xls", ".parquet", ".tsv", ".gz", ".zip", ".xml", ".html", ".pdf")
_STRICT_CODES = ("stale_data", "stale_fit", "suspect_data")


def progress_bar(quiet: bool) -> Progress:
    """It shows on a terminal alone, so that a log stays clean."""
    console = Console(stderr=True)
    columns = TextColumn("{task.description}", markup=False), BarColumn(), TaskProgressColumn(), TimeElapsedColumn()
    return Progress(*columns, console=console, transient=True, disable=quiet or not sys.stderr.isatty())


def warn(details: Iterable[str], quiet: bool) -> None:
    for detail in () if quiet else details:
        print(f"warning: {detail}", file=sys.stderr)


def replace_file(path: Path, data: bytes) -> None:
    """A reader sees the old file or the whole new one, even if the disk fills or the command is killed."""
    if path.exists() and not path.is_file():  # A pipe or a device cannot be replaced.
        path.write_bytes(data)
        return
    path = path.resolve()
    partial = path.with_name(f".{path.name[:100]}.{uuid.uuid4().hex[:8]}.partial")
    try:
        with partial.open("xb") as file:
            file.write(data)
            file.flush()
            os.fsync(file.fileno())
        if path.exists():
            shutil.copymode(path, partial)
        partial.replace(path)
    except OSError as error:
        sys.exit(f"covcast: cannot write {path}: {error.strerror}.")
    finally:
        partial.unlink(missing_ok=True)


def _refuse_warned(warnings: Iterable[dict[str, Any]]) -> None:
    if refused := [one for one in warnings if one["code"] in _STRICT_CODES]:
        for one in refused:
            print(f"covcast: {one['code']}: {one['detail']}", file=sys.stderr)
        print("covcast: without --strict, you get the answer with these warnings.", file=sys.stderr)
        raise typer.Exit(IN_DOUBT)


def deliver(
    found: Answer, table: Callable[[], bytes], form: Format, output: Path | None, quiet: bool, strict: bool
) -> None:
    """`table` gives the same answer in the form, if that is CSV or Arrow."""
    if strict:
        _refuse_warned(found["warnings"])
    warn((one["detail"] for one in found["warnings"]), quiet)
    if form is Format.json:
        data = orjson.dumps(found) + b"\n"
    elif form is Format.table:
        data = for_people(found, to_terminal=output is None and sys.stdout.isatty())
    else:
        data, excluded = table(), [one for one in found["excluded"] if one["reason"] != "no_investment"]
        warn([f"The table leaves out {with_reasons(excluded)}."] if excluded else [], quiet)
    if output is None:
        sys.stdout.buffer.write(data)
        sys.stdout.buffer.flush()
    else:
        replace_file(output, data)


def format_for(given: Format | None, output: Path | None, otherwise: Format) -> Format:
    """A file's suffix says what it holds, so one that names another format, or none that is known, is refused."""
    if output is None or not (suffix := output.suffix.lower()):
        return given or (otherwise if output is None else Format.csv)
    named = _SUFFIXES.get(suffix)
    if (given and named not in (None, given, Format.table)) or (
        named is None and (not given or suffix in _OTHER_FORMATS)
    ):
        advice = "Give a name that ends in .json, .csv, .arrow or .txt, and leave --format out."
        raise typer.BadParameter(f"{output.name} would not hold what its name says. {advice}", param_hint="--output")
    return given or named or otherwise
