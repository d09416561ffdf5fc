"""The days that a simulation draws from are the window's returns, whitened by the forecasts made for them."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
from scipy.linalg import solve_triangular
from scipy.special import stdtrit

from models_core.data.panel import Panel, positions
from models_core.models.factor import WIDE_FROM
from models_core.numerics.arrays import (
    Cube,
    Matrix,
    Vector,
    diagonal,
    is_positive_definite,
    pack,
    second_moment,
    to_correlation,
    unpack,
)
from models_core.numerics.gaps import ConditionalRows, mean_of_seen
from models_core.numerics.repair import repaired_matrix
from models_core.numerics.stacks import whiten
from models_core.portfolios.simulation.factor_shocks import FactorShocks
from models_core.portfolios.simulation.responses import (
    CorrelationResponse,
    VarianceResponse,
    correlation_response,
    variance_response,
)
from models_core.results.announced import ANNOUNCEMENT_DOF
from models_core.results.fitted import FittedModel
from models_core.utils.errors import InputError, listing

NARROW = 30
"""Up to this many assets, correlations move from day to day. Each day of each path then costs k^3."""
_MOST_ASSETS = 2000
"""Without a factor form, whitening and colouring cost k^3, and take seconds at this width."""
_FEWEST_DAYS = 10
_DAYS_FOR_AN_ASSET = 2
"""With fewer days than this for each asset, some portfolios would show little or no risk."""
_KEPT_COMPONENTS = 10
_FEWEST_ANNOUNCEMENTS = 500


class SimulationError(InputError):
    """A simulation cannot serve a request, though the formula may."""


@dataclass(frozen=True)
class Shocks:
    """The days of a fit's window, ready to be drawn.

    Attributes:
        assets: The assets from the calmest to the wildest, so that no result depends on their names or their columns.
        white: The (N, k) shocks, with a mean of exactly zero and a covariance of exactly the identity. A wide factor
            model has `FactorShocks` instead.
        days: How many days of the window they come from. N is larger where those are too few for the assets.
        variance: How each variance responds to each of those days. The N days repeat them in order.
        correlation: How the correlations respond.
        drawn: For each asset that lacks some days, the share of its shocks that had to be drawn.
        announced: The standardised moves of all the window's announcements, in order of size. The days lack them.
    """

    assets: tuple[str, ...]
    white: Matrix | FactorShocks
    days: int
    variance: VarianceResponse
    correlation: CorrelationResponse
    drawn: dict[str, float]
    announced: Vector


def _definite(correlations: Cube, anchor: Matrix) -> Cube:
    if is_positive_definite(correlations, 1e-10):
        return correlations
    return np.array([repaired_matrix(matrix, lambda: anchor)[0] for matrix in correlations])


def _filled(standardised: Matrix, correlation: Matrix, pool: Matrix, generator: np.random.Generator) -> Matrix:
    """Fill each gap with what the day's other assets explain, plus a rest drawn from `pool` with either sign."""
    rows = ConditionalRows(standardised, correlation)
    for days, unseen, left in rows.patterns:
        shape = len(days), len(unseen)
        rest = generator.choice(pool, shape) * generator.choice([-1.0, 1.0], shape)
        rows.means[np.ix_(days, unseen)] += rest @ np.linalg.cholesky(left).T
    return rows.means


def _whitened_daily(standardised: Matrix, correlations: Cube, generator: np.random.Generator) -> Matrix:
    complete, missing = standardised.copy(), np.isnan(standardised)
    pool = standardised[~missing]
    for day in np.flatnonzero(missing.any(axis=1)).tolist():
        complete[day] = _filled(standardised[day : day + 1], correlations[day], pool, generator)[0]
    return whiten(pack(correlations), complete[:, None]).vectors[:, 0]


def _with_enough_days(shocks: Matrix, generator: np.random.Generator) -> Matrix:
    """Repeat too few days. A repeat keeps the leading components, and gives each asset's own rest a random sign."""
    days, k = shocks.shape
    if days >= _DAYS_FOR_AN_ASSET * k:
        return shocks
    leading = np.linalg.eigh(shocks @ shocks.T)[1][:, -min(1 + days // 50, _KEPT_COMPONENTS) :]
    common = leading @ (leading.T @ shocks)
    signs = generator.choice([-1.0, 1.0], (-(-_DAYS_FOR_AN_ASSET * k // days), days, k))
    return np.vstack([shocks, *(common + signs * (shocks - common))])


def _white(shocks: Matrix) -> Matrix:
    centred = shocks - shocks.mean(axis=0)
    moment, _ = repaired_matrix(second_moment(centred), lambda: np.eye(shocks.shape[1]))
    return np.ascontiguousarray(solve_triangular(np.linalg.cholesky(moment), centred.T, lower=True).T)


def _is_wide(fitted: FittedModel) -> bool:
    return fitted.has_factor_form and len(fitted.assets) >= WIDE_FROM


def _announced_moves(real: Vector) -> Vector:
    """Return sorted moves with a mean of zero and a variance of one. A Student-t's quantiles make up for too few."""
    lacking = max(_FEWEST_ANNOUNCEMENTS - len(real), 0)
    made_up = stdtrit(ANNOUNCEMENT_DOF, (np.arange(lacking) + 0.5) / max(lacking, 1))
    moves = np.concatenate([part / np.sqrt(np.mean(part**2)) for part in (real, made_up) if part.any()])
    return np.sort((moves - moves.mean()) / moves.std())


def _covers_all(fitted: FittedModel) -> bool:
    """Return whether one set of shocks can cover all of a fit's assets."""
    return len(fitted.assets) <= _MOST_ASSETS or _is_wide(fitted)


def assets_to_cover(fitted: FittedModel, wanted: Sequence[str]) -> tuple[str, ...]:
    """Return the assets whose shocks a simulation of the `wanted` ones draws: all of the fit's, if that is possible."""
    return fitted.assets if _covers_all(fitted) else tuple(sorted(wanted))


def _check_window(fitted: FittedModel, rows: Panel, assets: Sequence[str]) -> None:
    if len(assets) > _MOST_ASSETS and not _covers_all(fitted):
        detail = f"A simulation takes up to {_MOST_ASSETS} assets, and there are {len(assets)}. Name at most that many."
        raise SimulationError("too_many_assets", detail)
    if "returns" not in rows.tables:
        detail = "A simulation draws from returns, which the panel lacks. For risk, leave 'method' and 'paths' out."
        raise SimulationError("missing_table", detail)
    moves = np.count_nonzero(np.nan_to_num(rows.select(assets).returns), axis=0)
    if len(rows) < _FEWEST_DAYS or not moves.all():
        lacking = listing(asset for asset, count in zip(assets, moves, strict=True) if not count)
        detail = f"A simulation needs a window of {_FEWEST_DAYS} rows or more, with returns of every asset"
        raise SimulationError("too_few_rows", f"{detail}{lacking and f', {lacking} too'}. Refit on more rows.")


def window_shocks(fitted: FittedModel, window: Panel, assets: Sequence[str] | None = None) -> Shocks:
    """Whiten a fit's window by the model's one-step forecasts.

    Each return is divided by its forecast volatility. Up to 30 assets, each day is then whitened by its own forecast
    correlations. Last, the days are centred and whitened by their sample covariance, so that whatever the window's
    drift and the model's bias in it, a simulation has the covariance of the forecast. A wide factor model
    whitens its factors alone.

    Args:
        fitted: The fit, at any date.
        window: The rows of its estimation window. They may have gaps.
        assets: The assets to cover. By default they are all of the fit's.

    Raises:
        InputError: The window has no returns or too few, or there are more than 2000 assets and no factor form.
    """
    dynamics, rows, announced = fitted._initial.on_ordinary_days(fitted._as_modelled(window))
    _check_window(fitted, rows, assets or fitted.assets)
    order = np.array(positions(assets or fitted.assets, fitted.assets))
    order = order[np.argsort(mean_of_seen(np.abs(rows.returns[:, order])), kind="stable")]
    names = tuple(fitted.assets[index] for index in order)
    generator, matrices = np.random.default_rng(0), None
    if len(fitted.assets) <= NARROW:
        matrices = unpack(np.concatenate([block for _, block, _ in dynamics.one_step_forecasts(rows)]))
    variances = dynamics.one_step_variances(rows) if matrices is None else diagonal(matrices)
    standardised, variances = ((rows.returns - dynamics.mean) / np.sqrt(variances))[:, order], variances[:, order]
    standardised /= np.sqrt(mean_of_seen(standardised**2))
    missing = np.isnan(standardised)
    days, response = np.flatnonzero(~missing.all(axis=1)), CorrelationResponse()
    variance = variance_response(variances, standardised)
    del variances
    if _is_wide(fitted):
        correlation = next(dynamics.advance(rows).forms_at([1], False)).select(order).correlation()
        white: Matrix | FactorShocks = FactorShocks.of(standardised[days], correlation, generator)
    else:
        anchor = dynamics.anchor[np.ix_(order, order)]
        if matrices is None:
            shocks = _filled(standardised[days], anchor, standardised[~missing], generator)
        else:
            correlations = _definite(to_correlation(matrices[:, order[:, None], order]), anchor)
            response = correlation_response(correlations, standardised)
            shocks = _whitened_daily(standardised[days], correlations[days], generator)
        white = _white(_with_enough_days(shocks, generator))
    return Shocks(
        assets=names,
        white=white,
        days=len(days),
        variance=replace(variance, background=variance.background[days]),
        correlation=response,
        drawn={name: share for name, share in zip(names, missing[days].mean(axis=0).tolist(), strict=True) if share},
        announced=_announced_moves(announced),
    )
