"""Figures from the papers, and from rmgarch and rugarch, on the same data."""

import numpy as np
import pytest
from arch import arch_model
from numpy.testing import assert_allclose

from models_core import Panel, fit
from models_core.catalog.planning import plan
from models_core.models.correlation.layout import Inputs
from models_core.numerics.arrays import pack
from tests.support import direct, shared
from tests.support.shared import estimates
from tests.support.simulated import market

# Xu (2019), Table 1: alpha and beta of GARCH, HEAVY-r and HEAVY-RM. It prints DD in MSFT's place, so MSFT is absent.
XU = {
    "BAC": (0.067, 0.927, 0.614, 0.641, 0.474, 0.526),
    "JPM": (0.086, 0.914, 0.363, 0.763, 0.501, 0.499),
    "IBM": (0.106, 0.879, 0.782, 0.499, 0.352, 0.634),
    "XOM": (0.082, 0.895, 0.354, 0.691, 0.378, 0.603),
    "AA": (0.045, 0.948, 0.197, 0.868, 0.314, 0.669),
    "AXP": (0.095, 0.905, 0.444, 0.726, 0.397, 0.603),
    "DD": (0.061, 0.931, 0.463, 0.652, 0.366, 0.618),
    "GE": (0.054, 0.945, 0.799, 0.509, 0.369, 0.631),
    "KO": (0.105, 0.888, 0.659, 0.491, 0.356, 0.631),
}


def pair(fitted, block):
    return np.column_stack([estimates(fitted, block, "alpha"), estimates(fitted, block, "beta")])


def test_xu_tables_1_and_2():
    dcc, heavy = (fit(shared.dow10(), model, mean="zero") for model in ("dcc", "dcc-heavy"))
    ours = np.hstack([pair(dcc, "variance"), pair(heavy, "variance"), pair(heavy, "realized_variance")])
    for asset, published in XU.items():
        assert_allclose(ours[dcc.assets.index(asset)], published, atol=0.02 if asset == "GE" else 0.005)
    assert_allclose(pair(dcc, "correlation"), [[0.010, 0.974]], atol=0.002)
    assert_allclose(pair(heavy, "correlation"), [[0.131, 0.761]], atol=0.01)
    assert_allclose(pair(heavy, "realized_correlation"), [[0.094, 0.888]], atol=0.005)  # By the paper's equation 33.


@pytest.mark.parametrize(
    ("name", "options"),
    [("dcc_normal", {}), ("gjr_dcc_normal", {"variance": "gjr"}), ("dcc_mvt", {"distribution": "t"})],
)
def test_rmgarch(name, options):
    peer, fitted = shared.reference(f"rmgarch_{name}"), fit(shared.dji30(10), "dcc", **options)
    assert fitted.log_likelihood == pytest.approx(peer["loglik"], abs=0.5)
    for horizon, theirs in peer["forecast_cov"].items():
        assert np.linalg.norm(fitted.forecast(int(horizon)).covariance - theirs) < 0.002 * np.linalg.norm(theirs)
    joint = [row for row in peer["parameters"] if row["name"].startswith("[Joint]")]
    ours = [row for row in fitted.parameters if row.asset is None]
    assert_allclose([row.estimate for row in ours], [row["estimate"] for row in joint], rtol=0.01)
    # rmgarch's own errors miss a transpose; the file has them with it too.
    assert_allclose([row.std_error for row in ours[:2]], [row["std_error_transposed"] for row in joint[:2]], rtol=0.1)


def test_rugarch_and_the_published_benchmark_for_garch():
    peer, returns = shared.reference("rugarch_dmbp_garch11"), shared.frame("dmbp/returns.csv")[:, 1:].to_numpy()
    fitted = fit(Panel(assets=["DMBP"], returns=returns), "dcc")
    assert_allclose([row.estimate for row in fitted.parameters], peer["estimate"], atol=1e-4)
    assert fitted.log_likelihood == pytest.approx(peer["loglik"], abs=1e-4)
    path = [forecast.covariance[0, 0] for forecast in fitted.term_structure(22)]
    assert_allclose(path, peer["variance_forecast_1_to_22"], atol=1e-4)
    published = shared.reference("fcp_published_dmbp")["se_qmle"]
    assert_allclose([row.std_error for row in fitted.parameters], published, rtol=0.01)


@pytest.mark.parametrize("variance", ["garch", "gjr"])
def test_arch_gives_the_same_margins(variance):
    returns = market(3000).returns[:, :1]
    fitted = fit(Panel(assets=["A"], returns=returns), "ccc", variance=variance)
    peer = arch_model(returns, o=int(variance == "gjr")).fit(disp="off", backcast=returns.var(), tol=1e-12)
    assert_allclose([row.estimate for row in fitted.parameters], peer.params, atol=1e-3)
    assert_allclose([row.std_error for row in fitted.parameters], peer.std_err, rtol=0.03)


def test_chou_table_2():
    fitted = fit(shared.indices(), "range-dcc", mean="zero")
    assert_allclose(pair(fitted, "variance"), [[0.280, 0.673], [0.257, 0.717], [0.190, 0.750]], atol=0.03)
    with_bond = fit(shared.indices().select(["SP500", "TNX"]), "range-dcc", mean="zero")
    assert_allclose(pair(with_bond, "correlation"), [[0.087, 0.902]], atol=0.01)


def test_xu_dccx():
    fitted = fit(shared.dow10(), "dccx", mean="zero")
    assert_allclose(
        [row.estimate for row in fitted.parameters if row.block == "correlation"], [0.012, 0.106, 0.795], atol=0.01
    )


def test_rmgarch_adcc_differs_only_by_centring_its_means():
    """Its intercept uses the covariance of the negative residuals, where the model has their second moment."""
    peer, panel = shared.reference("rmgarch_adcc_normal_fullsample_k5"), shared.dji30(5, 5521)
    fitted, theirs = fit(panel, "adcc"), [row["estimate"] for row in peer["parameters"]]
    assert_allclose([row.estimate for row in fitted.parameters[:20]], theirs[:20], atol=1e-3)
    e = panel.returns - estimates(fitted, "mean", "mu")
    u = e / np.sqrt(direct.variances(fitted, "variance", e**2, {"alpha": e**2})[:-1])
    inputs = Inputs(u)
    objective, _ = plan(panel, "adcc", {}).estimator.returns.correlation.objectives(inputs, panel.assets)
    likelihood = objective.likelihood
    likelihood.target = likelihood.means[0] = pack(np.cov(u.T))
    likelihood.means[1] = pack(np.cov(np.minimum(u, 0).T))
    assert_allclose(objective.solve().point[[0, 2, 1]], theirs[20:], atol=2e-4)
