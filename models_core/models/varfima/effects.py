"""A marginal effect is the slope of a forecast in the last observation (the paper's equations 9 and 10)."""

from collections.abc import Iterator, Sequence
from itertools import islice
from typing import Any

import numpy as np

from models_core.models.varfima.equation import Varfima, factors_of, lower
from models_core.numerics.arrays import Matrix, outer, pack, unpack
from models_core.numerics.horizons import pick


def marginal_effects(model: Varfima, realized: Matrix, later: Sequence[int]) -> Iterator[dict[str, Any]]:
    """Yield the effects on the next step's forecast, and then those on some later steps'.

    Args:
        model: The model after its last row.
        realized: That row's realized covariance, (k, k).
        later: The other steps.

    Yields:
        The `horizon`, and two k x k nested lists. Entry [i][j] of `variance_on_covariance` is the slope of the forecast
        (i, j) in the last (i, i). That of `covariance_on_variance` is the slope of the forecast (i, i) in the last
        (i, j).
    """
    k, m, units, steps = len(model.scale), len(model.centre), outer(model.scale), sorted({1, *later})
    factor = lower(factors_of(realized[None], model.scale)[0][0])
    inverse = np.linalg.inv(factor)
    white = inverse @ (unpack(np.eye(m)) / units) @ inverse.T
    moved = pack(factor @ (white * (np.tri(k) - np.eye(k) / 2)))
    place, index = unpack(np.arange(m, dtype=np.float64)).astype(np.int64), np.arange(k)
    ahead = zip(islice(model.responses(moved), 1, None), model.expected_factors(), strict=True)
    for step, (response, expected) in zip(steps, pick(ahead, steps), strict=True):
        half = lower(response) @ lower(expected).T
        effects = (half + half.transpose(0, 2, 1)) * units
        yield {
            "horizon": step,
            "variance_on_covariance": effects[place[index, index], index].tolist(),
            "covariance_on_variance": effects[place, index[:, None], index[:, None]].tolist(),
        }
