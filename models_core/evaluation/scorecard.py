"""A scorecard says how one model's one-step forecasts have done, beside a baseline, and what that means."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Literal

import numpy as np
import scipy

from models_core.data.panel import Label, Panel
from models_core.evaluation.significance import coverage
from models_core.models.optimisation_bias import free_weights
from models_core.numerics.arrays import Index, Matrix, Vector
from models_core.numerics.compounding import ReturnConvention
from models_core.numerics.covariance import Covariance, FactorForm, quickest
from models_core.numerics.gaps import mean_of_seen
from models_core.portfolios.formula import BookFormula
from models_core.results.forecast import Forecast
from models_core.utils.options import LEAST_CONFIDENCE, MOST_CONFIDENCE

Status = Literal["too_few_dates", "sound", "understates_risk", "overstates_risk", "worse_than_baseline"]
FEWEST_DATES, RECENT_DATES = 30, 60
_ERRORS, _TOLERATED = 3.0, 1.15
"""A bias counts once it is this many standard errors from 1, and beyond this ratio or its inverse."""
_CLIPPED = 4.0
"""For the verdict a return counts as at most this many predicted volatilities, so that one wild day decides nothing."""
_RARE = 0.001
_BATCHES, _BATCH_ERRORS = 6, 4.0
"""Loss differences last, so they are judged by the means of six batches, whose t-statistic passes 4 once in 200."""


@dataclass(frozen=True)
class ScoredForecast:
    """One forecast beside the row that followed. Each portfolio's return is over its predicted volatility."""

    as_of: Label
    equally_weighted: float
    minimum_variance: float
    optimisation_bias: float
    """The minimum-variance portfolio's expected volatility over its predicted one."""
    breached_below: float
    """The loss passed the value at risk at every confidence below this one."""
    loss: float
    baseline_loss: float
    volatility: float = 1.0
    """The predicted volatility of the equally weighted portfolio."""


@dataclass(frozen=True)
class Bias:
    """Each is the root mean square of a portfolio's return over its predicted volatility. It should be near 1."""

    equally_weighted: float
    """The ratio for the equally weighted portfolio."""
    minimum_variance: float
    """The ratio for the minimum-variance portfolio."""


@dataclass(frozen=True)
class Breaches:
    """The losses of the equally weighted portfolio beyond its value at risk, and Kupiec's test of them."""

    confidence: float
    """The probability that a loss stays below the value at risk."""
    breaches: int
    """How many losses exceeded it."""
    expected: float
    """How many should have."""
    p_value: float
    """Kupiec's p-value for that difference."""


@dataclass(frozen=True)
class ScorecardFigures:
    """The figures are None where no forecast has been followed by a row yet."""

    forecasts: int
    """How many forecasts were scored."""
    start: Label | None
    """The `as_of` of the first of them."""
    end: Label | None
    """The `as_of` of the last."""
    bias: Bias | None
    """The ratios of realised to predicted volatility."""
    expected_volatility_bias: float | None
    """The ratio of the minimum-variance portfolio's realised volatility to its expected one."""
    value_at_risk: Breaches | None
    """The breaches of the value at risk."""
    return_loss: float | None
    """The mean of log|H| + r' H^-1 r, with the returns r and the forecast H in the panel's units. Lower is better."""
    baseline_return_loss: float | None
    """The same loss for the baseline, in the same units."""
    status: Status
    """The verdict, for programs to branch on."""
    verdict: str
    """The verdict in words."""


def baseline_of(window: Panel) -> Covariance:
    """Return the plain forecast that a model should beat: its window's covariance about zero, held fixed.

    The correlations are moved toward zero by k / (k + n), so that there is an inverse however wide the window is.
    """
    returns = window._per_period().returns
    variances = mean_of_seen(returns**2, otherwise=0.0)
    variances = np.where(variances > 0, variances, variances.mean() or 1.0)
    loadings = np.nan_to_num(returns).T / np.sqrt(sum(returns.shape))  # Each row is a factor.
    return quickest(FactorForm(loadings, variances - np.einsum("it,it->i", loadings, loadings)))


def return_loss(covariance: Covariance, index: Index, returns: Vector) -> float:
    """Return log|H| + r' H^-1 r, where H is the covariance of the assets at `index`, and r their returns.

    Where few assets are left out of a factor form, its factorisation serves again, and their precision corrects it.
    """
    filled = np.zeros(len(covariance.variances))
    if not isinstance(covariance, FactorForm) or 2 * len(index) < len(filled):
        own = quickest(covariance.select(index))
        return float(own.log_determinant() + returns @ own.solve(returns))
    filled[index], left_out = returns, np.setdiff1d(np.arange(len(filled)), index)
    solved, precision = covariance.solve(filled), covariance.precision_among(left_out)
    distance = filled @ solved - solved[left_out] @ np.linalg.solve(precision, solved[left_out])
    return float(covariance.log_determinant() + np.linalg.slogdet(precision)[1] + distance)


def _breached_below(formula: BookFormula, loss: float, confidence: float | None) -> float:
    def excess(level: float) -> float:
        return float(loss - formula.tail_losses(level)[0].sum())

    least, most = (confidence, confidence) if confidence else (LEAST_CONFIDENCE, MOST_CONFIDENCE)
    return (
        0.0
        if excess(least) <= 0
        else 1.0
        if least == most or excess(most) > 0
        else scipy.optimize.brentq(excess, least, most)
    )


def score_forecast(
    forecast: Forecast,
    baseline_loss: float,
    returns: Vector,
    convention: ReturnConvention,
    residuals: Matrix | None,
    confidence: float | None,
) -> ScoredForecast:
    """Score a one-step forecast on its assets' (k,) returns, on which the baseline had this `return_loss`.

    A breach is a loss of money beyond the formula's value at risk, whose tail is fitted to the fit's `residuals`. The
    score holds for this `confidence` alone or, with None and at some cost, for any. The portfolios hold investments
    alone, if there are any.
    """
    as_of = forecast.as_of
    assert as_of is not None
    covariance, ones, others = forecast._risk, np.ones(len(returns)), forecast._scale.attributes.not_investments
    solved, direction = covariance.solve(np.column_stack([returns, ones])).T
    loss = float(covariance.log_determinant() + returns @ solved)
    if others and (held := [place for place, asset in enumerate(forecast.assets) if asset not in others]):
        forecast, returns, ones = forecast.select([forecast.assets[place] for place in held]), returns[held], ones[held]
        covariance = forecast._risk
        direction = covariance.solve(ones)
    volatility, earned = np.sqrt(covariance.times(ones).sum()), convention.to_simple(returns).sum()
    formula = BookFormula.of(forecast, ones, convention, residuals, True)
    return ScoredForecast(
        as_of=as_of,
        equally_weighted=float(returns.sum() / volatility),
        minimum_variance=float(direction @ returns / np.sqrt(direction.sum())),
        optimisation_bias=forecast._optimisation_bias.factor(free_weights(direction)),
        breached_below=_breached_below(formula, -earned, confidence),
        loss=loss,
        baseline_loss=baseline_loss,
        volatility=float(volatility / len(returns)),
    )


def _root_mean_square(scores: Vector) -> float:
    return float(np.sqrt(np.mean(scores**2)))


def _misjudged(portfolios: dict[str, Vector]) -> tuple[Status, str] | None:
    """Judge the latest dates first, and then all of them.

    With the kurtosis of daily returns, which is about 5, the logarithm of a bias has a standard error of 1 / sqrt(n).
    """
    count = len(next(iter(portfolios.values())))
    for dates in dict.fromkeys((min(RECENT_DATES, count), count)):
        for name, scores in portfolios.items():
            clipped = _root_mean_square(np.clip(scores[-dates:], -_CLIPPED, _CLIPPED))
            if abs(np.log(max(clipped, 1e-9))) > max(_ERRORS / np.sqrt(dates), np.log(_TOLERATED)):
                status: Status = "understates_risk" if clipped > 1 else "overstates_risk"
                return status, (
                    f"Risk is {'understated' if clipped > 1 else 'overstated'}: over the last {dates} forecasts, the "
                    f"{name} portfolio's volatility was {_root_mean_square(scores[-dates:]):.2f} times what was "
                    "expected. Refit the model, or choose one that follows the market more quickly."
                )
    return None


def _verdict(portfolios: dict[str, Vector], breaches: Breaches, excess_loss: Vector) -> tuple[Status, str]:
    if (count := len(excess_loss)) < FEWEST_DATES:
        return "too_few_dates", f"There are too few dates to judge: {count}, where it takes {FEWEST_DATES}."
    if found := _misjudged(portfolios):
        return found
    if breaches.breaches > breaches.expected and breaches.p_value < _RARE:
        return "understates_risk", (
            f"Risk in the tail is understated: the value at risk was breached {breaches.breaches} times, where "
            f"{breaches.expected:.1f} were expected. Choose a model that follows the market more quickly."
        )
    means = np.array([batch.mean() for batch in np.array_split(excess_loss, _BATCHES)])
    if means.mean() > max(_BATCH_ERRORS * means.std(ddof=1) / np.sqrt(_BATCHES), 0.05):
        return "worse_than_baseline", (
            f"The model does worse than the plain baseline, by {excess_loss.mean():.2f} in return_loss. Compare "
            "other models in a backtest."
        )
    return "sound", f"The model is sound: over {count} forecasts, risk came out as expected, to within chance."


def scorecard_of(scored: Sequence[ScoredForecast], confidence: float) -> ScorecardFigures:
    """Sum up some scored forecasts, which are in the order of their dates."""
    if not scored:
        verdict = "There are too few dates to judge: no row has arrived since the model was first served."
        return ScorecardFigures(0, None, None, None, None, None, None, None, "too_few_dates", verdict)
    whole, least, optimisation_bias, breached_below, loss, baseline = np.array(
        [[*vars(one).values()][1:-1] for one in scored], dtype=np.float64
    ).T
    tested = coverage(breached_below > confidence, confidence)
    breaches = Breaches(confidence, tested["breaches"], tested["expected"], tested["kupiec_p_value"])
    portfolios = {"equally weighted": whole, "minimum-variance": least / optimisation_bias}
    return ScorecardFigures(
        len(scored),
        scored[0].as_of,
        scored[-1].as_of,
        Bias(_root_mean_square(whole), _root_mean_square(least)),
        _root_mean_square(least / optimisation_bias),
        breaches,
        float(loss.mean()),
        float(baseline.mean()),
        *_verdict(portfolios, breaches, loss - baseline),
    )
