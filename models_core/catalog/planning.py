"""Planning decides whether a model can be fitted to a panel, by checks quick enough to run before queueing."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

from models_core.arrays import to_correlation
from models_core.catalog.registry import CATALOG, resolve
from models_core.errors import InputError, Notice, listing
from models_core.models.contract import Estimator
from models_core.panel import Panel
from models_core.screening import NEARLY_IDENTICAL_INTRADAY, check_dependence, check_moving, check_returns, check_rows


@dataclass(frozen=True)
class Plan:
    """A plan is a model that the data allow, ready to be estimated."""

    spec: dict[str, Any]
    """The spec holds the model's name and all of its options, with the defaults filled in."""
    estimator: Estimator
    notices: list[Notice]
    """These are the warnings that the checks gave."""
    full_rank: bool
    """This says whether the returns were required to have a correlation matrix that is not singular."""


def split_spec(spec: Mapping[str, Any]) -> tuple[str, dict[str, Any]]:
    """Return the name of a spec's model, and its options."""
    return spec["model"], {key: value for key, value in spec.items() if key != "model"}


def usable_models(tables: Sequence[str]) -> list[str]:
    """Return the names of the models that need no table beyond these."""
    return [name for name, entry in CATALOG.items() if set(entry.needs) <= set(tables)]


def check_size(panel: Panel, model: str, full_rank: bool) -> list[Notice]:
    """Check that the panel has enough rows for a model of the catalogue, and return any warning of a short sample.

    Raises:
        InputError: There are fewer rows than the model's minimum or, for a `full_rank` model of returns, no more rows
            than assets.
    """
    entry, rows, k = CATALOG[model], len(panel), len(panel.assets)
    notices = check_rows(panel, model, entry.min_rows)
    if full_rank and "returns" in entry.needs and k >= rows:
        raise InputError(
            "too_many_assets",
            f"'{model}' needs more rows than assets, and there are {rows} rows of {k} assets. Use 'dcc-nl', which "
            "does not, or more rows.",
        )
    return notices


def plan(panel: Panel, model: str, options: Mapping[str, Any]) -> Plan:
    """Check a model and its options against a panel, and refuse at once whatever cannot be fitted.

    Args:
        panel: The estimation window.
        model: The model's name in the catalogue.
        options: The options that the user gave.

    Returns:
        The complete spec, the estimator and the warnings about the data. Nothing has been estimated yet.

    Raises:
        InputError: The model or its options are invalid, a table is missing, there are too few rows or too many assets,
            or a series is constant or repeats others.
    """
    entry, resolved = resolve(model, options)
    if missing := [table for table in entry.needs if table not in panel.tables]:
        wanted = listing("ranges (from ohlc bars)" if table == "ranges" else table for table in missing)
        usable = usable_models(panel.tables)
        others = (
            f"These models would work: {listing(usable, len(usable))}." if usable else "No model fits these tables."
        )
        raise InputError("missing_table", f"'{model}' needs {wanted}, which the panel lacks. {others}")
    full_rank = bool(entry.needs) and not resolved.shrinks
    notices = check_size(panel, model, full_rank)
    screened = entry.needs or ("returns" if "returns" in panel.tables else "realized_covariance",)
    if "returns" in screened:
        notices += check_returns(panel, full_rank)
    if "ranges" in screened:
        check_moving(panel, "ranges")
    if "realized_covariance" in screened:
        check_moving(panel, "realized_variance")
        usual = to_correlation(panel.realized_covariance.mean(axis=0))
        close = check_dependence(usual, panel.assets, True, NEARLY_IDENTICAL_INTRADAY)
        notices += [notice for notice in close if notice.code not in {known.code for known in notices}]
    return Plan({"model": model, **resolved.model_dump(mode="json")}, entry.recipe(resolved, panel), notices, full_rank)
