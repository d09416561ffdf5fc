"""How often the value at risk is breached on real data, and what risk costs.

Run `python -m benchmarks.risk DATA [coverage] [speed] [default] [attribution] [recovery] [book]`.
"""

import sys
import tracemalloc
from collections import defaultdict
from concurrent.futures import ProcessPoolExecutor
from functools import partial
from itertools import product

from benchmarks.common import dataset, heading, row, side_by_side

# isort: split
import numpy as np

from models_core import Panel, backtest, fit, risk
from models_core.numerics.compounding import ReturnConvention
from models_core.portfolios.simulation.paths import Outlook, draw_days, scenarios
from models_core.portfolios.simulation.shocks import window_shocks
from tests.support import sectors
from tests.support.simulated import market, wide_market

PATHS, HORIZON = 10_000, 10
FIRST_ROWS = {"dji30": 1000, "etf18": 1000, "stocks25": 1000, "sp500_2013_2018": 750}
LEVELS, METHODS, BOOKS = (0.95, 0.975, 0.99), (None, "parametric"), ("equally weighted", "long-short")


def _walk(name):
    """Under each horizon, method, book and level: the loss, the value at risk and the shortfall of every period."""
    panel, found = dataset(name), defaultdict(list)
    panel = panel.select(panel.assets[:400:4]) if len(panel.assets) > 100 else panel
    units, unit = ("percent", 100) if panel.returns.std() > 0.1 else ("decimal", 1)
    long = np.arange(len(panel.assets)) % 2 == 0
    books = np.ones(len(long)), np.where(long, 1 / long.sum(), -1 / (~long).sum())
    panel = Panel(assets=panel.assets, dates=panel.dates, returns=panel.returns)
    for day, origin in enumerate(range(FIRST_ROWS[name], len(panel))):
        if day % 21 == 0:
            fitted = fit(panel[:origin], inference=False)
        for horizon in (1, 10) if day % 10 == 0 and origin + 10 <= len(panel) else (1,):
            returns = np.expm1(panel.returns[origin : origin + horizon].sum(axis=0) / unit)
            for method, (book, amounts), level in product(METHODS, zip(BOOKS, books, strict=True), LEVELS):
                held = dict(zip(panel.assets, amounts, strict=True))
                one = risk(fitted, held, confidence=level, horizon=horizon, method=method, units=units)
                found[horizon, method, book, level].append(
                    (-amounts @ returns, one.value_at_risk, one.expected_shortfall)
                )
        fitted = fitted.update(panel[origin : origin + 1])
    return found


def _breaches(periods):
    loss, value_at_risk, shortfall = np.array(periods).T
    beyond = loss > value_at_risk
    return f"{beyond.mean():.2%} ({(loss / shortfall)[beyond].sum() / max(beyond.sum(), 1):.2f})"


def coverage():
    with ProcessPoolExecutor() as pool:
        walks = dict(zip(FIRST_ROWS, pool.map(_walk, FIRST_ROWS), strict=True))
    title = "Breaches of the value at risk, and the loss in them over its shortfall"
    heading(title, "data", "days held", "method", "book", "periods", *(f"{level:.1%}" for level in LEVELS))
    for names, horizon, method in product([list(walks), *([name] for name in walks)], (1, 10), METHODS):
        for books in (BOOKS, *([book] for book in BOOKS)):
            cells = [
                [one for name in names for book in books for one in walks[name][horizon, method, book, level]]
                for level in LEVELS
            ]
            data, book = names[0] if len(names) == 1 else "all", books[0] if len(books) == 1 else "both"
            row(data, horizon, method or "default", book, len(cells[0]), *map(_breaches, cells))


def default():
    heading(
        "Milliseconds for the risk of a cached fit", "assets", "positions", "days held", "formula", "default", "method"
    )
    for assets, count, horizon in ((100, 100, 1), (100, 100, 10), (5000, 100, 1), (5000, 100, 10), (5000, 5000, 1)):
        fitted = fit(wide_market(1000, assets), inference=False)
        ask = partial(risk, fitted, dict.fromkeys(fitted.assets[:count], 1e6), horizon=horizon, units="percent")
        times = side_by_side(partial(ask, method="parametric"), ask)
        row(assets, count, horizon, *(1000 * one for one in times), ask().method)


def attribution():
    heading(
        "Attribution to 11 sectors, beside the risk by formula",
        "assets",
        "formula, ms",
        "with attribution, ms",
        "ratio",
        "its peak memory, MB",
    )
    for assets in (500, 4000):
        known = sectors.market(1000, assets, 11)
        ask = partial(risk, fit(known.panel(), inference=False), dict.fromkeys(known.assets, 1e4), method="parametric")
        explain = partial(ask, factors={"tags": ["sector"]})
        plain, explained = side_by_side(ask, explain)
        tracemalloc.start()
        explain()
        row(assets, 1000 * plain, 1000 * explained, explained / plain, tracemalloc.get_traced_memory()[1] / 1e6)
        tracemalloc.stop()


def recovery():
    title = "Errors of the factors' shares under `auto`, in points, in five simulated markets of three books each"
    heading(
        title, "assets", "sectors", "a day's worst, on average", "days with all within 5", "a year's mean, the worst"
    )
    for assets, groups in ((100, 5), (300, 11), (600, 11)):
        markets = (sectors.market(1250, assets, groups, seed) for seed in range(1, 6))
        errors = 100 * np.array([sectors.errors_of_shares(one, "auto") for one in markets])
        worst = np.abs(errors).max(axis=-1)
        row(assets, groups, worst.mean(), f"{(worst < 5).mean():.0%}", np.abs(errors.mean(axis=1)).max())


def book():
    """The last 250 days of 100 real stocks, with the holdings and without."""
    heading("Seconds for a backtest of `auto`", "without holdings", "with", "ratio", "breaches", "traffic light")
    panel = (whole := dataset("sp500_2013_2018")).select(whole.assets[:400:4])
    ask, held = partial(backtest, panel, "auto", window=len(panel) - 250), dict.fromkeys(panel.assets, 1e4)
    plain, judged = side_by_side(ask, partial(ask, positions=held), least=1)
    (found,) = ask(positions=held).books
    row(plain, judged, judged / plain, found["breaches"], found["traffic_light"])


def _timed(model, assets):
    window = market(1000, assets)
    window = Panel(assets=window.assets, returns=window.returns)
    fitted, percent = fit(window, model, inference=False), ReturnConvention(100)
    kept = window_shocks(fitted, window)

    def simulate(shocks):
        days = draw_days(len(shocks.white), PATHS, HORIZON, 0)
        return scenarios(
            shocks, Outlook.of(fitted.forecast(HORIZON, cumulative=True), shocks, percent), days, fitted.assets
        )

    normals, first, later = side_by_side(
        lambda: np.random.default_rng(0).standard_normal((PATHS, HORIZON, assets)),
        lambda: simulate(window_shocks(fitted, window)),
        lambda: simulate(kept),
    )
    row(model, assets, normals, first, first / normals, later, later / normals)


def speed():
    title = f"Seconds for {PATHS} paths of {HORIZON} days, from 1000 simulated rows"
    heading(title, "model", "assets", "NumPy's normals", "with whitening", "ratio", "without", "ratio")
    for model, assets in (("dcc", 10), ("auto", 10), ("dcc", 30), ("factor", 500), ("auto", 500)):
        _timed(model, assets)


if __name__ == "__main__":
    for part in (speed, default, attribution, recovery, book, coverage):
        if part.__name__ in sys.argv[2:] or len(sys.argv) < 3:
            part()
