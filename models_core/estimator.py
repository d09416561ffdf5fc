"""A covariance estimator for scikit-learn and skfolio. It needs the extra: `pip install 'covcast[skfolio]'`."""

import warnings
from collections.abc import Mapping
from typing import Any, Self

import numpy as np

try:
    from skfolio.moments import BaseCovariance
    from sklearn.utils.validation import validate_data
except ModuleNotFoundError as error:
    raise ModuleNotFoundError("models_core.estimator needs skfolio: pip install 'covcast[skfolio]'") from error

from models_core.catalog import DEFAULT_MODEL
from models_core.data import is_frame, numbered_assets, positions
from models_core.library import fit
from models_core.library.portfolios import ViewOptions, view_of
from models_core.utils import listing
from models_core.utils.options import validated


class ForecastCovariance(BaseCovariance):  # type: ignore[misc]
    """The estimator's covariance is a model's forecast for the rows that follow the training rows.

    For example, `MeanRisk(prior_estimator=EmpiricalPrior(covariance_estimator=ForecastCovariance(horizon=21)))`.

    >>> ForecastCovariance("ewma", horizon=21).fit(returns).covariance_.shape
    (3, 3)

    Args:
        model: A name in the catalogue, of a model that needs returns alone.
        horizon: How many rows the weights will be held for. The covariance is that of the return over those rows,
            divided by their number, so that it is for one period as skfolio expects. By default it is the next row's,
            which `auto` corrects where marks are smoothed or markets close at other hours.
        options: The model's options, such as `{"variance": "gjr"}`.

    Attributes:
        covariance_: The (k, k) forecast, in the order of the columns. As elsewhere in skfolio, the row and the column
            of an asset that is inactive, is withheld or has too few returns are NaN.
        location_: The (k,) mean returns.
        model_: The `FittedModel`, with its parameters and all its warnings.
    """

    def __init__(
        self, model: str = DEFAULT_MODEL, horizon: int | None = None, options: Mapping[str, Any] | None = None
    ) -> None:
        super().__init__(nearest=False)  # A forecast is positive definite already.
        self.model, self.horizon, self.options = model, horizon, options

    def fit(self, X: Any, y: None = None) -> Self:
        """Fit the model to (T, k) returns, in which NaN is a gap. An array's rows run from the oldest to the newest.

        Raises:
            InputError: The data or the options do not allow the model. It is a `ValueError`.
        """
        values = validate_data(self, X, dtype=np.float64, ensure_all_finite="allow-nan", ensure_min_samples=2)
        names = tuple(map(str, X.columns)) if is_frame(X) else numbered_assets(values.shape[1])
        fitted = fit(X if is_frame(X) else values, self.model, inference=False, **(self.options or {}))
        options = validated(ViewOptions, {"horizon": self.horizon, "cumulative": True}, "ForecastCovariance")
        forecast = view_of(fitted, options, of_book=True).forecast
        details = [one.detail for one in fitted.warnings if one.code == "suspect_data"]
        if forecast.excluded:
            details.append(
                f"These have no forecast: {listing(f'{one.asset} ({one.reason})' for one in forecast.excluded)}."
            )
        for detail in details:
            warnings.warn(detail, UserWarning, stacklevel=2)
        covariance, index = np.full((len(names), len(names)), np.nan), positions(forecast.assets, names)
        covariance[np.ix_(index, index)] = forecast.covariance / forecast.horizon
        self.model_, self.location_ = fitted, np.full(len(names), np.nan)
        self.location_[positions(fitted.assets, names)] = fitted.mean
        self._set_covariance(covariance)
        return self

    def __sklearn_tags__(self) -> Any:
        tags = super().__sklearn_tags__()
        tags.input_tags.allow_nan = True
        return tags
