"""Fitted models against their equations written out as loops."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

from models_core import fit
from tests.support import direct
from tests.support.direct import outer, unit
from tests.support.shared import estimates
from tests.support.simulated import market

ROWS = market()
REALIZED_CORRELATIONS = np.array([unit(matrix) for matrix in ROWS.realized_covariance])


def shared_weights(fitted, block="correlation", names=("alpha", "beta")):
    return [estimates(fitted, block, name)[0] for name in names]


def agrees(fitted, path, residuals):
    assert_allclose(fitted.forecast().covariance, path[-1], rtol=1e-9)
    assert fitted.log_likelihood == pytest.approx(direct.gaussian_log_likelihood(residuals, path), rel=1e-10)


def test_dcc_with_gjr_margins():
    fitted = fit(ROWS, "dcc", variance="gjr")
    e = ROWS.returns - estimates(fitted, "mean", "mu")
    h = direct.variances(fitted, "variance", e**2, {"alpha": e**2, "gamma": e**2 * (e < 0)})
    products, (a, b) = outer(e / np.sqrt(h[:-1])), shared_weights(fitted)
    q = direct.matrices(products.mean(axis=0), [(a, products)], b)
    agrees(fitted, direct.covariances(h, q), e)
    weight = (a + b) ** 9
    assert_allclose(fitted.forecast(10).correlation, (1 - weight) * unit(q[0]) + weight * unit(q[-1]))


def test_dcc_heavy_iterates_both_equations():
    fitted, r, v = fit(ROWS, "dcc-heavy", mean="zero"), ROWS.returns, ROWS.realized_variance
    h, m = (
        direct.variances(fitted, block, y, {"alpha": v}) for block, y in (("variance", r**2), ("realized_variance", v))
    )
    (a, b), (realized_a, realized_b) = shared_weights(fitted), shared_weights(fitted, "realized_correlation")
    centre, usual = unit(outer(r / np.sqrt(h[:-1])).mean(axis=0)), REALIZED_CORRELATIONS.mean(axis=0)
    q = direct.matrices(centre, [(a, REALIZED_CORRELATIONS)], b)
    agrees(fitted, direct.covariances(h, q), r)
    h, m, q, p = h[-1], m[-1], q[-1], direct.matrices(usual, [(realized_a, REALIZED_CORRELATIONS)], realized_b)[-1]
    of_h, of_m = (
        [estimates(fitted, block, name) for name in ("omega", "alpha", "beta")]
        for block in ("variance", "realized_variance")
    )
    for _ in range(21):
        h, m = of_h[0] + of_h[1] * m + of_h[2] * h, of_m[0] + (of_m[1] + of_m[2]) * m
        q, p = centre + a * (p - usual) + b * (q - centre), usual + (realized_a + realized_b) * (p - usual)
    assert_allclose(fitted.forecast(22).covariance, q * np.sqrt(np.outer(h, h)), rtol=1e-9)


def test_moving_averages():
    products = outer(ROWS.returns)
    assert_allclose(fit(ROWS, "sample", mean="zero", span=100).forecast(9).covariance, products[-100:].mean(axis=0))
    weights = 0.06 * 0.94 ** np.arange(len(ROWS))[::-1]
    assert_allclose(fit(ROWS, "ewma", mean="zero").forecast(9).covariance, np.tensordot(weights, products, 1))
