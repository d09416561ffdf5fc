"""The options that models take. The catalogue combines them, and publishes them as JSON Schema."""

from typing import Literal

from pydantic import BaseModel, ConfigDict, Field

COMPOSITE_ABOVE = 50


class Options(BaseModel):
    model_config = ConfigDict(extra="forbid", frozen=True, allow_inf_nan=False)


class Mean(Options):
    mean: Literal["constant", "zero"] = Field("constant", description="The returns' mean: estimated, or zero.")

    @property
    def constant_mean(self) -> bool:
        return self.mean == "constant"


class Persistent(Options):
    max_persistence: float = Field(0.999, ge=0.5, lt=1, description="The most persistence that an equation may have.")


class Joint(Persistent):
    likelihood: Literal["auto", "full", "composite"] = Field(
        "auto",
        description=f"Of the whole matrix, or summed over pairs. `auto` is full up to {COMPOSITE_ABOVE} assets.",
    )

    def is_composite(self, n_assets: int) -> bool:
        return self.likelihood == "composite" or (self.likelihood == "auto" and n_assets > COMPOSITE_ABOVE)


class Returns(Mean, Joint):
    distribution: Literal["normal", "t"] = Field(
        "normal", description="Of the joint returns. The variances are Gaussian quasi-likelihood estimates either way."
    )


class Garch(Returns):
    variance: Literal["garch", "gjr"] = Field("garch", description="`gjr` lets falls raise the variance more.")


class Heavy(Returns):
    spillover: bool = Field(False, description="Let the other assets' realized variances drive each variance too.")


class Sample(Mean):
    span: int | None = Field(None, ge=2, description="How many of the latest rows to average. By default the window.")


class Ewma(Mean):
    decay: float = Field(0.94, gt=0, lt=1, description="The weight of the previous matrix.")
