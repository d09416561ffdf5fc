"""The tables that stand for a risk's explanations, as columns. They become frames, CSV and Arrow."""

from collections.abc import Mapping, Sequence
from typing import Any, Literal, get_args

from models_core.portfolios.figures import Attribution, ByAsset, RiskFigures
from models_core.utils.errors import InputError, suggestion

RiskTable = Literal["assets", "groups", "attribution", "active_attribution", "change"]
_ASKED_BY = {
    "groups": "'by'",
    "attribution": "'factors'",
    "active_attribution": "'factors' and 'benchmark'",
    "change": "'compare_to'",
}


def as_columns(rows: Sequence[Mapping[str, Any]]) -> dict[str, list[Any]]:
    """Return a column for each field that any of some rows has a value in."""
    names = dict.fromkeys(name for row in rows for name, value in row.items() if value is not None)
    return {name: [row.get(name) for row in rows] for name in names}


def parts_by_asset(figures: RiskFigures) -> dict[str, ByAsset | None]:
    """Return the assets' parts of each measure, under its name."""
    return {
        "volatility": figures.contributions,
        "value_at_risk": figures.value_at_risk_contributions,
        "expected_shortfall": figures.expected_shortfall_contributions,
        "tracking_error": figures.tracking_error_contributions,
    }


def explanation_table(figures: RiskFigures, table: str) -> dict[str, list[Any]]:
    """Return a row for each group or factor, or the one row of a change. The last factor is `specific`.

    Raises:
        InputError: There is no such table, or the request did not ask for it.
    """
    if table not in _ASKED_BY:
        raise InputError("invalid_value", f"A risk has no table '{table}'. {suggestion(table, get_args(RiskTable))}")
    if (found := getattr(figures, table)) is None:
        raise InputError("missing_field", f"The table '{table}' needs {_ASKED_BY[table]} in the request.")
    if isinstance(found, Attribution):
        factors = [{"factor": name, **vars(one)} for name, one in found.factors.items()]
        return as_columns([*factors, {"factor": "specific", "contribution": found.specific}])
    if isinstance(found, dict):
        return as_columns(
            [{"by": by, "group": name, **vars(one)} for by, own in found.items() for name, one in own.items()]
        )
    return as_columns([vars(found)])
