"""Frames go in by their labels, get the service's checks, and come out labelled."""

import pickle

import numpy as np
import pandas as pd
import polars as pl
import pytest
from numpy.testing import assert_allclose

from models_core import FittedModel, InputError, Panel, fit, minimum_variance
from tests.support.book import simulated_prices
from tests.support.desks import frame_of
from tests.support.simulated import market, rescaled

ROWS = market(400, 4)
ASSETS = list(ROWS.assets)
FRAME = pd.DataFrame(ROWS.returns / 100, index=pd.DatetimeIndex(ROWS.dates), columns=ASSETS)
PRICES = 50 * np.exp(FRAME.cumsum())


def matrix(fitted):
    return fitted.forecast().select(ASSETS).covariance


def from_arrays(values=FRAME.to_numpy()):  # noqa: B008
    return matrix(fit(Panel(assets=ASSETS, dates=ROWS.dates, returns=values), "ewma"))


def refusal(call, *arguments, **options):
    with pytest.raises(InputError) as caught:
        call(*arguments, **options)
    return caught.value


def codes(found):
    return {notice.code for notice in found.warnings}


def as_polars(frame):
    return pl.DataFrame(
        {"date": frame.index.to_numpy("datetime64[us]"), **{name: frame[name].to_numpy() for name in frame}}
    )


SPELLINGS = {
    "pandas": FRAME,
    "newest first": FRAME[::-1],
    "shuffled": FRAME.sample(frac=1, random_state=0)[ASSETS[::-1]],
    "dates in a column": FRAME.reset_index(names="Date")[::-1],
    "dates as text": FRAME.set_axis(FRAME.index.strftime("%Y-%m-%d"))[::-1],
    "dates as numbers": FRAME.set_axis(FRAME.index.strftime("%Y%m%d").astype(int))[::-1],
    "in a time zone": FRAME.tz_localize("Asia/Tokyo"),
    "at the close": FRAME.set_axis(FRAME.index + pd.Timedelta(hours=16)),
    "periods": FRAME.to_period("D"),
    "nullable": FRAME.astype("Float64"),
    "polars": as_polars(FRAME[::-1]),
    "lazy": as_polars(FRAME).with_columns(pl.col("date").dt.date()).lazy(),
}


@pytest.mark.parametrize("spelling", SPELLINGS)
def test_a_frame_is_fitted_by_its_labels_and_in_date_order(spelling):
    fitted = fit(SPELLINGS[spelling], "ewma")
    np.testing.assert_allclose(matrix(fitted), from_arrays(), rtol=1e-10)
    assert fitted.as_of == str(ROWS.dates[-1])


def test_a_panel_matches_a_frames_columns_to_its_assets():
    panel = Panel(assets=ASSETS, returns=FRAME[ASSETS[::-1]][::-1])
    np.testing.assert_array_equal(panel.returns, FRAME.to_numpy())
    assert codes(panel) == {"rows_sorted"}
    assert refusal(Panel, assets=ASSETS, returns=FRAME[ASSETS[1:]]).code == "asset_mismatch"


def test_an_array_is_fitted_and_updated_by_position():
    values = FRAME.to_numpy()
    fitted = fit(values[:-3], "ewma", mean="zero").update(values[-3:-1]).update(values[-1])
    whole = fit(Panel(assets=ASSETS, returns=values[:-3]), "ewma", mean="zero").update(
        FRAME[-3:].reset_index(drop=True)
    )
    np.testing.assert_allclose(fitted.forecast().covariance, matrix(whole), rtol=1e-12)
    assert fitted.assets[0] == "asset_1" and fitted.as_of == 400


@pytest.mark.parametrize("library", [lambda frame: frame, lambda frame: as_polars(frame).fill_nan(None)])
def test_nan_and_null_are_gaps(library):
    gappy = FRAME.copy()
    gappy.iloc[:90, 0] = gappy.iloc[200, 2] = gappy.iloc[-1, 1] = np.nan
    fitted = fit(library(gappy), "ewma")
    np.testing.assert_allclose(matrix(fitted), from_arrays(gappy.to_numpy()), rtol=1e-10)
    assert codes(fitted.forecast()) == {"latest_missing"}


def test_an_update_is_matched_by_label_and_cannot_be_applied_twice():
    fitted = fit(FRAME[:-5], "dcc")
    expected = matrix(fitted.update(ROWS._with(returns=FRAME.to_numpy())[-5:]))
    for model in (fitted, FittedModel.from_bytes(fitted.to_bytes()), pickle.loads(pickle.dumps(fitted))):
        updated = model.update(FRAME[ASSETS[::-1]][:-6:-1])
        np.testing.assert_allclose(matrix(updated), expected, rtol=1e-12)
        assert refusal(updated.update, FRAME[-5:]).code == "stale_rows"
    np.testing.assert_allclose(matrix(fitted.update(FRAME[-5:-1]).update(FRAME.iloc[-1])), expected, rtol=1e-12)
    assert refusal(fitted.update, FRAME[-5:].drop(columns="S001")).code == "asset_mismatch"


@pytest.mark.parametrize("given", [PRICES, PRICES.to_numpy(), Panel(returns=PRICES)], ids=["frame", "array", "panel"])
def test_prices_are_not_fitted_as_returns_and_the_advice_works(given):
    error = refusal(fit, given, "ewma")
    assert error.code == "prices_as_returns" and "Panel.from_frame(prices=...)" in error.detail
    np.testing.assert_allclose(Panel.from_frame(prices=PRICES).returns, FRAME[1:].to_numpy(), atol=1e-12)


def test_percent_rows_do_not_update_a_decimal_fit_unless_they_say_so():
    fitted = fit(FRAME[:-5], "ewma")
    assert "units" in refusal(fitted.update, 100 * FRAME[-5:]).detail
    converted = fitted.update(100 * FRAME[-5:], units="percent")
    np.testing.assert_allclose(matrix(converted), matrix(fitted.update(FRAME[-5:])), rtol=1e-12)
    assert codes(converted.forecast()) == {"units_converted"}
    assert "prices" in refusal(fitted.update, PRICES[-5:]).detail


def test_the_return_after_a_halt_spans_it_in_an_update_as_in_a_fit():
    halted = FRAME.copy()
    halted.iloc[-12:-4, 0] = halted.iloc[-6:-4, 1] = np.nan
    fitted, whole = fit(halted[:-8], "ewma"), Panel.from_frame(halted)
    assert whole.spans[-4].tolist() == [9, 1, 1, 1]
    np.testing.assert_allclose(matrix(fitted.update(halted[-8:])), matrix(fitted.update(whole[-8:])), rtol=1e-12)


def test_rows_that_skip_a_week_or_may_be_backwards_are_doubted():
    fitted = fit(FRAME[:-7], "ewma")
    assert codes(fitted.update(FRAME[-7:]).forecast()) == set()
    assert codes(fitted.update(FRAME[-2:]).forecast()) == {"periods_missed"}
    counted = FRAME.reset_index(drop=True)
    assert "order_assumed" in codes(fit(counted[::-1], "ewma")) & codes(Panel(returns=counted[::-1]))
    assert "order_assumed" not in codes(fit(counted, "ewma"))


def test_a_wild_day_updates_a_realized_model_with_a_warning_and_other_units_do_not():
    fitted = fit(ROWS[:-1], "re-dcc", target="realized")
    assert "unusual_size" in codes(fitted.update(rescaled(ROWS[-1:], 35)).forecast())
    assert {refusal(fitted.update, rescaled(ROWS[-1:], factor)).code for factor in (100, 0.01)} == {
        "inconsistent_units"
    }


def test_a_split_in_prices_is_named_in_the_fits_warnings():
    prices = PRICES.copy()
    prices.iloc[300:, 1] /= 4
    (suspect,) = [one for one in fit(Panel.from_frame(prices=prices), "ewma").warnings if one.code == "suspect_data"]
    assert suspect.assets == ("S001",)
    assert "suspect_data" not in codes(fit(Panel.from_frame(prices=prices)[:250], "ewma"))


@pytest.mark.parametrize(
    ("frame", "code"),
    [
        (FRAME.assign(sector="tech"), "invalid_number"),
        (FRAME.set_axis(["A", "A", "B", "C"], axis=1), "duplicate_asset"),
        (pd.concat([FRAME, -FRAME[-1:]]), "duplicate_date"),
        (pd.concat({"Close": FRAME, "Open": FRAME}, axis=1), "prices_as_returns"),
        (pd.concat({"x": FRAME, "y": FRAME}, axis=1), "wrong_shape"),
        (FRAME.set_axis(FRAME.index.strftime("%d/%m/%Y")), "invalid_date"),
        (FRAME[:0], "no_rows"),
        (FRAME.mask(FRAME > 0.03, np.inf), "invalid_number"),
    ],
)
def test_a_frame_that_cannot_be_read_is_refused_with_its_cause(frame, code):
    assert refusal(fit, frame, "ewma").code == code


def test_results_come_out_labelled_and_a_labelled_matrix_goes_back_in():
    forecast = fit(FRAME, "ewma").forecast()
    table, expected = forecast.to_pandas(), minimum_variance(forecast).weights
    assert table.loc["S001", "S003"] == forecast.covariance[1, 3] == forecast.to_polars()[1, "S003"]
    for given in (table, table[::-1], forecast.to_polars()):
        assert minimum_variance(given).to_pandas().to_dict() == pytest.approx(expected)
    assert list(minimum_variance(forecast.covariance).weights.values()) == pytest.approx(list(expected.values()))
    assert refusal(minimum_variance, FRAME).code == refusal(minimum_variance, FRAME.to_numpy()).code == "wrong_shape"
    assert refusal(minimum_variance, [[1, 2], [2, 1]]).code == "not_positive_definite"


def test_a_summary_shows_the_window_and_each_estimate():
    fitted = fit(FRAME, "dcc")
    text, last = fitted.summary(), fitted.parameters[-1]
    assert f"400 rows, {fitted.start} to {fitted.end}" in text and f"{fitted.log_likelihood:.2f}" in text
    assert any(last.name in line and f"{last.estimate:.4g}" in line for line in text.splitlines())
    assert repr(text) == text


@pytest.mark.parametrize("form", ["indexed", "polars", "mixed"])
def test_events_come_as_a_frame_too(form):
    prices = simulated_prices(200, 2)
    split, day = frame_of(prices.times("S001", slice(150, None), 0.25)), prices.day(150)
    events = {
        "indexed": pd.DataFrame({"Asset": ["S001"], "Ratio": [4]}, pd.to_datetime([day])),
        "polars": pl.DataFrame({"date": prices.dates[150:151], "asset": ["S001"], "ratio": [4.0]}),
        "mixed": pd.DataFrame(
            [
                {"kind": "Split", "asset": "S001", "date": day, "ratio": 4},
                {"kind": "rename", "asset": "S000", "to": "N"},
            ]
        ),
    }[form]
    panel = Panel.from_frame(prices=split, events=events)
    assert_allclose(panel.returns, prices.returns(), atol=1e-12)
    assert panel.assets[0] == ("N" if form == "mixed" else "S000")
