"""A proxy stands in for the true covariance, against which a backtest scores its forecasts."""

from collections.abc import Callable

import numpy as np

from models_core.catalog.planning import plan, split_spec
from models_core.catalog.registry import ModelSpec
from models_core.data.panel import Panel
from models_core.data.tables.periods import period_ends
from models_core.data.tables.table import Frequency
from models_core.library.backtest_design import Proxy
from models_core.library.fitting import fit_converged
from models_core.numerics.arrays import Cube, outer, unpack
from models_core.numerics.gaps import mean_of_seen
from models_core.utils.errors import InputError, Notice

RowsAsSent = Callable[[], Panel]
"""A function that loads the rows of a weekly or monthly panel as they were before they were resampled."""
_MOST_CELLS = 2**27
_NEEDS = {
    "realized_covariance": ["realized_covariance"],
    "scaled_realized_covariance": ["realized_covariance", "returns"],
}


def usual_proxy(rows: Panel) -> Proxy:
    """Return the proxy that is used unless another is asked for."""
    if "realized_covariance" not in rows.tables:
        return "returns"
    return "scaled_realized_covariance" if "returns" in rows.tables else "realized_covariance"


def check_proxy(
    rows: Panel, frequency: Frequency | None, as_sent: RowsAsSent, proxy: Proxy, spec: ModelSpec | None
) -> list[Notice]:
    """Refuse a proxy that the panel does not allow, and return the doubts about one that it does."""
    if lacking := [table for table in _NEEDS.get(proxy, ["returns"]) if table not in rows.tables]:
        raise InputError("missing_table", f"The proxy '{proxy}' needs {lacking[0]}, which the panel lacks.")
    if (spec is not None) != (proxy == "implied"):
        raise InputError("invalid_value", "Give proxy_spec, the daily model, if and only if proxy is 'implied'.")
    if proxy in ("daily_returns", "implied"):
        if frequency is None:
            raise InputError("invalid_value", f"The proxy '{proxy}' needs a panel that was made weekly or monthly.")
        if len(rows) * len(rows.assets) ** 2 > _MOST_CELLS:
            raise InputError("too_many_assets", f"The panel is too large for the proxy '{proxy}'. Use 'returns'.")
    if spec is not None:
        if not (daily := as_sent()).seen("returns").all():
            raise InputError(
                "ragged_window",
                "The proxy 'implied' needs rows without gaps. Use 'daily_returns', or a panel with missing=drop_dates.",
            )
        plan(daily, *split_spec(spec))
    if proxy != "realized_covariance" or "returns" not in rows.tables:
        return []
    share = np.nanmean(rows.realized_variance) / np.maximum(
        np.nanmean((rows.returns - mean_of_seen(rows.returns)) ** 2), 1e-300
    )
    detail = (
        f"The proxy holds {share:.0%} of the returns' variance, so its losses favour models that forecast too little "
        "risk. Leave 'proxy' out to have it scaled to the returns."
    )
    return [Notice("proxy_scale", detail)] if share < 0.85 else []


def _summed(daily: Panel, rows: Panel, frequency: Frequency, spec: ModelSpec | None) -> Cube:
    """For each week or month: its days' outer products, or what a daily model, fitted to all days, expected of them."""
    total = np.zeros((len(rows), len(rows.assets), len(rows.assets)))
    if spec is None:
        parts = (daily[first : first + 64] for first in range(0, len(daily), 64))
        blocks = ((part, outer(np.nan_to_num(part.returns))) for part in parts)
    else:
        fitted = fit_converged(daily, spec)
        scale = 1.0 if fitted._scale is None else outer(fitted._scale)
        blocks = (
            (part, unpack(forecasts) * scale)
            for part, forecasts, _ in fitted._initial.one_step_forecasts(daily._per_period())
        )
    for part, matrices in blocks:
        ends = period_ends(part.dates, frequency)
        known = np.isin(ends, rows.dates)
        np.add.at(total, np.searchsorted(rows.dates, ends[known]), matrices[known])
    return total


def _scaled_to_returns(rows: Panel) -> Cube:
    """Give each asset's realized variance the level of its squared returns, as the rows so far show it.

    Realized covariance leaves out the night, so as it is, it would reward a model for forecasting too little risk.
    """
    both = rows.seen("returns", "realized_covariance") & (rows.spans == 1)
    whole, day = (np.where(both, values, 0.0).cumsum(axis=0) for values in (rows.returns**2, rows.realized_variance))
    return rows.realized_covariance * outer(
        np.sqrt(np.divide(whole, day, out=np.ones_like(day), where=whole * day > 0))
    )


def proxy_matrices(
    rows: Panel, frequency: Frequency | None, as_sent: RowsAsSent, proxy: Proxy, spec: ModelSpec | None
) -> Cube | None:
    """Return a proxy's matrix for each row, or None where that is the outer product of the row's returns."""
    if frequency and proxy in ("daily_returns", "implied"):
        return _summed(as_sent(), rows, frequency, spec)
    if proxy == "scaled_realized_covariance":
        return _scaled_to_returns(rows)
    return rows.realized_covariance if proxy == "realized_covariance" else None
