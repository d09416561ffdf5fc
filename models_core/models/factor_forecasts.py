"""The forecasts of `factor`, and of a wide `auto`, are made in factor form."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from models_core.models.auto.regime import RegimeAdjusted
from models_core.models.contract import Dynamics
from models_core.models.factor import WIDE_FROM, Factor
from models_core.models.factor.sums import summed_forms
from models_core.numerics.arrays import Index, Matrix, Vector
from models_core.numerics.covariance import FactorForm
from models_core.utils.interrupts import stop_if_abandoned


@dataclass(frozen=True)
class FactorForecasts:
    """This is a factor model, with the corrections that `auto` makes to it, if any."""

    model: Factor
    corrected: RegimeAdjusted | None = None

    @classmethod
    def of(cls, dynamics: Dynamics) -> "FactorForecasts | None":
        """Return None for a model that has no factor form."""
        if isinstance(dynamics, Factor):
            return cls(dynamics)
        if (
            isinstance(dynamics, RegimeAdjusted)
            and len(dynamics.mean) >= WIDE_FROM
            and (lone := dynamics.model.lone_factor)
        ):
            return cls(lone, dynamics)
        return None

    def _scales_at(self, steps: Index) -> Vector:
        return np.ones(len(steps)) if self.corrected is None else self.corrected.scales_at(steps)

    def variances_at(self, steps: Sequence[int]) -> Matrix:
        """Return the (n, k) variances of n steps, each alone."""
        return self._scales_at(np.array(steps))[:, None] * self.model.variances_at(steps)

    def forms_at(self, wanted: Sequence[int], cumulative: bool) -> Iterator[FactorForm]:
        """Yield the covariance of each of these rising steps alone, or of the return up to it."""
        if not cumulative:
            for scale, form in zip(self._scales_at(np.array(wanted)), self.model.forms(wanted), strict=True):
                stop_if_abandoned()
                yield form if scale == 1 else form.scaled(scale)
            return
        lead_lag = self.corrected.lead_lag if self.corrected else None
        for step, form in zip(wanted, summed_forms(self.model, wanted, self._scales_at), strict=True):
            yield form if lead_lag is None else lead_lag.over_factors(form, step)
