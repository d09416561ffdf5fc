"""Whole markets in factor form: how the cost grows, what the form loses, and 5000 assets over HTTP."""

from benchmarks.common import load, data_folder, heading, row, side_by_side, timed_once  # isort: skip

import io
import sys
import tempfile
from dataclasses import replace
from functools import partial
from pathlib import Path

import numpy as np
import polars as pl

from models_core import fit, minimum_variance
from models_core.data.panel import positions
from models_core.evaluation.scorecard import return_loss
from models_core.models.factor import estimate
from models_core.numerics.covariance import DenseCovariance
from tests.support.service import WAIT, Service
from tests.support.simulated import wide_market


def daily_job(panel):
    return minimum_variance(fit(panel).forecast(21, cumulative=True), long_only=True)


def growth():
    columns = "500 assets, s", "4000 assets, s", "ratio", "over one thin SVD", "stored fit, MB", "over that of 500"
    heading("`auto` on 1000 simulated rows: a fit, a month's forecast and long-only weights", "gaps", *columns)
    complete = wide_market(1000, 4000).returns
    for gaps in (False, True):
        panels = [wide_market(1000, assets, gaps=gaps) for assets in (500, 4000)]
        works = *(partial(daily_job, panel) for panel in panels), partial(np.linalg.svd, complete, full_matrices=False)
        (small, large, svd), sizes = side_by_side(*works), [len(fit(panel).to_bytes()) for panel in panels]
        row(gaps, small, large, large / small, large / svd, sizes[1] / 1e6, sizes[1] / sizes[0])


def walk_forward(panel, components):
    """Yield every fifth day's forecast and its returns, with a window of 750 rows that is refitted every 126."""
    estimate._MOST_COMPONENTS, before = components, estimate._MOST_COMPONENTS
    for first in range(750, len(panel), 126):
        fitted, reached = fit(panel[first - 750 : first], "factor", mean="zero", inference=False), first
        for day in range(first, min(first + 126, len(panel)), 5):
            fitted, reached = fitted.update(panel[reached:day]), day
            forecast = fitted.forecast()
            yield forecast, panel.returns[day, positions(forecast.assets, panel.assets)]
    estimate._MOST_COMPONENTS = before


def accuracy():
    panel = load(data_folder() / "sp500_2004_2014", missing="keep", prices="adjusted_close.csv.gz")
    forms, wholes = (
        list(walk_forward(panel, components)) for components in (estimate._MOST_COMPONENTS, len(panel.assets))
    )

    def loss(scored):
        seen = [(one._risk, np.flatnonzero(~np.isnan(returns)), returns) for one, returns in scored]
        return np.mean([return_loss(covariance, index, returns[index]) for covariance, index, returns in seen])

    def difference(forecast, **bounds):
        whole = replace(forecast, covariance=DenseCovariance(forecast.covariance))
        found, dense = (list(minimum_variance(one, **bounds).weights.values()) for one in (forecast, whole))
        return np.abs(np.subtract(found, dense)).max()

    limits = {}, {"long_only": True}, {"min_weight": -0.01, "max_weight": 0.02}
    heading("All of sp500_2004_2014", "days", "assets", "return_loss over the full matrix's", "weights less the dense")
    assets = float(np.mean([len(forecast.assets) for forecast, _ in forms]))
    worst = max(difference(forecast, **bounds) for forecast, _ in forms[::10] for bounds in limits)
    row(len(forms), assets, loss(forms) - loss(wholes), worst)


def as_csv(panel):
    table = pl.DataFrame(panel.returns, schema=list(panel.assets), orient="row").fill_nan(None)
    table.insert_column(0, pl.Series("date", panel.dates)).write_csv(text := io.BytesIO(), float_precision=4)
    return [("returns", ("returns.csv", text.getvalue()))]


def peak_megabytes(pid):
    return int(Path(f"/proc/{pid}/status").read_text().partition("VmHWM:")[2].split()[0]) // 1024


def over_http():
    rows, model = wide_market(2502, 5000, gaps=True), "/v1/models/wide"
    history, days = as_csv(rows[:2500]), [as_csv(rows[day : day + 1]) for day in (2500, 2501)]
    heading("5000 simulated assets by 2500 rows, with gaps", "request", "s", "peak MB of the API", "of the others")
    with tempfile.TemporaryDirectory() as folder, Service({"COVCAST_DATA_DIR": folder}, Path(folder)) as service:
        upload, get, post = partial(service.call, "POST", headers=WAIT), service.get, service.post

        def risk(**options):
            assets = get(f"{model}/weights")["assets"]
            return post(f"{model}/risk", {"positions": dict.fromkeys(assets, 1e4), **options})

        def refit():
            assert post("/v1/models", {"name": "wide", "panel": "wide"})["state"] == "succeeded"

        month, both = {"horizon": 21, "cumulative": True}, ",".join(rows.assets[:2])
        for name, request in {
            "upload": lambda: upload("/v1/panels", 201, data={"name": "wide", "units": "percent"}, files=history),
            "fit": refit,
            "first factor forecast": lambda: get(f"{model}/forecast", form="factor"),
            "append": lambda: upload("/v1/panels/wide/rows", files=days[0]),
            "factor forecast": lambda: get(f"{model}/forecast", form="factor"),
            "the same of a month": lambda: get(f"{model}/forecast", form="factor", **month),
            "a month's matrix of two assets": lambda: get(f"{model}/forecast", assets=both, **month),
            "bounded weights": lambda: get(f"{model}/weights", long_only=True, max_weight=0.01, **month),
            "weights within a gross exposure": lambda: post(f"{model}/portfolio", {"max_gross": 1.6}),
            "risk": lambda: risk(method="parametric"),
            "simulated risk, 2000 paths of 10 days": lambda: risk(method="simulation", horizon=10, paths=2000),
            "another append": lambda: upload("/v1/panels/wide/rows", files=days[1]),
            "scorecard": lambda: get(f"{model}/scorecard"),
        }.items():
            seconds, others = timed_once(request), [peak_megabytes(child.pid) for child in service.children()]
            row(name, seconds, peak_megabytes(service.process.pid), max(others))


if __name__ == "__main__":
    for part in (growth, accuracy, over_http):
        if part.__name__ in sys.argv[2:] or not sys.argv[2:]:
            part()
