"""Bring the intraday prices of an upload's files to the exchange's clock, and have the core measure them."""

from typing import Any

import numpy as np

from app import costs
from app.ingest.files.layouts import Ticks
from app.ingest.options import ReadOptions
from app.settings import Settings
from models_core import Notice
from models_core.data import LocalTicks, Table, daily_tables, in_zone, zone_of_sessions
from models_core.numerics import Index


def _local_times(ticks: Ticks, timezone: str | None, notices: list[Notice]) -> Index:
    if timezone is not None:
        return in_zone(ticks.stamps, timezone).astype(np.int64)
    if ticks.stamps.offsets is not None:
        detail = "Days were cut in the stamps' own local time. Give 'timezone' if that is not the exchange's."
        notices.append(Notice("timezone_assumed", detail))
    return ticks.stamps.wall.astype(np.int64)


def measured_tables(
    parts: list[Ticks], options: ReadOptions, settings: Settings, notices: list[Notice]
) -> tuple[dict[str, Table], dict[str, Any]]:
    """The tables, and the options that made them."""
    in_utc = [part.stamps.wall for part in parts if part.stamps.offsets is not None and not part.stamps.offsets.any()]
    if in_utc and options.timezone is None:
        zone = zone_of_sessions(np.concatenate(in_utc).astype(np.int64), options, notices)
        options = options.model_copy(update={"timezone": zone})
    assets = tuple(dict.fromkeys(asset for part in parts for asset in part.assets))
    number = {asset: index for index, asset in enumerate(assets)}
    ticks = LocalTicks(
        assets,
        np.concatenate([np.array([number[name] for name in part.assets])[part.asset] for part in parts]),
        np.concatenate([_local_times(part, options.timezone, notices) for part in parts]),
        np.concatenate([part.prices for part in parts]),
    )

    def admit(points: int, days: int, k: int) -> None:
        costs.check_limit(settings, "The realized covariance", "cells", days * k * k)
        costs.check_limit(settings, "A day's grid", "cells", points // days * k)
        costs.admit(costs.of_grid(points, days, k), "Give a longer interval_seconds, or send the days in parts")

    return daily_tables(ticks, options, options.units or "decimal", notices, admit)
