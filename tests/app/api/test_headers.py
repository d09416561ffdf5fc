"""`Accept` by RFC 9110, and `Prefer` by RFC 7240."""

import pytest
from starlette.requests import Request

from app.api.negotiation import preferred_wait
from tests.support.book import Book, simulated_prices

JSON, CSV, ARROW = "application/json", "text/csv", "application/vnd.apache.arrow.stream"
ACCEPTED = [
    (["text/csv;q=0, application/json"], JSON),
    (["text/csv;q=0"], JSON),
    (["text/csv; q=0.5, */*"], JSON),
    (["application/json;q=0.2, TEXT/CSV;charset=utf-8;q=0.3"], CSV),
    (["text/csv, application/json"], CSV),
    (["application/json, text/csv"], JSON),
    (["text/*"], CSV),
    (["text/html,application/xml;q=0.9,*/*;q=0.8"], JSON),
    ([f"{ARROW}, */*"], ARROW),
    (["application/json;q=0.1", "text/csv;q=0.5"], CSV),
    (["application/json", "text/csv;q=0.5"], JSON),
    (["nonsense"], JSON),
]


def test_the_kind_with_the_highest_quality_is_sent_also_from_the_cache(api):
    path = f"{Book(api, simulated_prices(), 'ewma').model}/forecast"
    for lines, kind in 2 * ACCEPTED:
        answer = api.http.get(path, headers=[("Accept", line) for line in lines])
        assert answer.headers["content-type"].partition(";")[0] == kind, lines


@pytest.mark.parametrize(
    ("lines", "seconds"),
    [
        (["return=minimal", "wait=5"], 5),
        (["wait=5", "wait=9"], 5),
        (['respond-async, WAIT = "7"; a=b'], 7),
        (["respond-async"], 0),
        (['no-wait=3, a; wait=4, b="c, wait=5"'], None),
        (["wait=soon, wait=5"], None),
        (["wait=" + "9" * 400], 3600),
    ],
)
def test_every_line_of_prefer_counts_and_the_first_wait_wins(lines, seconds):
    assert preferred_wait(Request({"type": "http", "headers": [(b"prefer", one.encode()) for one in lines]})) == seconds


def test_a_wait_in_a_second_line_is_kept(api):
    path, lines = f"{Book(api, simulated_prices(), 'ewma').model}/fits", [("Prefer", "a=b"), ("Prefer", "wait=60")]
    assert api.call("POST", path, headers=lines)["state"] == "succeeded"
