"""The Wishart likelihood against SciPy's, and its degrees of freedom recovered from simulated data."""

import numpy as np
import pytest
from scipy.stats import gamma, wishart

from models_core import Panel, fit
from models_core.models.wishart import RealizedSizes, fit_wishart
from tests.support import nulls, shared
from tests.support.cases import fit_case
from tests.support.shared import estimates
from tests.support.simulated import market, with_gaps


def dof_of(fitted, field="estimate"):
    return estimates(fitted, "distribution", "wishart_dof", field).item()


@pytest.mark.parametrize("case", ["re-dcc", "har-re-dcc likelihood=composite", "varfima", "re-dcc gaps"])
def test_the_likelihood_is_scipy_s_at_its_highest(case):
    rows, missing = market(150, 3), np.zeros((150, 3), dtype=bool)
    missing[20:40, 1] = missing[60] = "gaps" in case
    rows = with_gaps(rows, missing)
    fitted = fit_case(rows, case.removesuffix(" gaps") + " target=realized")
    model, days = fitted.rewind(), []
    for day, seen in enumerate(~missing):
        block = np.ix_(seen, seen)
        days += [(rows.realized_covariance[day][block], next(model._current.steps([]))[block])] * int(seen.any())
        model = model.advance(rows[day : day + 1])

    def likelihood(dof):
        return sum(wishart.logpdf(realized, dof, forecast / dof) for realized, forecast in days)

    dof, count = dof_of(fitted), len(fitted.parameters)
    assert fitted.log_likelihood == pytest.approx(likelihood(dof))
    assert fitted.log_likelihood > max(likelihood(0.99 * dof), likelihood(1.01 * dof))
    assert [fitted.aic, fitted.bic] == pytest.approx(np.array([2, np.log(150)]) * count - 2 * likelihood(dof))
    margins = sum(gamma.logpdf(np.diag(one), dof / 2, scale=2 * np.diag(mean) / dof).sum() for one, mean in days)
    parts = {"variance": margins, "correlation": likelihood(dof) - margins}
    assert fitted.diagnostics["log_likelihood_parts"] == pytest.approx(parts)


@pytest.mark.parametrize(("dof", "assets"), [(30, 3), (7, 6), (200, 1), (4, 6), (80, 60)])
@pytest.mark.parametrize("case", ["re-dcc", "dcc-heavy", "re-dcc inference=False"])
def test_the_degrees_of_freedom_are_recovered_and_simulated(case, dof, assets):
    realized = nulls.wishart_market(1, 1, 1500 if assets < 10 else 250, assets, dof=dof)[:, 0]
    returns = np.sqrt(realized.diagonal(axis1=1, axis2=2)) * np.random.default_rng(0).standard_normal(
        realized.shape[:2]
    )
    model, inference = case.split()[0], "inference" not in case
    fitted = fit(Panel(returns=returns, realized_covariance=realized), model, inference=inference)
    assert dof_of(fitted) == pytest.approx(dof, rel=0.1)
    assert (dof_of(fitted, "std_error") is None) == (dof < assets or not inference)
    if case == "re-dcc" and assets < 10:
        assert dof_of(fit(fitted.simulate(1000, seed=0), model)) == pytest.approx(dof_of(fitted), rel=0.1)


def test_the_standard_error_matches_the_scatter():
    fits, seen = [], np.ones((200, 3), dtype=bool)
    for realized in wishart.rvs(12, np.eye(3) / 12, (300, 200), random_state=0):
        fits.append(fit_wishart(np.trace(realized, axis1=1, axis2=2), RealizedSizes.of(realized, seen)))
    assert np.mean([one.std_error for one in fits]) == pytest.approx(np.std([one.dof for one in fits]), rel=0.1)


def test_a_singular_day_counts_by_its_rank():
    realized = wishart.rvs(12, np.eye(3) / 12, 100, random_state=0)
    realized[0], losses = np.ones((3, 3)) + np.diag([0, 0, 1]), np.linspace(3, 4, 100)
    whole, rest = (
        fit_wishart(losses[at], RealizedSizes.of(realized[at], np.ones((100, 3), bool)[at])) for at in np.s_[:, 1:]
    )
    assert (whole.dof, whole.log_likelihood) == (rest.dof, pytest.approx(rest.log_likelihood - 2 * 3 / 2))


@pytest.mark.parametrize("model", ["re-dcc", "dcc-heavy", "bekk-heavy"])
def test_ten_dow_stocks(model):
    assert dof_of(fit(shared.dow10(), model)) == pytest.approx(27.8, abs=1 if "bekk" in model else 0.05)


def test_the_degrees_of_freedom_with_gaps_exceed_the_most_assets_less_one():
    realized, seen = wishart.rvs(6, np.eye(6) / 6, 400, random_state=0), np.ones((400, 6), dtype=bool)
    seen[::2, 1:] = False
    losses = (realized.diagonal(axis1=1, axis2=2) * seen).sum(axis=1)
    assert fit_wishart(losses, RealizedSizes.of(realized, seen)).dof == pytest.approx(6, rel=0.05)
