"""The likelihood's kernel against a day-by-day version in NumPy, at every size of its last block."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

from models_core.models.correlation.coefficients import Coefficients
from models_core.models.correlation.layout import Elements, Inputs, Realized, tiled
from models_core.models.correlation.likelihood import MatrixLikelihood, student_constant
from models_core.models.drivers import Driver
from models_core.numerics.arrays import outer, to_correlation, unpack

DAYS, A, B = 53, 0.05, 0.9
WEIGHTS = Coefficients(np.array([[A]]), np.array([[B]]))
SIZES = [1, 2, 3, 4, 5, 6, 7, 19]


def path(drivers, a=A, b=B):
    matrices = [drivers.mean(axis=0)]
    for driver in drivers[:-1]:
        matrices.append((1 - a - b) * matrices[0] + a * driver + b * matrices[-1])
    return np.array(matrices)


def slope(function, step=1e-6):
    return (function(step).sum() - function(-step).sum()) / (2 * step)


def vector_losses(residuals, dof, a=A, b=B):
    k, matrices = residuals.shape[1], to_correlation(path(outer(residuals), a, b))
    distance = np.vecdot(residuals, np.linalg.solve(matrices, residuals[..., None])[..., 0])
    if dof:
        distance = (dof + k) * np.log1p(distance / (dof - 2)) + student_constant(dof, k)
    return np.linalg.slogdet(matrices)[1] + distance


def wishart_losses(covariances, variances, a=A, b=B):
    matrices, observed = path(to_correlation(covariances), a, b), covariances / outer(np.sqrt(variances))
    return np.linalg.slogdet(matrices)[1] + np.trace(np.linalg.solve(matrices, observed), axis1=1, axis2=2)


def check_weights(likelihood, dof, losses):
    for upstream in (False, True):
        loss = likelihood.evaluate(WEIGHTS, dof, upstream)
        assert_allclose(loss.daily, losses(), rtol=1e-11, atol=1e-12)
        found = loss.by_coefficients.a.sum(), loss.by_coefficients.b.sum()
        assert_allclose(found, [slope(lambda h: losses(a=A + h)), slope(lambda h: losses(b=B + h))], 1e-6, 1e-6)


@pytest.mark.parametrize("dof", [0.0, 6.0])
@pytest.mark.parametrize("k", SIZES)
def test_the_density_of_residuals_has_the_direct_values_slopes_and_whitening(k, dof):
    generator = np.random.default_rng(k)
    residuals = generator.standard_normal((DAYS, k)) + generator.standard_normal((DAYS, 1))
    likelihood = MatrixLikelihood([Driver("alpha", "returns")], Inputs(residuals), Elements.full(k), None, True)
    check_weights(likelihood, dof, lambda **weights: vector_losses(residuals, dof, **weights))

    order, move = generator.permutation(k), generator.standard_normal(residuals.shape)
    loss = likelihood.evaluate(WEIGHTS, dof, True, order)
    expected = slope(lambda h: vector_losses(residuals + h * move, dof))
    assert (likelihood.by_residuals(loss) * move).sum() == pytest.approx(expected, rel=1e-6)
    factors = np.linalg.cholesky(to_correlation(path(outer(residuals[:, order]))))
    assert_allclose(loss.white[:, order], np.linalg.solve(factors, residuals[:, order, None])[..., 0], atol=1e-11)


@pytest.mark.parametrize("k", SIZES)
def test_the_density_of_singular_realized_matrices_has_the_direct_values_slopes_and_whitening(k):
    generator = np.random.default_rng(k)
    moves, variances = generator.standard_normal((DAYS, k, 3)), generator.uniform(2, 4, (DAYS, k))
    covariances = moves @ moves.transpose(0, 2, 1)
    inputs = Inputs(realized=Realized.of(covariances, np.diagonal(covariances, axis1=1, axis2=2)))
    observed = Realized.of(covariances, variances)
    likelihood = MatrixLikelihood([Driver("alpha", "realized")], inputs, Elements.full(k), observed, True)
    check_weights(likelihood, 0.0, lambda **weights: wishart_losses(covariances, variances, **weights))

    order, move = generator.permutation(k), generator.standard_normal(variances.shape)
    loss = likelihood.evaluate(WEIGHTS, 0.0, True, order)
    expected = slope(lambda h: wishart_losses(covariances, variances * np.exp(h * move)))
    assert (loss.by_observed * move).sum() == pytest.approx(expected, rel=1e-6)
    inverses = np.linalg.inv(np.linalg.cholesky(path(to_correlation(covariances))[:, order][:, :, order]))
    scaled = unpack(observed.at(Elements.full(k)))[:, order][:, :, order]
    assert_allclose(loss.white[:, order], np.vecdot(inverses @ scaled, inverses), atol=1e-11)


@pytest.mark.parametrize("k", [2, 3, 4])
def test_an_indefinite_path_is_refused_and_leaves_nothing_behind(k):
    residuals = np.random.default_rng(0).standard_normal((DAYS, k))
    likelihood = MatrixLikelihood([Driver("alpha", "returns")], Inputs(residuals), Elements.full(k), None, True)
    assert likelihood.evaluate(Coefficients(np.array([[0.9]]), np.array([[0.9]])), 5.0) is None
    assert_allclose(likelihood.evaluate(WEIGHTS, 5.0).daily, vector_losses(residuals, 5.0), rtol=1e-11)


def test_realized_tiles_hold_the_scaled_elements_that_were_asked_for():
    generator = np.random.default_rng(0)
    realized = Realized.of(outer(generator.standard_normal((DAYS, 19))), generator.uniform(1, 2, (DAYS, 19)))
    for elements in (Elements.full(19), Elements.pairs([f"S{number}" for number in range(19)])):
        assert_allclose(realized.tiles(elements), tiled([realized.at(elements)], DAYS), rtol=1e-15)
