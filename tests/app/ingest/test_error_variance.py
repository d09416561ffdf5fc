"""The realized kernel's error variance is kept with the panel, through appends, and reaches HARQ."""

import numpy as np
import polars as pl
import pytest

from tests.support.service import unique

DAYS = np.busday_offset("2024-01-02", np.arange(122))


def ticks(days, seed=0):
    """Two assets with a price each minute, and a true daily variance of 1e-4."""
    stamps = (days[:, None] + np.timedelta64(570, "m") + np.arange(391).astype("m8[m]")).ravel().astype("M8[us]")
    moves = np.random.default_rng(seed).standard_normal((len(stamps), 2)) * 0.01 / 390**0.5
    prices = 100 * np.exp(moves.cumsum(axis=0))
    return [
        ("intraday", ("ticks.csv", pl.DataFrame({"time": stamps, "A": prices[:, 0], "B": prices[:, 1]}).write_csv()))
    ]


def test_a_kernel_panel_keeps_its_error_variance(api):
    def table(name):
        return np.array(api.get(f"{path}/tables/{name}")["values"], dtype=float)

    options = {"name": (name := unique()), "estimator": "kernel", "overnight": "false"}
    api.call("POST", "/v1/panels", 201, data=options, files=ticks(DAYS[:120]))
    api.call("POST", f"{(path := f'/v1/panels/{name}')}/rows", files=ticks(DAYS[120:121], 1))
    errors = table("realized_covariance").diagonal(axis1=1, axis2=2) - 1e-4
    assert table("realized_error_variance").mean() == pytest.approx(np.mean(errors**2), rel=0.25)
    own, other = (api.get(api.model(name, "harq-re-dcc", measurement_error=kind)) for kind in ("auto", "quarticity"))
    assert own["fit"]["parameters"][4]["estimate"] != other["fit"]["parameters"][4]["estimate"]

    row = {"assets": ["A", "B"], "dates": [str(DAYS[-1])], "returns": [[0.01, 0.0]]}
    bars = {field: [[100.0 + (field == "high") - (field == "low")] * 2] for field in ("open", "high", "low", "close")}
    measures = {"realized_covariance": [[[1e-4, 0], [0, 1e-4]]], "realized_quarticity": [[1e-8, 1e-8]], "ohlc": bars}
    assert api.post(f"{path}/rows", row | measures)["end"] == str(DAYS[-1])
    assert np.isnan(table("realized_error_variance")[-1]).all()
    assert api.get(f"/v1/models/{own['name']}/forecast")["as_of"] == str(DAYS[-1])


def test_a_panel_without_the_table_still_takes_intraday_rows(api):
    plain = api.call("POST", "/v1/panels", 201, data={"name": (name := unique())}, files=ticks(DAYS[:30]))
    assert "realized_error_variance" not in plain["tables"]
    tables = {table: api.get(f"/v1/panels/{name}/tables/{table}") for table in plain["tables"] if table != "returns"}
    body = {"name": (copy := unique()), "assets": ["A", "B"], "dates": tables["ohlc"]["dates"], "units": "decimal"}
    api.post("/v1/panels", body | {table: one["values"] for table, one in tables.items()}, 201)
    after = api.call("POST", f"/v1/panels/{copy}/rows", data={"estimator": "kernel"}, files=ticks(DAYS[30:31], 1))
    assert (after["end"], after["tables"]) == (str(DAYS[30]), plain["tables"])
