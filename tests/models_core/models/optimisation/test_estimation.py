"""Gradients against differences, recovery from simulations, standard errors, and nesting."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.signal import lfilter
from scipy.special import binom

from models_core import InputError, Panel, fit
from models_core.models.correlation.scalar_search import ScalarSearch
from models_core.models.correlation.shrinkage import shrunk_eigenvalues
from models_core.models.optimisation import optimiser
from models_core.models.varfima import estimate as long_memory
from models_core.models.variance import search
from tests.support import shared
from tests.support.cases import CASES, fit_case
from tests.support.shared import estimates
from tests.support.simulated import market

ESTIMATED = [case for case in CASES if case.split()[0] not in ("sample", "ewma", "factor", "auto")]


@pytest.mark.parametrize("case", ESTIMATED)
def test_every_objective_has_the_gradient_that_it_reports(case, monkeypatch):
    descend, checked, generator = optimiser.descend, [], np.random.default_rng(0)

    def checking(objective, start, region, *more):
        found = descend(objective, start, region, *more)
        point = (start + found.point) / 2 if np.isfinite(objective((start + found.point) / 2)[0]) else start
        _, gradient, hessian = objective(point)
        step = 1e-7 * generator.standard_normal(len(point))
        above, below = objective(point + step), objective(point - step)
        assert (above[0] - below[0]) / 2 == pytest.approx(gradient @ step, rel=1e-4, abs=2e-11)
        if hessian is not None:
            assert_allclose((above[1] - below[1]) / 2, hessian @ step, rtol=1e-4, atol=1e-8)
        checked.append(objective)
        return found

    monkeypatch.setattr(optimiser, "descend", checking)
    monkeypatch.setattr(
        ScalarSearch, "__call__", lambda search, start: checking(search.objective, start, search.region)
    )
    monkeypatch.setattr(long_memory, "descend", checking)
    monkeypatch.setattr(search, "descend", checking)
    monkeypatch.setattr(search, "_MOST_STEPS", 0)  # Hands each variance equation to the general optimiser.
    fit_case(market(400, 3), case)
    assert checked


def calm(panel):
    """Factors far enough from zero that Gaussian noise leaves their diagonal positive."""
    raised = panel.realized_covariance + 3 * np.eye(len(panel.assets))
    return Panel(assets=panel.assets, realized_covariance=raised, exogenous=panel.exogenous)


@pytest.mark.slow
@pytest.mark.parametrize("case", [case for case in ESTIMATED if "cluster" not in case and "exogenous" not in case])
def test_parameters_are_recovered_from_the_model_s_own_simulation(case):
    rows = market(3000, 3)
    truth = fit_case(
        calm(rows.select(rows.assets[:2])) if "varfima" in case else rows,
        f"{case} max_persistence=0.97" if "varfima" not in case else case,
    )
    found = fit_case(truth.simulate(6000, seed=5), case)
    known = {(row.block, row.asset, row.name): row.estimate for row in truth.parameters if row.name != "wishart_dof"}
    misses = [
        (row.estimate - known[row.block, row.asset, row.name]) / row.std_error
        for row in found.parameters
        if row.std_error and row.name != "wishart_dof"
    ]
    assert found.converged and len(misses) > len(known) / 2
    assert np.abs(misses).max() < 4.5 and np.sqrt(np.mean(np.square(misses))) < 2.2


def test_varfima_recovers_a_regressor_s_loading_and_its_errors_match_the_scatter():
    generator, found = np.random.default_rng(2), []
    response = lfilter([1, -0.5], [1], binom(-0.3, np.arange(1000)) * (-1.0) ** np.arange(1000))
    for _ in range(30):
        shocks, signal = generator.standard_normal((2, 1500))
        volatility = 10 + lfilter(response, 1, shocks) + 0.5 * np.roll(signal, 1)
        panel = Panel(assets=["A"], realized_covariance=volatility[:, None, None] ** 2, exogenous={"x": signal})
        rows = fit(panel, "varfima", exogenous=True).parameters
        found.append([[row.estimate, row.std_error or np.nan] for row in (rows[0], rows[-2])])
    values, errors = np.transpose(found, (2, 0, 1))
    assert_allclose(np.median(values, axis=0), [0.3, 0.5], atol=0.08)
    assert np.median(errors[:, 1]) == pytest.approx(values[:, 1].std(), rel=0.35)


@pytest.mark.slow
def test_two_step_errors_match_the_scatter_of_estimates():
    truth = fit(market(3000, 3), "dcc", max_persistence=0.97)
    fits = [fit(truth.simulate(1000, seed=seed), "dcc") for seed in range(100)]
    values, errors = (
        [estimates(one, "correlation", "alpha", field)[0] for one in fits] for field in ("estimate", "std_error")
    )
    assert np.median(errors) == pytest.approx(np.std(values), rel=0.3)


def test_clustering_finds_simulated_groups():
    generator, a = np.random.default_rng(0), np.sqrt([0.01, 0.01, 0.01, 0.12, 0.12, 0.12])
    b = np.sqrt(0.98 - a**2)
    q = target = 0.7 * np.eye(6) + 0.3
    returns = np.empty((6000, 6))
    for row in returns:
        row[:] = np.linalg.cholesky(q) @ generator.standard_normal(6) / np.sqrt(q.diagonal())
        q = target + np.outer(a, a) * (np.outer(row, row) - target) + np.outer(b, b) * (q - target)
    panel = Panel(assets=list("ABCDEF"), returns=returns)
    found = fit(panel, "r1dcc", groups="cluster")
    assert found.diagnostics["groups"] == [list("ABC"), list("DEF")]
    assert_allclose(estimates(found, "correlation", "alpha"), a**2, atol=0.02)
    assert fit(panel, "r1dcc", groups=found.diagnostics["groups"]).log_likelihood == pytest.approx(found.log_likelihood)


@pytest.mark.parametrize("seed", range(12))
def test_a_larger_model_never_has_a_lower_likelihood_than_dcc(seed):
    rows, options = market(250, 3, seed), {"distribution": "t" if seed % 3 == 0 else "normal"}
    if seed % 2:  # Realized measures that say nothing about these returns.
        rows = Panel(assets=rows.assets, returns=rows.returns, realized_covariance=rows.realized_covariance[::-1])
    nested = fit(rows, "dcc", **options).log_likelihood
    for model in ("vddcc", "r1dcc", "dccx"):
        assert fit(rows, model, **options).log_likelihood >= nested - 1e-6, model


def test_persistence_at_one_is_held_and_flagged():
    fitted = fit(shared.dji30(10), "dcc")
    assert "BAC" in next(warning.detail for warning in fitted.warnings if warning.code == "at_bound")
    assert np.isfinite(fitted.forecast(10_000).covariance).all()


@pytest.mark.parametrize("case", ["dcc", "dcc-heavy", "re-dcc order=2,2"])
def test_one_large_fit_gives_the_same_bits_on_any_number_of_threads(case, monkeypatch):
    rows, found = market(1000 if case == "dcc" else 150, 55), []
    for threads in ("1", "3"):
        monkeypatch.setenv("COVCAST_THREADS", threads)
        found.append(fit_case(rows, f"{case} likelihood=full"))
    np.testing.assert_array_equal(*(fitted.forecast().covariance for fitted in found))
    assert found[0].parameters == found[1].parameters and found[0].diagnostics == found[1].diagnostics


@pytest.mark.parametrize("rows", [60, 150, 600])
def test_shrinkage_nears_the_best_eigenvalues_for_its_eigenvectors(rows):
    truth = np.repeat([1.0, 3.0, 10.0], [20, 40, 40])
    series = np.random.default_rng(0).standard_normal((rows, 100)) * truth**0.5
    values, vectors = np.linalg.eigh(series.T @ series / rows)
    oracle = truth @ vectors**2
    assert np.mean((shrunk_eigenvalues(values, rows) - oracle) ** 2) < 0.12 * np.mean((values - oracle) ** 2)


def test_more_assets_than_rows():
    rows = market(120, 150)
    with pytest.raises(InputError, match="dcc-nl"):
        fit(rows, "dcc")
    assert np.linalg.eigvalsh(fit(rows, "dcc-nl").forecast().correlation)[0] > 0.01
