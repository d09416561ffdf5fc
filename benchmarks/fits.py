"""Fitting speed, warm and on one core, beside multigarch and beside `dcc`."""

from benchmarks.common import dataset, heading, row, side_by_side, timed

# isort: split
import os
import subprocess
import sys
from functools import partial
from pathlib import Path

import numpy as np
from multigarch import DCC

from models_core import Panel, fit
from models_core.catalog import CATALOG
from models_core.catalog.planning import plan
from models_core.models.correlation.layout import Inputs


def simulated(days, k, realized=False):
    """GARCH variances and DCC correlations around one factor. Realized covariances are of 390 returns a day."""
    generator, names = np.random.default_rng(0), [f"S{number:04}" for number in range(k)]
    if realized:
        level, loadings, matrices, returns = np.zeros(k + 1), generator.uniform(0.5, 1, k), np.empty((days, k, k)), []
        for matrix in matrices:
            level = 0.97 * level + 0.08 * generator.standard_normal(k + 1)
            shocks = generator.standard_normal((390, k + 1)) * np.exp(level) / 390**0.5
            moves = shocks[:, :1] * loadings + shocks[:, 1:]
            matrix[:] = moves.T @ moves
            returns.append(moves.sum(axis=0))
        return Panel(assets=names, returns=returns, realized_covariance=matrices)
    # A draw from Q is one from its target plus the past shocks, each with a normal weight: no k x k matrix is needed.
    shocks, returns, h, q = np.zeros((days, k)), np.empty((days, k)), np.ones(k), np.ones(k)
    for day in range(days):
        past = shocks[max(day - 300, 0) : day][::-1]
        weights, rest = 0.01 * 0.97 ** np.arange(len(past)), 1 - (1 - 0.97 ** len(past)) / 3
        usual = 0.55 * generator.standard_normal() + 0.835 * generator.standard_normal(k)
        q = rest + weights @ past**2
        shocks[day] = (rest**0.5 * usual + (weights**0.5 * generator.standard_normal(len(past))) @ past) / np.sqrt(q)
        returns[day] = shocks[day] * np.sqrt(h)
        h = 0.03 + 0.07 * returns[day] ** 2 + 0.9 * h
    return Panel(assets=names, returns=returns)


def percent(panel, assets):
    return Panel(assets=panel.assets[:assets], returns=100 * panel.returns[:, :assets])


def against_multigarch(name, panel, likelihood):
    def theirs():
        method = {"full": "full", "composite": "cl"}[likelihood]
        return DCC(mean="constant", method=method, n_jobs=1, low_memory=method == "cl").fit(panel.returns)

    def theirs_with_errors():
        latest[:] = [found := theirs()]
        return found.std_err, [margin.std_err for margin in found.garch_models]

    ours, latest = partial(fit, panel, "dcc", likelihood=likelihood), []
    least = 1 if len(panel.assets) > 50 and likelihood == "full" else 5
    bare, peer = side_by_side(partial(ours, inference=False), theirs, least=least)
    cells = [name, likelihood, bare, peer, peer / bare]
    if likelihood == "full":
        whole, peer = side_by_side(ours, theirs_with_errors, least=least)
        cells += [peer / whole, ours().log_likelihood - float(latest[0].loglik_)]
    row(*cells)


def peer():
    dow, stocks = dataset("dji30")[-2000:], dataset("sp500_2013_2018")
    heading(
        "dcc", "data", "likelihood", "covcast, s", "multigarch, s", "ratio", "with standard errors", "gain in log L"
    )
    for name, panel in (("dji30, 10", percent(dow, 10)), ("dji30, 30", percent(dow, 30))):
        against_multigarch(name, panel, "full")
    against_multigarch("simulated, 100", simulated(2000, 100), "full")
    against_multigarch("sp500, 100", percent(stocks, 100), "full")
    for assets in (100, 470):
        against_multigarch(f"sp500, {assets}", percent(stocks, assets), "composite")


def catalogue():
    """Ranges and quarticities, which the data lack, are made up from the realized variances."""
    given, generator = dataset("nss_dow10"), np.random.default_rng(0)
    variances, noise = given.realized_variance, generator.gamma(11, 1 / 11, (2, *given.returns.shape))
    tables = {"ranges": 1.6 * np.sqrt(variances) * noise[0], "realized_quarticity": 1.5 * variances**2 * noise[1]}
    panel = Panel(assets=given.assets, returns=given.returns, realized_covariance=given.realized_covariance, **tables)
    times = dict(zip(CATALOG, side_by_side(*(partial(fit, panel, model) for model in CATALOG)), strict=True))
    print(f"\nMultiples of dcc's {times['dcc']:.3f} s at 10 assets by 2242 days, with standard errors:\n")
    print(", ".join(f"`{model}` {seconds / times['dcc']:.1f}" for model, seconds in times.items()))


def large():
    heading("Large panels", "model", "size", "against", "s", "ratio", "ratio, estimates alone")

    def compared(label, size, against, one, other):
        times = [side_by_side(partial(one, inference=i), partial(other, inference=i), least=2) for i in (False, True)]
        row(label, size, against, times[1][0], *(ours / theirs for ours, theirs in reversed(times)))

    wide, realized = simulated(2500, 1000), simulated(1624, 100, realized=True)
    narrow = wide.select(wide.assets[:100])
    compared("`dcc-nl`", "1000 x 2500", "100 assets", partial(fit, wide, "dcc-nl"), partial(fit, narrow, "dcc-nl"))
    for likelihood in ("composite", "full"):
        for model in ("dbc-log-re-dcc", "dcc-heavy"):
            one, other = (partial(fit, realized, name, likelihood=likelihood) for name in (model, "dcc"))
            compared(f"`{model}`, {likelihood}", "100 x 1624", "`dcc`", one, other)
    compared("`varfima`", "100 x 1624", "`dcc`", partial(fit, realized, "varfima"), partial(fit, realized, "dcc"))
    print(subprocess.check_output([sys.executable, "-m", __spec__.name, sys.argv[1], "memory"], text=True))


def memory():
    fit(simulated(2500, 1000), "dcc-nl").forecast()
    peak = next(line.split()[1] for line in Path("/proc/self/status").read_text().splitlines() if "VmHWM" in line)
    print(f"\nA process that fits `dcc-nl` to 1000 assets peaks at {int(peak) / 2**20:.2f} GB.")


def kernels():
    square = np.random.default_rng(0).standard_normal((1000, 1000))
    peak = 2e9 / timed(lambda: square @ square.T.copy())
    heading(
        f"One evaluation of 2000 days; matrix multiplication does {peak / 1e9:.0f} GFLOP/s", "assets", "ms", "share"
    )
    for k in (10, 30, 100):
        panel = simulated(2000, k)
        recipe = plan(panel, "dcc", {"likelihood": "full"}).estimator.returns.correlation
        objective = recipe.objectives(Inputs(panel.returns / panel.returns.std(axis=0)), panel.assets)[0]
        seconds = timed(partial(objective._loss, np.array([0.01, 0.97]), False), 1)
        row(k, 1000 * seconds, f"{2000 * k**3 / seconds / peak:.0%}")

    def on(threads):
        os.environ["COVCAST_THREADS"] = threads
        fit(panel, "dcc", likelihood="full", inference=False)

    times = side_by_side(partial(on, "2"), partial(on, "1"), least=5)[::-1]
    print(f"\nTwo threads fit 100 assets {times[0] / times[1]:.2f} times as fast as one.")


if __name__ == "__main__":
    for part in sys.argv[2:] or ("peer", "catalogue", "large", "kernels"):
        globals()[part]()
