"""Work that threads begin in any order is finished in one order, and a failure ends it."""

import threading
from contextvars import ContextVar

import pytest

from models_core.utils.threads import finish_in_order, in_order


def test_items_are_finished_in_order_though_a_later_one_is_ready_first():
    second_is_ready, begun, finished = threading.Event(), {}, []

    def begin(thread, item):
        begun[item] = thread
        if item == 2:
            second_is_ready.set()
        return item > 0 or second_is_ready.wait(30)

    assert finish_in_order(begin, lambda thread, item: finished.append((item, thread)), range(20), 3)
    assert finished == sorted(begun.items()) and len(finished) == 20


@pytest.mark.parametrize("threads", [1, 4])
def test_nothing_is_finished_after_a_failure_or_an_error(threads):
    finished = []
    assert not finish_in_order(lambda _, item: item != 5, lambda _, item: finished.append(item), range(20), threads)
    assert finished == list(range(len(finished))) and len(finished) <= 5
    with pytest.raises(ZeroDivisionError):
        finish_in_order(lambda _, item: 1 / (item - 5), lambda *_: None, range(20), threads)


def test_results_come_in_order_with_the_caller_s_context_though_the_work_shares_itself_out_again(monkeypatch):
    monkeypatch.setenv("COVCAST_THREADS", "8")
    (offset := ContextVar("offset")).set(100)

    def nested(item, depth=3):
        return sum(in_order(lambda _: nested(item, depth - 1), range(9))) if depth else item + offset.get()

    assert list(in_order(nested, range(11))) == [9**3 * (item + 100) for item in range(11)]


def test_little_is_done_for_a_caller_that_stops_early_and_an_error_reaches_it(monkeypatch):
    monkeypatch.setenv("COVCAST_THREADS", "3")
    begun = []
    next(in_order(begun.append, range(100)))
    assert set(begun) <= {0, 1, 2}
    with pytest.raises(ZeroDivisionError):
        list(in_order(lambda item: 1 / (item - 4), range(9)))
