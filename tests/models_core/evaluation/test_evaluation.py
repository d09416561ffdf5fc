"""Losses against their definitions; tests against simulated nulls and clear alternatives."""

import numpy as np
import pytest
from arch.bootstrap import StationaryBootstrap
from arch.covariance.kernel import Bartlett
from numpy.testing import assert_allclose, assert_array_equal
from scipy.signal import lfilter
from scipy.stats import chi2, chi2_contingency, norm, ttest_1samp

from models_core import Panel, fit
from models_core.evaluation.design import BacktestDesign
from models_core.evaluation.losses import LOSSES, score
from models_core.evaluation.significance import (
    block_length,
    coverage,
    dominance,
    shortfall_p_value,
    stationary_blocks,
    traffic_light,
)
from models_core.evaluation.summary import summarise
from models_core.evaluation.walk import walk_forward
from tests.support import shared
from tests.support.cases import fitting
from tests.support.direct import unit
from tests.support.simulated import market, with_gaps


def backtest(panel, design, proxy, *specs):
    windows = design.windows(len(panel))
    return summarise(
        panel, design, {spec["model"]: walk_forward(panel, fitting(spec), design, windows, proxy) for spec in specs}
    )


def rejections(p_value, draws=400):
    generator = np.random.default_rng(7)
    return np.mean([np.less(p_value(generator), 0.05) for _ in range(draws)], axis=0)


def test_losses_follow_their_definitions():
    (h, s), r, off = market().realized_covariance[:2], market().returns[1], ~np.eye(4, dtype=bool)
    values = score(h, s, r)
    values[:3] -= values[-3:]

    def qlike(forecast, proxy):
        ratio = np.linalg.solve(forecast, proxy)
        return np.trace(ratio) - np.log(np.linalg.det(ratio)) - 4

    w = np.linalg.solve(h, np.ones(4)) / np.linalg.inv(h).sum()
    gaps = [h - s, np.diag(h - s), (unit(h) - unit(s))[off], (h - s)[off]]
    expected = [qlike(h, s), qlike(h * ~off, s * ~off), qlike(unit(h), unit(s))]
    expected += [np.log(np.linalg.det(h)) + r @ np.linalg.solve(h, r), *map(np.linalg.norm, gaps[:3])]
    expected += [*(np.mean(gap**2) for gap in gaps), np.abs(gaps[0]).mean(), np.abs(gaps[3]).mean(), w @ s @ w]
    assert_allclose(values[: len(LOSSES)], expected)


def test_dominance_s_size_and_power():
    bootstrap = stationary_blocks(np.random.default_rng(0), 600, 5, 400)

    def p_values(generator, mean, spread):
        one, other = generator.standard_normal((2, 600))
        return list(dominance(mean + spread * one, other, bootstrap).values())

    assert (rejections(lambda generator: p_values(generator, 0, 1)) < 0.09).all()
    assert_allclose(rejections(lambda generator: p_values(generator, -0.3, 1.5), 50), [1, 1, 0, 0], atol=0.05)
    assert_allclose(rejections(lambda generator: p_values(generator, 0.3, 0.6), 50), [0, 0, 1, 1], atol=0.05)


def test_coverage_s_size_and_power():
    def p_values(breaches):
        return list(coverage(breaches, 0.95).values())[2:]

    assert_allclose(rejections(lambda generator: p_values(generator.random(3000) < 0.05), 1000), 0.05, atol=0.025)
    assert rejections(lambda generator: p_values(generator.random(3000) < 0.08))[0] > 0.95
    assert rejections(lambda generator: p_values(np.repeat(generator.random(1500) < 0.05, 2)))[1] > 0.95


def test_the_traffic_light_has_basel_s_zones():
    zones = [traffic_light(np.arange(250) < breaches, 0.99) for breaches in range(12)]
    assert zones == ["green"] * 5 + ["yellow"] * 5 + ["red"] * 2
    assert traffic_light(np.zeros(3, dtype=bool), 0.99) == "green"


def test_the_shortfall_test_s_size_and_power():
    def p_value(generator, tail):
        return shortfall_p_value((3 + tail * generator.exponential(size=50)) / 4)

    assert 0.01 < rejections(lambda generator: p_value(generator, 1), 2000) < 0.06
    assert rejections(lambda generator: p_value(generator, 2)) > 0.95


def test_changing_later_rows_changes_no_earlier_loss():
    rows, design = market(), BacktestDesign(600, refit_every=30, horizons=(1, 5))
    changed = Panel(assets=rows.assets, returns=np.vstack([rows.returns[:655], 3 * rows.returns[655:]]))
    one, other = (backtest(panel, design, None, {"model": "dcc"}).series["qlike"] for panel in (rows, changed))
    assert_array_equal(one[:51], other[:51])
    assert one[51, 1, 0] != other[51, 1, 0] and one[54, 0, 0] == other[54, 0, 0]


def test_xu_table_3_at_one_step():
    rows, specs = shared.dow10(), [{"model": model, "mean": "zero"} for model in ("dcc", "dcc-heavy")]
    report = backtest(
        rows, BacktestDesign(1486, refit_every=63, confidences=()), rows.realized_covariance, *specs
    ).report
    ratios = {row["loss"]: row["ratio"] for row in report["losses"] if row["model"] == "dcc-heavy"}
    assert report["forecasts"] == 756
    assert_allclose([ratios["qlike"], ratios["frobenius"]], [0.730, 0.712], atol=0.03)
    (test,) = [test for test in report["tests"]["diebold_mariano"] if test["loss"] == "qlike"]
    dropped = next(row for row in report["losses"] if (row["model"], row["loss"]) == ("dcc", "qlike"))
    assert test["statistic"] < 0 and max(test["p_value"], dropped["mcs_p_value"]) < 0.05


@pytest.mark.slow
def test_the_simulation_covers_a_skewed_tail_that_the_symmetric_formula_misses():
    shocks = 1 - np.random.default_rng(0).exponential(size=(4000, 1))
    design = BacktestDesign(1500, refit_every=2500, confidences=(0.99,), unit=100)
    tests = backtest(Panel(assets=["A"], returns=shocks), design, None, {"model": "ccc"}).report["tests"]["tail_risk"]
    parametric, simulated = (test for test in tests if test["horizon"] == 1)
    assert (parametric["traffic_light"], simulated["traffic_light"]) == ("red", "green")
    assert 0.006 < simulated["breaches"] / simulated["periods"] < 0.014
    assert simulated["shortfall_p_value"] > 0.01


def test_nothing_that_was_unknown_at_an_origin_shapes_its_forecast():
    rows, design = market()[:300], BacktestDesign(200, refit_every=50)
    listing = np.zeros((300, 4), dtype=bool)
    listing[:210, 2] = True
    delisting = listing.copy()
    delisting[270:, 1] = True

    def weights(missing):
        record = walk_forward(with_gaps(rows, missing), fitting({"model": "dcc"}), design, design.windows(300), None)
        assert record.origins == list(range(200, 300))
        return np.array(record.values["weights"])[:, 0]

    stays, leaves = weights(listing), weights(delisting)
    assert_array_equal(leaves[:71], stays[:71])
    assert (stays[:, 2] != 0).tolist() == [False] * 30 + [True] * 70
    assert (leaves[:, 1] != 0).tolist() == [True] * 80 + [False] * 20


def test_in_sample_losses_are_those_of_one_fit_replayed_from_its_first_row():
    rows, design = market()[:300], BacktestDesign(30, horizons=(1, 2), in_sample=True)
    found = backtest(rows, design, rows.realized_covariance, {"model": "ccc"}, {"model": "dcc"})
    forecast = fit(rows, "dcc").rewind().update(rows[:100]).forecast(2).covariance
    assert found.series["mse"][70, 1, 1] == pytest.approx(np.mean((forecast - rows.realized_covariance[101]) ** 2))
    assert (found.report["forecasts"], found.report["portfolios"]) == (270, [])
    assert {test["p_value"] for test in found.report["tests"]["diebold_mariano"]} == {None}
    assert [notice.code for notice in found.notices] == ["in_sample"]


def test_coverage_against_its_likelihoods_written_out():
    breaches = np.array([0, 0, 1, 1, 0, 0, 0, 1, 0, 0, 1, 1, 1, 0, 0, 0, 0, 0, 0, 0, 0], dtype=bool)
    rate = 2 * (6 * np.log(6 / 21 / 0.1) + 15 * np.log(15 / 21 / 0.9))
    bunching = chi2_contingency([[11, 3], [3, 3]], correction=False, lambda_="log-likelihood").statistic
    expected = [6, 2.1, chi2.sf(rate, 1), chi2.sf(bunching, 1), chi2.sf(rate + bunching, 2)]
    assert list(coverage(breaches, 0.9).values()) == pytest.approx(expected)
    ratios = np.array([0.9, 1.4, 1.1, 1.3])
    assert shortfall_p_value(ratios[:3]) == pytest.approx(ttest_1samp(ratios[:3], 1, alternative="greater").pvalue)
    assert shortfall_p_value(ratios[:2]) is None


@pytest.mark.parametrize(("mean", "checked"), [(-0.15, slice(2)), (0.1, slice(2, 4))])
def test_dominance_against_loops_and_arch_s_long_run_variance(mean, checked):
    generator, n = np.random.default_rng(5), 200
    one, other = lfilter([1], [1, -0.4], generator.standard_normal((2, n))) * [[0.9], [1]] + [[mean], [0]]
    bootstrap = stationary_blocks(generator, n, 6, 300)

    def gaps(trim):
        grid = np.quantile([one, other], np.linspace(trim, 1 - trim, 60))
        return np.array([np.maximum(x - one, 0) - np.maximum(x - other, 0) for x in grid])

    wide, length = gaps(0.005), 24
    centred, worst = wide - wide.mean(axis=1, keepdims=True), wide.mean(axis=1).max()
    blocks = [centred[:, first : first + length].mean(axis=1).max() for first in range(n - length + 1)]
    ratios = [-gap.mean() / np.sqrt(Bartlett(gap, bandwidth=4).cov.long_run.item() / n) for gap in gaps(0.05)]
    lead = -gaps(0.05)[np.argmin(ratios)]
    expected = [
        np.mean(np.array(blocks) * np.sqrt(length / (1 - length / n)) >= n**0.5 * worst),
        np.mean([(centred @ weights).max() >= worst for weights in bootstrap]),
        norm.sf(min(ratios)),
        np.mean([weights @ lead >= 2 * lead.mean() for weights in bootstrap]),
    ]
    assert list(dominance(one, other, bootstrap).values())[checked] == pytest.approx(expected[checked])
    assert all(0.02 < p_value < 0.98 for p_value in expected[checked])


def test_the_stationary_bootstrap_has_arch_s_variance():
    series = lfilter([1], [1, -0.8], np.random.default_rng(0).standard_normal(300))
    weights = stationary_blocks(np.random.default_rng(1), 300, 7, 4000)
    assert_allclose(weights.sum(axis=1), 1)
    assert (weights @ series).var() == pytest.approx(StationaryBootstrap(7, series, seed=1).var(np.mean, 4000), rel=0.1)
    assert [block_length(n) for n in (4, 12, 1000)] == [1, 2, 10]
