"""What bounds a database, what it records of the fits that were served, and its backups."""

import sqlite3
import threading
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing
from pathlib import Path

import numpy as np
import pytest
from sqlalchemy import text

from app.models import prune_fit, surplus_fits
from app.operations import back_up, migrate_all, open_context, restore
from app.settings import Settings
from app.store.tables import FitRow, ModelRow, PanelRow
from models_core import InputError
from tests.support.book import Book, codes, simulated_prices
from tests.support.service import Service, covcast, until

PRICES = simulated_prices(400, 4)


def grown(service, days, settings=None):
    """A book that is refitted after each of some appends, and the answer of each version."""
    book = Book(service, PRICES[:300], "ewma", settings)
    answers = [book.forecast()]
    for day in range(300, 300 + days):
        book.append(PRICES[day : day + 1])
        book.refit()
        answers.append(book.forecast())
    return book, answers


def whole(book):
    return [fit["number"] for fit in book.service.get(f"{book.model}/fits")["items"] if not fit["pruned"]]


def test_keep_fits_prunes_nothing_until_it_is_set_and_spares_the_pinned_fit(service):
    book, answers = grown(service, 4)
    assert whole(book) == [5, 4, 3, 2, 1] and book.gives_again(answers[2])
    assert service.call("PATCH", book.model, json={"pinned_fit": 1, "keep_fits": 2})["keep_fits"] == 2
    assert whole(book) == [5, 4, 1]
    for query in (
        {"fit": 3},
        {"panel_version": 3},
        {key: answers[2][key] for key in ("fit", "panel_version", "as_of")},
    ):
        assert book.forecast(410, **query)["code"] == "fit_pruned"
    service.call("PATCH", book.model, 410, json={"pinned_fit": 2})
    service.get(f"{book.model}/comparison", 410, other=book.model.rpartition("/")[2], fit=2)
    assert book.forecast(panel_version=3, fit=4)["as_of"] == answers[2]["as_of"]
    summary = service.get(f"{book.model}/fits/2")
    assert (summary["end"], summary["parameters"]) == (PRICES.day(300), []) and summary["data_digest"]
    assert book.scorecard()["forecasts"] == 4
    book.refit()
    assert whole(book) == [6, 5, 1] and book.gives_again(answers[0])


def test_a_pruned_fit_takes_little_room(tmp_path):
    context = open_context(Settings(data_dir=tmp_path))
    migrate_all(context)
    with context.database.write() as session:
        session.add(PanelRow(id=1, name="a", schema={}, version=1))
        session.flush()
        session.add(model := ModelRow(name="a", panel_id=1, spec={}, keep_fits=2))
        session.flush()
        for number in range(1, 301):
            report = {"spec": "x" * 300, "parameters": "x" * (9000 + 37 * number)}
            fit = FitRow(
                model_id=model.id, number=number, panel_version=1, passed=True, report=report, data=bytes(30_000)
            )
            session.add(fit)
            for surplus in surplus_fits(session, model):
                prune_fit(session, model, surplus, {})
        pages, free, size = (
            session.scalar(text(f"PRAGMA {name}")) for name in ("page_count", "freelist_count", "page_size")
        )
    assert (pages - free) * size < 400_000 + 300 * 1000  # The empty schema, and a kilobyte for each summary.


def test_a_revert_past_the_kept_fits_refits(api):
    book, _ = grown(api, 2, {"keep_fits": 1})
    assert "refit_started" in codes(book.revert(1))
    assert book.forecast()["fit"] == 4 and "in_sample" not in codes(book.forecast())


def test_a_pin_leaves_what_old_versions_answer(service):
    book, answers = grown(service, 2)
    service.call("PATCH", book.model, json={"pinned_fit": 1})
    answers[-1] = book.forecast()
    book.append(PRICES[302:303])
    service.call("PATCH", book.model, json={"pinned_fit": None})
    again = [book.forecast(panel_version=answer["panel_version"]) for answer in answers]
    assert [one["fit"] for one in again] == [1, 2, 1]
    assert [one["covariance"] for one in again] == [one["covariance"] for one in answers]
    record = service.get(f"{book.model}/servings")["items"][::-1]
    assert [(one["fit"], one["panel_version"]) for one in record] == [(1, 1), (2, 2), (3, 3), (1, 3), (3, 4)]
    assert [one["since"] for one in record] == sorted(one["since"] for one in record)


def test_a_digest_follows_the_rows_and_not_the_way_that_they_came(api):
    changed = PRICES[:302].times("S001", 150, 1.001)
    books = [grown(api, 2)[0], Book(api, PRICES[:302], "sample"), Book(api, changed, "ewma")]
    fits = [api.get(book.model)["fit"] for book in books]
    assert fits[0]["data_digest"] == fits[1]["data_digest"] != fits[2]["data_digest"]
    assert fits[0]["code_version"].startswith(covcast("--version").stdout.split()[1] + "+")


def test_joined_chunks_leave_every_version_as_it_was(service):
    book, prices = Book(service, PRICES.without("S003")[:200], missing="keep"), PRICES.put("S003", slice(230), np.nan)
    expected = {1: prices.without("S003")[:200]}
    for day in range(200, 275):
        sent = prices if day >= 230 else prices.without("S003")
        if day == 240:
            sent = prices = prices.times("S000", 50, 1.002)
            book.append(prices[50:51], overwrite=True)
        expected[book.append(sent[day : day + 1], add_assets=True)["version"]] = sent[: day + 1]
    for target in (40, 70):
        expected[book.revert(target)["version"]] = expected[target]
    rows = len(expected[70])
    expected[book.append(prices[rows : rows + 1])["version"]] = prices[: rows + 1]
    for version, rows in expected.items():
        assert book.table("prices", version=version)["values"] == rows.json()["prices"], version


@pytest.mark.slow
def test_many_appends_are_read_from_few_chunks_and_deleted_things_leave_nothing(tmp_path):
    with (
        Service({"COVCAST_DATA_DIR": str(tmp_path)}, tmp_path) as service,
        closing(sqlite3.connect(tmp_path / "covcast.db")) as store,
    ):

        def count(rows):
            return store.execute(f"SELECT count(*) FROM {rows}").fetchall()[0][0]

        book = Book(service, PRICES[:300], "ewma", {"refit": None})
        book.append_daily(PRICES[300:370])
        assert count("panel_chunks WHERE until IS NULL") == 1 + 1 + 6
        copies = "WITH n(i) AS (SELECT 2 UNION SELECT i + 1 FROM n WHERE i < 60) INSERT INTO fits"
        columns = "model_id, panel_version, passed, created_at"
        bulky = "json_set(report, '$.diagnostics.bulk', hex(zeroblob(100000)))"
        store.execute(
            f"{copies} (number, {columns}, report, data) SELECT i, {columns}, {bulky}, zeroblob(1e6) FROM fits, n"
        )
        store.commit()
        page, numbers = service.get(f"{book.model}/fits", limit=1000), []
        assert len(page["items"]) < 30
        while numbers.extend(fit["number"] for fit in page["items"]) or page["next"]:
            page = service.get(page["next"])
        assert numbers == list(range(60, 0, -1))
        for path in (book.model, book.path):
            service.call("DELETE", path, 204)
            service.get(path, 404)
        assert service.get("/v1/models")["items"] == service.get("/v1/panels")["items"] == []
        until(lambda: not sum(map(count, ("fits", "models", "panel_chunks", "panels"))))


def refusal(command, variables, file, overwrite=False):
    with pytest.raises(InputError) as refused:
        command(Settings(data_dir=variables["COVCAST_DATA_DIR"]), file, overwrite)
    return refused.value.detail


@pytest.mark.slow
def test_a_backup_under_load_restores_to_the_same_answers(tmp_path):
    live, restored = ({"COVCAST_DATA_DIR": str(tmp_path / name)} for name in ("live", "restored"))
    copy, done = tmp_path / "copy.db", threading.Event()
    assert "no database" in refusal(back_up, live, copy)
    with Service(live, tmp_path) as service, ThreadPoolExecutor(1) as pool:
        book, _ = grown(service, 1, {"refit": {"every_rows": 1}})

        def load():
            for factor in iter(lambda: done.is_set() or np.random.default_rng().uniform(0.99, 1.01), True):
                book.append(PRICES[301:302].times("S000", 0, factor), overwrite=True)

        loading = pool.submit(load)
        try:
            until(lambda: service.get(book.path)["version"] > 2 and service.get(book.model)["fit"]["number"] > 1)
            assert covcast("backup", copy, variables=live).returncode == 0
            backed_up = service.get(book.path)["version"]
            until(lambda: service.get(book.path)["version"] > backed_up)
        finally:
            done.set()
        loading.result()
        assert "--force" in refusal(back_up, live, copy)
        assert "in use" in refusal(restore, live, copy, overwrite=True)
        assert covcast("restore", copy, variables=restored).returncode == 0
        with Service(restored, tmp_path) as second:
            version = second.get(book.path)["version"]
            assert 2 < version < service.get(book.path)["version"]
            for path, query in (
                (f"{book.model}/forecast", {"panel_version": version, "fit": 2}),
                (f"{book.path}/tables/prices", {"version": version}),
            ):
                assert second.get(path, **query) == service.get(path, **query)
            assert second.post(f"{book.model}/fits")["state"] == "succeeded"
    assert "could not be copied" in refusal(restore, restored, Path(__file__), overwrite=True)
    assert "--force" in refusal(restore, restored, copy)
    assert "replaced-1" in covcast("restore", copy, "--force", variables=restored).stdout
