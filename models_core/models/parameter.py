"""A fit reports each of its estimates as a `Parameter`."""

from dataclasses import dataclass
from typing import Literal

from models_core.utils.codec import stored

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
    """A parameter is one estimate of a fit, with its robust standard error."""

    block: Block
    """The part of the model that it belongs to."""
    asset: str | None
    """Its asset, or null if it belongs to no single one."""
    name: str
    """Its name in the model's equation."""
    estimate: float
    """Its value. A mean is in the panel's units and a variance's intercept in their square; weights have no unit."""
    std_error: float | None
    """Its robust standard error, in the same units."""
    t_stat: float | None
    """The ratio of the estimate to its standard error."""
    at_bound: bool
    """Whether a limit holds the estimate."""
    note: str | None
    """Why a standard error is missing, or what it is conditional on."""
