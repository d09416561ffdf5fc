"""`realized_measures` makes a daily panel of intraday prices."""

from typing import Any

import narwhals.stable.v2 as nw
import numpy as np

from models_core.data.frames import Frame, as_narwhals, date_column, is_frame, local_times, numbers_of
from models_core.data.measures.intraday import IntradayOptions, LocalTicks, daily_tables, zone_of_sessions
from models_core.data.panel import Panel, check_assets
from models_core.data.tables.dataset import Stated
from models_core.data.tables.from_frames import panel_from_tables
from models_core.data.tables.table import Missing, Units
from models_core.numerics.arrays import Index
from models_core.utils.errors import InputError, Notice
from models_core.utils.options import validated

_SHAPE = (
    "Give a frame of prices with the times as its index or in a column. It needs either a column for each asset, or "
    "one column of the assets' names and one of prices."
)


class _Options(IntradayOptions):
    units: Units = "decimal"
    missing: Missing | None = None


def _ticks(table: nw.DataFrame[Any], times: Index) -> LocalTicks:
    """Return the prices of a wide table, or of a long one with a column of names, and leave out the gaps."""
    texts = [heading for heading, kind in table.schema.items() if kind in (nw.String, nw.Categorical, nw.Enum)]
    if len(texts) > 1 or (texts and len(table.columns) != 2) or not table.columns:
        raise InputError("wrong_shape", _SHAPE)
    values = numbers_of(table.drop(texts), "prices")
    rows, asset = np.nonzero(~np.isnan(values))
    prices, assets = values[rows, asset], tuple(table.columns)
    if texts:
        names = table[texts[0]].cast(nw.String)
        if table[texts[0]].null_count():
            raise InputError("invalid_assets", f"Some rows have no name in '{texts[0]}'. Drop them, or fill them in.")
        assets = tuple(names.unique(maintain_order=True).to_list())
        asset = names.replace_strict(assets, range(len(assets)), return_dtype=nw.Int64).to_numpy()[rows]
    check_assets(assets)
    return LocalTicks(assets, asset, times[rows], prices)


def realized_measures(prices: Frame, **options: Any) -> Panel:
    """Measure each day of some intraday prices, as the service does with an `intraday` upload.

    A day's realized covariance is the sum of r r' over its intraday returns r.

    >>> realized_measures(minutes, hours="09:30-16:00", overnight=False).realized_covariance.shape
    (5, 3, 3)

    Args:
        prices: A pandas or polars frame, whose times are its index or a column. It has either a column of prices for
            each asset, with NaN where there was no trade, or one column of the assets' names and one of prices.
        **options: The upload's options, which docs/data.md describes: `estimator`, `interval_seconds`, `timezone`,
            `hours`, `overnight`, `units` and `missing`.

    Returns:
        A panel of daily `returns`, `ranges`, `realized_covariance` and `realized_quarticity`, and for the kernel its
        `realized_error_variance`. Its `warnings` say how the days were cut and measured.

    Raises:
        InputError: The frame has no times of day, a price is not positive, or an option is unknown or invalid.
    """
    given, notices = validated(_Options, options, "realized_measures"), list[Notice]()
    if not is_frame(prices) or (heading := date_column(table := as_narwhals(prices, "prices"))) is None:
        raise InputError("wrong_shape", _SHAPE)
    times = local_times(table[heading], "prices", given.timezone)
    if times.dtype.kind != "M" or (times == times.astype("datetime64[D]")).all():
        detail = "These prices have no times of day. For daily prices, use Panel.from_frame(prices=...)."
        raise InputError("invalid_date", detail)
    if given.timezone is None and getattr(table.schema[heading], "time_zone", None) in ("UTC", "Etc/UTC", "+00:00"):
        given = given.model_copy(update={"timezone": zone_of_sessions(times.astype(np.int64), given, notices)})
        times = local_times(table[heading], "prices", given.timezone)
    tables, used = daily_tables(_ticks(table.drop(heading), times.astype(np.int64)), given, given.units, notices)
    return panel_from_tables(tables, Stated(given.units, missing=given.missing, intraday=used), notices)
