from dataclasses import replace

import numpy as np
import pytest
from numpy.testing import assert_allclose

from models_core import Panel, fit
from models_core.evaluation.design import BacktestDesign
from models_core.evaluation.summary import summarise
from models_core.evaluation.walk import walk_forward
from tests.support import shared
from tests.support.cases import fitting, without_news
from tests.support.simulated import market

ROWS = market()


def labels(fitted):
    return [member["label"] for member in fitted.diagnostics["members"]]


def test_the_default_is_the_weighted_mix_of_the_members_that_it_reports():
    fitted = without_news({"model": "auto"})(ROWS)
    fitted = replace(fitted, _current=replace(fitted._current, invested=None))
    members = fitted.diagnostics["members"]
    weights = np.array([member["weight"] for member in members])
    assert (fitted.spec["model"], fitted.target, len(members)) == ("auto", "returns", 7)
    assert weights.sum() == pytest.approx(1) and weights.min() >= 0.03 and weights.max() > 1 / 6
    specs = [
        {key: member[key] for key in member.keys() - {"label", "weight", "score", "warnings"}} for member in members
    ]
    forecasts = [without_news(spec, pools=True)(ROWS).forecast() for spec in specs]
    scale = fitted.diagnostics["corrections"]["common_scale"] ** 0.5
    assert_allclose(fitted.forecast().volatility, scale * weights @ [forecast.volatility for forecast in forecasts])
    assert_allclose(fitted.forecast().correlation, np.tensordot(weights, [one.correlation for one in forecasts], 1))

    # A score is what a backtest of the member on the last third would give.
    zero, design = (
        without_news({"model": "auto", "mean": "zero"})(ROWS).diagnostics["members"][0],
        BacktestDesign(466, refit_every=1000),
    )
    record = walk_forward(
        ROWS, without_news(specs[0] | {"mean": "zero"}, pools=True), design, design.windows(len(ROWS)), None
    )
    assert zero["score"] == pytest.approx(summarise(ROWS, design, {"one": record}).series["return_loss"].mean())


def test_the_members_follow_the_tables_and_the_size():
    assert labels(fit(Panel(assets=ROWS.assets, returns=ROWS.returns))) == ["dcc-gjr", "ewma", "factor"]
    assert fit(Panel(assets=ROWS.assets, realized_covariance=ROWS.realized_covariance)).forecast().target == "realized"
    wide = fit(Panel(assets=market(120, 150).assets, returns=market(120, 150).returns))
    assert labels(wide) == ["dcc-nl-gjr", "factor"]
    assert "equal_weights" in [warning.code for warning in wide.warnings]


def test_a_member_that_fails_is_named_and_left_out():
    fitted = fit(Panel(assets=ROWS.assets, returns=ROWS.returns, ranges=ROWS.ranges * [1, 0, 1, 1]))
    (failed,) = fitted.diagnostics["failed_members"]
    assert failed["label"] == "range-dcc" and "S001" in failed["detail"] and "range-dcc" not in labels(fitted)
    assert "members_failed" in [warning.code for warning in fitted.warnings]


def test_the_tail_is_fitted_to_the_residuals():
    generator = np.random.default_rng(0)
    normal = generator.standard_normal((3000, 3))
    heavy = normal / np.sqrt(generator.chisquare(5, (3000, 1)))
    assert fit(Panel(assets=list("ABC"), returns=heavy)).dof == pytest.approx(5, abs=1)
    assert fit(Panel(assets=list("ABC"), returns=normal)).dof > 20


@pytest.mark.slow
def test_on_ten_dow_stocks_it_beats_the_best_single_models():
    rows, design = shared.dow10(), BacktestDesign(1486, refit_every=63, unit=100)
    specs = [{"model": "auto", "mean": "zero"}, {"model": "dbc-log-re-dcc"}, {"model": "dcc-heavy", "mean": "zero"}]
    records = {
        spec["model"]: walk_forward(rows, fitting(spec), design, design.windows(len(rows)), None) for spec in specs
    }
    auto, *others = summarise(rows, design, records).series["return_loss"].mean(axis=(0, 1))
    assert auto <= 19.76 and auto < min(others)
