"""Compare each model's 22-step forecast with the mean of its own simulated paths, and with what real data then did.

Given the names of some models after the data folder, it simulates those alone.
"""

import sys
from dataclasses import replace

from benchmarks.common import dataset, heading, row

# isort: split
import numpy as np

from models_core import fit
from models_core.catalog import CATALOG
from tests.support.paths import mean_of_paths

STEPS, PATHS, ASSETS = 22, 1500, 3
REALIZED = ("re-dcc", "har-re-dcc", "dbc-re-dcc", "dbc-log-re-dcc", "varfima")


def widest(ratios):
    return f"{100 * (ratios.flat[np.abs(ratios - 1).argmax()] - 1):+.0f}%"


def own_paths_row(name):
    """From the last row and from the middle one, which is calm in `nss_dow10`. The bond's covariances are near zero."""
    needs, pairs = CATALOG[name].needs, np.tril_indices(2 if name == "range-dcc" else ASSETS, -1)
    data = "cwl_indices" if "ranges" in needs else "tech3_15min" if "realized_quarticity" in needs else "nss_dow10"
    rows = dataset(data)
    rows = rows.select(rows.assets[:ASSETS])
    fitted = replace(fit(rows, name, inference=False), _scale=None)
    origins = fitted, fitted.rewind().update(rows[: len(rows) // 2])
    ratios = np.array([model.forecast(STEPS).covariance / mean_of_paths(model, STEPS, PATHS) for model in origins])
    return f"`{name}`", widest(ratios.diagonal(axis1=1, axis2=2)), widest(ratios[:, *pairs])


def own_paths():
    heading("The forecast over the mean of its paths, at worst", "model", "variances", "covariances")
    for name in sys.argv[2:] or CATALOG:
        row(*own_paths_row(name))


def real_data():
    heading(
        "The mean forecast over the mean outcome, in sample",
        *("data", "model", "variances", "covariances", "covariances without `bias_correction`"),
    )
    for data in ("nss_dow10", "tech3_15min"):
        rows = dataset(data)
        outcome, pairs = rows.realized_covariance[24 + STEPS :].mean(axis=0), np.tril_indices(len(rows.assets), -1)
        for name in REALIZED:
            ratios = []
            for corrected in (True, False):
                model = fit(rows, name, target="realized", inference=False, bias_correction=corrected)
                model, total = model.rewind().update(rows[:24]), []
                for day in range(24, len(rows) - STEPS):
                    total.append((model := model.advance(rows[day : day + 1])).forecast(STEPS).covariance)
                ratios.append(np.mean(total, axis=0) / outcome)
            cells = ratios[0].diagonal().mean(), *(one[pairs].mean() for one in ratios)
            row(data, f"`{name}`", *(f"{cell:.2f}" for cell in cells))


def ranges():
    rows, window = dataset("cwl_indices"), 1000
    heading("`range-dcc` out of sample: the mean forecast over the mean squared return", "steps", *rows.assets)
    found = {1: [], STEPS: []}
    for day in range(window, len(rows) - STEPS):
        if (day - window) % 63 == 0:
            model = fit(rows[day - window : day], "range-dcc", inference=False)
        for steps, pairs in found.items():
            pairs.append([model.forecast(steps).volatility ** 2, rows.returns[day + steps - 1] ** 2])
        model = model.advance(rows[day : day + 1])
    for steps, pairs in found.items():
        row(steps, *(f"{ratio:.2f}" for ratio in np.divide(*np.mean(pairs, axis=0))))


if __name__ == "__main__":
    for part in (own_paths,) if sys.argv[2:] else (ranges, real_data, own_paths):
        part()
