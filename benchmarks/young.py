"""Accuracy when a third of the assets are young: at each refit, they keep only their last 20 to 500 rows."""

from benchmarks.common import dataset, heading, row

# isort: split
import sys

import numpy as np

from models_core import Panel, fit

REFIT_EVERY = 63


def stocks():
    panel = dataset("sp500_2013_2018")
    return panel.assets[:400:4], 100 * panel.returns[:, :400:4], 750


def dow():
    panel = dataset("dji30")
    return panel.assets, 100 * panel.returns[-3000:], 1000


def with_young_assets(window, generator):
    """The same rows, but a random third of the assets lose all but their last few. Ages are even in logarithms."""
    hidden, k = window.copy(), window.shape[1]
    ages = np.exp(generator.uniform(np.log(20), np.log(500), k // 3)).round().astype(int)
    for asset, age in zip(generator.choice(k, k // 3, replace=False), ages, strict=True):
        hidden[:-age, asset] = np.nan
    return hidden


def measure(assets, returns, window, spec, seed):
    """The mean one-step `return_loss`, and the minimum-variance portfolio's annual volatility."""
    generator, losses, earned = np.random.default_rng(seed), [], []
    for start in range(window, len(returns), REFIT_EVERY):
        rows = returns[start - window : start]
        rows = rows if seed is None else with_young_assets(rows, generator)
        fitted = fit(Panel(assets=assets, returns=rows), inference=False, mean="zero", **spec)
        for today in returns[start : start + REFIT_EVERY]:
            matrix = fitted.forecast().covariance
            solved = np.linalg.solve(matrix, np.column_stack([today, np.ones(len(today))]))
            losses.append(np.linalg.slogdet(matrix)[1] + today @ solved[:, 0])
            earned.append(100 * np.expm1(today / 100) @ solved[:, 1] / solved[:, 1].sum())
            fitted = fitted.update(Panel(assets=assets, returns=today[None]))
    return f"{np.mean(losses):.2f}, {np.std(earned) * 252**0.5:.2f}%"


if __name__ == "__main__":
    data = stocks(), dow()
    heading("`return_loss`, and minimum-variance volatility", "model", "young assets", "100 stocks", "`dji30`")
    for model in sys.argv[2:] or ("auto", "factor", "dcc-nl"):
        for seed in (None, 0, 1, 2, 3) if model == "auto" else (None, 0):
            label = "none" if seed is None else f"seed {seed}"
            row(f"`{model}`", label, *(measure(*one, {"model": model}, seed) for one in data))
