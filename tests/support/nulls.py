"""Simulated designs in which a test's null is true, or false by a known amount. They owe nothing to the models' code.

Each makes all of its replications at once, with the days on the first axis and the replications on the second.
"""

import numpy as np
from scipy.signal import lfilter
from scipy.special import binom

from models_core import Panel
from models_core.evaluation.design import BacktestDesign
from models_core.evaluation.league import hedging_test, league

SETTLING = 300


def shocks(generator, shape, kind):
    """With a variance of one. The assets share their Student-t tail, but each is skewed on its own."""
    if kind == "skewed":
        return (4 - generator.gamma(4, size=shape)) / 2
    normal = generator.standard_normal(shape)
    return normal if kind == "normal" else normal * np.sqrt(4 / generator.chisquare(6, (*shape[:-1], 1)))


def equicorrelation(assets, correlation):
    return correlation + (1 - correlation) * np.eye(assets)


def outer(vectors):
    return vectors[..., :, None] * vectors[..., None, :]


def unit(matrices):
    return matrices / outer(np.sqrt(np.diagonal(matrices, axis1=-2, axis2=-1)))


def dcc_market(
    seed, runs, rows, assets, kind, correlation=0.4, garch=(0.08, 0.9), dcc=(0.03, 0.95), falls=0.0, joint_falls=0.0
):
    """Return the returns and their true variances. Weights may differ by asset, and `falls` are the asymmetries."""
    white = shocks(np.random.default_rng(seed), (SETTLING + rows, runs, assets), kind)
    target, (a, b) = equicorrelation(assets, correlation), (outer(np.sqrt(w * np.ones(assets))) for w in dcc)
    returns, variances, q, h = np.empty_like(white), np.empty_like(white), np.tile(target, (runs, 1, 1)), 1.0
    for day, shock in enumerate(white):
        u = np.einsum("rij,rj->ri", np.linalg.cholesky(unit(q)), shock)
        returns[day], variances[day] = u * np.sqrt(h), h
        h = 1 - sum(garch) + (garch[1] + (garch[0] + falls * ((u < 0) - 0.5)) * u**2) * h
        q = target + a * (outer(u) - target) + b * (q - target) + joint_falls * (outer(np.minimum(u, 0)) - target / 2)
    return returns[SETTLING:], variances[SETTLING:]


def rival_forecasts(seed, runs, origins, steps=1, realized=True, span=100, kind="t", garch=(0.08, 0.9), assets=5):
    """Return the (origins, runs, assets, models) variance forecasts, and the proxy and the returns that followed.

    Model 0 is the truth. Model m is the truth but for asset m, whose variance it takes to be a mean of `span` squares,
    so all of those are equally good.
    """
    returns, variances = dcc_market(seed, runs, span + origins + steps, assets, kind, garch=garch, dcc=(0, 0))
    now, sums = span + 1 + np.arange(origins), np.cumsum(returns**2, axis=0)
    truth, mean = 1 + sum(garch) ** (steps - 1) * (variances[now] - 1), (sums[now - 1] - sums[now - 1 - span]) / span
    later = now + steps - 1
    noise = np.random.default_rng(seed + 1).chisquare(13, truth.shape) / 13
    forecasts = np.where(np.eye(assets, assets + 1, 1, dtype=bool), mean[..., None], truth[..., None])
    return forecasts, variances[later] * noise if realized else returns[later] ** 2, returns[later]


def backtest_p_values(forecasts, proxy, steps, models):
    """Return each replication's p-values of the tests of equal loss among these models, under the tests' names."""
    losses, found = (np.log(forecasts) + proxy[..., None] / forecasts).sum(axis=2)[..., models], []
    for run, own in enumerate(losses.swapaxes(0, 1)):
        design = BacktestDesign(1, horizons=(steps,), seed=run)
        table = league({"qlike": own[:, None]}, list(map(str, models)), design)
        lines = [line for line in table.losses if line["loss"] == "qlike"]
        sets = {
            key: min(line[key] for line in lines) if lines[0][key] is not None else None
            for key in lines[0]
            if "mcs" in key
        }
        found.append(
            {
                "diebold_mariano": table.pairs[0]["p_value"],
                **sets,
                "weighted": [one["p_value"] for one in table.weighted_pairs if one["against"] == str(models[0])],
            }
        )
    return {key: [run[key] for run in found] for key in found[0]}


def hedging_p_values(forecasts, returns, models, correlation=0.4):
    """Return each replication's p-value of Engle and Colacito's test of two models."""
    assets, found = returns.shape[2], []
    precision = np.linalg.inv(equicorrelation(assets, correlation))
    volatility = np.sqrt(forecasts[..., models])
    solved = np.einsum("ij,trjm->trim", precision, returns[..., None] / volatility) / volatility
    own = precision.diagonal()[:, None] / volatility**2
    for run in range(returns.shape[1]):
        hedged, panel = np.stack([solved[:, run], np.ones(own[:, run].shape)], axis=1), Panel(returns=returns[:, run])
        test = hedging_test(hedged / own[:, run, None], ["one", "other"], panel, BacktestDesign(1))
        found.append(test["joint"][0]["p_value"])
    return found


def panels(**tables):
    runs = next(iter(tables.values())).shape[1]
    return [Panel(**{name: values[:, run] for name, values in tables.items()}) for run in range(runs)]


def wishart_market(seed, runs, rows, assets=3, betas=(0.6, 0.0), dof=30, scatter=0.0):
    """A realized DCC whose variances have an alpha of 0.37. `scatter` adds lognormal noise to each variance."""
    generator, target = np.random.default_rng(seed), equicorrelation(assets, 0.4)
    realized, p = np.empty((SETTLING + rows, runs, assets, assets)), np.tile(target, (runs, 1, 1))
    m = before = np.ones((runs, assets))
    for matrix in realized:
        noise = np.exp(scatter * generator.standard_normal(m.shape) - scatter**2 / 2)
        moves = np.sqrt(m * noise)[..., None] * np.linalg.cholesky(p) @ generator.standard_normal((runs, assets, dof))
        matrix[:] = moves @ moves.swapaxes(1, 2) / dof
        v = matrix.diagonal(axis1=1, axis2=2)
        m, before = 0.63 - sum(betas) + 0.37 * v + betas[0] * m + betas[1] * before, m
        p = target + 0.1 * (unit(matrix) - target) + 0.85 * (p - target)
    return realized[SETTLING:]


def heavy_market(seed, runs, rows, assets=3, kind="t", squares=0.0, realized=0.5, falls=0.0, spillover=0.0):
    """Return returns and realized covariances. The returns' own `squares` and the `realized` ones drive the former."""
    measures = wishart_market(seed, runs, SETTLING + rows, assets, dof=12)
    white, target = shocks(np.random.default_rng(seed + 1), measures.shape[:3], kind), equicorrelation(assets, 0.4)
    returns, h, q, memory = np.empty_like(white), 1.0, np.tile(target, (runs, 1, 1)), 0.95 - squares - realized
    for day, (shock, measure) in enumerate(zip(white, measures, strict=True)):
        u = np.einsum("rij,rj->ri", np.linalg.cholesky(unit(q)), shock)
        returns[day] = u * np.sqrt(h)
        v = measure.diagonal(axis1=1, axis2=2)
        h = 0.05 + squares * returns[day] ** 2 + (realized + falls * ((u < 0) - 0.5)) * v + memory * h
        h += spillover * np.roll(v, 1, axis=1)
        news = squares / 3 * (outer(u) - target) + realized / 2 * (unit(measure) - target)
        q = target + news + (0.97 - squares / 3 - realized / 2) * (q - target)
    return returns[SETTLING:], measures[SETTLING:]


def har_market(seed, runs, rows, assets=3, error_weight=0.0):
    """Return realized covariances of 30 returns a day, and their quarticities. The variances follow a HARQ."""
    generator, root = np.random.default_rng(seed), np.linalg.cholesky(equicorrelation(assets, 0.4))
    realized, quarticity = (
        np.tile(np.eye(assets), (SETTLING + rows, runs, 1, 1)),
        np.ones((SETTLING + rows, runs, assets)),
    )
    v = realized.diagonal(axis1=2, axis2=3)
    for day in range(22, len(realized)):
        daily = np.maximum(0.35 + error_weight * (np.sqrt(quarticity[day - 1]) - 1), 0)
        m = 0.1 + daily * v[day - 1] + 0.35 * v[day - 5 : day].mean(axis=0) + 0.2 * v[day - 22 : day].mean(axis=0)
        moves = np.sqrt(m / 30)[..., None] * root @ generator.standard_normal((runs, assets, 30))
        realized[day], quarticity[day] = moves @ moves.swapaxes(1, 2), 10 * (moves**4).sum(axis=2)
    return realized[SETTLING:], quarticity[SETTLING:]


def long_memory_market(seed, runs, rows, d=0.3, phi=(), theta=()):
    """Return the realized covariances of two assets, whose Cholesky factor's elements are ARFIMA."""
    noise = 0.1 * np.random.default_rng(seed).standard_normal((SETTLING + rows, runs, 2, 2))
    response = lfilter([1, *theta], [1, *-np.array(phi)], binom(-d, np.arange(1000)) * (-1.0) ** np.arange(1000))
    factors = np.tril(np.array([[2, 0], [1, 2]]) + lfilter(response, 1, noise, axis=0)[SETTLING:])
    return factors @ factors.swapaxes(2, 3)


def bekk_market(seed, runs, rows, alphas=(0.05, 0.05, 0.05)):
    """Return t(6) returns that follow a diagonal BEKK with a persistence of 0.97."""
    white, target = shocks(np.random.default_rng(seed), (SETTLING + rows, runs, 3), "t"), equicorrelation(3, 0.4)
    (a, b), h = (outer(np.sqrt(w)) for w in (np.array(alphas), 0.97 - np.array(alphas))), np.tile(target, (runs, 1, 1))
    for shock in white:
        shock[:] = np.einsum("rij,rj->ri", np.linalg.cholesky(h), shock)
        h = target + a * (outer(shock) - target) + b * (h - target)
    return white[SETTLING:]
