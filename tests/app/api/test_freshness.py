"""Cached answers are checked against the database, so no replica serves one from before an acknowledged write."""

import threading
from concurrent.futures import ThreadPoolExecutor

import pytest

from tests.support.book import Book
from tests.support.service import Service
from tests.support.simulated import as_json, market

pytestmark = pytest.mark.slow

ROWS = market(260, 3)


def test_a_busy_replica_never_answers_from_before_an_acknowledged_write(variables, tmp_path):
    with Service(variables, tmp_path) as writer, Service(variables, tmp_path, workers=0) as reader:
        book, other = Book(writer, as_json(ROWS[:200]), "ewma"), Book(writer, as_json(ROWS[:150]), "ewma")
        acknowledged, done = [1], threading.Event()

        def keep_reading(model):
            """Return the version that was known before each read, and the one that was served."""
            pairs = []
            while not done.is_set():
                pairs.append((acknowledged[-1], reader.get(f"{model}/forecast")["panel_version"]))
            return pairs

        with ThreadPoolExecutor(5) as pool:
            reads = [pool.submit(keep_reading, model) for model in (*[book.model] * 4, other.model)]
            try:
                for day in range(200, 260):
                    acknowledged.append(book.append(as_json(ROWS[day : day + 1]))["version"])
            finally:
                done.set()
        *moving, still = (read.result() for read in reads)
    assert all(served >= known for pairs in moving for known, served in pairs)
    assert len({served for pairs in moving for _, served in pairs}) > 10
    assert {served for _, served in still} == {1}
