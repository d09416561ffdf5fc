"""These rules choose the models that `auto` combines. They serve all data; docs/auto.md has the trials behind them."""

from typing import Any

from models_core.catalog import options as opt
from models_core.catalog.planning import plan, split_spec
from models_core.catalog.registry import CATALOG, model
from models_core.models.contract import Estimator
from models_core.models.selection import Selection, Spec
from models_core.panel import Panel


def _candidates(panel: Panel) -> dict[str, dict[str, Any]]:
    k, realized = len(panel.assets), "realized_covariance" in panel.tables
    if "returns" not in panel.tables:
        return {name: {"model": name} for name in ("dbc-log-re-dcc", "re-dcc", "har-re-dcc")}
    # With under 20 rows an asset, a sample correlation matrix is too noisy to use as it is.
    noisy, wide = 20 * k > len(panel), k > opt.COMPOSITE_ABOVE or 2 * k > len(panel)
    dcc = "dcc-nl" if noisy or wide else "dcc"
    found: dict[str, dict[str, Any]] = {f"{dcc}-gjr": {"model": dcc, "variance": "gjr"}}
    if wide or not (realized or "ranges" in panel.tables):
        found[dcc] = {"model": dcc}
    if wide:
        found["sample-shrunk"] = {"model": "sample", "shrink": True}
    else:  # The more assets, the more rows an average needs.
        found["ewma"] = {"model": "ewma", "decay": round(1 - 1 / (20 + 2.5 * k), 4)}
    names = ("dbc-log-re-dcc",) if wide else ("range-dcc", "dbc-log-re-dcc", "adcc-heavy", "bekk-heavy")
    return found | {name: {"model": name} for name in names if set(CATALOG[name].needs) <= set(panel.tables)}


def _estimator(panel: Panel, spec: Spec) -> Estimator:
    return plan(panel, *split_spec(spec)).estimator


@model("auto", "", opt.Mean)
def _auto(options: opt.Mean, panel: Panel) -> Estimator:
    """A combination of a few diverse models that the panel allows, weighted by their scores out of sample."""
    candidates = _candidates(panel)
    for spec in candidates.values():
        if "mean" in CATALOG[spec["model"]].options.model_fields:
            spec["mean"] = options.mean
    _estimator(panel, next(iter(candidates.values())))  # What the first cannot take is refused before queueing.
    return Selection(candidates, _estimator)
