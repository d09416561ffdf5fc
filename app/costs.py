"""Price a read before doing it, so that costly ones wait in a lane of their own and cheap ones never do.

The estimates are seconds on one core. They need only be right within a factor of a few.
"""

from contextvars import ContextVar

from models_core.horizons import matrices_needed

allowance: ContextVar[float] = ContextVar("allowance", default=float("inf"))
"""The most that the request may cost in the lane that it is running in."""
_FOR_A_NUMBER = 1e-7
"""To read a number and write it as JSON."""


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


def of_forecast(assets: int, horizon: int, cumulative: bool) -> float:
    """Some models go through every step, though they make a matrix for only a few."""
    return 1e-5 * horizon + of_matrices(assets, matrices_needed(horizon) if cumulative else 1)


def of_program(unknowns: int) -> float:
    """To solve a quadratic program with limits."""
    return 1e-9 * unknowns**3


def of_numbers(count: int) -> float:
    return count * _FOR_A_NUMBER


def of_table(rows: int, assets: int, table: str) -> float:
    return of_numbers(rows * assets * {"realized_covariance": assets, "ohlc": 4}.get(table, 1))


def of_paths(paths: int, assets: int, horizon: int) -> float:
    return of_matrices(assets, horizon) + of_numbers(paths * assets) + 3e-9 * paths * assets * horizon
