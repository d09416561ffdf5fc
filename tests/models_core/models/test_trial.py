"""The trial inside a fit of `auto` finds the best mix, on any number of threads."""

import numpy as np
import pytest

from models_core import Panel, fit
from models_core.models.auto.trial import _best_mix
from tests.support.simulated import market, random_gaps, with_gaps


@pytest.mark.parametrize("truth", [(0.2, 0.5, 0.3), (0.0, 0.4, 0.6), (1.0, 0.0, 0.0)])
def test_the_best_mix_of_matrices_is_the_one_that_the_data_have(truth):
    roots = np.random.default_rng(0).standard_normal((3, 6, 12))
    members = roots @ roots.mT
    observed = np.tensordot(truth, members, 1)

    def loss(weights):
        mix = np.tensordot(weights, members, 1)
        return (np.linalg.slogdet(mix)[1] + np.trace(np.linalg.solve(mix, observed))) / 6

    assert _best_mix(loss, 3, 1e-8) == pytest.approx(truth, abs=1e-3)


@pytest.mark.parametrize("assets", [12, 60])
def test_a_fit_of_auto_gives_the_same_bits_on_any_number_of_threads(assets, monkeypatch):
    returns = with_gaps(market(900, assets), random_gaps(1, 900, assets)).returns
    rows, found = Panel(returns=returns), []
    for threads in ("1", "3"):
        monkeypatch.setenv("COVCAST_THREADS", threads)
        found.append(fit(rows))
    np.testing.assert_array_equal(*(fitted.forecast(5).covariance for fitted in found))
    assert found[0].parameters == found[1].parameters
