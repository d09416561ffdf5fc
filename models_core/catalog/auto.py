"""Rules that choose the models that `auto` combines. They serve all data; docs/auto.md has the trials behind them."""

from dataclasses import replace
from typing import Any

from models_core.catalog import options as opt
from models_core.catalog.planning import longest_history, plan, split_spec
from models_core.catalog.registry import CATALOG, model
from models_core.data.panel import Panel
from models_core.data.screening import MIN_ROWS, check_rows
from models_core.models.auto.selection import Selection, Spec
from models_core.models.contract import Estimator
from models_core.models.dcc.two_steps import Composition, TwoSteps
from models_core.models.factor import WIDE_FROM
from models_core.utils.errors import InputError, Notice, listing

_FEWEST_ROWS = 12


def _beside_factor(panel: Panel, history: int) -> dict[str, dict[str, Any]]:
    """Return the specs of the members other than `factor`, under their labels."""
    k, rows = len(panel.assets), len(panel)
    # With under 20 rows an asset, a sample correlation matrix is too noisy to use as it is.
    noisy, wide = 20 * k > rows, k > opt.COMPOSITE_ABOVE or 2 * k > rows
    ewma = {"model": "ewma", "decay": round(1 - 1 / (20 + 2.5 * k), 4)}  # The more assets, the more rows it needs.
    if k >= WIDE_FROM:  # The others hold whole matrices, and cost k^3 for each row.
        return {}
    if history < MIN_ROWS:
        return {"ewma": ewma} if 4 * k <= rows else {}
    dcc = "dcc-nl" if noisy or wide else "dcc"
    found: dict[str, dict[str, Any]] = {f"{dcc}-gjr": {"model": dcc, "variance": "gjr"}}
    if not wide:
        found["ewma"] = ewma
    names = ("dbc-log-re-dcc",) if wide else ("range-dcc", "dbc-log-re-dcc", "adcc-heavy", "bekk-heavy")
    return found | {name: {"model": name} for name in names if set(CATALOG[name].needs) <= set(panel.tables)}


def _shares(others: list[str], assets: int) -> tuple[dict[str, float], dict[str, float]]:
    """Return the weights of `factor` and the other members before any score: at one step, and weeks ahead."""
    intraday = [label for label in others if label in CATALOG and CATALOG[label].needs != ("returns",)]
    # The more assets, the more the others' correlations are noise. Ranges and realized measures lessen the need.
    alone = 0.2 + 0.5 * assets / (assets + 20)
    factor, later = alone / (1 + len(intraday)), min(alone / (2 if intraday else 1), 0.5)
    # Such a measure tells most about tomorrow, and `factor` owes its lead to quick news too. Both are soon stale.
    counts = {label: 3 if label in intraday else 1 for label in others}
    near = {label: (1 - factor) * count / sum(counts.values()) for label, count in counts.items()}
    distant = {label: (1 - later) / len(others) for label in others}
    return near | {"factor": factor}, distant | {"factor": later}


def _estimator(panel: Panel, spec: Spec) -> Estimator:
    planned = plan(panel, *split_spec(spec), screen_values=False)  # The plan of `auto` has screened them.
    if planned.excluded:
        lacking = listing(one.asset for one in planned.excluded)
        raise InputError("too_few_rows", f"Too few rows of {listing(planned.tables)} are there for {lacking}.")
    if spec.get("variance") != "gjr":
        return planned.estimator
    member = planned.estimator
    assert isinstance(member, Composition) and isinstance(member.returns, TwoSteps)
    return replace(member, returns=replace(member.returns, pools=True))


@model("auto", "", opt.Auto, min_rows=_FEWEST_ROWS, bounds_jumps=True)
def _auto(options: opt.Auto, panel: Panel) -> Estimator:
    """A combination of a few diverse models that the panel allows, weighted by their scores out of sample."""
    rows = longest_history(panel, "auto")
    if options.target not in (None, own := "returns" if "returns" in panel.tables else "realized"):
        detail = f"On this panel the target of 'auto' is {own}. Leave 'target' out, or name a model that takes another."
        raise InputError("invalid_option", detail)
    if "returns" in panel.tables:
        others = _beside_factor(panel, rows)
        candidates, shares = others | {"factor": {"model": "factor"}}, _shares(list(others), len(panel.assets))
    else:
        candidates = {name: {"model": name} for name in ("dbc-log-re-dcc", "re-dcc", "har-re-dcc")}
        shares = (dict.fromkeys(candidates, 1.0),) * 2
    for spec in candidates.values():
        if "mean" in CATALOG[spec["model"]].options.model_fields:
            spec["mean"] = options.mean
    _estimator(panel, next(iter(candidates.values())))  # What the first cannot take is refused before queueing.
    rough = f"Only {rows} rows: with under {MIN_ROWS}, 'auto' has only {listing(candidates)}, and is rough."
    notices = check_rows(rows, "auto", MIN_ROWS) if rows >= MIN_ROWS else [Notice("short_sample", rough)]
    return Selection(candidates, _estimator, *shares, tuple(notices))
