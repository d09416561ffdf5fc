"""The kernel moves the factor model's exponential means through some rows, with no table in between."""

from numba import types

from models_core.numerics.arrays import Array, Cube, Matrix, Vector
from models_core.numerics.kernels.compiler import helper, kernel, read, write

FLOOR = 1e-8
"""No variance falls below this share of the asset's long-run one. A lone asset is the market, and has no residual."""
_LARGEST_SURPRISE = 25.0


@helper
def _add(means: Cube, decays: Vector, term: int, value: float) -> None:
    means[term, 0, 0] = decays[term] * means[term, 0, 0] + value
    means[term, 1, 0] = decays[term] * means[term, 1, 0] + 1.0


@helper
def _add_each(means: Cube, decays: Vector, term: int, values: Vector) -> None:
    totals, weights, decay = means[term, 0], means[term, 1], decays[term]
    for i in range(len(values)):
        seen = values[i] == values[i]
        totals[i] = decay * totals[i] + values[i] if seen else totals[i]
        weights[i] = decay * weights[i] + 1.0 if seen else weights[i]


@helper
def _mean_of_seen(values: Vector) -> float:
    total, count = 0.0, 0.0
    for i in range(len(values)):
        seen = values[i] == values[i]
        total += values[i] if seen else 0.0
        count += 1.0 if seen else 0.0
    return total / count


_MEANS = (write(3), read(1))


@kernel(read(2), *_MEANS * 4, read(1), read(1), write(1), write(3), write(1), types.boolean)
def factor_filter(
    returns: Matrix,
    market: Cube,
    market_decays: Vector,
    exposure: Cube,
    exposure_decays: Vector,
    own: Cube,
    own_decays: Vector,
    common: Cube,
    common_decays: Vector,
    market_weights: Vector,
    specific_weights: Vector,
    market_variances: Vector,
    path: Array,
    scratch: Vector,
    keep_path: bool,
) -> None:
    """Move the means through the (T, k) returns in place. NaN is a gap, through which an asset's means stand still.

    Each group of means is (terms, 2, series): the totals, and then their weights. `market_variances` (T,) and `path`
    (3, T, k) get what was known before each row: the betas and the specific variances, and then the row's residuals.
    Without `keep_path`, they need one row only.
    """
    k = returns.shape[1]
    for t in range(len(returns)):
        at = t if keep_path else 0
        today, betas, specific, residuals = returns[t], path[0, at], path[1, at], path[2, at]
        move, variance, lasting = _mean_of_seen(today), 0.0, specific_weights[4]
        for term in range(3):
            variance += market_weights[term] * market[term, 0, 0] / market[term, 1, 0]
        for term in range(2):
            lasting += specific_weights[term] * common[term, 0, 0] / common[term, 1, 0]
        market_variances[at] = variance = max(variance, FLOOR)
        quick, slow = specific_weights[2], specific_weights[3]
        for i in range(k):
            below = exposure[1, 0, i] / exposure[1, 1, i]
            betas[i] = exposure[0, 0, i] / (exposure[0, 1, i] * (below if below > FLOOR else FLOOR))
            residuals[i] = today[i] - betas[i] * move
        for i in range(k):
            level = own[2, 0, i] / own[2, 1, i]
            total = quick * own[0, 0, i] / own[0, 1, i] + slow * own[1, 0, i] / own[1, 1, i] + lasting * level
            specific[i] = total if total > FLOOR else FLOOR
            surprise = residuals[i] * residuals[i] / (level if level > FLOOR else FLOOR)
            scratch[i] = _LARGEST_SURPRISE if surprise > _LARGEST_SURPRISE else surprise
        if move != move:
            continue
        surprise, square = _mean_of_seen(scratch), move * move
        for term in range(2):
            _add(common, common_decays, term, surprise)
            _add(market, market_decays, term, (1.5 if move < 0 else 0.5) * square)
        _add(market, market_decays, 2, square)
        weighted = move / max(variance, square / 9)
        for i in range(k):
            scratch[i] = weighted * today[i]
        _add_each(exposure, exposure_decays, 0, scratch)
        for i in range(k):
            scratch[i] = weighted * move if today[i] == today[i] else today[i]
        _add_each(exposure, exposure_decays, 1, scratch)
        for i in range(k):
            scratch[i] = residuals[i] * residuals[i]
        for term in range(3):
            _add_each(own, own_decays, term, scratch)
