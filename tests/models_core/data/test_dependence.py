"""Assets that repeat others are found in a wide book, whose pairs are sifted first."""

import numpy as np
import pytest

from models_core import InputError
from models_core.data.dependence import check_returns_dependence
from tests.support.simulated import wide_market


def checked(returns):
    return check_returns_dependence(returns - np.nanmean(returns, axis=0), [f"A{i}" for i in range(600)], False)


@pytest.mark.parametrize("gaps", [False, True])
@pytest.mark.parametrize("rows", [slice(None), slice(-22, None), slice(0, -64), slice(None, None, 5)])
def test_a_twin_is_found_on_whichever_rows_it_has(rows, gaps):
    returns, noise = wide_market(300, 600, gaps=gaps).returns.copy(), np.random.default_rng(1).normal(0, 0.02, 300)
    assert checked(returns) == []
    returns[:, 400], returns[:, 7] = wide_market(300, 1, seed=5).returns[:, 0], np.nan
    returns[rows, 7] = (0.1 - 3 * returns[:, 400] + noise)[rows]
    correlation = np.corrcoef(returns[rows, 7], returns[rows, 400])[0, 1]
    assert [notice.detail.split(". ")[0] for notice in checked(returns)] == [
        f"Nearly identical assets: A7 and A400 ({correlation:.4f})"
    ]
    returns[rows, 7] = 0.01 * returns[rows, 400]
    with pytest.raises(InputError, match="exactly together: A7 and A400"):
        checked(returns)


def test_twins_that_stood_still_in_the_latest_rows_are_found():
    returns = wide_market(300, 600).returns.copy()
    returns[-70:, 3] = 0
    returns[:, 599] = returns[:, 3]
    with pytest.raises(InputError, match="exactly together: A3 and A599"):
        checked(returns)
