"""The weighted tests against their formula, and the recommendation that rests on them."""

import numpy as np
import pandas as pd
import pytest
from scipy.stats import t as student

from models_core import Panel, backtest
from models_core.evaluation.design import BacktestDesign
from models_core.evaluation.league import league
from models_core.evaluation.recommendation import recommend
from tests.support import shared

NOISE = np.random.default_rng(0).standard_normal((900, 3))
CRISIS = np.where(np.abs(np.arange(900) - 450) < 15, 100.0, 1.0)[:, None]


def table_of(losses):
    return league({"qlike": losses[:, None]}, list("abc")[: losses.shape[1]], BacktestDesign(1))


def test_the_weighted_test_against_its_formula():
    losses = CRISIS * (NOISE + np.array([0, 0.5, 0]))
    gaps = pd.Series(losses[:, 1] - losses[:, 0])
    scaled = gaps / gaps.abs().ewm(halflife=10).mean()
    waves = [np.mean(2**0.5 * np.cos(np.pi * j * (np.arange(900) + 0.5) / 900) * scaled) for j in (1, 2, 3)]
    expected, table = 0.92 * scaled.mean() / np.sqrt(np.mean(np.square(waves))), table_of(losses)
    assert [table.weighted_pairs[0][key] for key in ("statistic", "p_value")] == pytest.approx(
        [expected, 2 * student.sf(expected, 3)]
    )
    assert table.weighted_pairs[0]["p_value"] < 0.01 < 0.05 < table.pairs[0]["p_value"]
    assert table_of(losses[:, :2]).losses[1]["mcs_weighted_p_value"] == pytest.approx(
        2 * student.sf(expected, 3), abs=0.005
    )
    assert table_of(losses[:59]).weighted_pairs[0]["p_value"] is None


@pytest.mark.parametrize(
    ("losses", "model", "beats", "ending"),
    [
        (NOISE + np.array([1, 0, 1]), "b", "ac", "and by the weighted tests it beats "),
        (NOISE - NOISE.mean(axis=0) + [0.001, 1, 0], "c", "b", "it beats b, and cannot be told apart from a."),
        (NOISE - NOISE.mean(axis=0) + [0, 0.001, 0.002], "a", "", "but by the weighted tests it beats no other model."),
        (NOISE[:, :2] + [1, 0] - (CRISIS - 1) * [1, 0], "a", "", "beats no other model, and is behind b."),
        (NOISE[:30] + np.array([9, 0, 9]), "b", "", "too few to test, so it beats no other model."),
        (NOISE[:, :1], "a", "", "only model"),
    ],
)
def test_the_recommendation_claims_only_what_the_tests_show(losses, model, beats, ending):
    found = recommend(table_of(losses))
    assert (found["model"], sorted(found["beats"]), found["loss"], found["horizon"]) == (model, list(beats), "qlike", 1)
    assert (
        sorted([model, *found["beats"], *found["ties"]]) == list("abc")[: losses.shape[1]] and ending in found["detail"]
    )


def test_a_model_is_beaten_only_if_both_the_set_and_its_own_test_say_so():
    table = table_of(NOISE + np.array([0, 1, 1]))
    assert sorted(recommend(table)["beats"]) == ["b", "c"]
    table.losses[1]["mcs_weighted_p_value"] = table.weighted_pairs[1]["p_value"] = 0.11
    assert recommend(table)["beats"] == []


@pytest.mark.slow
def test_on_ten_dow_stocks_the_weighted_set_drops_sample_and_ewma():
    panel = Panel.from_frame(pd.read_csv(shared.path("nss_dow10/returns.csv"), index_col=0, parse_dates=True))
    found = backtest(panel, ["dcc", "sample", "ewma", "factor"], window=1500, horizons=[5, 1], confidences=[])
    rows = {one["model"]: one for one in found.losses if (one["loss"], one["horizon"]) == ("return_loss", 1)}
    assert [model for model, one in rows.items() if one["mcs_weighted_p_value"] < 0.1] == ["sample", "ewma"]
    assert rows["sample"]["mcs_p_value"] > 0.1
    assert [found.recommendation[key] for key in ("loss", "horizon", "beats")] == ["return_loss", 1, ["ewma", "sample"]]
