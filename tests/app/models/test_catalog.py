"""Every model, through HTTP, on real data."""

import numpy as np
import pytest

from tests.support import shared
from tests.support.simulated import market

DATA = {
    "nss_dow10": {"returns": "returns.csv", "realized_covariance": "realized_covariance.csv.gz"},
    "cwl_indices": {"ohlc": "ohlc.csv"},
    "tech3_15min": {table: f"{table}.csv" for table in ("returns", "realized_covariance", "realized_quarticity")},
    "spy_banks6": {"realized_covariance": "realized_covariance.csv.gz"},
    "dji30": {"returns": "returns.csv.gz"},
}


@pytest.mark.slow
@pytest.mark.parametrize("name", DATA)
def test_every_model_that_a_panel_allows_fits_it(api, name):
    options = {"frequency": "weekly", "units": "percent"} if name == "cwl_indices" else {}
    panel = api.upload([(table, shared.path(name) / file) for table, file in DATA[name].items()], **options)
    models = ["vddcc", "r1dcc"] if name == "dji30" else panel["models"]
    assert len(models) >= 2
    for model in models:
        path = api.model(panel["name"], model)
        assert np.isfinite(api.get(path)["fit"]["bic"])
        forecast = api.get(f"{path}/forecast", horizon=22)
        assert np.linalg.eigvalsh(forecast["covariance"])[0] > 0
        assert forecast["target"] == ("realized" if name == "spy_banks6" else "returns")


def test_the_catalogue_lists_tables_and_options(api):
    entries = {entry["name"]: entry for entry in api.get("/v1/catalog")["items"]}
    assert "ohlc" in entries["range-dcc"]["tables"]
    assert "order" in entries["re-dcc"]["options"]["properties"]


def test_two_models_are_compared(api):
    panel = api.panel(market())
    small, large = api.model(panel, "dcc"), api.model(panel, "adcc")
    found = api.get(f"{large}/comparison", other=small.rpartition("/")[2])
    assert found["nested"] and found["likelihood_ratio"]["dof"] == 1
    other = api.model(panel, "re-dcc").rpartition("/")[2]
    assert api.get(f"{large}/comparison", 422, other=other)["code"] == "not_comparable"
