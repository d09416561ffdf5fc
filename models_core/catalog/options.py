"""The options that models take. The catalogue combines them, and publishes them as JSON Schema."""

from collections.abc import Sequence
from typing import Annotated, Literal

from pydantic import BaseModel, ConfigDict, Field

from models_core.errors import InputError, listing, suggestion
from models_core.models.contract import Target
from models_core.panel import Panel, positions

COMPOSITE_ABOVE = 50
_LIKELIHOOD = f"Of the whole matrix, or summed over pairs. `auto` is full up to {COMPOSITE_ABOVE} assets."
_Order = Annotated[int, Field(ge=1, le=3)]


class Options(BaseModel):
    model_config = ConfigDict(extra="forbid", frozen=True, allow_inf_nan=False)

    @property
    def shrinks(self) -> bool:
        """Whether the model can do with fewer rows than assets."""
        return False


class Mean(Options):
    mean: Literal["constant", "zero"] = Field("constant", description="The returns' mean: estimated, or zero.")

    @property
    def constant_mean(self) -> bool:
        return self.mean == "constant"


class Persistent(Options):
    max_persistence: float = Field(0.999, ge=0.5, lt=1, description="The most persistence that an equation may have.")


class Joint(Persistent):
    likelihood: Literal["auto", "full", "composite"] = Field("auto", description=_LIKELIHOOD)

    def is_composite(self, n_assets: int) -> bool:
        return self.likelihood == "composite" or (self.likelihood == "auto" and n_assets > COMPOSITE_ABOVE)


class Returns(Mean, Joint):
    distribution: Literal["normal", "t"] = Field(
        "normal", description="Of the joint returns. The variances are Gaussian quasi-likelihood estimates either way."
    )


class Garch(Returns):
    variance: Literal["garch", "gjr"] = Field("garch", description="`gjr` lets falls raise the variance more.")


class Shrunk(Garch):
    likelihood: Literal["auto", "full", "composite"] = Field("composite", description=_LIKELIHOOD)

    @property
    def shrinks(self) -> bool:
        return True


class Heavy(Returns):
    spillover: bool = Field(False, description="Let the other assets' realized variances drive each variance too.")


class Sample(Mean):
    span: int | None = Field(None, ge=2, description="How many of the latest rows to average. By default the window.")
    shrink: bool = Field(False, description="Shrink the window's correlations nonlinearly, and hold it until a refit.")

    @property
    def shrinks(self) -> bool:
        return self.shrink


class Ewma(Mean):
    decay: float = Field(0.94, gt=0, lt=1, description="The weight of the previous matrix.")


class Grouped(Garch):
    groups: (
        Literal["cluster"] | list[list[str]] | dict[str, str | Annotated[int, Field(ge=-(2**31), le=2**31)]] | None
    ) = Field(
        None,
        description="Assets that share their weights: lists of assets, or a group for each asset. `cluster` finds "
        "them. By default every asset has its own.",
    )

    def group_of_each(self, assets: Sequence[str]) -> list[object] | None:
        if self.groups is None or isinstance(self.groups, str):
            return None
        if isinstance(self.groups, dict):
            pairs: list[tuple[str, object]] = list(self.groups.items())
        else:
            pairs = [(asset, number) for number, group in enumerate(self.groups) for asset in group]
        given = dict(pairs)
        if absent := [asset for asset in assets if asset not in given]:
            raise InputError("invalid_option", f"'groups' must place every asset, and leaves out {listing(absent)}.")
        positions([asset for asset, _ in pairs], assets)
        return [given[asset] for asset in assets]


class Bekk(Returns):
    intercept: Literal["targeted", "free"] = Field(
        "targeted", description="Set so that the long-run matrix is the window's, or estimated."
    )


class Targeted(Options):
    target: Target | None = Field(
        None,
        description="Forecast the covariance of the returns, or the realized one, which usually leaves out the night. "
        "By default `returns` where the panel has them.",
    )


class Realized(Targeted, Joint):
    order: tuple[_Order, _Order] = Field((1, 1), description="Lags of the realized measure, and of the forecast.")


class Varfima(Targeted):
    form: Literal["scalar", "diagonal", "full"] = Field(
        "scalar", description="Three parameters in all; three for each element; or the paper's Model 1."
    )
    exogenous: bool | list[str] = Field(False, description="Series of the `exogenous` table to regress on, or all.")
    bias_correction: bool = Field(True, description="Add what the factor's forecast error contributes to its square.")

    def regressors(self, panel: Panel) -> tuple[str, ...]:
        if self.exogenous and not panel.exogenous:
            raise InputError("missing_table", "The option 'exogenous' needs that table, which the panel lacks.")
        names = tuple(dict.fromkeys(panel.exogenous if self.exogenous is True else self.exogenous or ()))
        for name in names:
            if name not in panel.exogenous:
                raise InputError("invalid_option", f"There is no series '{name}'. {suggestion(name, panel.exogenous)}")
            if (panel.exogenous[name] == panel.exogenous[name][0]).all():
                raise InputError("constant_series", f"The exogenous series '{name}' never changes. Leave it out.")
        return names
