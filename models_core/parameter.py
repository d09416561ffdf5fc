"""One estimated parameter, as a fit reports it."""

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
    """One row of a fit's table. `note` says why a standard error is missing, or what it is conditional on."""

    block: Block
    asset: str | None
    name: str
    estimate: float
    std_error: float | None
    t_stat: float | None
    at_bound: bool
    note: str | None
