"""Likelihood-ratio and Wald tests between two fits of the same rows."""

from typing import Any

import numpy as np
from scipy.special import chdtrc

from models_core.arrays import Matrix
from models_core.catalog import CATALOG
from models_core.errors import InputError
from models_core.estimation.estimates import Parameter
from models_core.fitted import FittedModel

_APPROXIMATE = (
    "Approximate: the fits are quasi-likelihood estimates, and the smaller model may lie on a bound of the larger."
)


def _key(row: Parameter) -> tuple[str, str | None, str]:
    return row.block, row.asset, row.name


def _chi_square(statistic: float, dof: int) -> dict[str, Any]:
    return {"statistic": statistic, "dof": dof, "p_value": float(chdtrc(dof, max(statistic, 0.0)))}


def _restrictions(large: FittedModel, small: FittedModel) -> Matrix | None:
    """R, such that the smaller model is the larger one with R theta = 0; None if it is no such case of it."""
    if small.spec["model"] not in (large.spec["model"], *CATALOG[large.spec["model"]].nests):
        return None
    kept, ours = {_key(row) for row in small.parameters}, [_key(row) for row in large.parameters]
    if not kept <= {*ours, *((block, None, name) for block, _, name in ours)}:
        return None
    rows, unit = [], np.eye(len(ours))
    first: dict[tuple[str, str], Matrix] = {}
    for index, (block, asset, name) in enumerate(ours):
        if (block, asset, name) in kept or block == "distribution" or name.startswith("omega"):
            continue
        if "realized" in block and large.diagnostics["likelihood_of"] == "returns":
            continue
        if (block, None, name) not in kept:
            rows.append(unit[index])
        elif (block, name) in first:  # One weight an asset, where the smaller model has one for all.
            rows.append(unit[index] - first[block, name])
        else:
            first[block, name] = unit[index]
    return np.array(rows).reshape(len(rows), len(ours))


def _wald(large: FittedModel, restrictions: Matrix) -> dict[str, Any] | None:
    used = restrictions.any(axis=0)
    if large._covariance is None or not used.any() or np.isnan(large._covariance.diagonal()[used]).any():
        return None
    gaps = restrictions @ [row.estimate for row in large.parameters]
    spread = restrictions[:, used] @ large._covariance[np.ix_(used, used)] @ restrictions[:, used].T
    size = np.sqrt(np.maximum(spread.diagonal(), 1e-300))
    values, vectors = np.linalg.eigh(spread / size / size[:, None])
    if not (free := values > 1e-9).any():
        return None
    return _chi_square(
        float(((np.where(size > 1e-100, gaps / size, 0) @ vectors[:, free]) ** 2 / values[free]).sum()), int(free.sum())
    )


def _differences(one: FittedModel, other: FittedModel) -> list[dict[str, Any]]:
    """Otranto's test of each parameter that both have, which takes the two estimates to be independent."""
    theirs, found = {_key(row): row for row in other.parameters}, []
    for row in one.parameters:
        twin = theirs.get(_key(row))
        if twin and row.std_error and twin.std_error and row.estimate != twin.estimate:
            gap = row.estimate - twin.estimate
            test = _chi_square(gap**2 / (row.std_error**2 + twin.std_error**2), 1)
            found.append({"block": row.block, "asset": row.asset, "name": row.name, "difference": gap, **test})
    return found


def compare(one: FittedModel, other: FittedModel) -> dict[str, Any]:
    """Differences are `one` less `other`. The joint tests are None unless one model is a case of the other."""
    facts = [(set(fit.assets), fit.start, fit.end, fit.rows, fit.diagnostics["likelihood_of"]) for fit in (one, other)]
    if facts[0] != facts[1]:
        raise InputError(
            "not_comparable",
            "Fits can be compared only on the same assets and rows, and if both explain the returns or both the "
            "realized covariance. A backtest compares any models.",
        )
    if one.log_likelihood is None or other.log_likelihood is None:
        raise InputError("not_comparable", "One of the fits has no joint likelihood; its warnings say why.")
    small, large = sorted((one, other), key=lambda fit: fit.diagnostics["n_parameters"])
    dof = large.diagnostics["n_parameters"] - small.diagnostics["n_parameters"]
    restrictions = _restrictions(large, small) if dof else None
    gain = (one.log_likelihood - other.log_likelihood) * (1 if large is one else -1)
    return {
        **{name: getattr(one, name) - getattr(other, name) for name in ("log_likelihood", "aic", "bic")},
        "nested": restrictions is not None,
        "likelihood_ratio": None if restrictions is None else _chi_square(2 * gain, dof),
        "wald": None if restrictions is None else _wald(large, restrictions),
        "parameters": _differences(one, other),
        "note": "Neither model is a case of the other: compare aic and bic." if restrictions is None else _APPROXIMATE,
    }
