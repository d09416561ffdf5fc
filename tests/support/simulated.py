"""Simulated markets that owe nothing to the models under test."""

from functools import cache

import numpy as np

from models_core import Panel


@cache
def market(days=700, assets=4, seed=1):
    """Every table, in percent, from intraday returns with a factor, moving volatilities and a leverage effect."""
    generator, bars = np.random.default_rng(seed), 39
    loadings = np.vstack([np.linspace(0.6, 1.1, assets), np.diag(np.linspace(1.1, 0.6, assets))])
    shocks = generator.standard_normal((days, bars, assets + 1)) / bars**0.5
    level = np.zeros((days, assets + 1))
    for day in range(1, days):
        level[day] = 0.97 * level[day - 1] + 0.1 * generator.standard_normal(assets + 1) - 0.03 * shocks[day - 1].sum(0)
    moves = shocks * np.exp(level)[:, None] @ loadings
    walk = np.cumsum(moves, axis=1)
    return Panel(
        assets=[f"S{number:03}" for number in range(assets)],
        dates=np.busday_offset("2020-01-02", np.arange(days)),
        returns=moves.sum(axis=1) + 0.03,
        ranges=np.maximum(walk.max(axis=1), 0) - np.minimum(walk.min(axis=1), 0),
        realized_covariance=moves.transpose(0, 2, 1) @ moves,
        realized_quarticity=bars / 3 * (moves**4).sum(axis=1),
        exogenous={"fear": np.exp(level[:, 0])},
    )


def rescaled(panel, factor):
    return Panel(
        assets=panel.assets,
        dates=panel.dates,
        returns=panel.returns * factor,
        ranges=panel.ranges * factor,
        realized_covariance=panel.realized_covariance * factor**2,
        realized_quarticity=panel.realized_quarticity * factor**4,
        exogenous=panel.exogenous,
    )


def as_json(panel, *tables):
    tables = tables or ("returns", "realized_covariance")
    body = {"assets": list(panel.assets), "dates": panel.dates.astype(str).tolist()}
    return body | {table: getattr(panel, table).tolist() for table in tables}


def as_csv(panel):
    lines = [",".join(map(str, [date, *row])) for date, row in zip(panel.dates, panel.returns.tolist(), strict=True)]
    return "\n".join([",".join(["date", *panel.assets]), *lines, ""])
