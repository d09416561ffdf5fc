"""A wide book over HTTP: the factor form, and every answer that rests on it."""

import io
from functools import cache

import numpy as np
import polars as pl
import pytest
from numpy.testing import assert_allclose

from tests.support.simulated import as_json, market, wide_market

ROWS = wide_market(150, 520, gaps=True)


def whole(answer):
    loadings = np.array(answer["loadings"])
    return loadings @ np.array(answer["factor_covariance"]) @ loadings.T + np.diag(answer["specific_variance"])


@pytest.fixture
def model(api):
    return wide_model(api)


@cache
def wide_model(api):
    panel = api.panel(ROWS[:145], "returns", missing="keep", units="percent")
    model = api.model(panel, "auto")
    api.post(f"/v1/panels/{panel}/rows", as_json(ROWS[145:], "returns"))
    return model


@pytest.mark.parametrize("query", [{}, {"horizon": 21}, {"horizon": 21, "cumulative": True, "annualize": True}])
def test_the_factor_form_is_the_matrix(api, model, query):
    dense, factors = api.get(f"{model}/forecast", **query), api.get(f"{model}/forecast", form="factor", **query)
    assert_allclose(whole(factors), dense.pop("covariance"), rtol=1e-10, atol=1e-10)
    assert dense.pop("correlation") and dense.items() <= factors.items()
    some = api.get(f"{model}/forecast", form="factor", assets=",".join(factors["assets"][9:6:-1]), **query)
    assert some["loadings"] == factors["loadings"][9:6:-1]


@pytest.mark.parametrize(
    ("kind", "read"), [("application/vnd.apache.arrow.file", pl.read_ipc), ("text/csv", pl.read_csv)]
)
def test_a_table_holds_all_of_it(api, model, kind, read):
    answer = api.http.get(f"{model}/forecast?form=factor", headers={"Accept": kind})
    table, dense = read(io.BytesIO(answer.content)), api.get(f"{model}/forecast")
    assert (
        table.columns[:3] == ["asset", "specific_variance", "factor_1"] and table["asset"].to_list() == dense["assets"]
    )
    loadings = table[:, 2:].to_numpy()
    assert_allclose(loadings @ loadings.T + np.diag(table["specific_variance"]), dense["covariance"], atol=1e-10)
    assert answer.headers["Covcast-as-of"] == dense["as_of"]


def test_weights_risk_and_paths_follow_from_the_matrix(api, model):
    forecast = api.get(f"{model}/forecast")
    matrix, assets = np.array(forecast["covariance"]), forecast["assets"]
    weights = np.array(list(api.get(f"{model}/weights", long_only=True, max_weight=0.02)["weights"].values()))
    marginal, free = matrix @ weights, (weights > 0) & (weights < 0.02)
    assert np.ptp(marginal[free]) < 1e-10 and weights.sum() == pytest.approx(1, abs=1e-12)
    assert marginal[weights == 0.02].max() < marginal[free][0] < marginal[weights == 0].min()
    held = dict.fromkeys(assets, 100.0)
    assert api.post(f"{model}/risk", {"positions": held, "method": "parametric"})["volatility"] == pytest.approx(
        np.sqrt(matrix.sum())
    )
    simulated = api.post(f"{model}/risk", {"positions": held, "method": "simulation", "confidence": 0.95})
    assert simulated["volatility"] == pytest.approx(np.sqrt(matrix.sum()), rel=0.05)
    correlation, pair = np.array(forecast["correlation"]), f"{assets[0]}:{assets[1]}"
    for path in (api.get(f"{model}/term-structure", pairs=pair), api.get(f"{model}/history", pairs=pair, last=2)):
        assert path["correlations"][0]["values"][-1] == pytest.approx(correlation[0, 1])
        assert path["average_correlation"][-1] == pytest.approx(correlation[np.triu_indices(len(assets), 1)].mean())
    assert api.get(f"{model}/scorecard")["forecasts"] == 5


def test_other_models_refuse_it_with_advice_that_works(api):
    panel = api.panel(market(200, 4), "returns")
    for name in ("dcc", "auto"):
        refusal = api.get(f"{api.model(panel, name)}/forecast", 422, form="factor")
        assert refusal["code"] == "no_factor_form" and "spec is 'factor'" in refusal["detail"]
    narrow = api.model(panel, "factor")
    assert_allclose(whole(api.get(f"{narrow}/forecast", form="factor")), api.get(f"{narrow}/forecast")["covariance"])
