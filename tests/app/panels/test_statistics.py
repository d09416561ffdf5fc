import numpy as np
import pytest
from scipy import stats

from tests.support import shared
from tests.support.simulated import market, with_gaps


def test_statistics_are_scipy_s_of_the_values_that_are_there(api):
    missing = np.zeros((300, 2), dtype=bool)
    missing[:100, 1] = True
    rows = with_gaps(market(300, 2), missing)
    items = api.get(f"/v1/panels/{api.panel(rows)}/statistics")["items"]
    assert [item["series"] for item in items] == ["returns"] * 2 + ["realized_variance"] * 2
    for item in items[1::2]:
        x = getattr(rows, item["series"])[100:, 1]
        shape = [x.std(ddof=1), stats.skew(x), stats.kurtosis(x, fisher=False), stats.jarque_bera(x).statistic]
        assert list(item.values())[2:] == pytest.approx([200, x.mean(), np.median(x), x.min(), x.max(), *shape])


def test_chou_s_table_1(api):
    panel = api.upload([("ohlc", shared.path("cwl_indices/ohlc.csv"))], frequency="weekly", units="percent")["name"]
    items = {(item["asset"], item["series"]): item for item in api.get(f"/v1/panels/{panel}/statistics")["items"]}
    for key, published in {
        ("SP500", "returns"): [0.156, 7.492, -12.330, 2.241, 5.978],
        ("NASDAQ", "ranges"): [4.844, 31.499, 0.927, 3.384, 11.893],
    }.items():
        ours = [items[key][name] for name in ("mean", "maximum", "minimum", "standard_deviation", "kurtosis")]
        assert ours == pytest.approx(published, rel=0.03)
