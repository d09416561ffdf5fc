"""How often the value at risk is breached on real data, and what a simulation costs beside drawing normal numbers.

Run `python -m benchmarks.risk DATA [coverage] [speed]`.
"""

import sys

from benchmarks.common import backtest, dataset, heading, row, side_by_side

# isort: split
import numpy as np

from models_core import Panel, fit
from models_core.evaluation.design import BacktestDesign
from models_core.numerics.compounding import ReturnConvention
from models_core.portfolios.simulation.paths import Outlook, draw_days, scenarios
from models_core.portfolios.simulation.shocks import window_shocks
from tests.support.simulated import market

PATHS, HORIZON = 10_000, 10
CELLS = [(method, horizon) for horizon in (1, 10) for method in ("simulation", "parametric")]


def coverage():
    panels = {name: dataset(name) for name in ("dji30", "etf18", "stocks25")}
    columns = [f"{method}, {horizon}-day" for method, horizon in CELLS]
    heading("Breaches of the 99% value at risk, and the loss over its shortfall", "model", "data", "book", *columns)
    for model in ("auto", "dcc"):
        tests = []
        for name, panel in panels.items():
            design = BacktestDesign(1000, refit_every=63, confidences=(0.99,))
            found = backtest(panel, design, {model: {"model": model}})["tests"]["tail_risk"]
            tests += [test | {"data": name} for test in found]
        for name in (*panels, "all"):
            for book in ("equally_weighted", "long_short"):
                own = [test for test in tests if name in (test["data"], "all") and test["book"] == book]
                row(model, name, book, *(_pooled(own, *cell) for cell in CELLS))


def _pooled(tests, method, horizon):
    tests = [test for test in tests if (test["method"], test["horizon"]) == (method, horizon)]
    breaches, periods = (sum(test[field] for test in tests) for field in ("breaches", "periods"))
    ratio = sum(test["breaches"] * (test["shortfall_ratio"] or 0) for test in tests) / max(breaches, 1)
    return f"{breaches / periods:.2%} of {periods} ({ratio:.2f})"


def _timed(model, assets):
    window = market(1000, assets)
    window = Panel(assets=window.assets, returns=window.returns)
    fitted, percent = fit(window, model, inference=False), ReturnConvention(100)
    kept = window_shocks(fitted, window)

    def simulate(shocks):
        days = draw_days(len(shocks.white), PATHS, HORIZON, 0)
        return scenarios(shocks, Outlook.of(fitted, shocks, HORIZON, percent), days, fitted.assets)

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
    for part in (speed, coverage):
        if part.__name__ in sys.argv[2:] or len(sys.argv) < 3:
            part()
