"""The tests of equal loss, against their formulas, against arch, and on simulated nulls whose differences last."""

import numpy as np
import pytest
from arch.bootstrap import MCS
from numpy.testing import assert_allclose
from scipy.stats import t as student

from models_core import Panel
from models_core.evaluation.confidence_set import confidence_set, rotations
from models_core.evaluation.cosines import cosine_count
from models_core.evaluation.design import BacktestDesign
from models_core.evaluation.league import hedging_test, league
from models_core.evaluation.significance import diebold_mariano
from tests.support import nulls

LOSSES = 6 + np.random.default_rng(3).standard_normal((750, 5)) + np.array([0, 0.05, 0.1, 0.15, 0.3])


def t_ratio(series, cosines):
    days = (np.arange(len(series)) + 0.5) / len(series)
    waves = [np.mean(2**0.5 * np.cos(np.pi * j * days) * series) for j in range(1, cosines + 1)]
    return series.mean() / np.sqrt(np.mean(np.square(waves)))


def rejected(p_values):
    return np.mean(np.less(p_values, 0.05))


def table_of(losses, **design):
    names = list("abcde")[: losses.shape[1]]
    return league({"qlike": losses[:, None], "mse": 2 * np.abs(losses[:, None])}, names, BacktestDesign(1, **design))


def test_every_pair_is_tested_by_the_formula():
    tests = [test for test in table_of(LOSSES).pairs if test["loss"] == "qlike"]
    assert len({(test["model"], test["against"]) for test in tests}) == 10
    for test in tests:
        expected = t_ratio(LOSSES[:, "abcde".index(test["model"])] - LOSSES[:, "abcde".index(test["against"])], 5)
        assert (test["statistic"], test["dof"]) == (pytest.approx(expected), 5)
        assert test["p_value"] == pytest.approx(2 * student.sf(abs(expected), 5))
    assert diebold_mariano(np.ones(100), 4) == {"statistic": None, "p_value": None}


def test_the_league_s_lines():
    lines = {(line["loss"], line["model"]): line for line in table_of(LOSSES).losses}
    first, last = LOSSES.mean(axis=0)[[0, -1]]
    assert [lines["qlike", "e"][key] for key in ("mean", "ratio", "difference", "forecasts")] == pytest.approx(
        [last, last / first, last - first, 750]
    )
    assert lines["rmse", "e"]["mean"] == pytest.approx((2 * last) ** 0.5) and lines["rmse", "a"]["ratio"] == 1
    for key, cosines, *how in [
        ("mcs_p_value", 5, "range"),
        ("mcs_semi_quadratic_p_value", 5, "semi_quadratic"),
        ("mcs_sign_p_value", 2, "range", np.sign),
        ("mcs_sign_semi_quadratic_p_value", 2, "semi_quadratic", np.sign),
    ]:
        expected = confidence_set(LOSSES, rotations(np.random.default_rng(0), cosines), *how)
        assert [lines["qlike", model][key] for model in "abcde"] == expected.tolist()
    assert table_of(LOSSES - 6.2).losses[4]["ratio"] is None


def test_the_number_of_cosines():
    assert [cosine_count(n) for n in (9, 10, 59, 60, 100, 250, 750, 2500)] == [0, 1, 1, 2, 3, 4, 5, 8]
    assert [cosine_count(n, 22) for n in (43, 44, 100, 750)] == [0, 1, 2, 5]
    assert [cosine_count(n, 21, 21) for n in (10, 40)] == [3, 4]


@pytest.mark.parametrize(
    ("rows", "design", "codes", "dof"),
    [
        (9, {}, ["too_few_forecasts"], None),
        (40, {}, ["too_few_forecasts"], 1),
        (750, {}, [], 5),
    ],
)
def test_a_test_that_would_not_keep_its_size_is_withheld_or_warned_of(rows, design, codes, dof):
    found = table_of(LOSSES[:rows], **design)
    assert ([notice.code for notice in found.notices], found.pairs[0].get("dof")) == (codes, dof)
    assert (found.losses[0]["mcs_p_value"] is None, found.losses[0]["mcs_sign_p_value"] is None) == (
        not dof,
        dof in (None, 1),
    )


def test_with_many_cosines_the_confidence_set_is_arch_s():
    peer = MCS(LOSSES, 0.1, reps=5000, block_size=1, method="R", bootstrap="circular", seed=1)
    peer.compute()
    ours = confidence_set(LOSSES, rotations(np.random.default_rng(0), 749, 5000))
    assert_allclose(ours, peer.pvalues.sort_index().to_numpy().ravel(), atol=0.03)


@pytest.mark.parametrize("statistic", ["range", "semi_quadratic"])
@pytest.mark.parametrize("transform", [np.asarray, np.sign])
def test_the_set_of_two_models_is_their_t_test(statistic, transform):
    directions, gaps = rotations(np.random.default_rng(0), 4, 40_000), LOSSES[:, 3] - LOSSES[:, 0]
    expected = 2 * student.sf(abs(t_ratio(transform(gaps), 4)), 4)
    assert_allclose(confidence_set(LOSSES[:, [3, 0]], directions, statistic, transform), [expected, 1], atol=0.008)
    equal = np.column_stack([LOSSES[:, 0], LOSSES[:, 0] * (1 + 1e-13)])
    assert confidence_set(equal, directions, statistic, transform).tolist() == [1, 1]


def test_the_semi_quadratic_set_against_whole_rotations():
    losses, directions = LOSSES[:, [0, 2, 4]], rotations(np.random.default_rng(0), 5, 500)
    days = (np.arange(750) + 0.5) / 750
    waves = np.array([np.cos(np.pi * j * days) * (2**0.5 if j else 1) for j in range(6)]) @ losses

    def statistic(projected):
        pairs = (projected[:, i] - projected[:, j] for i, j in ((0, 1), (0, 2), (1, 2)))
        return sum(pair[0] ** 2 / np.mean(pair[1:] ** 2) for pair in pairs)

    turned = [np.linalg.qr(np.column_stack([one, np.eye(6)[:, 1:]]))[0].T @ waves for one in directions]
    found = confidence_set(losses, directions, "semi_quadratic")
    assert (found.argmin(), found.min()) == (2, np.mean([statistic(one) >= statistic(waves) for one in turned]))


@pytest.mark.slow
@pytest.mark.parametrize("steps", [1, 5])
def test_sizes_and_power_when_differences_last(steps):
    forecasts, proxy, _ = nulls.rival_forecasts(1, 250, 750, steps)
    for test, p_values in nulls.backtest_p_values(forecasts, proxy, steps, [1, 2, 3, 4, 5]).items():
        assert 0.01 <= rejected(p_values) <= 0.09, test
    power = nulls.backtest_p_values(forecasts[:, :40], proxy[:, :40], steps, [0, 1])
    assert min(rejected(power["diebold_mariano"]), rejected(power["mcs_p_value"])) > 0.65


def test_engle_colacito_s_size_and_power():
    forecasts, _, returns = nulls.rival_forecasts(1, 400, 750)
    assert 0.01 <= rejected(nulls.hedging_p_values(forecasts, returns, [1, 2])) <= 0.09
    forecasts[..., 0, 1] *= 9
    assert rejected(nulls.hedging_p_values(forecasts[:, :30], returns[:, :30], [0, 1])) > 0.8


def test_engle_colacito_against_its_formula():
    hedged = np.random.default_rng(0).uniform(0.5, 2, (250, 2, 3, 2))
    hedged[:, :, 1] = hedged[7] = np.nan
    found = hedging_test(hedged, ["a", "b"], Panel(assets=list("XYZ"), returns=np.ones((1, 3))), BacktestDesign(1))
    returns, variances = np.delete(hedged, 7, axis=0)[:, :, ::2].swapaxes(0, 1)
    gaps = (returns[..., 1] ** 2 - returns[..., 0] ** 2) / np.sqrt(variances.prod(axis=-1))
    (test,), volatility = found["joint"], np.sqrt(np.mean(returns**2, axis=0))
    assert (test["model"], test["statistic"]) == ("b", pytest.approx(t_ratio(gaps.mean(axis=1), 4)))
    expected = dict(zip("XZ", 100 * volatility[:, 1] / volatility.min(axis=1), strict=True))
    assert found["relative_volatility"]["b"] == pytest.approx(expected)
