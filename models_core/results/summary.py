"""A fit's summary is plain text, for a terminal or a notebook."""

import textwrap
from collections.abc import Sequence

from models_core.models.parameter import Parameter
from models_core.utils.errors import Notice

_MOST_ROWS, _WIDTH = 60, 100


class Summary(str):
    """Text that shows as it prints, with no quotes around it."""

    def __repr__(self) -> str:
        return str(self)


def number(value: float | None, form: str = ".4g") -> str:
    """Return a number as text, and nothing for None."""
    return "" if value is None else format(value, form)


def columns(rows: Sequence[Sequence[str]], left: int) -> list[str]:
    """Return the lines of a table whose first `left` columns are text, and whose others are numbers."""
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    aligned = (
        [cell.ljust(w) if at < left else cell.rjust(w) for at, (cell, w) in enumerate(zip(row, widths, strict=True))]
        for row in rows
    )
    return ["  ".join(row).rstrip() for row in aligned]


def parameter_lines(parameters: Sequence[Parameter]) -> list[str]:
    """Return a table of the estimates. In a long one, those that all the assets share stay, and others are cut."""
    shared = sum(one.asset is None for one in parameters)
    own = [one for one in parameters if one.asset is not None][: max(_MOST_ROWS - shared, 0)]
    shown = [*own, *(one for one in parameters if one.asset is None)][:_MOST_ROWS]
    rows = [("block", "asset", "parameter", "estimate", "std error", "t", "")]
    rows += [
        (
            one.block,
            one.asset or "",
            one.name,
            number(one.estimate),
            number(one.std_error),
            number(one.t_stat, ".2f"),
            "at a bound" * one.at_bound,
        )
        for one in shown
    ]
    rest = [f"`parameters` has {len(parameters) - len(shown)} more."] * (len(shown) < len(parameters))
    return [*columns(rows, 3), *rest] if shown else ["The model has no estimated parameters."]


def warning_lines(warnings: Sequence[Notice]) -> list[str]:
    """Return a paragraph for each warning."""
    return [textwrap.fill(f"Warning {one.code}: {one.detail}", _WIDTH, subsequent_indent="  ") for one in warnings]
