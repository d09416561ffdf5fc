"""Likelihood-ratio and Wald tests compare two fits of the same rows."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from itertools import combinations
from typing import Literal

import numpy as np

from models_core.numerics.arrays import Matrix
from models_core.results.fitted import FittedModel
from models_core.results.inference import joint_tests
from models_core.results.inference.joint_tests import ChiSquare, LikelihoodRatio, chi_square
from models_core.results.inference.nesting import Kinship, as_named_in, restrictions_of
from models_core.utils.errors import InputError

_NESTED = "A low p-value rejects the smaller model."
_CAUTIOUS = (
    "The tests of single parameters and elements take the two fits as independent, as Otranto does. They come from the "
    "same rows, so those p-values are upper bounds: a low one is evidence, and a high one is none."
)


@dataclass(frozen=True)
class ParameterDifference(ChiSquare):
    """A test of whether one parameter is the same in two fits, taking the two estimates to be independent."""

    block: str
    """The part of the model that the parameter belongs to."""
    asset: str | None
    """Its asset, or null if it belongs to no single one."""
    name: str
    """Its name in the model's equation."""
    difference: float
    """The first fit's estimate less the other's, in the parameter's units."""


@dataclass(frozen=True)
class ElementDifference(ChiSquare):
    """A test of whether one element of A or B is the same in two fits, taking the two estimates to be independent."""

    matrix: Literal["A", "B"]
    """A weighs the latest outer product, and B the last forecast."""
    assets: tuple[str, str]
    """The element's two assets."""
    difference: float
    """The first fit's element less the other's. It has no unit."""


@dataclass(frozen=True)
class FitComparison:
    """A comparison of two fits of the same rows. The joint tests are null unless one model is a case of the other."""

    log_likelihood: float
    """The first fit's log-likelihood less the other's, in nats."""
    aic: float
    """The first fit's AIC less the other's, in nats. A negative one favours this fit."""
    bic: float
    """The first fit's BIC less the other's, in nats. A negative one favours this fit."""
    nested: bool
    """Whether one model is a case of the other."""
    likelihood_ratio: LikelihoodRatio | None
    """The likelihood-ratio test of the smaller model. It is null where it would not keep its size."""
    wald: ChiSquare | None
    """The test of the restrictions that give the smaller model, with robust errors. It may be null likewise."""
    parameters: list[ParameterDifference]
    """A test for each parameter that both fits have."""
    elements: list[ElementDifference]
    """A test for each pair's weights, where those of either fit differ from pair to pair."""
    note: str
    """How to read the result, and why any test is withheld."""


def _differences(one: FittedModel, other: FittedModel, kinships: Mapping[str, Kinship]) -> list[ParameterDifference]:
    ours, theirs = as_named_in(one, kinships[other.spec["model"]]), as_named_in(other, kinships[one.spec["model"]])
    found = []
    for key, row in ours.items():
        if (twin := theirs.get(key)) and row.std_error and twin.std_error and row.estimate != twin.estimate:
            gap = row.estimate - twin.estimate
            test = chi_square(gap**2 / (row.std_error**2 + twin.std_error**2), 1)
            found.append(ParameterDifference(test.statistic, 1, test.p_value, row.block, row.asset, row.name, gap))
    return found


def _weights(fit: FittedModel, matrix: Literal["A", "B"], assets: tuple[str, ...]) -> Matrix | None:
    """Return A or B and its standard errors, (2, k, k), in the order of `assets`. An unknown error is NaN."""
    if own := fit.diagnostics.get("weights"):
        index = [fit.assets.index(asset) for asset in assets]
        return np.array([own[matrix], own[f"{matrix}_std_error"]], dtype=np.float64)[:, index][:, :, index]
    rows = [row for row in fit.parameters if row.block in ("correlation", "covariance")]
    if [(row.asset, row.name) for row in rows] != [(None, "alpha"), (None, "beta")]:
        return None
    row = rows[matrix == "B"]
    return np.multiply.outer([row.estimate, row.std_error or np.nan], np.ones((len(assets),) * 2))


def _elements(one: FittedModel, other: FittedModel) -> Iterator[ElementDifference]:
    """Run Otranto's test (3.1) on each element off the diagonal."""
    matrices: tuple[Literal["A", "B"], ...] = ("A", "B")
    for matrix in matrices if "weights" in (*one.diagnostics, *other.diagnostics) else ():
        ours, theirs = (_weights(fit, matrix, one.assets) for fit in (one, other))
        if ours is None or theirs is None:
            return
        gaps, variances = ours[0] - theirs[0], ours[1] ** 2 + theirs[1] ** 2
        for i, j in combinations(range(len(one.assets)), 2):
            if variances[i, j] > 0:
                test = chi_square(float(gaps[i, j] ** 2 / variances[i, j]), 1)
                yield ElementDifference(
                    test.statistic, 1, test.p_value, matrix, (one.assets[i], one.assets[j]), float(gaps[i, j])
                )


def _joint_tests(
    one: FittedModel, other: FittedModel, kinships: Mapping[str, Kinship]
) -> tuple[bool, LikelihoodRatio | None, ChiSquare | None, str]:
    """Return whether the fits are nested, the two tests, and the note."""
    small, large = sorted((one, other), key=lambda fit: fit.diagnostics["n_parameters"])
    dof, kinship = large.diagnostics["n_parameters"] - small.diagnostics["n_parameters"], kinships[large.spec["model"]]
    if not dof or (restrictions := restrictions_of(large, small, kinship)) is None:
        return False, None, None, "Neither model is a case of the other: compare aic and bic."
    assert large.log_likelihood is not None and small.log_likelihood is not None
    gain = large.log_likelihood - small.log_likelihood
    no_ratio = joint_tests.why_no_likelihood_ratio(large, small, restrictions, kinship)
    no_wald = joint_tests.why_no_wald(large, restrictions)
    withheld = (
        f"The {test} is withheld: {why}"
        for test, why in (("likelihood ratio", no_ratio), ("Wald test", no_wald))
        if why
    )
    return (
        True,
        None if no_ratio else joint_tests.likelihood_ratio(large, gain, dof, restrictions),
        None if no_wald else joint_tests.wald(large, restrictions),
        " ".join([_NESTED, *withheld]),
    )


def compare_nested(one: FittedModel, other: FittedModel, kinships: Mapping[str, Kinship]) -> FitComparison:
    """Compare two fits, and test the smaller against the larger if it is a case of it.

    Args:
        one: A fit with a likelihood.
        other: Another such fit. Every difference is `one` less `other`.
        kinships: Each model's kinship, under its name.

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
    if facts[0][-1] == "realized" and ("dispersion" in one.diagnostics) != ("dispersion" in other.diagnostics):
        detail = "One of the fits was stored with a Wishart likelihood of one degree of freedom. Fit it again."
        raise InputError("not_comparable", detail)
    nested, ratio, wald, note = _joint_tests(one, other, kinships)
    return FitComparison(
        **{name: getattr(one, name) - getattr(other, name) for name in ("log_likelihood", "aic", "bic")},
        nested=nested,
        likelihood_ratio=ratio,
        wald=wald,
        parameters=_differences(one, other, kinships),
        elements=list(_elements(one, other)),
        note=f"{note} {_CAUTIOUS}",
    )
