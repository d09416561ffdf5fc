"""Comparisons of fits: which are nested, the tests' formulas, and their sizes on simulated nulls."""

from dataclasses import replace
from functools import cache

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.stats import chi2
from scipy.stats import t as student

from models_core import InputError, compare, fit
from tests.support import nulls, shared
from tests.support.cases import fit_case
from tests.support.shared import estimates
from tests.support.simulated import market, with_gaps

ROWS = market(1500, 3)


@cache
def fitted(case):
    return fit_case(ROWS, case)


def rejected(panels, small, large, test="likelihood_ratio"):
    return np.mean([compare(fit_case(rows, large), fit_case(rows, small))[test]["p_value"] < 0.05 for rows in panels])


@pytest.mark.parametrize(
    ("small", "large", "ratio", "has_wald"),
    [
        ("dcc", "dcc variance=gjr", (3, 0), True),
        ("dcc mean=zero", "dcc", (3, 0), True),
        ("dcc", "dcc distribution=t", (1, 1), False),
        ("dcc", "r1dcc", (4, 0), False),
        ("dcc", "vddcc", (2, 0), False),
        ("dcc", "adcc", (1, 1), False),
        ("ccc", "dcc", (2, 2), False),
        ("dcc", "dccx", (4, 4), False),
        ("dcc-heavy", "dccx", (4, 4), False),
        ("dcc-heavy", "adcc-heavy", (4, 1), False),
        ("re-dcc", "re-dcc order=1,2", (4, 4), False),
        ("r1dcc groups=cluster", "r1dcc", "chosen to suit", False),
        ("ccc", "r1dcc", "not identified", False),
        ("dcc", "adcc likelihood=composite", "likelihood=full", False),
        ("scalar-bekk", "scalar-bekk intercept=free", "restricts nothing", False),
        ("har-re-dcc", "harq-re-dcc", "least squares", True),
        ("varfima order=1,0", "varfima", "least squares", True),
        ("varfima order=0,0", "varfima", "cancels out", False),
    ],
)
def test_which_tests_each_pair_gets(small, large, ratio, has_wald):
    found, reverse = compare(fitted(small), fitted(large)), compare(fitted(large), fitted(small))
    assert found["nested"] and (found["wald"] is not None) == has_wald == ("Wald test is withheld" not in found["note"])
    assert [found[test] for test in ("likelihood_ratio", "wald")] == [reverse["likelihood_ratio"], reverse["wald"]]
    assert found["bic"] == fitted(small).bic - fitted(large).bic
    if isinstance(ratio, str):
        assert found["likelihood_ratio"] is None and ratio in found["note"]
    else:
        assert (found["likelihood_ratio"]["dof"], found["likelihood_ratio"]["one_sided"]) == ratio


def test_fits_that_are_not_nested_or_not_comparable():
    assert not compare(fitted("r1dcc"), fitted("vddcc"))["nested"]
    assert not compare(fitted("dcc variance=gjr"), fitted("adcc"))["nested"]
    rows = market(600, 4)
    pairs, across, three = (
        fit(rows, "r1dcc", groups=dict(zip(rows.assets, groups, strict=True))) for groups in ("aabb", "abab", "aabc")
    )
    assert compare(pairs, three)["likelihood_ratio"]["dof"] == 2 and not compare(across, three)["nested"]
    for other in (fit(ROWS[1:], "dcc"), fitted("re-dcc")):
        with pytest.raises(InputError, match="same assets and rows"):
            compare(fitted("dcc"), other)


def test_the_likelihood_ratio_against_its_formula():
    small, large = fitted("dcc"), fitted("dcc variance=gjr")
    model, white = large.rewind(), []
    for day, returns in enumerate(ROWS.returns):
        white.append(np.linalg.solve(np.linalg.cholesky(next(model._current.steps([]))), returns - large.mean))
        model = model.advance(ROWS[day : day + 1])
    z = np.array(white) / np.sqrt(np.mean(np.square(white)))
    squares, products = (np.mean(z**4) - 1) / 2, np.mean([(z[:, i] * z[:, i - 1]) ** 2 for i in range(3)])
    assert large.diagnostics["dispersion"] == pytest.approx({"variance": squares, "correlation": products})
    gain, found = large.log_likelihood - small.log_likelihood, compare(small, large)["likelihood_ratio"]
    assert [found["statistic"], np.log(found["p_value"])] == pytest.approx(
        [2 * gain, chi2.logsf(2 * gain / squares, 3)]
    )


def test_a_weight_that_cannot_be_negative_has_half_the_p_value():
    large = fitted("adcc")
    whitening, moves = np.linalg.inv(np.linalg.cholesky(large._initial.anchor)), []
    for i, j in ((0, 1), (0, 2), (1, 2)):
        moves.append(whitening[:, [i, j]] @ whitening[:, [j, i]].T)
    share = sum((move.diagonal() ** 2).sum() for move in moves) / np.square(moves).sum()
    ratios = large.diagnostics["dispersion"]
    dispersion = share * ratios["variance"] + (1 - share) * ratios["correlation"]
    for gain, p_value in ((1.5, chi2.sf(3 / dispersion, 1) / 2), (0.0, 1.0)):
        found = compare(large, replace(fitted("dcc"), log_likelihood=large.log_likelihood - gain))["likelihood_ratio"]
        assert [found["dispersion"], found["p_value"]] == pytest.approx([dispersion, p_value])


def test_wald_s_test_and_those_of_single_parameters():
    one = ROWS.select(["S000"])
    har, harq = fit(one, "har-re-dcc"), fit(one, "harq-re-dcc")
    found, (t_stat,) = compare(har, harq), estimates(harq, "realized_variance", "alpha_error", "t_stat")
    assert found["wald"] == pytest.approx({"statistic": t_stat**2, "dof": 1, "p_value": chi2.sf(t_stat**2, 1)})
    ours, theirs, test = har.parameters[1], harq.parameters[1], found["parameters"][1]
    assert (test["name"], test["difference"]) == ("alpha", ours.estimate - theirs.estimate)
    assert test["statistic"] == pytest.approx(test["difference"] ** 2 / (ours.std_error**2 + theirs.std_error**2))
    gjr = fitted("dcc variance=gjr")
    index = [place for place, row in enumerate(gjr.parameters) if row.name == "gamma"]
    gammas = estimates(gjr, "variance", "gamma")
    expected = gammas @ np.linalg.solve(gjr._covariance[np.ix_(index, index)], gammas)
    assert compare(gjr, fitted("dcc"))["wald"]["statistic"] == pytest.approx(expected)


def test_subsampled_errors_give_student_s_t_and_weights_for_each_asset_bartlett_s_factor():
    large = fitted("varfima order=2,0")
    (t_stat,), found = estimates(large, "covariance", "phi_2", "t_stat"), compare(large, fitted("varfima order=1,0"))
    assert np.log(found["wald"]["p_value"]) == pytest.approx(
        np.log(2 * student.sf(abs(t_stat), 1.5 * (1500 / 131 - 1)))
    )
    found = compare(fitted("r1dcc distribution=t"), fitted("dcc distribution=t"))["likelihood_ratio"]
    assert found["dispersion"] == pytest.approx(1.09, abs=0.001)


def test_each_pair_s_weights_and_their_tests():
    rank_one, distant = fitted("r1dcc"), fitted("vddcc")
    index = [
        place for place, row in enumerate(rank_one.parameters) if (row.block, row.name) == ("correlation", "alpha")
    ]
    alpha, pair = estimates(rank_one, "correlation", "alpha"), [index[0], index[2]]
    slopes = np.sqrt([alpha[2] / alpha[0], alpha[0] / alpha[2]]) / 2
    error, weights = (
        np.sqrt(slopes @ rank_one._covariance[np.ix_(pair, pair)] @ slopes),
        rank_one.diagnostics["weights"],
    )
    assert [weights["A"][0][2], weights["A_std_error"][2][0]] == pytest.approx(
        [np.sqrt(alpha[0] * alpha[2]), error], 1e-4
    )
    turned = fit(ROWS.select(ROWS.assets[::-1]), "vddcc")
    theirs = distant.diagnostics["weights"]
    for other, value, spread in (
        (turned, theirs["B"][0][1], theirs["B_std_error"][0][1]),
        (fitted("dcc"), fitted("dcc").parameters[-1].estimate, fitted("dcc").parameters[-1].std_error),
    ):
        tests = {(test["matrix"], *test["assets"]): test for test in compare(rank_one, other)["elements"]}
        expected = (weights["B"][0][1] - value) ** 2 / (weights["B_std_error"][0][1] ** 2 + spread**2)
        assert (len(tests), tests["B", "S000", "S001"]["statistic"]) == (6, pytest.approx(expected, rel=0.02))
    assert compare(fitted("dcc"), fitted("idcc"))["elements"] == compare(rank_one, fitted("adcc"))["elements"] == []
    lags = estimates(distant, "variance", "alpha") * estimates(distant, "variance", "beta") ** np.arange(9000)[:, None]
    assert_allclose(distant.diagnostics["garch_distances"], np.linalg.norm(lags[:, :, None] - lags[:, None], axis=0))


@pytest.mark.parametrize("cases", [("dcc", "adcc"), ("re-dcc", "re-dcc order=1,2")])
def test_the_likelihood_ratio_is_withheld_for_a_fit_without_its_dispersion(cases):
    fits = [fitted(case) for case in cases]
    old = [replace(one, diagnostics={k: v for k, v in one.diagnostics.items() if k != "dispersion"}) for one in fits]
    assert "Fit it again" in compare(*old)["note"] and compare(*old)["likelihood_ratio"] is None
    assert compare(*fits)["likelihood_ratio"]


def test_the_dispersion_leaves_gaps_out():
    rows, missing = (
        nulls.panels(returns=nulls.dcc_market(0, 1, 3000, 3, "normal")[0])[0],
        np.zeros((3000, 3), dtype=bool),
    )
    missing[:1500, 0] = True
    assert_allclose(list(fit(with_gaps(rows, missing), "dcc").diagnostics["dispersion"].values()), 1, atol=0.1)


@pytest.mark.slow
@pytest.mark.parametrize(("small", "large", "dcc"), [("dcc", "r1dcc", (0.03, 0.95)), ("ccc", "dcc", (0, 0))])
def test_the_likelihood_ratio_keeps_its_size_with_heavy_tails(small, large, dcc):
    panels = nulls.panels(returns=nulls.dcc_market(4, 150, 1500, 5, "t", dcc=dcc)[0])
    assert 0.01 <= rejected(panels, small, large) <= 0.09


def test_the_wald_test_s_size_and_power():
    null, real = (nulls.dcc_market(4, runs, 1500, 3, "t", falls=falls)[0] for runs, falls in ((150, 0), (20, 0.12)))
    size, power = (rejected(nulls.panels(returns=one), "dcc", "dcc variance=gjr", "wald") for one in (null, real))
    assert 0.01 <= size <= 0.09 and power > 0.9


@pytest.mark.slow
def test_a_second_lag_is_found_if_and_only_if_it_is_there():
    null, real = (
        nulls.wishart_market(4, runs, 1000, betas=betas) for runs, betas in ((150, (0.6, 0)), (30, (0.3, 0.3)))
    )
    size, power = (
        rejected(nulls.panels(realized_covariance=one), "re-dcc", "re-dcc order=1,2") for one in (null, real)
    )
    assert 0.01 <= size <= 0.09 and power > 0.9


def test_xu_s_realized_measures_add_far_more_than_the_squared_returns():
    dcc, heavy, both = (fit(shared.dow10(), model, mean="zero") for model in ("dcc", "dcc-heavy", "dccx"))
    without_measures, without_squares = (compare(both, small)["likelihood_ratio"] for small in (dcc, heavy))
    assert without_measures["p_value"] < 1e-20 and without_squares["statistic"] < without_measures["statistic"] / 5
