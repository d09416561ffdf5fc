"""The rules that find faults, on simulated returns with faults planted in them."""

import numpy as np
import pytest

from models_core.data.findings import (
    find_frozen,
    find_moves,
    find_scale_changes,
    find_serial,
    find_size_spikes,
    repeats,
)

KEYS = np.arange(400)


def returns(assets=6, seed=0):
    generator = np.random.default_rng(seed)
    return 0.007 * (generator.standard_t(6, (400, 1)) + generator.standard_t(6, (400, assets)))


def places(findings):
    return [(one.code, one.column, one.first, one.last) for one in findings]


def frozen(values):
    return places(find_frozen(KEYS, values == 0, ~np.isnan(values), np.zeros(values.shape, dtype=bool)))


def scale_changes(values):
    return find_scale_changes(KEYS, "returns", np.abs(values), np.zeros(values.shape, dtype=bool))


@pytest.mark.parametrize("seed", range(5))
def test_clean_returns_have_no_finding(seed):
    clean = returns(20, seed)
    assert [*find_moves(KEYS, clean), *frozen(clean), *scale_changes(clean), *find_serial(KEYS, clean)] == []


@pytest.mark.parametrize("assets", [1, 2, 6])
@pytest.mark.parametrize(
    ("factor", "code", "ratio"),
    [
        (2 / 3, "probable_split", 1.5),
        (1 / 7, "probable_split", 7),
        (10, "probable_split", 0.1),
        (100, "scale_change", 0.01),
        (0.78, "jump", None),
    ],
)
def test_a_change_of_level_is_named_by_its_ratio(assets, factor, code, ratio):
    values = returns(assets)
    values[300, 0] += np.log(factor)
    assert [(one.code, one.first, one.ratio) for one in find_moves(KEYS, values)] == [(code, 300, ratio)]


def test_a_move_that_the_next_value_undoes_is_one_spike():
    values = returns()
    values[300:303, 2] += np.log(100), np.nan, -np.log(100)
    assert places(find_moves(KEYS, values)) == [("spike", 2, 300, 302)]


def test_a_fall_is_a_fault_alone_but_not_in_a_crash_unless_no_market_falls_so_far():
    alone, crash, halved = returns(), returns(), returns()
    alone[300, 0] -= 0.22
    crash[300] -= 0.22
    halved[300] -= np.log(2)
    assert [len(find_moves(KEYS, values)) for values in (alone, crash, halved)] == [1, 0, 6]


def test_a_return_after_a_halt_is_judged_by_its_span():
    values, spans = returns(), np.ones((400, 6))
    values[240:300, 0], values[300, 0], spans[300, 0] = np.nan, 0.2, 61
    assert (len(find_moves(KEYS, values)), len(find_moves(KEYS, values, spans))) == (1, 0)


def test_a_collapse_that_builds_up_is_no_split():
    values = returns()
    values[298:301, 0] = -0.1, -0.3, -np.log(2)
    assert {one.code for one in find_moves(KEYS, values)} == {"jump"}


def test_a_run_is_judged_by_the_assets_own_history():
    values = returns()
    values[np.random.default_rng(1).random(400) < 0.35, 1] = 0
    values[:, 2] = 0
    values[299, :2] = values[305, :2] = 0.01
    values[300:305, :2] = 0
    assert frozen(values) == [("frozen", 0, 300, 304)]
    values[300:340, 1] = 0
    assert frozen(values)[1][:3] == ("frozen", 1, 300)


def test_a_frozen_run_does_not_make_the_next_one_usual():
    values = returns()
    values[100:200, 0] = values[250:254, 0] = 0
    assert frozen(values) == [("frozen", 0, 100, 199), ("frozen", 0, 250, 253)]


def test_a_gap_does_not_end_a_run_of_repeats():
    prices = np.array([[1, 2, 2, np.nan, 2, 3, np.nan, 4]]).T
    assert np.flatnonzero(repeats(prices)).tolist() == [2, 4]


@pytest.mark.parametrize("factor", [0.01, 100])
def test_a_run_in_other_units_is_found_whole_and_its_end_is_no_new_one(factor):
    values = returns()
    values[200:300, 3] *= factor
    (found,) = scale_changes(values)
    assert (found.column, found.ratio) == (3, factor)
    assert (found.first, found.last) == pytest.approx((200, 299), abs=1)


def test_a_crisis_is_no_change_of_units():
    values = returns()
    values[300:330] *= 8
    assert scale_changes(values) == []


def test_a_large_range_is_a_spike_unless_the_return_or_the_market_bears_it_out():
    values = returns()
    sizes = np.abs(values) + 0.01
    sizes[200, 0] = sizes[250, 0] = sizes[300] = 0.4
    values[250, 0] = -0.3
    assert places(find_size_spikes(KEYS, "ohlc", sizes, values)) == [("spike", 0, 200, 200)]


def test_smoothed_marks_and_late_markets_are_told_apart_and_cash_is_neither():
    values = returns()
    for row in range(1, 400):
        values[row, 0] = 0.6 * values[row - 1, 0] + 0.4 * values[row, 0]
    values[1:, 1] = 0.5 * values[1:, 1] + 0.5 * values[:-1, 2]
    values[:, 1] += 0.004 * np.random.default_rng(2).standard_normal(400)
    values[:, 5] = np.linspace(1e-4, 2e-4, 400)
    found = find_serial(KEYS, values)
    assert [(one.code, one.column) for one in found] == [("smoothed", 0), ("asynchronous", 1)]
    assert find_serial(KEYS, values, found) == found
    assert find_serial(KEYS, returns(), found) == []
