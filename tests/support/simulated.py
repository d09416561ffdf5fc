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
        realized_quarticity=panel.table("realized_quarticity") * factor**4,
        exogenous=panel.exogenous,
    )


def with_nulls(values):
    return np.where(np.isnan(values), None, values).tolist()


def as_json(panel, *tables):
    tables = tables or ("returns", "realized_covariance")
    body = {"assets": list(panel.assets), "dates": panel.dates.astype(str).tolist()}
    return body | {table: with_nulls(panel.table(table)) for table in tables}


def as_csv(panel):
    lines = [",".join(map(str, [date, *row])) for date, row in zip(panel.dates, panel.returns.tolist(), strict=True)]
    return "\n".join([",".join(["date", *panel.assets]), *lines, ""])


def with_gaps(panel, missing):
    """The same panel, with a gap in every table wherever the (T, k) mask is true."""
    tables = {name: panel.table(name) for name in panel.tables if name != "exogenous"}
    both = missing[:, :, None] | missing[:, None, :]
    blank = {name: np.where(missing if table.ndim == 2 else both, np.nan, table) for name, table in tables.items()}
    return Panel(assets=panel.assets, dates=panel.dates, exogenous=panel.exogenous, **blank)


def random_gaps(seed, rows, assets):
    """Blank cells, blank rows, halts and late listings. Every asset is still eligible and active at the end."""
    generator = np.random.default_rng(seed)
    missing = generator.random((rows, assets)) < generator.choice([0, 0.02, 0.2])
    missing[generator.integers(rows, size=2)] = True
    for asset in generator.choice(assets, generator.integers(1, assets), replace=False):
        first = generator.integers(rows - 40)
        missing[0 if generator.random() < 0.5 else first : min(first + generator.integers(1, 80), rows - 40), asset] = (
            True
        )
    missing[-4] = False
    return missing


def wide_market(rows, assets, seed=0, gaps=False):
    """Daily returns in percent of a market with 20 sectors, moving volatilities and heavy tails.

    With `gaps`, a tenth of the assets list late, a fiftieth halt for a while, and one cell in 200 is blank.
    """
    generator = np.random.default_rng(seed)
    level, returns = np.zeros(assets + 2), np.empty((rows, assets))
    betas, sectors = generator.uniform(0.5, 1.5, assets), generator.integers(20, size=assets)
    sizes = np.exp(generator.normal(0.3, 0.35, assets))
    for row in returns:
        level = 0.97 * level + 0.06 * generator.standard_normal(assets + 2)
        own = (0.5 * generator.standard_normal(20)[sectors] + generator.standard_t(5, assets)) * np.exp(level[2:])
        row[:] = betas * generator.standard_t(6) * np.exp(level[0]) + sizes * own * np.exp(level[1] / 2)
    if gaps:
        returns[generator.random(returns.shape, dtype=np.float32) < 0.005] = np.nan
        for asset in generator.choice(assets, assets // 10, replace=False):
            returns[: generator.integers(rows - 25), asset] = np.nan
        for asset in generator.choice(assets, assets // 50, replace=False):
            returns[(first := generator.integers(rows - 60)) : first + 30, asset] = np.nan
    names = [f"S{number:04}" for number in range(assets)]
    return Panel(assets=names, dates=np.busday_offset("2016-01-04", np.arange(rows)), returns=returns)
