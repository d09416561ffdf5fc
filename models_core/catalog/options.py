"""Classes that declare the models' options. The catalogue combines them, and publishes them as JSON Schema."""

from collections.abc import Sequence
from typing import Annotated, Literal

from pydantic import BaseModel, ConfigDict, Field

from models_core.data.panel import Panel, check_assets
from models_core.models.contract import Target
from models_core.models.factor import WIDE_FROM
from models_core.utils.errors import InputError, listing, suggestion

COMPOSITE_ABOVE = 50
_LIKELIHOOD = f"Of the whole matrix, or summed over pairs. `auto` is full up to {COMPOSITE_ABOVE} assets."
_Order = Annotated[int, Field(ge=1, le=3)]
_Lags = Annotated[int, Field(ge=0, le=3)]
_ORDER = (
    "How many lags of the realized measure and of the forecast, from 1. In `varfima`, how many of the autoregression "
    "and of the moving average, from 0."
)
_BIAS = "Add what the errors in a forecast's parts contribute to the mean of their product."


class Options(BaseModel):
    """A model's options. An option that the model does not have is refused."""

    model_config = ConfigDict(extra="forbid", frozen=True, allow_inf_nan=False)

    @property
    def shrinks(self) -> bool:
        """Return whether the model can do with fewer rows than assets."""
        return False

    def has_factor_form(self, panel: Panel) -> bool:
        """Return whether a fit of this panel holds no matrix of all pairs."""
        return False


class Mean(Options):
    """Options that say whether the mean of the returns is estimated or taken to be zero."""

    mean: Literal["constant", "zero"] = Field("constant", description="The returns' mean: estimated, or zero.")

    @property
    def constant_mean(self) -> bool:
        """Return whether the mean is estimated, and not taken to be zero."""
        return self.mean == "constant"


class Persistent(Options):
    """Options that limit how slowly a shock may fade."""

    max_persistence: float = Field(
        0.999, ge=0.5, lt=1, description="The largest fraction of a shock that may last to the next period."
    )


class Joint(Persistent):
    """Options that limit the persistence, and choose between the full and the composite likelihood."""

    likelihood: Literal["auto", "full", "composite"] = Field("auto", description=_LIKELIHOOD)

    def is_composite(self, n_assets: int) -> bool:
        """Return whether a fit of this many assets uses the composite likelihood."""
        return self.likelihood == "composite" or (self.likelihood == "auto" and n_assets > COMPOSITE_ABOVE)


class Returns(Mean, Joint):
    """The options of a model that is fitted to returns by maximum likelihood."""

    distribution: Literal["normal", "t"] = Field(
        "normal", description="Of the joint returns. The variances are Gaussian quasi-likelihood estimates either way."
    )


class Garch(Returns):
    """The options of a correlation model with GARCH variances."""

    variance: Literal["garch", "gjr"] = Field("garch", description="`gjr` lets falls raise the variance more.")


class Shrunk(Garch):
    """The options of a DCC with a shrunk target. Its likelihood is composite by default."""

    likelihood: Literal["auto", "full", "composite"] = Field("composite", description=_LIKELIHOOD)

    @property
    def shrinks(self) -> bool:
        """Return True, since the shrunk target is positive definite even with fewer rows than assets."""
        return True


class Heavy(Returns):
    """The options of a HEAVY model, in which realized variances drive the variances of the returns."""

    spillover: bool = Field(False, description="Let the other assets' realized variances drive each variance too.")
    realized_spillover: bool = Field(
        False, description="Let them drive each realized variance too. On real data that forecasts worse."
    )


class Sample(Mean):
    """The options of the sample covariance. `span` and `shrink` cannot be used together."""

    span: int | None = Field(None, ge=2, description="How many of the latest rows to average. By default the window.")
    shrink: bool = Field(False, description="Shrink the window's correlations nonlinearly, and hold it until a refit.")

    @property
    def shrinks(self) -> bool:
        """Return whether the correlations are shrunk, which allows fewer rows than assets."""
        return self.shrink


class Ewma(Mean):
    """The options of the exponentially weighted moving average."""

    decay: float = Field(0.94, gt=0, lt=1, description="The previous matrix's weight, as a fraction.")


class Factor(Mean):
    """The options of `factor`."""

    @property
    def shrinks(self) -> bool:
        """Return True, since the residuals' correlation is shrunk."""
        return True

    def has_factor_form(self, panel: Panel) -> bool:
        """Return True, whatever the panel."""
        return True


class Grouped(Garch):
    """The options of the rank-one DCC, in which groups of assets may share their correlation dynamics."""

    groups: (
        Literal["cluster"] | list[list[str]] | dict[str, str | Annotated[int, Field(ge=-(2**31), le=2**31)]] | None
    ) = Field(
        None,
        description="Assets that share their weights: lists of assets, or a group for each asset. `cluster` finds "
        "them. By default every asset has its own.",
    )

    def group_of_each(self, assets: Sequence[str]) -> list[object] | None:
        """Return the label of each asset's group, or None if `groups` is absent or is `cluster`.

        Raises:
            InputError: The groups leave an asset out, place one twice, or name one that is not among `assets`.
        """
        if self.groups is None or isinstance(self.groups, str):
            return None
        if isinstance(self.groups, dict):
            pairs: list[tuple[str, object]] = list(self.groups.items())
        else:
            pairs = [(asset, number) for number, group in enumerate(self.groups) for asset in group]
        given = dict(pairs)
        if absent := [asset for asset in assets if asset not in given]:
            raise InputError("invalid_option", f"'groups' must place every asset, and leaves out {listing(absent)}.")
        check_assets([asset for asset, _ in pairs])  # A group may name an asset that has since left the book.
        return [given[asset] for asset in assets]


class Bekk(Returns):
    """The options of a BEKK model, which describes the covariance matrix directly."""

    intercept: Literal["targeted", "free"] = Field(
        "targeted", description="Set so that the long-run matrix is the window's, or estimated."
    )


class Targeted(Options):
    """Options that say which covariance a model of realized covariance forecasts."""

    target: Target | None = Field(
        None,
        description="Forecast the covariance of the returns, or the realized one, which usually leaves out the night. "
        "By default `returns` where the panel has them.",
    )


class Realized(Targeted, Joint):
    """The options of a realized DCC model."""

    order: tuple[_Order, _Order] = Field((1, 1), description=_ORDER)
    bias_correction: bool = Field(True, description=_BIAS)


class Har(Realized):
    """The options of a realized DCC model whose variances follow a HAR equation."""

    positive_weights: bool = Field(
        False, description="Keep the weights of the day, the week and the month from falling below zero."
    )


class Harq(Har):
    """The options of HARQ, which trusts a day less when its realized variance is imprecise."""

    measurement_error: Literal["auto", "quarticity", "error_variance"] = Field(
        "auto", description="Which table measures that. `auto` takes the error variance where the panel has it."
    )

    def correction(self, panel: Panel) -> Literal["quarticity", "error_variance"]:
        """Return the measure to use. `auto` needs an error variance wherever there is a quarticity.

        Raises:
            InputError: The error variance was asked for, and the panel lacks it.
        """
        table = "realized_error_variance"
        if self.measurement_error == "error_variance" and table not in panel.tables:
            detail = f"The panel has no '{table}'. Measure intraday prices with estimator=kernel, or send that table."
            raise InputError("missing_table", detail)
        if self.measurement_error != "auto":
            return self.measurement_error
        whole = table in panel.tables and (panel.seen(table) >= panel.seen("realized_quarticity")).all()
        return "error_variance" if whole else "quarticity"


class Varfima(Targeted):
    """The options of VARFIMA, a long-memory model of the realized covariance's Cholesky factor."""

    form: Literal["scalar", "diagonal", "full"] = Field(
        "scalar", description="Three parameters in all; three for each element; or the paper's Model 1."
    )
    exogenous: bool | list[str] = Field(False, description="Series of the `exogenous` table to regress on, or all.")
    bias_correction: bool = Field(True, description=_BIAS)
    order: tuple[_Lags, _Lags] = Field((1, 1), description=_ORDER)
    marginal_horizons: list[Annotated[int, Field(ge=1, le=1000)]] = Field(
        [5, 22], max_length=8, description="How many rows ahead the diagnostics give marginal effects, beside one."
    )

    def regressors(self, panel: Panel) -> tuple[str, ...]:
        """Return the names of the panel's exogenous series that the model regresses on.

        Raises:
            InputError: The panel lacks a series that was asked for, or such a series never changes.
        """
        if self.exogenous and not panel.exogenous:
            raise InputError("missing_table", "The option 'exogenous' needs that table, which the panel lacks.")
        names = tuple(dict.fromkeys(panel.exogenous if self.exogenous is True else self.exogenous or ()))
        for name in names:
            if name not in panel.exogenous:
                raise InputError("invalid_option", f"There is no series '{name}'. {suggestion(name, panel.exogenous)}")
            if (panel.exogenous[name] == panel.exogenous[name][0]).all():
                raise InputError("constant_series", f"The exogenous series '{name}' never changes. Leave it out.")
        return names


class Auto(Mean, Targeted):
    """The options of `auto`. Its target is the returns wherever the panel has them."""

    def has_factor_form(self, panel: Panel) -> bool:
        """Return whether the panel is so wide that `factor` is the only member."""
        return "returns" in panel.tables and len(panel.assets) >= WIDE_FROM
