"""The volatility regime adjustment scales a combination by how its own forecasts have turned out."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import count, repeat
from typing import Any, Self

import numpy as np

from models_core.data.panel import Panel
from models_core.models.auto.combination import Combination
from models_core.models.auto.lead_lag import LeadLag
from models_core.models.auto.optimised import adjusted, adjusted_form, adjusted_matrix, share_for, unadjusted
from models_core.models.auto.surprises import Surprises, surprises_of
from models_core.models.contract import Dynamics, Layer
from models_core.models.factor.model import WIDE_FROM, Factor
from models_core.models.optimisation_bias import OptimisationBias
from models_core.models.variance.exponential_mean import ExponentialMean
from models_core.numerics.arrays import Index, Mask, Matrix, Vector, pack, unpack
from models_core.numerics.covariance import Covariance, DenseCovariance, FactorForm
from models_core.utils.codec import stored
from models_core.utils.errors import Notice

_QUICK_LIFE, _SLOW_LIFE = 1.5, 125
_QUICK_SHARE, _HALF_SHARE_ASSETS = 0.45, 6
"""The quick mean's share of the scale is 0.45 k / (k + 6), since one row of few assets says little."""
_QUICK_FADING, _SLOW_FADING = 0.75, 0.97
"""With each further step, the quick mean keeps this much of its share, and the slow one of its distance from 1."""
_HALF_LASTING_ASSETS = 100
_LARGEST_SURPRISE, _LARGEST_MISS = 5.0, 50.0
_LEAST_SCALE = 0.25


@stored("track_record")
@dataclass(frozen=True)
class VolatilityRegime:
    """Exponential means of the surprises that forecasts have met out of sample.

    Attributes:
        quick: The mean of r' H^-1 r / k, with a half-life of 1.5 rows. It sees the whole market's volatility move.
        slow: The same, with a half-life of 125 rows.
        optimism: The mean of the minimum-variance portfolio's squared return over its scaled forecast variance.
        quick_share: The share of `quick` in the scale of the next step.
    """

    quick: ExponentialMean
    slow: ExponentialMean
    optimism: ExponentialMean
    quick_share: float

    @classmethod
    def starting_at(cls, assets: int, quick: float, slow: float, optimism: float, rows: float) -> Self:
        """Return a record with these means, of which the slow ones count as so many rows."""
        return cls(
            ExponentialMean.starting_at(_QUICK_LIFE, np.array([quick]), _QUICK_LIFE),
            ExponentialMean.starting_at(_SLOW_LIFE, np.array([slow]), rows),
            ExponentialMean.starting_at(_SLOW_LIFE, np.array([optimism]), rows / 2),
            _QUICK_SHARE * assets / (assets + _HALF_SHARE_ASSETS),
        )

    @classmethod
    def after_trial(cls, assets: int, trial: Surprises | None) -> Self:
        """Return the record with which a fit starts, from the surprises of its trial inside the window.

        With many assets, a lasting error comes from the noise in their correlations, which the fit shares. With few it
        is mostly chance. So the share k / (k + 100) of it is carried over, in logarithms.
        """
        if trial is None:
            return cls.starting_at(assets, 1.0, 1.0, 1.0, _SLOW_LIFE)
        tried = cls.starting_at(assets, 1.0, 1.0, 1.0, 20).through(trial)[-1]
        quick, slow, optimism = (float(mean.value[0]) for mean in (tried.quick, tried.slow, tried.optimism))
        lasting = slow ** (assets / (assets + _HALF_LASTING_ASSETS))
        return cls.starting_at(assets, quick * lasting / slow, lasting, optimism, _SLOW_LIFE)

    def _scale(self, quick: Matrix, slow: Matrix, step: Index | int = 0) -> Matrix:
        share = self.quick_share * _QUICK_FADING**step
        return np.maximum(share * quick + (1 - share) * (1 + (slow - 1) * _SLOW_FADING**step), _LEAST_SCALE)

    def scales_at(self, steps: Index) -> Vector:
        """Return the factors that multiply the covariance of these steps."""
        return self._scale(self.quick.value, self.slow.value, steps - 1)

    def through(self, surprises: Surprises) -> tuple[Vector, Vector, Self]:
        """Return the scale and the optimisation bias that were known before each row, and the record after the last."""
        joint = np.minimum(surprises.joint, _LARGEST_SURPRISE)[:, None]
        (quick_path, quick), (slow_path, slow) = self.quick.through(joint), self.slow.through(joint)
        scales = self._scale(quick_path, slow_path)
        biases, optimism = self.optimism.through(np.minimum(surprises.least_variance[:, None] / scales, _LARGEST_MISS))
        return scales[:, 0], biases[:, 0], replace(self, quick=quick, slow=slow, optimism=optimism)


def _with_lags(total: Covariance, lead_lag: LeadLag, horizon: int) -> Covariance:
    if isinstance(total, FactorForm):
        return lead_lag.over_factors(total, horizon)
    return DenseCovariance(lead_lag.over(total.matrix(), horizon))


@stored("corrected")
@dataclass(frozen=True)
class RegimeAdjusted(Layer):
    """A combination of models of returns, whose covariance is multiplied by a common scale.

    Attributes:
        model: The combination.
        record: How its forecasts have done out of sample.
        in_sample: How many rows of the estimation window are still to come. They were fitted, so they would flatter the
            record. Until they have passed, it stands still and the scale is one.
        lead_lag: The correction of cumulative forecasts, if the window shows the need for one.
        invested: Which assets are investments. They alone are judged, and the optimisation bias among them is part of
            the matrices. With None, all are judged, and the bias is only reported.
    """

    model: Combination
    record: VolatilityRegime
    in_sample: int
    lead_lag: LeadLag | None
    invested: Mask | None = None

    describes = "returns"

    @property
    def mean(self) -> Vector:  # type: ignore[override]
        """Return the combination's mean returns."""
        return self.model.mean

    def scales_at(self, steps: Index) -> Vector:
        """Return the factors that multiply the covariance of these steps."""
        return np.ones(len(steps)) if self.in_sample else self.record.scales_at(steps)

    def advance(self, rows: Panel, out: Matrix | None = None) -> Self:
        """Advance the combination, and add the rows that follow the window to its record."""
        model, record, fitted = self.model, self.record, min(self.in_sample, len(rows))
        if fitted:
            model = model.advance(rows[:fitted], None if out is None else out[:fitted])
        if fitted < len(rows):
            model, surprises = surprises_of(model, rows[fitted:], None if out is None else out[fitted:], self.invested)
            scales, biases, record = record.through(surprises)
            for matrix, scale, bias in zip(() if out is None else out[fitted:], scales, biases, strict=False):
                matrix *= scale
                if self.invested is not None:
                    share, _ = share_for(DenseCovariance(whole := unpack(matrix)), self.invested, bias)
                    matrix[:] = pack(adjusted_matrix(whole, self.invested, share))
        return replace(self, model=model, record=record, in_sample=self.in_sample - fitted)

    @cached_property
    def _first(self) -> tuple[Matrix, list[Notice]]:
        """Return the combination's next step, with its warnings."""
        return next(self.model.steps_at([1], notices := list[Notice]())), notices

    @cached_property
    def _share_and_bias(self) -> tuple[float, float]:
        """Return the share of the market's variance that allows for the optimisation bias, and the bias left over."""
        bias = float(self.record.optimism.value[0])
        if self.invested is None or self.in_sample or bias <= 1:
            return 0.0, bias
        lone = self.factor_model
        return share_for(next(lone.forms()) if lone else DenseCovariance(self._first[0]), self.invested, bias)

    def _corrected(self, step: int, matrix: Matrix) -> Matrix:
        matrix = self.scales_at(np.array([step])) * matrix
        return matrix if self.invested is None else adjusted_matrix(matrix, self.invested, self._share_and_bias[0])

    def steps(self, notices: list[Notice]) -> Iterator[Matrix]:
        """Yield the combination's forecasts, each times its step's scale and with the optimisation bias."""
        if self.factor_model:
            return (next(self.forms_at([step], False)).matrix() for step in count(1))
        return map(self._corrected, count(1), self.model.steps(notices))

    def steps_at(self, wanted: Sequence[int], notices: list[Notice]) -> Iterator[Matrix]:
        """Yield the corrected forecasts of these steps alone."""
        if self.factor_model:
            return (form.matrix() for form in self.forms_at(wanted, False))
        if list(wanted) == [1]:
            notices += self._first[1]
            return iter([self._corrected(1, self._first[0])])
        return map(self._corrected, wanted, self.model.steps_at(wanted, notices))

    def variances_at(self, wanted: Sequence[int]) -> Matrix:
        """Return the scaled variances of these steps. The optimisation bias, which hardly moves them, is left out."""
        return self.scales_at(np.array(wanted))[:, None] * (self.factor_model or self.model).variances_at(wanted)

    def one_step_variances(self, rows: Panel) -> Matrix:
        """Return the combination's variances. They are asked for inside the window, where the scale is one."""
        return self.model.one_step_variances(rows)

    def over_periods(self, total: Covariance, horizon: int) -> Covariance:
        """Allow for returns that follow earlier ones. The optimisation bias is of the betas that this leaves."""
        if self.lead_lag is None or horizon == 1:
            return total
        if self.invested is None:
            return _with_lags(total, self.lead_lag, horizon)
        bias = self.invested, self._share_and_bias[0]
        return adjusted(_with_lags(unadjusted(total, *bias), self.lead_lag, horizon), *bias)

    @property
    def factor_model(self) -> Factor | None:
        """Return the only member of a wide combination."""
        return self.model.factor_model if len(self.mean) >= WIDE_FROM else None

    def forms_at(self, wanted: Sequence[int], cumulative: bool) -> Iterator[FactorForm]:
        """Yield the factor model's scaled forms."""
        assert self.factor_model is not None
        forms, invested = self.factor_model.forms_at(wanted, cumulative, self.scales_at), self.invested
        return (
            forms if invested is None else map(adjusted_form, forms, repeat(invested), repeat(self._share_and_bias[0]))
        )

    def optimisation_bias(self, of_window: OptimisationBias) -> OptimisationBias:
        """Return the part of the measured bias that the matrices do not hold, once the window has passed."""
        measured = OptimisationBias(measured=self._share_and_bias[1], assets=len(self.mean))
        return of_window if self.in_sample else measured

    def for_paths(self, rows: int) -> tuple[Dynamics, Matrix]:
        """Let paths follow the combination, since a scale that learned from its own draws would feed on itself."""
        return self.model, np.outer(self.scales_at(np.arange(1, rows + 1)), np.ones(len(self.mean)))

    def draw(self, generator: np.random.Generator) -> dict[str, Any]:
        """Draw from the combination, and scale the returns' distance from their mean."""
        row = self.model.draw(generator)
        return row | {"returns": self.mean + (row["returns"] - self.mean) * np.sqrt(self.scales_at(np.array([1])))}
