"""Standard errors are the sandwich's: the variance of an estimate is the sum of its squared daily influence terms."""

import math
from collections.abc import Sequence

import numpy as np

from models_core.models.optimisation.estimates import Estimates
from models_core.models.parameter import Parameter
from models_core.numerics.arrays import Matrix

_COVARIANCE_SIZE = 500
NOT_COMPUTED = "Standard errors were not computed."


def parameter_table(estimates: Estimates) -> list[Parameter]:
    """Return a `Parameter` for each estimate, with its standard error or a note that says why it has none."""
    errors = (
        None if estimates.influence is None else np.sqrt(np.vecdot(estimates.influence, estimates.influence)).tolist()
    )
    rows, values, bounds = [], np.asarray(estimates.values, dtype=float).tolist(), estimates.at_bound.tolist()
    for index, (block, asset, name) in enumerate(estimates.names):
        value, bound, error, note = values[index], bool(bounds[index]), None, None
        if errors is None:
            note = NOT_COMPUTED
        elif math.isnan(errors[index]):
            note = "No standard error: the likelihood is flat or not concave in this parameter."
        elif errors[index] == 0:
            note = "No standard error: the estimate is on its bound."
        else:
            error = errors[index]
            note = "The standard error takes the bound as given." if bound else None
        rows.append(Parameter(block, asset, name, value, error, value / error if error else None, bound, note))
    return rows


def parameter_covariance(estimates: Sequence[Estimates]) -> Matrix | None:
    """Return the joint sandwich covariance of all the parameters, in the order in which they are reported.

    It is None if there are no estimates or more than 500, if some have no influence terms, or if those terms do not all
    cover the same number of days.
    """
    known = [part.influence for part in estimates if part.influence is not None]
    if not known or len(known) < len(estimates) or len({part.shape[1] for part in known}) > 1:
        return None
    if sum(map(len, known)) > _COVARIANCE_SIZE:
        return None
    influence = np.vstack(known)
    return influence @ influence.T
