"""The search for one driver's and one lag's weights, against SciPy and on losses whose minimum is known."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.optimize import minimize

from models_core.models.correlation.estimate import MatrixRecipe
from models_core.models.correlation.layout import Inputs, Realized
from models_core.models.correlation.scalar_search import ScalarSearch
from models_core.models.drivers import Driver
from models_core.models.optimisation.optimiser import CONVERGED, Region
from models_core.models.optimisation.surrogate import Surrogate
from tests.support.simulated import market


def objective_of(explained, driver, limit=0.999):
    rows = market(600, 8)
    realized = Realized.of(rows.realized_covariance, rows.realized_variance)
    recipe = MatrixRecipe(explained, (Driver("alpha", driver),), limit)
    inputs = Inputs(rows.returns / np.sqrt(rows.realized_variance), realized)
    return recipe.objectives(inputs, rows.assets, realized if explained == "realized" else None)[0]


def counting(objective, calls):
    return lambda point: (calls.append(point), objective(point))[1]


@pytest.mark.parametrize("limit", [0.999, 0.8])
@pytest.mark.parametrize("sources", [("returns", "returns"), ("returns", "realized"), ("realized", "realized")])
def test_scipy_cannot_improve_on_the_optimum(sources, limit):
    objective = objective_of(*sources, limit)
    found, region = objective.solve(), objective.region
    limits = {"type": "ineq", "fun": lambda point: region.limits - region.rows @ point}
    polished = minimize(lambda point: objective(point)[0], found.point, method="COBYLA", bounds=[(0, 1)] * 2,
                        constraints=limits, options={"rhobeg": 1e-3, "tol": 1e-8, "catol": 1e-12})  # fmt: skip
    assert found.converged and (region.rows @ found.point <= limit + 1e-12).all()
    assert found.value == pytest.approx(objective(found.point)[0], abs=CONVERGED / 2)
    assert objective(found.point)[0] <= polished.fun + CONVERGED / 2


def valley(peak):
    """A loss of DCC's shape, whose best amplitude is 0.02 exp(-(artanh(b) - peak)^2 / 8) for each b."""

    def value(a, b):
        amplitude = a / np.sqrt(1 - b * b)
        return 1e6 * amplitude * (amplitude - 0.04 * np.exp(-((np.arctanh(b) - peak) ** 2) / 8))

    return lambda point: (value(*point), np.array([value(*(point + 1e-20j * e)).imag * 1e20 for e in np.eye(2)]), None)


@pytest.mark.parametrize("peak", [-1.5, 0.3, 1.5, 2.5])
def test_a_curved_valley_takes_few_evaluations_even_where_it_ends_on_a_bound(peak):
    calls, region = [], Region(np.zeros(2), np.full(2, 2.0), np.ones((1, 2)), np.array([0.999]))
    found = ScalarSearch(counting(valley(peak), calls), region, 10**6, noisy=True)(np.array([0.005, 0.97]))
    b = np.tanh(max(peak, 0))
    assert_allclose(found.point, [0.02 * np.exp(-(min(peak, 0) ** 2) / 8) * np.sqrt(1 - b * b), b], rtol=1e-3)
    assert found.converged and len(calls) <= 8


def test_a_surrogate_learns_the_curvature_from_places_nearby():
    places = np.array([[0.0, 0.0], [0.02, 0.0], [0.0, 0.03], [0.5, -0.4]])
    x, y = places.T
    seen = np.column_stack([np.exp(2 * x) + x * y + np.cosh(y), 2 * np.exp(2 * x) + y, x + np.sinh(y)])
    assert_allclose(Surrogate.through(places, seen, 1e-13).coefficients[:3], [2.0, 1.0, 0.5], rtol=0.01)
