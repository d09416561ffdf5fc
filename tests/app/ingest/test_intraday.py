from datetime import UTC, datetime, timedelta
from zoneinfo import ZoneInfo

import numpy as np
import pytest
from numpy.testing import assert_allclose

from models_core import InputError
from models_core.data.measures.daily import Day, measure
from tests.support import shared
from tests.support.files import codes, read


def real(name, **options):
    return read(shared.path(name).read_bytes(), "intraday", **options)


@pytest.mark.parametrize(("interval", "key"), [(60, "rCov_1min"), (None, "rCov_5min")])
def test_realized_covariance_matches_highfrequency(interval, key):
    peer = shared.reference("highfrequency_realized_cov")["results"][key]
    table = real("hf_1min/intraday.csv", interval_seconds=interval).tables["realized_covariance"]
    assert table.dates.astype(str).tolist() == list(peer)
    assert_allclose(table.values, list(peer.values()), rtol=1e-9)


def test_five_minute_bars_give_the_derived_tables():
    returns = shared.frame("us30_derived/returns.csv")
    panel = real("us101_5min/intraday.csv.gz", assets=returns.columns[1:], units="percent", overnight=False).panel
    assert_allclose(panel.returns, returns[:, 1:].to_numpy(), rtol=1e-5, atol=1e-6)
    assert_allclose(panel.realized_covariance, shared.matrices("us30_derived/realized_covariance.csv.gz"), 1e-5, 1e-6)
    assert_allclose(
        panel.table("realized_quarticity"), shared.frame("us30_derived/realized_quarticity.csv")[:, 1:], rtol=1e-5
    )


def test_the_kernel_runs_on_real_trades_long_or_wide():
    names = ["AAA", "BBB", "ETF"]
    long, wide, plain = (
        real(f"hf_ticks/{name}.csv.gz", estimator=estimator, assets=names).panel.realized_covariance[0]
        for name, estimator in (("trades", "kernel"), ("intraday", "kernel"), ("trades", "subsampled"))
    )
    assert np.linalg.eigvalsh(long)[0] > 0
    assert_allclose(long, wide, rtol=0.02)
    assert_allclose(long, plain, rtol=0.35)


def test_on_noisy_asynchronous_trades_the_kernel_beats_the_finest_grid():
    generator, truth, seconds = (
        np.random.default_rng(0),
        np.array([[1, 0.6, 0.3], [0.6, 2, 0.9], [0.3, 0.9, 1.5]]),
        23_400,
    )
    found = {"kernel": [], "subsampled": [], "realized": []}
    for _ in range(60):
        path = np.cumsum(generator.multivariate_normal([0] * 3, truth / seconds, seconds), axis=0)
        times = [np.flatnonzero(generator.random(seconds) < rate) for rate in (0.5, 0.2, 0.1)]
        prices = np.concatenate(
            [path[at, i] + 0.015 * generator.standard_normal(len(at)) for i, at in enumerate(times)]
        )
        edges = np.cumsum([0, *map(len, times)])
        day = Day(np.concatenate(times), prices, edges[:-1], edges[1:])
        for estimator, results in found.items():
            results.append(measure(day, 0, seconds, 1 if estimator == "realized" else 300, estimator))
    kernel, subsampled, finest = (np.array([day.covariance for day in days]) for days in found.values())
    assert np.linalg.eigvalsh(kernel).min() >= 0
    assert np.linalg.norm(kernel - truth) < np.linalg.norm(subsampled - truth) < np.linalg.norm(finest - truth) / 5
    assert_allclose(kernel.mean(axis=0), truth, rtol=0.07)
    claimed = np.mean([day.error_variance for day in found["kernel"]], axis=0)
    assert_allclose(claimed, kernel.var(axis=0).diagonal(), rtol=0.5)


def sydney(zone):
    """A session that crosses midnight UTC, on both sides of a clock change; the last day is short."""
    lines, local = ["timestamp,A"], ZoneInfo("Australia/Sydney")
    for day, bars in ((4, 7), (5, 7), (8, 7), (9, 3)):
        for bar in range(-1, bars):
            stamp = datetime(2024, 4, day, 10, tzinfo=local) + timedelta(hours=bar)
            lines.append(f"{stamp.astimezone(zone or local).isoformat()},{100 + day + bar**2}")
    return "\n".join(lines)


def test_days_are_cut_in_the_exchange_s_time_zone():
    found = read(sydney(UTC), "intraday", timezone="Australia/Sydney", hours="10:00-16:00")
    table = found.tables["realized_covariance"]
    assert table.dates.astype(str).tolist() == ["2024-04-04", "2024-04-05", "2024-04-08", "2024-04-09"]
    assert table.values[2, 0, 0] == pytest.approx((np.diff(np.log(108 + np.arange(7) ** 2)) ** 2).sum())
    assert {"short_days", "outside_hours"} <= set(codes(found))
    assert_allclose(
        read(sydney(None), "intraday", hours="10:00-16:00").tables["realized_covariance"].values, table.values
    )
    with pytest.raises(InputError, match="timezone"):
        read(sydney(UTC), "intraday", hours="10:00-16:00")


def test_stamps_in_utc_are_cut_in_the_night_s_pause_unless_the_market_never_closes():
    found, told = read(sydney(UTC), "intraday"), read(sydney(UTC), "intraday", timezone="Australia/Sydney")
    assert found.tables["ohlc"].dates.tolist() == told.tables["ohlc"].dates.tolist()
    assert_allclose(found.panel.realized_covariance, told.panel.realized_covariance)
    assert "timezone_assumed" in codes(found)
    always = "time,A\n" + "".join(f"2024-04-0{1 + n // 24}T{n % 24:02}:00Z,{100 + n % 7}\n" for n in range(72))
    with pytest.raises(InputError, match="timezone"):
        read(always, "intraday")
    assert len(read(always, "intraday", timezone="UTC").panel) == 2


@pytest.mark.parametrize("bounce", [0, 0.003])
def test_a_kernel_is_never_refused_over_sizes_that_covcast_measured(bounce):
    """Trades that bounce between distant quotes give a quarticity, a kernel and returns of very different sizes."""
    rng, start = np.random.default_rng(3), np.datetime64("2024-01-02T09:30:00")
    times = (start + 86_400 * np.arange(25)[:, None] + 30 * np.arange(780)).ravel()
    prices = 50 * np.exp(
        np.cumsum(2e-6 * rng.standard_normal(len(times))) + bounce * (-1) ** (np.arange(len(times)) // 10)
    )
    data = "time,A\n" + "".join(f"{time},{price:.6f}\n" for time, price in zip(times, prices, strict=True))
    assert len(read(data, "intraday", estimator="kernel").panel) == 24
