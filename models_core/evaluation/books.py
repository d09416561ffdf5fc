"""A backtest's portfolios hold investments alone, and earn their returns in one currency."""

from collections.abc import Sequence

import numpy as np

from models_core.data.conversion import Conversion, check_investable
from models_core.data.panel import Panel
from models_core.data.tables.rates import asking_for_kinds
from models_core.evaluation.design import BacktestDesign
from models_core.results.forecast import Forecast
from models_core.utils.errors import InputError, Notice


def check_books(panel: Panel, currency: str | None) -> None:
    """Raise `InputError` unless each asset's kind is known, and every investment can be had in any `currency`."""
    if unknown := [asset for asset in panel.attributes.of_unknown_kind if asset in panel.assets]:
        raise InputError("unknown_kind", asking_for_kinds(unknown))
    if currency:
        check_investable(panel.attributes, panel.assets, currency)


def without_books(panel: Panel, currency: str | None) -> list[Notice]:
    """Return a warning if a panel of returns can have no portfolios, and so is judged by its losses alone."""
    try:
        cause = "" if check_investable(panel.attributes, panel.assets, currency) else "No asset is an investment."
    except InputError as error:
        cause = error.detail
    return [Notice("no_portfolios", f"The results have no portfolios and no tests of risk. {cause}")] if cause else []


def as_earned(panel: Panel, design: BacktestDesign) -> Panel:
    """Return the rows with the returns that an investor in the design's currency had.

    A gap counts as no move, and the next return covers it. So a row spans one period only where all its parts do.
    """
    if not design.currency:
        return panel
    conversion, assets, convention = (
        Conversion.to(design.currency, panel.attributes, panel.assets),
        panel.assets,
        design.convention,
    )
    seen, (legs, signs) = panel.seen("returns"), conversion.legs(assets)
    logs = conversion.of_logs(np.nan_to_num(convention.to_log(panel.returns)), assets, assets)
    uneven = ~seen | (panel.spans != 1)
    uneven |= uneven[:, [assets.index(leg) for leg in legs]] @ np.abs(signs.T) > 0
    returns = np.where(np.logical_or.accumulate(seen), convention.from_log(logs), np.nan)
    return Panel.unchecked(assets, panel.dates, {"returns": returns}, spans=1.0 + uneven)


def holdable(panel: Panel, assets: Sequence[str], currency: str | None) -> list[str]:
    """Return the investments among the assets that have a forecast, but for any whose exchange rate has none."""
    lacking = Conversion.to(currency, panel.attributes, assets).obstacles(assets) if currency else {}
    if not (
        found := [asset for asset in assets if asset not in panel.attributes.not_investments and asset not in lacking]
    ):
        raise InputError("no_active_assets", "No investment has a forecast in the backtest's currency.")
    return found


def forecast_among(forecast: Forecast, assets: Sequence[str], currency: str | None = None) -> Forecast:
    """Return the forecast of some of its assets, with no copy if that is all of them in their own currencies."""
    if currency:
        return forecast.in_currency(currency, assets)
    return forecast if forecast.assets == tuple(assets) else forecast.select(assets)
