"""Planning decides whether a model can be fitted to a panel, by checks quick enough to run before queueing."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from models_core.catalog.options import Joint
from models_core.catalog.registry import CATALOG, Entry, resolve
from models_core.data.dependence import check_returns_dependence
from models_core.data.panel import Panel
from models_core.data.screening import check_moving, check_realized, check_returns, check_rows
from models_core.data.universe import ELIGIBLE_FROM, INACTIVE_AFTER, Exclusion, exclusions, idle_rows
from models_core.models.contract import Plan
from models_core.numerics.gaps import mean_of_seen, worst_first
from models_core.utils.errors import InputError, Notice, listing


def split_spec(spec: Mapping[str, Any]) -> tuple[str, dict[str, Any]]:
    """Return the name of a spec's model, and its options."""
    return spec["model"], {key: value for key, value in spec.items() if key != "model"}


def usable_models(tables: Sequence[str]) -> list[str]:
    """Return the names of the models that need no table beyond these."""
    return [name for name, entry in CATALOG.items() if set(entry.needs) <= set(tables)]


def _tables_read(entry: Entry, panel: Panel) -> tuple[str, ...]:
    return entry.needs or (panel.main_table,)


def usable_assets(panel: Panel, tables: Sequence[str]) -> tuple[Panel, tuple[Exclusion, ...]]:
    """Return the panel of the assets that are active and eligible at its end, and the others with their reasons.

    An asset is eligible by the rows on which it has all of the `tables`, and active by a value in any of them.
    """
    if (seen := panel.seen(*tables)).all():
        return panel, ()
    idle = np.min([idle_rows(panel.seen(table)) for table in tables], axis=0)
    excluded = exclusions(panel.assets, seen.sum(axis=0), idle)
    if len(excluded) == len(panel.assets):
        raise InputError(
            "no_active_assets",
            f"No asset has both {ELIGIBLE_FROM} rows of {listing(tables)} and a value in the last {INACTIVE_AFTER} "
            f"rows, up to {panel.dates[-1]}. Add rows with values.",
        )
    left_out = {one.asset for one in excluded}
    return panel.select([asset for asset in panel.assets if asset not in left_out]), excluded


def longest_history(panel: Panel, model: str) -> int:
    """Return the most rows on which any one asset has all the tables that a model reads."""
    seen = panel.seen(*_tables_read(CATALOG[model], panel))
    return len(seen) if seen.all() else int(seen.sum(axis=0).max())


def check_size(panel: Panel, model: str, full_rank: bool) -> list[Notice]:
    """Check that the panel has enough rows for a model of the catalogue, and return any warning of a short sample.

    Raises:
        InputError: There are fewer rows than the model's minimum or, for a `full_rank` model of returns, no more rows
            than assets.
    """
    entry, k, rows = CATALOG[model], len(panel.assets), longest_history(panel, model)
    notices = check_rows(rows, model, entry.min_rows)
    if full_rank and "returns" in entry.needs and k >= rows:
        raise InputError(
            "too_many_assets",
            f"'{model}' needs more rows than assets, and there are {rows} rows of {k} assets. Use 'dcc-nl', which "
            "does not, or more rows.",
        )
    return notices


def _gap_notices(panel: Panel, tables: Sequence[str], excluded: Sequence[Exclusion]) -> list[Notice]:
    notices, gaps = [], ~panel.seen(*tables)
    if excluded:
        detail = f"The fit leaves out {listing(f'{one.asset} ({one.reason})' for one in excluded)}."
        notices.append(Notice("assets_excluded", detail, tuple(one.asset for one in excluded)))
    if gaps.any():
        ragged, worst = worst_first(panel.assets, gaps)
        detail = (
            f"The window has gaps, in {worst}. They add nothing to the likelihood. The correlation equation has no "
            "standard errors, and there are no residual tests."
        )
        notices.append(Notice("ragged_window", detail, ragged))
    return notices


def plan(panel: Panel, model: str, options: Mapping[str, Any], screen_values: bool = True) -> Plan:
    """Check a model and its options against a panel, and refuse at once whatever cannot be fitted.

    Args:
        panel: The estimation window.
        model: The model's name in the catalogue.
        options: The options that the user gave.
        screen_values: Whether to look for extreme returns and repeated assets, which need not be done twice. A rank is
            checked either way.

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
    full_rank, screened = bool(entry.needs) and not resolved.shrinks, _tables_read(entry, panel)
    panel, excluded = usable_assets(panel._per_period(), screened)
    notices = check_size(panel, model, full_rank) + _gap_notices(panel, screened, excluded)
    if "returns" in screened:
        check_moving(panel, "returns")
        if screen_values:
            notices += check_returns(panel, full_rank)
        elif full_rank:
            check_returns_dependence(panel.returns - mean_of_seen(panel.returns), panel.assets, True)
    if "ranges" in screened:
        check_moving(panel, "ranges")
    if "realized_covariance" in screened:
        close = check_realized(panel)
        notices += [notice for notice in close if notice.code not in {known.code for known in notices}]
    spec = {"model": model, **resolved.model_dump(mode="json")}
    bounded = entry.bounds_jumps and "returns" in screened and len(panel.assets) > 1
    return Plan(spec, entry.recipe(resolved, panel), notices, full_rank, panel, screened, excluded, bounded)


@dataclass(frozen=True)
class Workload:
    """What the time and the memory of a fit grow with."""

    rows: int
    assets: int
    has_factor_form: bool
    has_full_likelihood: bool
    reads_matrices: bool
    has_gaps: bool


def workload(panel: Panel, spec: Mapping[str, Any]) -> Workload:
    """Return the workload of a spec that `plan` has accepted for this panel."""
    entry, options = resolve(*split_spec(spec))
    panel = usable_assets(panel, tables := _tables_read(entry, panel))[0]
    k, has_factor_form = len(panel.assets), options.has_factor_form(panel)
    is_full = isinstance(options, Joint) and not options.is_composite(k)
    reads_matrices = "realized_covariance" in (entry.needs or panel.tables) and not has_factor_form
    return Workload(len(panel), k, has_factor_form, is_full, reads_matrices, not panel.seen(*tables).all())
