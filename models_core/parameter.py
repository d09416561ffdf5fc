"""A fit reports each of its estimates as a `Parameter`."""

from dataclasses import dataclass
from typing import Literal

from models_core.codec import stored

Block = Literal[
    "mean",
    "variance",
    "correlation",
    "realized_variance",
    "realized_correlation",
    "covariance",
    "realized_covariance",
    "distribution",
]


@stored("parameter")
@dataclass(frozen=True)
class Parameter:
    """A parameter is one estimate of a fit, with its robust standard error.

    `block` names the part of the model that it belongs to, and `asset` is null unless it belongs to one asset. `t_stat`
    is the estimate over its standard error, and `at_bound` says whether a limit holds the estimate. `note` says why a
    standard error is missing, or what it is conditional on.
    """

    block: Block
    asset: str | None
    name: str
    estimate: float
    std_error: float | None
    t_stat: float | None
    at_bound: bool
    note: str | None
