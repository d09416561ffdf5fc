"""A simulated market whose factors are known: the market, some sectors, and a style called value."""

from dataclasses import dataclass
from functools import cache

import numpy as np
import pandas as pd

from models_core import Panel, fit, risk


@dataclass(frozen=True)
class Market:
    prices: pd.DataFrame
    attributes: list
    loadings: pd.DataFrame
    factor_covariance: np.ndarray
    specific_variance: np.ndarray

    @property
    def assets(self):
        return list(self.prices.columns)

    def panel(self, rows=slice(None), **options):
        return Panel.from_frame(prices=self.prices[rows], attributes=self.attributes, **options)

    def shares(self, amounts):
        """Each factor's true share of a book's variance."""
        exposures = amounts @ self.loadings.to_numpy()
        parts = np.append(exposures * (self.factor_covariance @ exposures), amounts**2 @ self.specific_variance)
        return dict(zip([*self.loadings.columns, "specific"], parts / parts.sum(), strict=True))


@cache
def market(days=600, assets=30, sectors=3, seed=0):
    """The sectors' returns sum to zero, and value is centred and scaled, as attribution defines them."""
    generator, names = np.random.default_rng(seed), [f"S{number:04}" for number in range(assets)]
    sector, value = np.arange(assets) % sectors, generator.standard_normal(assets)
    loadings = np.column_stack([np.ones(assets), np.eye(sectors)[sector], (value - value.mean()) / value.std()])
    root = np.diag([0.008, *[0.006] * sectors, 0.004])
    root[1:-1, 1:-1] -= 0.006 / sectors
    specific = generator.uniform(0.008, 0.014, assets)
    moves = generator.standard_normal((days, sectors + 2)) @ root @ loadings.T
    moves += specific * generator.standard_normal((days, assets))
    prices = pd.DataFrame(100 * np.exp(moves.cumsum(axis=0)), pd.bdate_range(end="2024-12-20", periods=days), names)
    attributes = [
        {
            "asset": name,
            "tags": {"sector": f"G{group}", "size": "SML"[number * 3 // assets]},
            "exposures": {"value": 5 + 2 * own},
        }
        for number, (name, group, own) in enumerate(zip(names, sector, value.tolist(), strict=True))
    ]
    columns = ["market", *(f"sector:G{group}" for group in range(sectors)), "value"]
    return Market(prices, attributes, pd.DataFrame(loadings, names, columns), root @ root, specific**2)


def errors_of_shares(known, model):
    """Each factor's share less its true one, as (days, books, factors), on every tenth of the last 250 days.

    The books are equally weighted, tilted to a sector and to value, and long-short at random about that tilt.
    """
    tilt = known.loadings["sector:G1"].to_numpy() + 0.5 * known.loadings["value"].to_numpy()
    books = np.ones(len(tilt)), tilt, tilt - 0.25 + np.random.default_rng(2).standard_normal(len(tilt))
    panel, errors = known.panel(), []
    fitted = fit(panel[:-250], model, inference=False)
    for first in range(len(panel) - 250, len(panel), 10):
        fitted = fitted.update(panel[first : first + 10])
        for amounts in books:
            held = dict(zip(known.assets, amounts, strict=True))
            found = risk(fitted, held, factors={"tags": ["sector"], "exposures": ["value"]}, method="parametric")
            parts = {name: one.contribution for name, one in found.attribution.factors.items()}
            parts["specific"] = found.attribution.specific
            errors.append([parts[name] / found.volatility - share for name, share in known.shares(amounts).items()])
    return np.reshape(errors, (25, len(books), -1))
