"""A backtest's portfolios are bought at each origin and held until the next, with the rest in cash."""

from dataclasses import dataclass

import numpy as np

from models_core.data.panel import Panel
from models_core.evaluation.design import BacktestDesign
from models_core.evaluation.report import DominanceTest, PortfolioResult
from models_core.evaluation.scoring import PORTFOLIOS
from models_core.evaluation.significance import block_length, dominance, stationary_blocks
from models_core.numerics.arrays import Array, Cube, Index, Matrix
from models_core.numerics.gaps import mean_of_seen
from models_core.utils.errors import Notice, listing


@dataclass(frozen=True)
class Holdings:
    """What holding the portfolios led to. Each array ends with the axes (portfolios, models)."""

    excess: Cube
    """Each row's simple return after costs, less the risk-free rate, in the panel's units."""
    turnover: Matrix
    origins_in_cash: Index
    ruins: Index
    """How many holding periods lost all of the capital."""


def hold(weights: Array, origins: Index, panel: Panel, design: BacktestDesign) -> Holdings:
    """Buy the (origins, portfolios, k, models) weights at each origin, and let them drift for `origin_every` rows.

    What the weights leave is lent at the risk-free rate, and what they lack is borrowed at it. A rebalancing's cost is
    paid from that cash. The first purchase is no rebalancing, and is free. A portfolio that loses all of its capital is
    closed, and a new one waits in cash for the next origin.
    """
    returns = design.convention.to_simple(np.nan_to_num(panel.returns))
    free, drifted = design.risk_free_rate / design.periods_per_year, weights[0]
    excess, traded, ruined = [], [], []
    for origin, bought in zip(origins, weights, strict=True):
        traded.append(np.abs(bought - drifted).sum(axis=1))
        growth = np.cumprod(1 + returns[origin : origin + design.origin_every], axis=0)
        cash = 1 - bought.sum(axis=1) - design.cost * traded[-1]
        interest = (1 + free) ** np.arange(1, len(growth) + 1)
        worth = np.einsum("tk,pkm->tpm", growth, bought) + np.multiply.outer(interest, cash)
        worth = np.concatenate([np.ones_like(worth[:1]), worth])
        solvent = np.logical_and.accumulate(worth > 0)
        capital = np.where(solvent, worth, np.inf)
        invested = solvent[:-1] & (bought.any(axis=1) | (cash != 1))
        excess.append(np.where(invested, worth[1:] / capital[:-1] - 1 - free, 0.0))
        drifted = bought * growth[-1][:, None] / capital[-1][:, None]
        ruined.append(~solvent[-1])
    turnover = np.sum(traded, axis=0) / max(len(origins) - 1, 1)
    in_cash = (~weights.any(axis=2)).sum(axis=0)
    return Holdings(design.unit * np.concatenate(excess), turnover, in_cash, np.sum(ruined, axis=0))


def portfolio_results(holdings: Holdings, models: list[str], design: BacktestDesign) -> list[PortfolioResult]:
    """Return each portfolio's yearly figures under each model."""
    mean, spread, year = holdings.excess.mean(axis=0), holdings.excess.std(axis=0), design.periods_per_year
    return [
        {
            "model": models[m],
            "portfolio": PORTFOLIOS[p],
            "annual_return": float((mean[p, m] + design.per_period(design.risk_free_rate)) * year),
            "annual_volatility": float(spread[p, m] * year**0.5),
            "sharpe_ratio": float(mean[p, m] / spread[p, m] * year**0.5) if spread[p, m] > 0 else None,
            "turnover": float(holdings.turnover[p, m]),
            "origins_in_cash": int(holdings.origins_in_cash[p, m]),
        }
        for p, m in np.ndindex(mean.shape)
    ]


def dominance_tests(holdings: Holdings, models: list[str], design: BacktestDesign) -> list[DominanceTest]:
    """Test each model's portfolios against the first model's, both ways round."""
    excess, n = holdings.excess, len(holdings.excess)
    bootstrap = stationary_blocks(np.random.default_rng(design.seed), n, block_length(n), 1000)
    return [
        {
            "portfolio": portfolio,
            "model": models[one],
            "against": models[other],
            **dominance(excess[:, p, one], excess[:, p, other], bootstrap),
        }
        for p, portfolio in enumerate(PORTFOLIOS)
        for m in range(1, len(models))
        for one, other in ((m, 0), (0, m))
    ]


def ruin_notices(holdings: Holdings, models: list[str]) -> list[Notice]:
    """Warn of the portfolios that lost all of their capital, since a mean return hides that."""
    names = listing(f"{PORTFOLIOS[p]} under {models[m]}" for p, m in np.argwhere(holdings.ruins))
    detail = f"These lost all of their capital at least once, and were started anew at the next origin: {names}."
    return [Notice("portfolio_ruined", detail)] if holdings.ruins.any() else []


def add_biases(rows: list[PortfolioResult], weights: Array, volatility: Array, returns: Array) -> None:
    """Add each portfolio's realised volatility on the row after each origin, over its predicted and expected ones.

    `volatility` is (origins, 2, portfolios, models). `returns` is (origins, k), and of the kind that was forecast.
    """
    earned = np.einsum("tk,tpkm->tpm", returns, weights)[:, None]
    biases = np.sqrt(mean_of_seen((earned / np.where(volatility > 0, volatility, np.nan)) ** 2)).reshape(2, -1)
    for row, bias, expected in zip(rows, *biases.tolist(), strict=True):
        if not np.isnan(bias):
            row["bias"], row["expected_volatility_bias"] = bias, expected
