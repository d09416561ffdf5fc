"""A version is worked out before the write lock is taken, and in time that is in line with its request."""

import sys
from dataclasses import replace

import numpy as np
import pytest

from app import panels
from app.operations import migrate_all, open_context
from app.panels import events
from app.settings import Settings
from models_core.data import Event, Marks, PanelSchema
from models_core.data.tables.events import Editor
from tests.support.book import simulated_prices

PRICES = simulated_prices(400, 10)


@pytest.fixture
def context(tmp_path):
    migrate_all(context := open_context(Settings(data_dir=tmp_path)))
    return context


def no_refits(*_):
    return []


def lines_run(work):
    count = 0

    def trace(*_):
        nonlocal count
        count += 1
        return trace

    sys.settrace(trace)
    try:
        work()
    finally:
        sys.settrace(None)
    return count


@pytest.mark.parametrize("kind", ["ignore", "confirm", "break", "split", "dividend"])
def test_four_times_the_events_and_marks_take_under_five_times_the_steps(context, kind):
    def steps(count):
        name, own = f"p{count}", {"split": {"ratio": 1.0001}, "dividend": {"amount": 0.001}}.get(kind, {})
        panels.create_panel(context, panels.NewPanel(name=name, **PRICES.json()))
        cells = [{"asset": f"S{one % 10:03}", "date": PRICES.day(2 + one // 10 * 2)} for one in range(count)]
        posted = panels.Events(events=[{"kind": kind, **cell, **own} for cell in cells])
        corrected = panels.NewRows(**replace(PRICES, values=PRICES.values * 1.001).json(), overwrite=True)
        return np.array(
            [
                lines_run(lambda: panels.post_events(context, name, posted, no_refits)),
                lines_run(lambda: panels.append_rows(context, name, corrected, [], no_refits)),
                lines_run(lambda: panels.revert_panel(context, name, panels.Revert(version=2), no_refits)),
            ]
        )

    assert (steps(1600) < 5 * steps(400)).all()


@pytest.mark.parametrize("times", [1, 2])
def test_other_writes_go_on_while_events_are_worked_out_and_are_not_lost(context, times, monkeypatch):
    settle, days = events.settle, iter(range(390, 390 + times))

    def overtaken(*arguments):
        if day := next(days, None):
            panels.append_rows(context, "a", panels.NewRows(**PRICES[day : day + 1].json()), [], no_refits)
        return settle(*arguments)

    monkeypatch.setattr(events, "settle", overtaken)
    panels.create_panel(context, panels.NewPanel(name="a", **PRICES[:390].json()))
    posted = panels.Events(events=[{"kind": "break", "asset": "S000", "date": PRICES.day(5)}])
    answer = panels.post_events(context, "a", posted, no_refits)
    assert (answer.version, answer.end) == (2 + times, PRICES.day(389 + times))
    assert len(panels.list_events(context, "a", None).items) == 1


@pytest.mark.parametrize("seed", range(20))
def test_stretches_equal_painting_each_cell_in_turn(seed):
    generator, painted = np.random.default_rng(seed), np.full((2, 31), "", dtype=object)
    schema = PanelSchema(assets=("0", "1"), tables=("returns",), calendar="int64", units="decimal", periods_per_year=1)
    editor = Editor(schema, Marks(), np.arange(31))
    for kind in generator.choice(["ignore", "confirm"], 25).tolist():
        column, first = int(generator.integers(2)), int(generator.integers(25))
        last = first + int(generator.integers(6))
        editor.apply(Event(kind=kind, asset=str(column), date=first, end=last))
        painted[column, first : last + 1] = kind
    found = np.full_like(painted, "")
    for one in editor.marks.adjustments:
        found[one.column, one.first : one.last + 1] += one.kind
    assert found.tolist() == painted.tolist()
