"""Other libraries' one-step forecasts, scored as the backtest scores covcast's. It needs `pip install '.[peers]'`."""

import warnings
from functools import partial

import numpy as np
from multigarch import DCC
from skfolio.moments import EWCovariance, LedoitWolf, RegimeAdjustedEWCovariance

from benchmarks.common import unit_of


def exponential(kind, returns, design, **options):
    """It sees every row up to each origin."""
    model, seen = kind(nearest=False, **options), 0
    for origins in design.windows(len(returns)).values():
        for origin in origins:
            model.partial_fit(returns[seen:origin])
            seen = origin
            yield origin, model.covariance_


def ledoit_wolf(returns, design):
    """It is fitted again at every origin."""
    for origins in design.windows(len(returns)).values():
        for origin in origins:
            model = LedoitWolf(assume_centered=True, store_precision=False, nearest=False)
            yield origin, model.fit(returns[origin - design.window : origin]).covariance_


def multigarch_dcc(returns, design):
    """multigarch cannot update a fit, so between fits its recursions go on here from its own first forecast."""
    size = returns.std()
    returns = returns / size
    for seen, origins in design.windows(len(returns)).items():
        with warnings.catch_warnings(action="ignore"):
            model = DCC(n_jobs=1, low_memory=True).fit(returns[seen - design.window : seen])
        first = model.forecast(1)[0]
        omega, alpha, beta = (
            np.array([np.sum(getattr(one, name)) for one in model.garch_models]) for name in ("omega", "alpha", "beta")
        )
        shock = returns[seen - 1] / np.sqrt([one.sigma2[-1] for one in model.garch_models])
        variances, q = first.diagonal(), model.Q_last
        for row in range(seen, origins[-1] + 1):
            q = (1 - model.a - model.b) * model.Q_bar + model.a * np.outer(shock, shock) + model.b * q
            scale = np.sqrt(variances / q.diagonal())
            covariance = q * np.outer(scale, scale)
            assert row > seen or np.allclose(covariance, first)
            if row in origins:
                yield row, covariance * size**2
            shock, variances = returns[row] / np.sqrt(variances), omega + alpha * returns[row] ** 2 + beta * variances


PEERS = {
    "skfolio, exponential, 40": partial(exponential, EWCovariance),
    "skfolio, exponential, 120": partial(exponential, EWCovariance, half_life=120),
    "skfolio, regime-adjusted, 120": partial(exponential, RegimeAdjustedEWCovariance, half_life=120),
    "skfolio, Ledoit-Wolf": ledoit_wolf,
    "multigarch, DCC": multigarch_dcc,
}


def score(peer, returns, design):
    """Return the mean `return_loss`, and the annual volatility of the minimum-variance portfolio."""
    losses, earned, unit = [], [], unit_of(returns)
    for origin, covariance in peer(returns, design):
        solved = np.linalg.solve(covariance, np.column_stack([returns[origin], np.ones(len(covariance))]))
        losses.append(np.linalg.slogdet(covariance)[1] + returns[origin] @ solved[:, 0])
        growth = np.exp(returns[origin : origin + design.origin_every].cumsum(axis=0) / unit)
        worth = np.append(1.0, growth @ solved[:, 1] / solved[:, 1].sum())
        earned += list(unit * (worth[1:] / worth[:-1] - 1))
    return np.mean(losses), np.std(earned) * design.periods_per_year**0.5
