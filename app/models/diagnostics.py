"""The published form of a fit's diagnostics. The core makes them as plain dictionaries, and stores them as such."""

from typing import Literal, NotRequired

from pydantic import ConfigDict, with_config
from typing_extensions import TypedDict

from models_core.models import Block, Target


class LikelihoodParts(TypedDict):
    """The two parts that sum to the log-likelihood."""

    variance: float
    """What the variances alone would give, in nats."""
    correlation: float
    """What the correlations add, in nats."""


class ResidualTests(TypedDict):
    """How many of the whitened residuals' series pass their tests at 5%."""

    unit_variance_share: float
    """The fraction of the series whose variance could be 1."""
    ljung_box_share: float
    """The fraction of the squares and cross products that show no autocorrelation."""
    ljung_box_lags: int
    """How many lags that test uses."""


class Dispersion(TypedDict):
    """How much more the whitened residuals vary than the likelihood supposes. A likelihood ratio is divided by it."""

    variance: float
    """The ratio for their squares. It is 1 for normal returns and for Wishart matrices."""
    correlation: float
    """The same ratio for their cross products."""


class Persistence(TypedDict):
    """How slowly a shock fades in one equation, together with any realized equation that drives it."""

    block: Block
    """The part of the model that the equation belongs to."""
    asset: str | None
    """Its asset, or null if it belongs to no single one."""
    persistence: float
    """The fraction of a shock that lasts to the next period."""
    half_life: float | None
    """How many periods it takes to fade by half. It is null if it never does."""


class Member(TypedDict):
    """One of the models that `auto` combines. Its options stand beside these fields."""

    label: str
    """The name that its parameters start with."""
    model: str
    """Its name in the catalogue."""
    weight: float
    """Its weight in the combination, as a fraction."""
    score: float | None
    """Its mean loss in the trial, of returns in the panel's units. It is null if there was no trial."""
    warnings: list[str]
    """The codes of its own warnings."""


class FailedMember(TypedDict):
    """A model that `auto` had to leave out."""

    label: str
    """Its name among the members."""
    code: str
    """Why it failed, for programs to branch on."""
    detail: str
    """Why it failed, for people."""


class Corrections(TypedDict):
    """How `auto` corrects its combination, at the end of the window."""

    common_scale: float
    """The ratio by which every variance is scaled."""
    optimism: float
    """The ratio of the minimum-variance portfolio's realised volatility to its predicted one."""
    smoothing: dict[str, float]
    """The autocorrelation of each asset whose returns are smoothed. It has no unit."""
    lagged_components: int
    """How many common components some assets follow a period late."""


class PairWeights(TypedDict):
    """The weights of each pair of assets in the matrix recursion, in the order of the fit's assets."""

    A: list[list[float]]
    """The weights of the latest outer product. They have no unit."""
    B: list[list[float]]
    """The weights of the last forecast. They have no unit."""
    A_std_error: list[list[float | None]]
    """The standard errors of A, which have no unit. They take any GARCH distances as given."""
    B_std_error: list[list[float | None]]
    """The standard errors of B, which have no unit."""


class StepEffects(TypedDict):
    """The slopes of one of `varfima`'s forecasts in the last realized covariance."""

    horizon: NotRequired[int]
    """How many rows ahead the forecast looks."""
    variance_on_covariance: list[list[float]]
    """The slope of the forecast (i, j) in the last (i, i). It has no unit."""
    covariance_on_variance: list[list[float]]
    """The slope of the forecast (i, i) in the last (i, j). It has no unit."""


class MarginalEffects(StepEffects):
    """The slopes of `varfima`'s one-step forecast in the last realized covariance."""

    later: NotRequired[list[StepEffects]]
    """The same slopes at each of the model's `marginal_horizons`."""


@with_config(ConfigDict(extra="allow"))
class Diagnostics(TypedDict):
    """How well a model fits its own rows. A model has only the fields that apply to it, and a pruned fit has none."""

    likelihood_of: NotRequired[Target]
    """Whether the likelihood is that of the `returns`, or of the `realized` covariance."""
    n_parameters: NotRequired[int]
    """How many free parameters the likelihood has."""
    likelihood: NotRequired[Literal["full", "composite"]]
    """Whether the search used the whole matrix, or summed over pairs."""
    log_likelihood_parts: NotRequired[LikelihoodParts]
    """The log-likelihood, split between the variances and the correlations."""
    dispersion: NotRequired[Dispersion]
    """How heavy the residuals' tails are."""
    residuals: NotRequired[ResidualTests | None]
    """The tests of the residuals. They are null with gaps, or with 60 rows or fewer."""
    persistence: NotRequired[list[Persistence]]
    """How slowly a shock fades in each equation."""
    members: NotRequired[list[Member]]
    """The models that `auto` combines."""
    failed_members: NotRequired[list[FailedMember]]
    """The models that `auto` left out."""
    corrections: NotRequired[Corrections]
    """The corrections that `auto` makes."""
    groups: NotRequired[list[list[str]]]
    """The assets that share their weights in `r1dcc`."""
    weights: NotRequired[PairWeights]
    """The matrices A and B of `vddcc`, `r1dcc` and `diagonal-bekk`, for up to 50 assets."""
    garch_distances: NotRequired[list[list[float]]]
    """The distances between the assets' GARCH equations in `vddcc`, for up to 50 assets. They have no unit."""
    variance_scale: NotRequired[dict[str, float]]
    """Each asset's ratio of its returns' variance to its realized variance, by which forecasts are scaled."""
    asset_order: NotRequired[list[str]]
    """The order of the assets in `varfima`'s Cholesky factor."""
    std_error_dof: NotRequired[float]
    """The degrees of freedom of `varfima`'s standard errors, which come from subsamples."""
    marginal_effects: NotRequired[MarginalEffects]
    """The slopes of `varfima`'s forecast, for up to 30 assets."""
