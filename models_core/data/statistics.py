"""Descriptive statistics sum up each asset's series, as the first table of a paper does."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Literal

import numpy as np

from models_core.data.panel import Panel
from models_core.numerics.arrays import Vector

Series = Literal["returns", "ranges", "realized_variance"]


@dataclass(frozen=True)
class Statistics:
    """Statistics of one series of one asset, without its gaps."""

    asset: str
    """The asset's name."""
    series: Series
    """Its returns, its ranges from low to high, or its realized variances."""
    rows: int
    """How many values it has."""
    mean: float
    """Their mean, in the panel's units or, for a variance, in their square."""
    median: float
    """Their median, in the same units."""
    minimum: float
    """The least of them, in the same units."""
    maximum: float
    """The greatest of them, in the same units."""
    standard_deviation: float | None
    """Their standard deviation, in the same units. This and the rest are null if the values do not vary."""
    skewness: float | None
    """Their skewness, which has no unit."""
    kurtosis: float | None
    """Their kurtosis, which has no unit and is 3 for normal values."""
    jarque_bera: float | None
    """Jarque and Bera's statistic, which has no unit. It has no p-value, since its test needs independent values."""


def _shape(values: Vector) -> tuple[float | None, float | None, float | None, float | None]:
    if not np.ptp(values):
        return None, None, None, None
    standardised = (values - values.mean()) / values.std()
    squares = standardised * standardised
    skewness, kurtosis = float(squares @ standardised) / len(values), float(squares @ squares) / len(values)
    return float(values.std(ddof=1)), skewness, kurtosis, len(values) * (skewness**2 / 6 + (kurtosis - 3) ** 2 / 24)


def describe(panel: Panel) -> Iterator[Statistics]:
    """Yield the statistics of each series that the panel has, for each asset that has a value in it."""
    tables: dict[Series, str] = {"returns": "returns", "ranges": "ranges", "realized_variance": "realized_covariance"}
    for series in (series for series, table in tables.items() if table in panel.tables):
        for asset, column in zip(panel.assets, getattr(panel, series).T, strict=True):
            if len(values := column[~np.isnan(column)]):
                mean, (least, median, greatest) = float(values.mean()), np.quantile(values, [0, 0.5, 1]).tolist()
                yield Statistics(asset, series, len(values), mean, median, least, greatest, *_shape(values))
