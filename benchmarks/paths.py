"""Compare each model's 22-step forecast with the mean of its own simulated paths, and with what real data then did."""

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


def own_paths():
    tables = {"ranges": dataset("cwl_indices", frequency="weekly"), "realized_quarticity": dataset("tech3_15min")}
    dow10, pairs = dataset("nss_dow10"), np.tril_indices(ASSETS, -1)
    specs = [(name, {}) for name in CATALOG] + [(name, {"bias_correction": False}) for name in REALIZED[:-1]]
    heading("The forecast over the mean of its paths, at worst", "model", "variances", "covariances")
    for name, options in specs:
        rows = next((tables[table] for table in CATALOG[name].needs if table in tables), dow10)
        rows = rows.select(rows.assets[:ASSETS]) if name != "range-dcc" else rows
        fitted = replace(fit(rows, name, inference=False, **options), _scale=None)
        ratios = np.array(
            [
                model.forecast(STEPS).covariance / mean_of_paths(model, STEPS, PATHS)
                for model in (fitted, fitted.rewind().update(rows[: len(rows) // 2]))
            ]
        )
        covariances = ratios[:, 1, 0] if name == "range-dcc" else ratios[:, *pairs]  # The bond's are near zero.
        label = f"`{name}`" + " without `bias_correction`" * bool(options)
        row(label, widest(ratios.diagonal(axis1=1, axis2=2)), widest(covariances))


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
                    total.append((model := model._advanced(rows[day : day + 1])).forecast(STEPS).covariance)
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
        model = model._advanced(rows[day : day + 1])
    for steps, pairs in found.items():
        row(steps, *(f"{ratio:.2f}" for ratio in np.divide(*np.mean(pairs, axis=0))))


if __name__ == "__main__":
    for part in (ranges, real_data, own_paths):
        part()
