"""Price a read before doing it, so that costly ones wait in a lane of their own and cheap ones never do.

The estimates are seconds on one core. They need only be right within a factor of a few.
"""

import math
from contextvars import ContextVar

from models_core import FittedModel
from models_core.data import KINDS
from models_core.numerics import matrices_needed

allowance: ContextVar[float] = ContextVar("allowance", default=float("inf"))
"""The most that the request may cost in the lane that it is running in."""
_FOR_A_NUMBER = 1e-7
"""To read a number and write it as JSON."""
_STEPS_IN_A_SUM = 4
"""A sum of many steps in factor form has about as many factors as this many steps."""


class NeedsSlowerLane(Exception):
    def __init__(self, seconds: float) -> None:
        self.seconds = seconds


def admit(seconds: float) -> None:
    """Call it before the work and before any write, since the request starts again in the lane that it needs."""
    if seconds > allowance.get():
        raise NeedsSlowerLane(seconds)


def of_matrices(assets: int, count: int) -> float:
    """To make this many covariance matrices, and to factorise each."""
    return count * (1e-4 + 1.5e-8 * assets**2 + 1e-11 * assets**3)


def of_steps(fitted: FittedModel, count: int) -> float:
    """To make this many of a model's forecasts, as matrices or in factor form, and to solve with each."""
    assets = len(fitted.assets)
    return count * (2e-4 + 2e-6 * assets) if fitted.has_factor_form else of_matrices(assets, count)


def of_rows(fitted: FittedModel, count: int) -> float:
    """To advance a model through this many rows."""
    return of_steps(fitted, count) / (10 if fitted.has_factor_form else 1)


def of_forecast(fitted: FittedModel, horizon: int, cumulative: bool) -> float:
    """Some models go through every step, though they make a matrix for only a few."""
    steps = matrices_needed(horizon) if cumulative else 1
    if fitted.has_factor_form:
        return of_steps(fitted, min(steps, _STEPS_IN_A_SUM) + steps // 32)
    return 1e-5 * horizon + of_steps(fitted, steps)


def of_term_structure(fitted: FittedModel, horizon: int) -> float:
    return 2e-5 * horizon + 2 * of_steps(fitted, matrices_needed(horizon))


def of_program(fitted: FittedModel, assets: int, with_l1_limit: bool = False) -> float:
    """To solve a quadratic program with limits. A limit on turnover or gross exposure makes it larger."""
    return (
        2e-5 * assets * (1 + with_l1_limit)
        if fitted.has_factor_form
        else 1e-9 * (assets * (3 if with_l1_limit else 1)) ** 3
    )


def of_shocks(fitted: FittedModel) -> float:
    """To whiten a fit's window for simulations."""
    return of_rows(fitted, fitted.rows) + of_numbers(len(fitted.assets) * max(fitted.rows, 2000))


def of_numbers(count: int) -> float:
    return count * _FOR_A_NUMBER


def of_table(rows: int, assets: int, table: str) -> float:
    return of_numbers(rows * math.prod(KINDS[table].row_shape(assets)))


def of_paths(fitted: FittedModel, paths: int, assets: int, horizon: int) -> float:
    run = assets if fitted.has_factor_form else len(fitted.assets)
    distinct = paths if horizon > 1 or fitted.has_factor_form else min(paths, fitted.rows)
    return (
        of_forecast(fitted, horizon, True) + of_numbers(paths) + 3e-9 * (distinct + fitted.rows) * run * (horizon + 3)
    )
