"""The arithmetic of the factor form, against the whole matrix."""

import dataclasses
import pickle

import numpy as np
import pytest
from numpy.testing import assert_allclose

from models_core import Forecast, InputError
from models_core.evaluation.losses import score_on_returns
from models_core.evaluation.scorecard import return_loss
from models_core.numerics.covariance import DenseCovariance, FactorForm
from models_core.numerics.repair import repaired_form


def random_form(seed, assets=400, twins=0.0):
    generator = np.random.default_rng(seed)
    loadings, specific = generator.normal(0.2, 0.5, (assets, 7)), generator.uniform(0.2, 2, assets)
    specific[:3] *= 1e-6  # These are funds that the factors explain, but that differ from each other.
    if twins:
        loadings[1], specific[:2] = loadings[0], twins * loadings[0] @ loadings[0]
    return FactorForm(loadings, specific)


def as_forecast(covariance):
    return Forecast(tuple(map(str, range(400))), covariance, 1, 1, False, "returns")


@pytest.mark.parametrize("seed", range(3))
def test_every_operation_agrees_with_the_whole_matrix(seed):
    form, sides = random_form(seed), np.random.default_rng(seed).standard_normal((400, 3))
    whole = DenseCovariance(form.loadings @ form.factor_covariance @ form.loadings.T + np.diag(form.specific_variance))
    for operation in (
        lambda one: one.variances,
        lambda one: one.select([5, 2, 9]).scaled(3).plus_diagonal(np.ones(3)).correlation().matrix(),
        lambda one: one.elements([1, 4, 4], [2, 4, 0]),
        lambda one: one.strip(slice(3, 9)),
        lambda one: one.times(sides),
        lambda one: one.solve(sides),
        lambda one: one.solve(sides[:, 0]),
        lambda one: one.log_determinant(),
        lambda one: return_loss(one, np.arange(7, 400), sides[7:, 0]),
        lambda one: return_loss(one, np.arange(400), sides[:, 0]),
        lambda one: return_loss(one, np.arange(150), sides[:150, 0]),
        lambda one: score_on_returns(one, sides.T, np.tanh(sides.T), sides.sum(axis=1)),
    ):
        assert_allclose(operation(form), operation(whole), rtol=1e-9, atol=1e-10)
    assert_allclose(form.precisions(), whole.precisions(), rtol=1e-7)


@pytest.mark.parametrize(("twins", "warned"), [(0.0, False), (2e-3, False), (5e-4, True)])
def test_near_twins_get_the_warning_of_the_whole_matrix(twins, warned):
    form = random_form(0, twins=twins)
    assert as_forecast(form).warnings == as_forecast(form.matrix()).warnings
    assert bool(as_forecast(form).warnings) == warned


def test_the_gate_repairs_a_singular_form_and_refuses_one_that_is_not_finite():
    form = random_form(0, twins=1e-13)
    repaired, weight = repaired_form(form)
    assert weight == 0.01 and np.linalg.eigvalsh(repaired.correlation().matrix())[0] == pytest.approx(0.01)
    assert_allclose(repaired.variances, form.variances)
    assert repaired_form(random_form(0))[1] == 0
    with pytest.raises(InputError, match="no positive, finite variance"):
        repaired_form(form.plus_diagonal(np.full(400, np.nan)))


def test_the_matrix_is_built_once_when_it_is_used_and_a_forecast_stays_a_plain_dataclass():
    forecast = as_forecast(form := random_form(0))
    assert forecast.select(["7", "3"]).covariance.shape == (2, 2) and forecast.volatility.shape == (400,)
    assert "_matrix" not in vars(forecast) and forecast.covariance is forecast.covariance
    doubled = dataclasses.replace(forecast, covariance=2 * forecast.covariance)
    assert doubled.factor_form is None and doubled.volatility == pytest.approx(np.sqrt(2 * form.variances))
    for matrix in (dataclasses.asdict(forecast)["covariance"], pickle.loads(pickle.dumps(forecast)).covariance):
        assert_allclose(matrix, form.matrix())
    with pytest.raises(dataclasses.FrozenInstanceError):
        forecast.covariance = doubled.covariance
