"""Likelihood-ratio and Wald tests compare two fits of the same rows."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np
from scipy.special import chdtrc

from models_core.arrays import Matrix
from models_core.errors import InputError
from models_core.fitted import FittedModel
from models_core.parameter import Parameter

_APPROXIMATE = (
    "Approximate: the fits are quasi-likelihood estimates, and the smaller model may lie on a bound of the larger."
)


@dataclass(frozen=True)
class ChiSquare:
    """This is a test statistic, with its degrees of freedom and its p-value under the chi-square distribution."""

    statistic: float
    """The test's statistic, which has no unit."""
    dof: int
    """Its degrees of freedom."""
    p_value: float
    """The probability of a statistic as large, under the null."""


@dataclass(frozen=True)
class ParameterDifference(ChiSquare):
    """This tests whether one parameter is the same in two fits, taking the two estimates to be independent."""

    block: str
    """The part of the model that the parameter belongs to."""
    asset: str | None
    """Its asset, or null if it belongs to no single one."""
    name: str
    """Its name in the model's equation."""
    difference: float
    """This fit's estimate less the other's, in the parameter's units."""


@dataclass(frozen=True)
class FitComparison:
    """This compares two fits of the same rows. The joint tests are null unless one model is a case of the other."""

    log_likelihood: float
    """This fit's log-likelihood less the other's, in nats."""
    aic: float
    """This fit's AIC less the other's, in nats. A negative one favours this fit."""
    bic: float
    """This fit's BIC less the other's, in nats. A negative one favours this fit."""
    nested: bool
    """Whether one model is a case of the other."""
    likelihood_ratio: ChiSquare | None
    """The likelihood-ratio test of the smaller model."""
    wald: ChiSquare | None
    """The test of the restrictions that give the smaller model, with robust errors."""
    parameters: list[ParameterDifference]
    """A test for each parameter that both fits have."""
    note: str
    """How to read the result."""


def _key(row: Parameter) -> tuple[str, str | None, str]:
    return row.block, row.asset, row.name


def _chi_square(statistic: float, dof: int) -> ChiSquare:
    return ChiSquare(statistic, dof, float(chdtrc(dof, max(statistic, 0.0))))


def _restrictions(large: FittedModel, small: FittedModel, nests: Mapping[str, Sequence[str]]) -> Matrix | None:
    """Return R, such that the smaller model is the larger one with R theta = 0, or None if it is no such case of it."""
    if small.spec["model"] not in (large.spec["model"], *nests[large.spec["model"]]):
        return None
    kept, ours = {_key(row) for row in small.parameters}, [_key(row) for row in large.parameters]
    if not kept <= {*ours, *((block, None, name) for block, _, name in ours)}:
        return None
    rows, unit = [], np.eye(len(ours))
    first: dict[tuple[str, str], Matrix] = {}
    for index, (block, asset, name) in enumerate(ours):
        if (block, asset, name) in kept or block == "distribution" or name.startswith("omega"):
            continue
        if "realized" in block and large.diagnostics["likelihood_of"] == "returns":
            continue
        if (block, None, name) not in kept:
            rows.append(unit[index])
        elif (block, name) in first:  # One weight an asset, where the smaller model has one for all.
            rows.append(unit[index] - first[block, name])
        else:
            first[block, name] = unit[index]
    return np.array(rows).reshape(len(rows), len(ours))


def _wald(large: FittedModel, restrictions: Matrix) -> ChiSquare | None:
    used = restrictions.any(axis=0)
    if large._covariance is None or not used.any() or np.isnan(large._covariance.diagonal()[used]).any():
        return None
    gaps = restrictions @ [row.estimate for row in large.parameters]
    spread = restrictions[:, used] @ large._covariance[np.ix_(used, used)] @ restrictions[:, used].T
    size = np.sqrt(np.maximum(spread.diagonal(), 1e-300))
    values, vectors = np.linalg.eigh(spread / size / size[:, None])
    if not (free := values > 1e-9).any():
        return None
    return _chi_square(
        float(((np.where(size > 1e-100, gaps / size, 0) @ vectors[:, free]) ** 2 / values[free]).sum()), int(free.sum())
    )


def _differences(one: FittedModel, other: FittedModel) -> list[ParameterDifference]:
    """Run Otranto's test on each parameter that both fits have. It takes the two estimates to be independent."""
    theirs, found = {_key(row): row for row in other.parameters}, []
    for row in one.parameters:
        twin = theirs.get(_key(row))
        if twin and row.std_error and twin.std_error and row.estimate != twin.estimate:
            gap = row.estimate - twin.estimate
            test = _chi_square(gap**2 / (row.std_error**2 + twin.std_error**2), 1)
            found.append(ParameterDifference(test.statistic, test.dof, test.p_value, *_key(row), gap))
    return found


def compare_nested(one: FittedModel, other: FittedModel, nests: Mapping[str, Sequence[str]]) -> FitComparison:
    """Compare two fits, and test the smaller against the larger if it is a case of it.

    The likelihood ratio is twice the larger model's gain in log-likelihood, with as many degrees of freedom as it has
    extra parameters. The Wald test uses the robust covariance of the larger model's estimates, and is None where that
    is not known.

    Args:
        one: A fit with a likelihood.
        other: Another such fit. Every difference is `one` less `other`.
        nests: For each model's name, the names of the models that are cases of it.

    Raises:
        InputError: The fits differ in their assets, their rows or what they explain, or one has no likelihood.
    """
    facts = [(set(fit.assets), fit.start, fit.end, fit.rows, fit.diagnostics["likelihood_of"]) for fit in (one, other)]
    if facts[0] != facts[1]:
        raise InputError(
            "not_comparable",
            "Fits can be compared only on the same assets and rows, and if both explain the returns or both the "
            "realized covariance. A backtest compares any models.",
        )
    if one.log_likelihood is None or other.log_likelihood is None:
        raise InputError("not_comparable", "One of the fits has no joint likelihood; its warnings say why.")
    small, large = sorted((one, other), key=lambda fit: fit.diagnostics["n_parameters"])
    dof = large.diagnostics["n_parameters"] - small.diagnostics["n_parameters"]
    restrictions = _restrictions(large, small, nests) if dof else None
    gain = (one.log_likelihood - other.log_likelihood) * (1 if large is one else -1)
    return FitComparison(
        **{name: getattr(one, name) - getattr(other, name) for name in ("log_likelihood", "aic", "bic")},
        nested=restrictions is not None,
        likelihood_ratio=None if restrictions is None else _chi_square(2 * gain, dof),
        wald=None if restrictions is None else _wald(large, restrictions),
        parameters=_differences(one, other),
        note="Neither model is a case of the other: compare aic and bic." if restrictions is None else _APPROXIMATE,
    )
