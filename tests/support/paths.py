"""What a model's own simulation expects some steps ahead."""

from dataclasses import replace

import numpy as np

from models_core.models.auto.regime import RegimeAdjusted
from models_core.models.dcc.composed import Composed


def mean_of_paths(fitted, steps, paths):
    """Each path gives its one-step forecast after `steps` - 1 rows, which has the last row's mean and less noise."""
    if (
        isinstance(fitted._current, Composed) and fitted._current.returns is None
    ):  # These have little noise, and are scaled as they are given out.
        return np.mean([fitted.simulate(steps, seed=seed).realized_covariance[-1] for seed in range(paths)], axis=0)
    scale = 1.0
    if isinstance(current := fitted._current, RegimeAdjusted):  # Its paths keep to the scales that it forecast.
        scale, fitted = current.scales_at(np.array([steps]))[0], replace(fitted, _current=current.model)
    ends = (fitted._current.advance(fitted.simulate(steps - 1, seed=seed)) for seed in range(paths))
    return scale * np.mean([next(end.steps([])) for end in ends], axis=0)
