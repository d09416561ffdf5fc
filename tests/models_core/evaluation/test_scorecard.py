"""How often the scorecard's verdict is wrong, on simulated returns."""

import numpy as np
import pytest

from models_core.evaluation.scorecard import ScoredForecast, scorecard_of


def statuses(dates, size=1.0, handicap=0.0, tries=200):
    """Returns are Student-t with 6 degrees of freedom, and the last 60 are `size` times as large as predicted."""
    generator, found = np.random.default_rng(0), []
    for _ in range(tries):
        scores = generator.standard_t(6, (dates, 2)) / 1.5**0.5
        scores[-60:] *= size
        losses = generator.standard_normal(dates) + handicap
        days = [
            ScoredForecast(day, a, b, 1.0, a < -2.566, loss, 0.0)
            for day, ((a, b), loss) in enumerate(zip(scores, losses, strict=True))
        ]
        found.append(scorecard_of(days, 0.99).status)
    return np.array(found)


@pytest.mark.parametrize("dates", [30, 60, 500])
def test_a_right_model_is_seldom_faulted(dates):
    assert (statuses(dates) == "sound").mean() > 0.96


def test_doubled_volatility_and_a_worse_loss_are_noticed():
    assert (statuses(300, size=2) == "understates_risk").mean() > 0.98
    assert (statuses(300, handicap=0.5, tries=50) == "worse_than_baseline").mean() > 0.9
