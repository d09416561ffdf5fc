"""Portfolios and risk start from a fit, a forecast or a bare matrix."""

from collections.abc import Iterable
from typing import Any

from numpy.typing import ArrayLike

from models_core.data.frames import Frame
from models_core.data.tables.continuing import inferred_scale
from models_core.portfolios.figures import Computed
from models_core.portfolios.options import HorizonOptions
from models_core.portfolios.view import RiskModelView
from models_core.results.fitted import FittedModel
from models_core.results.forecast import Forecast, as_forecast
from models_core.utils.errors import InputError, Notice

Source = FittedModel | Forecast | Frame | ArrayLike
LASTING_WARNINGS = ("suspect_data", "not_converged")
"""The warnings about a fit that bear on every number that is made from it."""


class ViewOptions(HorizonOptions):
    """Which forecast a function rests on."""

    assets: list[str] | None = None


def view_of(source: Source, options: ViewOptions) -> RiskModelView:
    """Return the forecast that the options ask of a fit, or the one that was given.

    Raises:
        InputError: The options ask a forecast or a matrix for another horizon than its own.
    """
    if isinstance(source, FittedModel):
        whole = source.forecast(options.horizon, cumulative=options.cumulative)
        return RiskModelView(whole, source._scale_of_returns(), options.assets, options.annualize)
    whole = as_forecast(source)
    for name in ("horizon", "cumulative"):
        if name in options.model_fields_set and getattr(options, name) != getattr(whole, name):
            detail = f"This forecast was made with {name}={getattr(whole, name)}."
            raise InputError("invalid_value", f"{detail} For another, give the fit itself in its place.")
    scale = whole._origin.scale if whole._origin else None
    scale = scale or inferred_scale(whole.assets, whole.volatility / (whole.horizon if whole.cumulative else 1) ** 0.5)
    return RiskModelView(whole, scale, options.assets, options.annualize)


def warnings_about(
    view: RiskModelView, found: Computed[Any], strict: bool, in_money: bool = False
) -> tuple[Notice, ...]:
    """Return the warnings of some figures, with those about the forecast, the fit and the data that bear on them.

    Raises:
        InputError: The request is `strict`, and the figures rest on values in doubt.
    """
    forecast, origin = view.forecast, view.whole._origin
    assumed = {"units_inferred": in_money, "periods_assumed": view.annualize}
    lasting: Iterable[Notice] = (one for one in origin.warnings if one.code in LASTING_WARNINGS) if origin else ()
    held = set(found.held or (*forecast.assets, *(one.asset for one in forecast.excluded if not view.assets)))
    inherited = [one for one in (*lasting, *forecast.warnings) if one.assets is None or held & set(one.assets)]
    if strict and (suspect := [one for one in inherited if one.code == "suspect_data"]):
        raise InputError("suspect_data", f"{suspect[0].detail} Without strict=True, you get it with a warning.")
    return tuple(dict.fromkeys((*found.notices, *inherited, *(one for one in view.scale.assumed if assumed[one.code]))))
