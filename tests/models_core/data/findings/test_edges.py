"""Where each rule starts to find a fault, against thresholds worked by hand and against slow versions."""

from itertools import groupby

import numpy as np
import pytest
from scipy import stats

from models_core.data.findings import (
    Finding,
    find_frozen,
    find_moves,
    find_scale_changes,
    find_serial,
    find_size_spikes,
)

KEYS, USUAL = np.arange(400), 0.0105


def steady(assets=6):
    """Every move is half a percent, so that the usual move is 2.1 times that."""
    return 0.005 * np.random.default_rng(0).choice([-1, 1], (400, assets))


def moves(own, others=(0, 0, 0, 0, 0), before=0.005, after=0.005):
    """The findings of the first asset, if it moves by `own` on a row where the others move by so many usual moves."""
    values = steady(1 + len(others))
    values[300, 1:], values[301, 1:], values[299:302, 0] = USUAL * np.array(others), 0, (before, own, after)
    return [(one.code, one.ratio) for one in find_moves(KEYS, values) if one.column == 0 and one.first == 300]


@pytest.mark.parametrize("sign", [1, -1])
@pytest.mark.parametrize(
    ("others", "market", "noise"),
    [
        ((0, 0, 0, 0, 0), 0, 1),
        ((-3, -3, -3, -3, -3), -3, 2**0.5),
        ((-2, -1, 0, 1, 2), 0, 1.48),
        ((2, 4, 40), 3, 2**0.5),
    ],
)
def test_a_jump_is_twelve_usual_moves_beyond_the_market(others, market, noise, sign):
    assert [moves(USUAL * (market + sign * size * noise), others) for size in (11.9, 12.1)] == [[], [("jump", None)]]


def test_a_split_must_leave_a_usual_move_and_stand_out_from_the_days_before():
    for ratio, room in ((1.5, 2 * USUAL), (2, 4 * USUAL)):
        found = [moves(-np.log(ratio) - share * room) for share in (-1.05, -0.95, 0.95, 1.05)]
        assert found == [[("jump", None)], *[[("probable_split", ratio)]] * 2, [("jump", None)]]
    assert moves(np.log(1.5)) == [("jump", None)] and moves(np.log(50)) == [("probable_split", 0.02)]
    assert [moves(-np.log(2), before=-size)[0][0] for size in (0.22, 0.24)] == ["probable_split", "jump"]


def test_a_spike_is_undone_to_within_four_times_the_two_rows_noise():
    room = 4 * np.hypot(USUAL, USUAL * 60 ** (1 / 60))
    assert [moves(0.3, after=share * room - 0.3)[0][0] for share in (-1.05, -0.95, 0.95, 1.05)] == [
        "jump",
        "spike",
        "spike",
        "jump",
    ]


def test_a_span_widens_the_usual_move_by_its_root_and_history_is_not_judged():
    values, spans = steady(1), np.ones((400, 1))
    spans[300] = 4
    for size, count in ((23.5, 0), (24.5, 1)):
        values[300] = size * USUAL
        assert [len(find_moves(KEYS, values, spans, since)) for since in (0, 300, 301)] == [count, count, 0]
    values[300] = 0.019
    assert find_moves(KEYS, np.where(KEYS[:, None] == 300, values, values / 100)) == []


@pytest.mark.parametrize(
    ("market", "own_return", "least"), [(1, 0, 0.12), (0.5, 0, 0.12), (2, 0, 0.24), (1, -0.05, 0.2)]
)
def test_a_spike_in_a_range(market, own_return, least):
    sizes, returns = np.full((400, 4), 0.01), np.full((400, 4), own_return)
    for share in (0.98, 1.02):
        sizes[300] = share * least, *[0.01 * market] * 3
        found = find_size_spikes(KEYS, "ohlc", sizes, returns, 200)
        assert [(one.first, one.column, one.usual) for one in found] == [(300, 0, pytest.approx(0.01))] * (share > 1)


def frozen_by_loops(still):
    found, real, day = [], np.ones(400, dtype=bool), 0
    for repeats, run in groupby(still):
        first, day = day, day + len(list(run))
        for last in range(first + 3, day) if repeats else ():
            past = slice(min(max(last - 250, 0), first), first)
            stills, count = (still & real)[past].sum(), real[past].sum()
            share, pairs = (stills + 1) / (count + 2), (still & real & np.append(True, still[:-1]))[past].sum()
            goes_on = max((pairs + 20 * share) / (stills + 20), share)
            if count >= 20 and share <= 0.5 and share * goes_on ** (last - first) < 3e-6:
                real[first:day] = False
                found.append((first, day - 1))
                break
    return found


def test_frozen_runs_against_loops():
    generator = np.random.default_rng(0)
    still = np.repeat(generator.random((200, 300)), 2, axis=0) * generator.uniform(0.5, 1, (400, 300)) < np.linspace(
        0, 0.4, 300
    )
    still[:, ::2] = generator.random((400, 150)) < np.linspace(0, 0.6, 150)
    for column, first, length in zip(
        range(300), generator.integers(10, 380, 300), generator.integers(3, 20, 300), strict=True
    ):
        still[first : first + length, column] = True
    found = find_frozen(KEYS, still, np.ones_like(still), np.zeros_like(still))
    expected = [(column, *run) for column in range(300) for run in frozen_by_loops(still[:, column])]
    assert [(one.column, one.first, one.last) for one in found] == expected and 100 < len(expected) < 250


def test_a_known_frozen_run_keeps_its_start_and_a_confirmed_one_is_none():
    still = np.zeros((400, 3), dtype=bool)
    still[:30, :2] = still[200:210] = True
    known, confirmed = [Finding("frozen", 0, -50, 10), Finding("frozen", 1, -50, -40)], still & [False, True, True]
    found = find_frozen(KEYS, still, np.ones_like(still), confirmed, known)
    assert [(one.column, one.first, one.last) for one in found] == [(0, -50, 29), (0, 200, 209)]


def evidence(size, factor):
    """The log-odds that a value of so many usual sizes is in other units, from SciPy's Student-t density."""
    real, other = (
        np.mean([stats.t.pdf(size / s, 4, scale=2.5**0.5) / s for s in scales])
        for scales in ((1, {0.01: 0.5, 100: 12}[factor]), (factor,))
    )
    return np.clip(np.log(other / real), -8, 4.6)


def scale_runs(sizes, known=()):
    return [(one.column, one.first, one.last) for one in find_scale_changes(KEYS, "returns", sizes, sizes < 0, known)]


@pytest.mark.parametrize(
    ("size", "factor"), [(0.005, 0.01), (0.012, 0.01), (0.017, 0.01), (130, 100), (150, 100), (900, 100)]
)
def test_a_run_in_other_units_needs_odds_of_e_to_the_17(size, factor):
    needed = int(17 / evidence(size, factor)) + 1
    for length in (needed - 1, needed):
        sizes = np.full((400, 2), 0.005)
        sizes[200 : 200 + length, 1] *= size
        assert scale_runs(sizes) == [(1, 200, 199 + length)] * (length == needed)


def test_assets_in_other_units_together_bear_each_other_out():
    for assets, rows, found in ((2, 1, False), (2, 2, True), (9, 1, False), (9, 2, True)):
        sizes = np.full((400, assets), 0.005)
        sizes[200 : 200 + rows] *= 900
        assert scale_runs(sizes) == [(column, 200, 199 + rows) for column in range(assets)] * found


def test_a_run_in_other_units_bridges_a_short_lapse_and_goes_on_from_earlier_rows():
    sizes = np.full((400, 2), 0.005)
    sizes[200:210, 0] = sizes[212:220, 0] = sizes[235:245, 0] = sizes[:2, 1] = 5.0
    known = [Finding("scale_change", 1, -9, -1, "returns", usual=0.005, ratio=100.0)]
    assert scale_runs(sizes, known) == [(0, 200, 219), (0, 235, 244), (1, -9, 1)]


@pytest.mark.parametrize("code", ["smoothed", "asynchronous"])
@pytest.mark.parametrize("rows", [120, 1000])
def test_a_serial_finding_needs_both_a_high_correlation_and_many_standard_errors(code, rows):
    generator, outcomes = np.random.default_rng(1), set()
    least = max(0.33, 4.5 / (rows - 1) ** 0.5) if code == "smoothed" else max(0.25, 5.5 / (rows - 1) ** 0.5)
    for weight in np.linspace(0.05, 0.75, 40):
        signs = generator.choice([-1.0, 1.0], (rows, 2))
        for row in np.flatnonzero(generator.random(rows - 1) < weight):
            signs[row + 1, 1] = signs[row, int(code == "smoothed")]
        z = stats.zscore(signs)
        correlation, known = np.mean(z[1:, 1] * z[:-1, int(code == "smoothed")]), [Finding(code, 1, 0, 0)]
        found = find_serial(np.arange(rows), 0.01 * signs + 0.003)
        assert [(one.code, one.size) for one in found] == [(code, round(correlation, 3))] * int(correlation > least)
        assert find_serial(np.arange(rows), 0.01 * signs, known) == known * int(correlation > 0.17)
        outcomes.add(len(found))
    assert outcomes == {0, 1}
