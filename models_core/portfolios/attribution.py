"""Attribution splits a volatility among factors, each of which is a portfolio, and what they leave.

With the factors' portfolios P, the exposures b, and sigma^2 = w' H w, factor j contributes b[j] (P H w)[j] / sigma.
The specific part is u' H w / sigma, for the rest u = w - P' b. The parts sum to sigma whatever H is.
"""

from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np
from scipy.linalg import block_diag, null_space

from models_core.data.attributes import CASH
from models_core.numerics.arrays import Matrix, Vector
from models_core.numerics.covariance import Covariance, eigenvalues_exceed
from models_core.portfolios.figures import Attribution, FactorRisk
from models_core.portfolios.groups import Grouping, check_group_count, exposures_named
from models_core.portfolios.options import Factors
from models_core.portfolios.view import RiskModelView, as_vector
from models_core.utils.errors import InputError, Notice, listing

_SMALL_GROUP = 5
_DISTINCT = 1e-10
"""Factors are told apart while their correlation matrix has no eigenvalue below this."""


@dataclass(frozen=True)
class FactorModel:
    """Some factors, as portfolios of `assets`.

    Attributes:
        portfolios: The (m, k) weights.
        loadings: The assets' (k, m) exposures. Without them, a book's exposures are its regression on the factors.
    """

    names: list[str]
    assets: list[str]
    portfolios: Matrix
    loadings: Matrix | None
    notices: list[Notice]

    def attribute(self, held: Mapping[str, float], covariance: Covariance, volatility: float) -> Attribution:
        """Split the `volatility` that was measured for some amounts, in the shares that a covariance gives."""
        amounts = as_vector(held, self.assets)
        with_book, with_factors = covariance.times(amounts), covariance.times(self.portfolios.T)
        shared, variance = self.portfolios @ with_book, amounts @ with_book
        if self.loadings is None:
            exposures = np.linalg.lstsq(self.portfolios @ with_factors, shared)[0]
        else:
            exposures = amounts @ self.loadings
        scale = volatility / variance if variance > 0 else 0.0
        own = np.sqrt(np.maximum(np.vecdot(self.portfolios, with_factors.T), 0.0))
        figures = np.column_stack([exposures, own, scale * exposures * shared + 0.0]).tolist()
        return Attribution(
            {name: FactorRisk(*row) for name, row in zip(self.names, figures, strict=True)},
            float(scale * (amounts - exposures @ self.portfolios) @ with_book),
        )


def _of_assets(view: RiskModelView, names: Sequence[str], held: Sequence[str]) -> FactorModel:
    factors = list(dict.fromkeys(view.find(name) or name for name in names))
    assets = list(dict.fromkeys([*factors, *held]))
    return FactorModel(factors, assets, np.eye(len(factors), len(assets)), None, [])


def _standardised(name: str, given: Mapping[str, float], assets: Sequence[str], notices: list[Notice]) -> Vector:
    values = np.array([given.get(asset, np.nan) for asset in assets])
    if not len(known := values[~np.isnan(values)]) or not np.ptp(known):
        detail = f"The exposure '{name}' does not differ among the forecast's investments, so it is no factor."
        raise InputError("invalid_value", f"{detail} Leave it out.")
    if lacking := tuple(asset for asset in assets if asset not in given):
        detail = f"These lack the exposure '{name}', and were given its mean: {listing(lacking, 20)}."
        notices.append(Notice("attribute_missing", detail, lacking))
    return np.nan_to_num((values - known.mean()) / known.std())


def _portfolios_of(loadings: Matrix, free: Matrix, variances: Vector) -> Matrix:
    """Regress across the assets, weighted by inverse variance. `free` spans the factor returns that are allowed."""
    reduced = loadings @ free
    weighted = reduced.T / variances
    if not eigenvalues_exceed(normal := weighted @ reduced, _DISTINCT):
        raise InputError(
            "invalid_value",
            f"The factors cannot be told apart among the {len(variances)} investments, as when one tag's groups lie "
            "inside another's, or the factors outnumber the assets. Give fewer 'tags' or 'exposures'.",
        )
    return free @ np.linalg.solve(normal, weighted)


def _of_attributes(view: RiskModelView, factors: Factors, held: Sequence[str]) -> FactorModel:
    """Whatever is held beside the investments, such as a rate or foreign cash, is a factor of its own."""
    attributes, wider, notices = view.scale.attributes, view.covering(held), list[Notice]()
    invested = np.array([name not in attributes.not_investments and not name.startswith(CASH) for name in wider.assets])
    market = [asset for asset, kept in zip(wider.assets, invested, strict=True) if kept]
    tags = {tag: Grouping.by(tag, attributes, view.currency).members(market) for tag in factors.tags}
    groups = {f"{tag}:{name}": own[name] for tag, own in tags.items() for name in sorted(own)}
    check_group_count(len(groups), "factors")
    columns = [np.ones(len(market)), *(as_vector(dict.fromkeys(own, 1.0), market) for own in groups.values())]
    columns += [_standardised(name, exposures_named(name, attributes), market, notices) for name in factors.exposures]
    others = sorted(set(held) - set(market))
    names = ["market", *groups, *factors.exposures, *others]
    if repeated := [name for name, count in Counter(names).items() if count > 1]:
        detail = f"Two factors would be called {listing(repeated)}. Leave that exposure out, or give it another name."
        raise InputError("invalid_value", detail)
    if small := [f"{name} ({len(own)})" for name, own in groups.items() if len(own) < _SMALL_GROUP]:
        detail = (
            f"These groups have under {_SMALL_GROUP} assets, so their factors hold much of those assets' specific "
            f"risk: {listing(small, 20)}."
        )
        notices.append(Notice("small_groups", detail))
    loadings = np.column_stack(columns)
    summing_to_zero = (null_space(np.ones((1, len(own)))) for own in tags.values() if own)
    free = block_diag(1.0, *summing_to_zero, np.eye(len(factors.exposures)))
    portfolios = _portfolios_of(loadings, free, wider.form.variances[invested]) if market else loadings.T
    own = np.eye(len(others))
    return FactorModel(names, [*market, *others], block_diag(portfolios, own), block_diag(loadings, own), notices)


def factor_model(view: RiskModelView, factors: Factors, held: Sequence[str]) -> FactorModel:
    """Return the factors that a request names, over assets that include the `held` ones.

    Raises:
        InputError: A tag or an exposure is unknown, or the factors cannot be told apart.
    """
    return _of_assets(view, factors.assets, held) if factors.assets else _of_attributes(view, factors, held)
