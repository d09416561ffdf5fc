"""An asset's close, adjusted close and dividends can be checked against each other, and must agree."""

import numpy as np

from models_core.data.columns.shapes import SPLIT, Series, blur_of
from models_core.numerics.arrays import Index, Vector
from models_core.utils.errors import InputError

_PROOF, _DISPROOF = 6.0, -3.0
"""A reading is taken if its log likelihood is this much the higher. A plain omission is mended unless it is lower."""
_FEWEST_ROWS = 10
_USUAL_MOVE = 0.01
"""A stand-in for the standard deviation of an asset that has too few rows."""


def _subtracted(close: Series, adjusted: Series) -> Vector | None:
    """Return the dividends, if they were taken off the earlier prices in money and not in proportion."""
    paid, rounding = np.diff(adjusted.values - close.values), np.nan_to_num(close.rounding + adjusted.rounding)
    steps = np.abs(paid) > rounding[1:] + rounding[:-1]
    strays = ~(np.abs(adjusted.steps - close.steps) <= blur_of(adjusted, close))
    return paid * steps if strays.sum() >= _FEWEST_ROWS / 2 and steps.sum() < 0.3 * strays.sum() else None


def _with_dividends(close: Series, adjusted: Series | None, paid: Vector, usual: float) -> Vector:
    """Return the log returns. Where the file's two accounts of an ex-date differ, the likelier move decides."""
    given, whole = (adjusted or close).steps, np.log((close.values[1:] + paid) / close.values[:-1])
    allowed, gain, blur = given - close.steps, (given**2 - whole**2) / (2 * usual**2), blur_of(adjusted or close, close)
    left_out = (whole - close.steps > 2 * blur) & (np.abs(allowed) <= blur)
    # A close alone has often been adjusted already, and an adjusted close may allow for a dividend on another date.
    plain = adjusted is not None and not ((paid == 0) & (allowed > blur) & (allowed < SPLIT)).any()
    omitted = left_out & (gain[left_out].sum() > (_DISPROOF if plain else _PROOF))
    return np.where(omitted | ((paid > 0) & (allowed > blur) & (gain > _PROOF)), whole, given)


def mended_prices(close: Vector, adjusted: Vector | None, dividends: Vector | None) -> tuple[Vector, Index] | None:
    """Return one asset's adjusted closes and the rows whose returns were mended, or None if all is well.

    The rows are in date order. The last price stays as it is, so that later rows follow on from it.

    Raises:
        InputError: The adjusted close is not the close with some distributions.
    """
    given = close if adjusted is None else adjusted
    if len(rows := np.flatnonzero((close > 0) & np.isfinite(given))) < 2:
        return None
    raw, own = Series(0, "", close[rows]), Series(1, "", given[rows])
    usual = max(1.25 * raw.move, 1e-4) if len(rows) >= _FEWEST_ROWS else _USUAL_MOVE
    falls = raw.steps - own.steps > np.fmax(blur_of(own, raw), 0.25 * raw.move)
    if (paid := _subtracted(raw, own)) is not None and (paid >= 0).all():
        returns = np.log((raw.values[1:] + paid) / raw.values[:-1])
    elif falls.sum() > max(0.15 * len(rows), _FEWEST_ROWS / 2):
        detail = f"the adjusted close falls behind the close on {falls.sum()} rows, which no dividend explains."
        raise InputError("inconsistent_columns", detail)
    elif dividends is not None and (own.values > 0).all():
        paid = np.fmax(dividends[rows][1:], 0)
        returns = _with_dividends(raw, None if adjusted is None else own, paid, usual)
    else:
        return None
    if not (changed := returns != own.steps).any():
        return None
    mended = own.values[-1] * np.exp(-np.append(returns[::-1].cumsum()[::-1], 0))
    with np.errstate(all="ignore"):  # A row without a close takes the factor of the next that has one.
        prices = given * (mended / own.values).take(rows.searchsorted(np.arange(len(given))), mode="clip")
    prices[rows] = mended
    return prices, rows[1:][changed & (paid > 0)]
