"""Losses against their definitions; tests against arch, simulated nulls and clear alternatives."""

import numpy as np
import pytest
from arch.bootstrap import MCS
from numpy.testing import assert_allclose, assert_array_equal

from models_core import Panel
from models_core.evaluation.confidence_set import confidence_set
from models_core.evaluation.design import BacktestDesign
from models_core.evaluation.losses import LOSSES, score
from models_core.evaluation.resampling import circular_blocks, stationary_blocks
from models_core.evaluation.significance import coverage, diebold_mariano, dominance, shortfall_p_value, traffic_light
from models_core.evaluation.summary import _hedging, summarise
from models_core.evaluation.walk import walk
from tests.support import shared
from tests.support.cases import fitting
from tests.support.direct import unit
from tests.support.simulated import market, with_gaps


def backtest(panel, design, proxy, *specs):
    windows = design.windows(len(panel))
    return summarise(
        panel, design, {spec["model"]: walk(panel, fitting(spec), design, windows, proxy) for spec in specs}
    )


def rejections(p_value, draws=400):
    generator = np.random.default_rng(7)
    return np.mean([np.less(p_value(generator), 0.05) for _ in range(draws)], axis=0)


def test_losses_follow_their_definitions():
    (h, s), r, off = market().realized_covariance[:2], market().returns[1], ~np.eye(4, dtype=bool)
    values = score(h, s, r, noisy=False)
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


def test_the_confidence_set_agrees_with_arch():
    generator = np.random.default_rng(3)
    losses = generator.standard_normal((600, 5)) + np.array([0, 0.05, 0.1, 0.15, 0.3])
    peer = MCS(losses, 0.1, reps=5000, block_size=8, method="R", bootstrap="circular", seed=1)
    peer.compute()
    ours = confidence_set(losses, circular_blocks(generator, 600, 8, 5000))
    assert_allclose(ours, peer.pvalues.sort_index().to_numpy().ravel(), atol=0.03)


@pytest.mark.parametrize("statistic", ["range", "semi_quadratic"])
@pytest.mark.parametrize("signs", [False, True])
def test_the_confidence_set_s_size_and_power(statistic, signs):
    bootstrap = circular_blocks(np.random.default_rng(0), 500, 4, 500)

    def p_values(generator, handicap):
        return confidence_set(generator.standard_normal((500, 3)) + handicap, bootstrap, statistic, signs)

    assert 0.02 < rejections(lambda generator: p_values(generator, 0).min()) < 0.09
    assert rejections(lambda generator: p_values(generator, [0, 0, 0.4])[2], 50) > 0.95
    assert confidence_set(np.tile(np.arange(500.0), (2, 1)).T, bootstrap, statistic, signs).tolist() == [1, 1]


@pytest.mark.parametrize("statistic", ["range", "semi_quadratic"])
def test_a_draw_that_ties_with_the_observed_signs_counts(statistic):
    generator = np.random.default_rng(0)
    losses, bootstrap = generator.standard_normal((20, 2)), circular_blocks(generator, 20, 3)
    signs = np.sign(losses[:, 0] - losses[:, 1]).astype(int)
    drawn = np.round(20 * bootstrap).astype(int) @ signs - signs.sum()
    assert (np.abs(drawn) == abs(signs.sum())).mean() > 0.05
    assert confidence_set(losses, bootstrap, statistic, True).min() == (np.abs(drawn) >= abs(signs.sum())).mean()


@pytest.mark.parametrize("overlap", [1, 5])
def test_diebold_mariano_s_size_and_power(overlap):
    def p_value(generator, gap):
        errors = np.convolve(generator.standard_normal(600), np.ones(overlap) / overlap, "valid")
        return diebold_mariano(errors + gap, overlap)["p_value"]

    assert 0.03 < rejections(lambda generator: p_value(generator, 0), 1000) < 0.08
    assert rejections(lambda generator: p_value(generator, 0.2)) > 0.95


def test_dominance_s_size_and_power():
    bootstrap = stationary_blocks(np.random.default_rng(0), 600, 5, 400)

    def p_values(generator, mean, spread):
        one, other = generator.standard_normal((2, 600))
        return list(dominance(mean + spread * one, other, bootstrap).values())

    assert (rejections(lambda generator: p_values(generator, 0, 1)) < 0.09).all()
    assert_allclose(rejections(lambda generator: p_values(generator, -0.3, 1.5), 50), [1, 1, 0], atol=0.05)
    assert_allclose(rejections(lambda generator: p_values(generator, 0.3, 0.6), 50), [0, 0, 1], atol=0.05)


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


def test_engle_colacito_s_size_and_power():
    def p_value(generator, correlations):
        returns = generator.multivariate_normal([0, 0], [[1, 0.5], [0.5, 1]], 800)
        hedged = [[returns - rho * returns[:, ::-1], np.full((800, 2), 1 - rho**2)] for rho in correlations]
        panel = Panel(assets=["A", "B"], returns=returns)
        return _hedging(np.transpose(hedged, (2, 1, 3, 0)), ["one", "other"], panel)["joint"][0]["p_value"]

    assert 0.02 < rejections(lambda generator: p_value(generator, (0.4, 0.6))) < 0.09
    assert rejections(lambda generator: p_value(generator, (0.5, 0.1)), 50) > 0.95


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


def test_the_simulation_covers_a_skewed_tail_that_the_normal_formula_misses():
    shocks = 1 - np.random.default_rng(0).exponential(size=(4000, 1))
    design = BacktestDesign(1500, refit_every=2500, confidences=(0.99,), unit=100)
    tests = backtest(Panel(assets=["A"], returns=shocks), design, None, {"model": "ccc"}).report["tests"]["tail_risk"]
    parametric, simulated = (test for test in tests if test["horizon"] == 1)
    assert (parametric["traffic_light"], simulated["traffic_light"]) == ("red", "green")
    assert 0.006 < simulated["breaches"] / simulated["periods"] < 0.014
    assert parametric["shortfall_p_value"] < 0.01 < simulated["shortfall_p_value"]


def test_nothing_that_was_unknown_at_an_origin_shapes_its_forecast():
    rows, design = market()[:300], BacktestDesign(200, refit_every=50)
    listing = np.zeros((300, 4), dtype=bool)
    listing[:210, 2] = True
    delisting = listing.copy()
    delisting[270:, 1] = True

    def weights(missing):
        record = walk(with_gaps(rows, missing), fitting({"model": "dcc"}), design, design.windows(300), None)
        assert record.origins == list(range(200, 300))
        return np.array(record.values["weights"])[:, 0]

    stays, leaves = weights(listing), weights(delisting)
    assert_array_equal(leaves[:71], stays[:71])
    assert (stays[:, 2] != 0).tolist() == [False] * 30 + [True] * 70
    assert (leaves[:, 1] != 0).tolist() == [True] * 80 + [False] * 20
