"""Compare the models of a walk on the dates that all of them forecast."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from functools import reduce
from itertools import combinations
from typing import Any

import numpy as np

from models_core.arrays import Array, Index, Matrix
from models_core.errors import InputError, Notice, listing
from models_core.evaluation.confidence_set import confidence_set
from models_core.evaluation.design import BacktestDesign
from models_core.evaluation.ledger import add_biases, dominance_tests, hold, portfolio_results, ruin_notices
from models_core.evaluation.losses import FLOORS, LOSSES, ROOTS
from models_core.evaluation.report import (
    AccuracyTest,
    BacktestTests,
    FailedWindow,
    HedgingTest,
    Loss,
    PairedTest,
    PortfolioResult,
    Report,
)
from models_core.evaluation.resampling import block_length, circular_blocks
from models_core.evaluation.significance import coverage, diebold_mariano
from models_core.evaluation.tail_risk import tail_risk_tests, unsimulated_notices
from models_core.evaluation.walk import WalkRecord
from models_core.gaps import mean_of_seen
from models_core.panel import Panel

_TESTED = 10
"""The fewest forecasts that are tested."""
_RAGGED = (
    "The panel has gaps. Each loss is of the assets that were eligible at its origin and then had a value, so its size "
    "varies with their number. A position earns nothing while its asset has no value, and is closed at its last value "
    "once the asset is inactive."
)
_LIKELIHOODS = ("qlike", "return_loss")


@dataclass(frozen=True)
class Summary:
    """A summary holds a backtest's report, and the losses behind it at the origins that all of `models` forecast."""

    report: Report
    origins: Index
    models: list[str]
    series: dict[str, Array]
    """Each loss is (origins, horizons, models), with NaN where the horizon passes the panel's end."""
    notices: list[Notice]


def _loss_rows(
    name: str, horizon: int, losses: Matrix, models: list[str], bootstrap: Matrix | None, overlap: int
) -> Iterator[tuple[Loss, AccuracyTest | None]]:
    """Yield each model's line of the league table, and its test against the first model."""
    variants: dict[str, Any] = {"mcs_p_value": {}}
    if name in _LIKELIHOODS:
        variants["mcs_semi_quadratic_p_value"] = {"statistic": "semi_quadratic"}
        variants["mcs_sign_p_value"] = {"signs": True}
        variants["mcs_sign_semi_quadratic_p_value"] = {"statistic": "semi_quadratic", "signs": True}
    sets = {
        key: None if bootstrap is None else confidence_set(losses, bootstrap, **how) for key, how in variants.items()
    }
    means = losses.mean(axis=0) ** (0.5 if name in ROOTS else 1)
    for index, model in enumerate(models):
        mean, first = float(means[index]), float(means[0])
        p_values: Any = {key: None if found is None else float(found[index]) for key, found in sets.items()}
        ratio = 1.0 if not index else mean / first if min(mean, first) > 0 else None
        row = Loss(
            horizon=horizon,
            model=model,
            loss=name,
            forecasts=len(losses),
            mean=mean,
            ratio=ratio,
            difference=mean - first,
            mcs_p_value=None,
        )
        row.update(p_values)
        test: AccuracyTest | None = None
        if index and bootstrap is not None and name not in ROOTS:
            significance = diebold_mariano(losses[:, index] - losses[:, 0], overlap)
            test = {"horizon": horizon, "model": model, "loss": name, "against": models[0], **significance}
        yield row, test


def _league(
    series: Mapping[str, Array], models: list[str], design: BacktestDesign
) -> tuple[list[Loss], list[AccuracyTest]]:
    rows, tests = [], []
    for index, horizon in enumerate(design.horizons):
        known = ~np.isnan(series["mse"][:, index, 0])
        n, overlap = int(known.sum()), -(-horizon // design.origin_every)
        length = min(design.block_length or block_length(n, overlap), max(n // 2, 1))
        bootstrap = circular_blocks(np.random.default_rng(design.seed), n, length) if n >= _TESTED else None
        for name in (*series, *ROOTS) if n else ():
            for row, test in _loss_rows(
                name, horizon, series[ROOTS.get(name, name)][known, index], models, bootstrap, overlap
            ):
                rows.append(row)
                tests += [test] if test else []
    return rows, tests


def _hedging(hedged: Array, models: list[str], panel: Panel) -> HedgingTest:
    """Run Engle and Colacito's test, in which each asset is hedged with the others.

    `hedged` is (origins, return or variance, k, models).
    """
    scored = ~np.isnan(hedged[:, 0, :, 0])
    assets, hedged = (
        np.array(panel.assets)[scored.any(axis=0)].tolist(),
        hedged[scored.any(axis=1)][:, :, scored.any(axis=0)],
    )
    returns, variances = hedged[:, 0], hedged[:, 1]
    volatility = np.sqrt(mean_of_seen(returns**2)) + 1e-300
    relative = 100 * volatility / volatility.min(axis=1, keepdims=True)
    joint: list[PairedTest] = []
    for i, j in combinations(range(len(models)), 2):
        gaps = (returns[..., j] ** 2 - returns[..., i] ** 2) / np.sqrt(variances[..., i] * variances[..., j])
        joint.append({"model": models[j], "against": models[i], **diebold_mariano(mean_of_seen(gaps, axis=1))})
    by_model = {
        model: dict(zip(assets, row, strict=True)) for model, row in zip(models, relative.T.tolist(), strict=True)
    }
    return {"relative_volatility": by_model, "joint": joint}


def _notices(records: Mapping[str, WalkRecord], used: int) -> list[Notice]:
    notices = []
    if idle := [model for model, record in records.items() if not record.origins]:
        notices.append(Notice("models_failed", f"Left out, since every window failed: {listing(idle)}."))
    if failed := [model for model, record in records.items() if record.origins and record.failures]:
        detail = f"Some windows failed for {listing(failed)}. All models are compared on the other {used} origins."
        notices.append(Notice("windows_failed", detail))
    for model, record in records.items():
        notices += [
            Notice(code, f"{model}: {count} forecasts had the warning '{code}'.")
            for code, count in record.notices.items()
        ]
    if used < _TESTED:
        notices.append(Notice("too_few_forecasts", f"Tests need at least {_TESTED} forecasts."))
    return notices


def summarise(panel: Panel, design: BacktestDesign, records: Mapping[str, WalkRecord]) -> Summary:
    """Compare the models' walks on the origins that all of them forecast.

    A model with no forecast at all is left out, with a warning. Each `qlike` loss has its least possible value
    subtracted, unless the proxy is singular on some date.

    Args:
        panel: All the rows of the backtest.
        design: The design that the walks followed.
        records: Each model's record, under its label. The first with forecasts is the others' benchmark.

    Returns:
        The report of losses, tests and portfolios, with the loss series and the warnings.

    Raises:
        InputError: No origin has a forecast from every model.
    """
    failures: list[FailedWindow] = [
        {"model": model, **failure} for model, record in records.items() for failure in record.failures
    ]
    models = [model for model, record in records.items() if record.origins]
    origins: Index = reduce(np.intersect1d, [np.array(records[model].origins) for model in models] or [np.arange(0)])
    if not len(origins):
        raise InputError("no_forecasts", f"No date has a forecast from every model. For one: {failures[0]['detail']}")
    picks = [(records[model], np.searchsorted(records[model].origins, origins)) for model in models]
    values = {
        name: np.stack([np.array(record.values[name])[index] for record, index in picks], axis=-1)
        for name in records[models[0]].values
        # Windows that an earlier release had finished lack what it did not record.
        if all(len(record.values.get(name, ())) == len(record.origins) for record, _ in picks)
    }
    notices, losses = _notices(records, len(origins)), values["losses"]
    if np.isnan(losses).all():
        raise InputError("no_forecasts", "No forecast is followed by values to score it on. Choose a shorter window.")
    if not panel.seen(panel.main_table).all():
        notices.append(Notice("ragged_panel", _RAGGED))
    series = {name: losses[:, :, index] for index, name in enumerate(LOSSES) if not np.isnan(losses[:, :, index]).all()}
    for index, name in enumerate(LOSSES[:FLOORS]):
        if not np.isnan((floor := losses[:, :, len(LOSSES) + index])[~np.isnan(series[name])]).any():
            series[name] = series[name] - floor
        elif not index:
            detail = "The proxy is singular, so qlike is log|H| + tr(H^-1 S). Compare differences, not ratios."
            notices.append(Notice("singular_proxy", detail))
    league, accuracy = _league(series, models, design)
    tests: BacktestTests = {
        "diebold_mariano": accuracy,
        "engle_colacito": None,
        "stochastic_dominance": [],
        "value_at_risk": [],
    }
    portfolios: list[PortfolioResult] = []
    if "weights" in values:
        holdings = hold(values["weights"], origins, panel, design)
        portfolios, notices = portfolio_results(holdings, models, design), notices + ruin_notices(holdings, models)
        tests["stochastic_dominance"] = (
            dominance_tests(holdings, models, design) if len(holdings.excess) >= _TESTED else []
        )
        if "volatility" in values:
            add_biases(portfolios, values["weights"], values["volatility"], np.nan_to_num(panel.returns[origins]))
        scored = ~np.isnan(values["hedged"][:, 0, :, 0])
        tests["engle_colacito"] = _hedging(values["hedged"], models, panel) if scored.any() else None
        simple = design.convention.to_simple(panel.returns[origins])
        earned = design.unit * mean_of_seen(np.where(scored, simple, np.nan), axis=1)
        breaches = (-earned[:, None, None] > values["value_at_risk"])[scored.any(axis=1)]
        tests["value_at_risk"] = [
            {"model": model, "confidence": confidence, **coverage(breaches[:, c, m], confidence)}
            for m, model in enumerate(models)
            for c, confidence in enumerate(design.confidences)
        ]
    if "tail_risk" in values:
        tests["tail_risk"] = tail_risk_tests(values["tail_risk"], models, design)
        notices += unsimulated_notices(values["tail_risk"], models)
    report = Report(forecasts=len(origins), losses=league, tests=tests, portfolios=portfolios, failed_windows=failures)
    return Summary(report, origins, models, series, notices)
