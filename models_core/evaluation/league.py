"""The league ranks a backtest's models by their mean losses and their hedges, and tests the differences."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field
from itertools import combinations
from typing import Any

import numpy as np

from models_core.data.panel import Panel
from models_core.evaluation.confidence_set import Statistic, Transform, confidence_set, differences, rotations
from models_core.evaluation.cosines import FEWEST_FORECASTS, cosine_count, weighted, weighted_cosine_count
from models_core.evaluation.design import BacktestDesign
from models_core.evaluation.losses import ROOTS
from models_core.evaluation.report import AccuracyTest, HedgingTest, Loss, PairedTest
from models_core.evaluation.significance import diebold_mariano
from models_core.numerics.arrays import Array, Matrix, Vector
from models_core.numerics.gaps import mean_of_seen
from models_core.utils.errors import Notice, listing

_LIKELIHOODS = ("qlike", "return_loss")


@dataclass(frozen=True)
class League:
    """The mean losses, the tests of every pair of models, and the warnings about those tests."""

    losses: list[Loss] = field(default_factory=list)
    pairs: list[AccuracyTest] = field(default_factory=list)
    weighted_pairs: list[AccuracyTest] = field(default_factory=list)
    notices: list[Notice] = field(default_factory=list)


def _cosines(forecasts: int, horizon: int, design: BacktestDesign) -> int:
    return 0 if design.in_sample else cosine_count(forecasts, horizon, design.origin_every)


def _confidence_sets(name: str, losses: Matrix, cosines: int, fewer: int, seed: int) -> dict[str, Vector | None]:
    """Signs last longer than the differences themselves, and so have half as many cosines.

    The weighted differences have `fewer`.
    """
    variants: dict[str, tuple[Statistic, Transform, int]] = {"mcs_p_value": ("range", np.asarray, cosines)}
    if name in _LIKELIHOODS:
        variants["mcs_semi_quadratic_p_value"] = "semi_quadratic", np.asarray, cosines
        variants["mcs_sign_p_value"] = "range", np.sign, cosines // 2
        variants["mcs_sign_semi_quadratic_p_value"] = "semi_quadratic", np.sign, cosines // 2
        variants["mcs_weighted_p_value"] = "range", weighted, fewer
    return {
        key: confidence_set(losses, rotations(np.random.default_rng(seed), count), statistic, transform)
        if count
        else None
        for key, (statistic, transform, count) in variants.items()
    }


def _loss_rows(
    name: str, horizon: int, losses: Matrix, models: list[str], sets: Mapping[str, Vector | None]
) -> Iterator[Loss]:
    """Yield each model's line of the league table."""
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
        yield row


def _pairs(
    name: str, horizon: int, losses: Matrix, models: list[str], cosines: int, transform: Transform = np.asarray
) -> Iterator[AccuracyTest]:
    for i, j in combinations(range(len(models)), 2):
        significance = diebold_mariano(transform(differences(losses[:, [j, i]])[:, 0, 1]), cosines)
        yield {"horizon": horizon, "model": models[j], "loss": name, "against": models[i], **significance}


def league(series: Mapping[str, Array], models: list[str], design: BacktestDesign) -> League:
    """Rank and test the models at each horizon. Each of the loss `series` is (origins, horizons, models)."""
    found, untested, unsigned = League(), [], []
    for index, horizon in enumerate(design.horizons):
        known = ~np.isnan(series["qlike"][:, index, 0])
        cosines = _cosines(n := int(known.sum()), horizon, design)
        fewer = weighted_cosine_count(cosines, n * design.origin_every)
        untested += [horizon] * (not cosines)
        unsigned += [horizon] * (cosines == 1)
        for name in (*series, *(root for root in ROOTS if ROOTS[root] in series)) if n else ():
            losses = series[ROOTS.get(name, name)][known, index]
            sets = _confidence_sets(name, losses, cosines, fewer, design.seed)
            found.losses.extend(_loss_rows(name, horizon, losses, models, sets))
            found.pairs.extend(() if name in ROOTS else _pairs(name, horizon, losses, models, cosines))
            found.weighted_pairs.extend(
                _pairs(name, horizon, losses, models, fewer, weighted) if name in _LIKELIHOODS else ()
            )
    if design.in_sample:
        detail = "Each model was fitted to the rows that it is scored on. That flatters it, so there are no tests."
        found.notices.append(Notice("in_sample", detail))
    elif untested:
        detail = (
            f"The models' differences are not tested at the horizons {listing(untested)}, since no test would keep its "
            f"size. It takes {FEWEST_FORECASTS} forecasts that cover twice the horizon. Choose a shorter window."
        )
        found.notices.append(Notice("too_few_forecasts", detail))
    if unsigned:
        detail = (
            f"The weighted tests and the sets on signs are withheld at the horizons {listing(unsigned)}, since they "
            "would not keep their size. They need forecasts that cover 60 rows and four times the horizon."
        )
        found.notices.append(Notice("too_few_forecasts", detail))
    return found


def hedging_test(hedged: Array, models: list[str], panel: Panel, design: BacktestDesign) -> HedgingTest:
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
        significance = diebold_mariano(mean_of_seen(gaps, axis=1), _cosines(len(gaps), 1, design))
        joint.append({"model": models[j], "against": models[i], **significance})
    by_model = {
        model: dict(zip(assets, row, strict=True)) for model, row in zip(models, relative.T.tolist(), strict=True)
    }
    return {"relative_volatility": by_model, "joint": joint}
