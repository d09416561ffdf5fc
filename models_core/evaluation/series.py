"""A backtest keeps the loss of every forecast, and gives them out as a long table."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from models_core.data.panel import Label
from models_core.numerics.arrays import Array, Index
from models_core.utils.errors import InputError, listing, suggestion


@dataclass(frozen=True)
class LossSeries:
    """Each of `series` is (origins, horizons, models). `dates` are the labels of all the panel's rows."""

    dates: Sequence[Label]
    origins: Index
    horizons: Sequence[int]
    models: Sequence[str]
    series: dict[str, Array]

    def columns(self, loss: str | None = None, horizon: int | None = None) -> dict[str, list[Label] | Array]:
        """Return a row for each origin, horizon and model, with one loss or all of them."""
        series, horizons = self.series, self.horizons
        if loss is not None and loss not in series:
            raise InputError("unknown_loss", f"There is no loss '{loss}' for single dates. {suggestion(loss, series)}")
        if horizon not in (None, *horizons):
            raise InputError("invalid_horizon", f"This backtest has the horizons {listing(horizons)}.")
        wanted = np.array([horizon in (None, step) for step in horizons])[:, None]
        origin, step, model = place = np.nonzero(~np.isnan(series["mse"]) & wanted)
        dates, rows, steps = np.array(self.dates), self.origins[origin], np.array(horizons)[step]
        return {
            "as_of": dates[rows - 1].tolist(),
            "date": dates[rows - 1 + steps].tolist(),
            "horizon": steps,
            "model": np.array(self.models)[model].tolist(),
            **{name: values[place] for name, values in series.items() if loss in (None, name)},
        }
