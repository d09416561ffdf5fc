"""The factor model measures a row by its forecast at the cost of one pass over the components."""

from collections.abc import Iterator

import numpy as np
from scipy.linalg import lapack

from models_core.models.factor.model import Factor
from models_core.models.factor.state import FactorPath
from models_core.numerics.arrays import Matrix, Vector
from models_core.utils.interrupts import stop_if_abandoned


def one_step_products(model: Factor, path: FactorPath, residuals: Matrix) -> Iterator[tuple[Matrix, Vector, float]]:
    """Yield X' H^-1 X, the diagonal of H and its sum, for each row that has a value and for its seen assets.

    H is the row's one-step forecast in `path`, and the two columns of X are the row's `residuals` and ones. In units of
    the residuals' volatilities, H is a fixed correlation R plus the market's outer product. So R^-1 comes from
    Woodbury's identity, whose core changes only with the gaps, and the market from Sherman and Morrison's.
    """
    components, unshared = model.components, model.unshared
    weighted, identity = components / np.sqrt(unshared)[:, None], np.eye(components.shape[1])
    whole = identity + weighted.T @ weighted
    for row, missing in enumerate(np.isnan(residuals)):
        stop_if_abandoned()
        if missing.all():
            continue
        few = 2 * missing.sum() < len(missing)
        part = weighted[missing if few else ~missing]
        core = whole - part.T @ part if few else identity + part.T @ part
        specific = np.sqrt(path.specific_variances[row])
        market, volatility = np.sqrt(path.market_variance[row]) * path.betas[row] / specific, specific * model.scale
        sides = np.array([residuals[row] / volatility, 1 / volatility, market, volatility * unshared])
        sides[:, missing] = 0.0
        divided = sides / unshared
        exposures = divided @ components
        solved = lapack.dposv(core, exposures[:3].T)[1] if core.size else exposures[:3].T
        products = sides[:3] @ divided[:3].T - exposures[:3] @ solved
        products = products[:2, :2] - np.outer(products[:2, 2], products[:2, 2]) / (1 + products[2, 2])
        total = (market @ divided[3]) ** 2 + exposures[3] @ exposures[3] + sides[3] @ divided[3]
        yield products, ((1 + market**2) * volatility**2)[~missing], float(total)
