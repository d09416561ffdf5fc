"""Announcements in the library, against simulated truths and against the same fit without them."""

from functools import cache

import exchange_calendars
import numpy as np
import polars as pl
import pytest
from numpy.testing import assert_allclose

from models_core import FittedModel, InputError, Panel, backtest, fit, risk
from models_core.catalog import CATALOG
from models_core.data.tables.announcing import announcements_of
from models_core.data.tables.marks import Adjustment
from models_core.data.tables.schema import PanelSchema
from models_core.data.tables.spacing import Spacing
from models_core.numerics import unpack
from tests.support import shared
from tests.support.news import MOVE, announcement, stocks
from tests.support.simulated import market, wide_market

STOCKS, QUIET = stocks(), stocks(move=0.0)
DATES = STOCKS.dates


def schedule(rows, cells, move=None):
    """Announcements before the open, on the (row, column) cells of a plain panel in percent or of the days after it."""
    spacing = Spacing.learn(rows.dates)
    schema = PanelSchema(
        assets=rows.assets, tables=(), calendar="datetime64[D]", units="percent", periods_per_year=252, spacing=spacing
    )
    days = np.busday_offset(rows.dates[0], [row for row, _ in cells]).astype(np.int64).tolist()
    posted = zip(days, cells, strict=True)
    return announcements_of(
        schema, [Adjustment("announcement", at, day, day, time="before_open", move=move) for day, (_, at) in posted]
    )


def added(fitted, plain, horizon, **options):
    return fitted.forecast(horizon, **options).covariance - plain.forecast(horizon, **options).covariance


@pytest.mark.parametrize("model", CATALOG)
def test_every_model_adds_a_given_move_to_the_diagonal_of_its_step_alone(model):
    plain = fit(rows := market(300, 3), model, inference=False)
    fitted = plain.with_announcements(schedule(rows, [(302, 1)], move=0.05))
    for horizon, cumulative, variance in ((2, False, 0), (3, False, 25), (4, False, 0), (2, True, 0), (300, True, 25)):
        assert_allclose(added(fitted, plain, horizon, cumulative=cumulative), np.diag([0, variance, 0]), atol=1e-9)
    (found,) = fitted.forecast(3).announcements
    assert (found.asset, found.date, found.move) == ("S001", "2021-03-01", pytest.approx(0.05))


@pytest.mark.parametrize("model", CATALOG)
def test_no_model_takes_an_announcement_for_the_start_of_a_storm(model):
    rows, size = market(300, 3), np.ones((300, 3))
    size[-1, 1] = 8
    returns = rows.returns.copy()
    returns[-1, 1] = 8 * rows.returns[-60:, 1].std()
    wild = rows._with(
        returns=returns,
        ranges=rows.ranges * size,
        realized_covariance=rows.realized_covariance * size[:, None] * size[..., None],
        realized_quarticity=rows.table("realized_quarticity") * size**4,
    )
    fitted = fit(rows[:-1], model, inference=False)
    told = fitted.with_announcements(schedule(rows, [(299, 1)]))
    found, untold = (one.update(wild[-1:]).forecast().volatility[1] for one in (told, fitted))
    assert found == pytest.approx(fitted.forecast().volatility[1], rel=0.2) and found < untold


@pytest.mark.parametrize("model", ["auto", "dcc", "sample"])
def test_the_move_and_the_ordinary_variance_are_recovered(model):
    long = stocks(2500)
    forecast = fit(long.panel(slice(2400)), model, inference=False).forecast(63, cumulative=True)
    moves = np.array([one.move for one in forecast.announcements])
    assert len(moves) == 8 and np.sqrt(np.mean(moves**2)) == pytest.approx(MOVE, rel=0.1)
    ordinary = (forecast.covariance.trace() - moves @ moves) / 63
    assert ordinary == pytest.approx(long.ordinary.trace(), rel=0.15)


def test_a_wide_fit_keeps_its_factor_form():
    rows = wide_market(120, 520)
    plain = fit(rows)
    form, before = (
        one.forecast(5, cumulative=True).factor_form
        for one in (plain.with_announcements(schedule(rows, [(122, 7)], 0.04)), plain)
    )
    assert np.array_equal(form.loadings, before.loadings)
    assert_allclose(form.specific_variance - before.specific_variance, 16 * (np.arange(520) == 7), atol=1e-9)


@cache
def ahead(*events, model="ewma"):
    """The last row is Friday, 2021-07-16."""
    return fit(QUIET.panel(slice(402), [dict(one) for one in events]), model)


def steps_of(*events):
    fitted = ahead(*(tuple(one.items()) for one in events))
    return [round(added(fitted, ahead(), step)[0, 0] / 0.05**2, 9) for step in range(1, 5)]


@pytest.mark.parametrize(
    ("date", "time", "shares"),
    [
        ("2021-07-16", "after_close", [1, 0, 0, 0]),
        ("2021-07-17", None, [1, 0, 0, 0]),
        ("2021-07-19", "BMO", [1, 0, 0, 0]),
        ("2021-07-19", "After Close", [0, 1, 0, 0]),
        ("2021-07-20", None, [0, 0.5, 0.5, 0]),
    ],
)
def test_the_time_of_day_says_which_row_holds_the_news(date, time, shares):
    assert steps_of(announcement("S000", date, time, move="5%")) == shares


def test_a_later_event_replaces_or_withdraws_one_of_its_date():
    first = announcement("S000", "2021-07-19", move=0.2)
    assert steps_of(first, first | {"time": "after_close", "move": 0.05}) == [0, 1, 0, 0]
    assert steps_of(first, first | {"cancel": True}) == [0, 0, 0, 0]


@pytest.mark.parametrize("calendar", [None, "XNYS"])
def test_a_holiday_is_no_step_even_without_a_calendar(calendar):
    frame = shared.frame("sp500_2013_2018/returns.csv.gz")[:, :4]
    frame = frame.filter(pl.first().cast(pl.String) <= "2017-01-13")
    events = [announcement(frame.columns[1], "2017-01-17")]
    forecast = fit(Panel.from_frame(frame, events=events, calendar=calendar), "ewma").forecast()
    assert [one.date for one in forecast.announcements] == ["2017-01-17"]


def test_news_in_a_halt_waits_for_the_next_return():
    frame = QUIET.frame(slice(403)).with_columns(pl.when(pl.int_range(403) != 401).then("S000").alias("S000"))
    panel = Panel.from_frame(frame, events=[announcement("S000", DATES[401])])
    fitted = fit(panel[:402], "ewma")
    assert len(fitted.forecast().announcements) == 1 and not fitted.update(panel[402:]).forecast().announcements
    reopened = fitted.update(panel[401:]._with(returns=np.vstack([panel.returns[401], 0.1 * np.eye(8)[0]]))[1:])
    together = fit(panel[:401], "ewma").advance(
        panel[401:]._with(returns=np.vstack([panel.returns[401], 0.1 * np.eye(8)[0]]))
    )
    assert max(one.forecast().volatility[0] for one in (reopened, together)) < 1.2 * QUIET.ordinary[0, 0] ** 0.5


@pytest.mark.parametrize("frequency", ["weekly", "monthly"])
def test_a_week_or_a_month_holds_its_days_news(frequency):
    events = [announcement("S000", "2021-08-04" if frequency == "monthly" else "2021-07-09", "after_close", move=0.05)]
    panel = Panel.from_frame(QUIET.frame(slice(392)), frequency=frequency, return_type="log", events=events)
    assert [len(one.announcements) for one in fit(panel, "ewma").term_structure(3)] == [0, 1, 0]


def test_rows_without_dates_count_announcements_by_their_numbers():
    events = [announcement("asset_1", 403, move=0.05)]
    fitted = fit(Panel.from_frame(QUIET.returns[:400], events=events), "ewma").update(QUIET.returns[400:402])
    assert [one.date for one in fitted.forecast().announcements] == [403]
    assert not fitted.update(QUIET.returns[402]).forecast().announcements


@pytest.mark.parametrize("model", ["auto", "dcc"])
def test_rows_give_the_same_one_by_one_and_after_storing(model):
    panel = STOCKS.panel()
    fitted = one_by_one = fit(panel[:640], model, inference=False)
    forecasts = np.empty((30, 36))
    fitted._current.advance(panel[640:670], forecasts)
    for row in range(640, 670):
        assert_allclose(one_by_one.forecast().covariance, unpack(forecasts[row - 640]), rtol=1e-9)
        one_by_one = FittedModel.from_bytes(one_by_one.update(panel[row : row + 1]).to_bytes())
    assert_allclose(
        *(one.forecast(9, cumulative=True).covariance for one in (one_by_one, fitted.update(panel[640:670])))
    )


def test_an_update_brings_and_withdraws_announcements_in_any_units():
    event = announcement("S002", DATES[405], move=0.05)
    plain = fit(QUIET.panel(slice(400), []), "dcc", inference=False)
    in_percent = QUIET.frame(slice(400, 401)).with_columns(pl.exclude("date") * 100)
    told = plain.update(Panel.from_frame(in_percent, units="percent", events=[event]), units="percent")
    assert added(told, plain.update(QUIET.frame(slice(400, 401))), 5)[2, 2] == pytest.approx(0.05**2)
    assert told.update(QUIET.frame(slice(401, 402))).forecast(4).announcements
    withdrawn = Panel.from_frame(QUIET.frame(slice(401, 402)), units="decimal", events=[event | {"cancel": True}])
    assert not told.update(withdrawn).forecast(4).announcements


def test_a_year_holds_the_announcements_that_nobody_has_posted_yet():
    long = stocks(1300)
    known, unknown = (fit(long.panel(slice(1000), long.events(last)), "sample") for last in (None, 1000))
    assert not unknown.forecast(250, cumulative=True).announcements
    assert_allclose(*(one.forecast(250, cumulative=True).volatility for one in (unknown, known)), rtol=0.04)
    assert (unknown.forecast(250).volatility > 1.04 * unknown.forecast(10).volatility).all()


@pytest.mark.parametrize("horizon", [1, 5])
def test_a_simulation_has_the_news_on_its_day_alone(horizon):
    assert STOCKS.announced[663, 0] and not STOCKS.announced[663:668, 1:].any()
    fitted = fit(STOCKS.panel()[:663], inference=False)
    volatility = fitted.forecast(horizon, cumulative=True).volatility
    for asset, expected in zip(("S000", "S001"), volatility, strict=False):
        found = risk(fitted, {asset: 1.0}, horizon=horizon, method="simulation")
        assert found.volatility == pytest.approx(expected, rel=0.05) and len(found.announcements) == (asset == "S000")
        assert 2 < found.value_at_risk / expected < 2.9 and found.expected_shortfall / expected < 3.5
    assert np.abs(fitted.standardised_residuals(STOCKS.panel()[:663])).max() < 4.5
    paths = np.array([fitted.simulate(2, seed=seed).returns[:, 0] for seed in range(300 * (horizon == 1))])
    assert horizon > 1 or paths.std(axis=0) == pytest.approx([volatility[0], fitted.forecast(2).volatility[0]], rel=0.2)


def test_a_backtest_gains_by_the_dates_and_says_that_it_knew_them():
    told, untold = (backtest(STOCKS.panel(events=one), ["dcc"], window=400, refit_every=150) for one in (None, []))
    losses = [next(row["mean"] for row in one.losses if row["loss"] == "return_loss") for one in (told, untold)]
    assert losses[0] < losses[1] - 0.8
    assert ["announcements_known" in [w.code for w in one.warnings] for one in (told, untold)] == [True, False]


def test_bad_announcements_are_refused_with_advice_that_works():
    with pytest.raises(InputError, match=r"For 5%, give 0\.05"):
        QUIET.panel(events=[announcement("S000", DATES[5], move=5)])
    with pytest.raises(InputError, match="'split' takes no 'time'"):
        QUIET.panel(events=[{"kind": "split", "asset": "S000", "date": str(DATES[5]), "ratio": 2, "time": "bmo"}])
    hours = np.datetime64("2020-01-02T00", "ms") + np.arange(700) * np.timedelta64(1, "h")
    with pytest.raises(InputError, match="several rows a day"):
        Panel.from_frame(QUIET.frame().with_columns(date=hours), events=[announcement("S000", DATES[5])])


@pytest.mark.parametrize("calendar", ["XNYS", "XLON"])
def test_without_a_calendar_the_holidays_of_easter_are_learned(calendar):
    sessions = (
        exchange_calendars.get_calendar(calendar, start="2019-01-02", end="2024-12-31")
        .sessions.to_numpy()
        .astype("M8[D]")
    )
    known = sessions <= np.datetime64("2024-03-25")
    found = Spacing.learn(sessions[known]).sessions_after(int(sessions[known][-1].astype(int)), 20)
    assert found.tolist() == sessions[~known][:20].astype(int).tolist()
