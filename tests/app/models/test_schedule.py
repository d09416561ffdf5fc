import time
from concurrent.futures import ThreadPoolExecutor
from datetime import UTC, datetime
from zoneinfo import ZoneInfo

import numpy as np
import pytest

from app.models.requests import next_time
from models_core import Panel
from tests.support.book import Book
from tests.support.service import Process, Service, unique, until
from tests.support.simulated import as_csv, as_json, market

ROWS = market()


def fits(service, model):
    return [fit["number"] for fit in service.get(f"{model}/fits")["items"]]


def warnings(service, model):
    return [warning["code"] for warning in service.get(f"{model}/forecast")["warnings"]]


def test_cron_follows_the_local_clock_through_its_changes():
    def after(cron, *moment):
        return next_time(cron, "America/New_York", datetime(*moment, tzinfo=UTC)).strftime("%d %H:%M")

    assert [after("0 18 * * *", 2024, 3, day, 23, 30) for day in (8, 9)] == ["09 23:00", "10 22:00"]
    assert after("30 2 * * *", 2024, 3, 10) == "10 07:30"  # There is no 02:30 that day.
    assert [after("30 1 * * *", 2024, 11, 3, hour) for hour in (0, 6)] == ["03 05:30", "04 06:30"]  # There are two.


@pytest.mark.parametrize("zone", ["Europe/London", "America/New_York", "Australia/Lord_Howe"])
def test_a_schedule_keeps_its_hour_across_both_clock_changes(zone):
    times = [datetime(2026, 12, 31, 23, tzinfo=ZoneInfo(zone))]
    for _ in range(365):
        times.append(next_time("30 6 * * *", zone, times[-1]))
    local = [one.astimezone(ZoneInfo(zone)) for one in times[1:]]
    assert [f"{one:%j %H:%M}" for one in local] == [f"{day:03} 06:30" for day in range(1, 366)]
    assert len({one.utcoffset() for one in local}) == 2


@pytest.mark.parametrize(
    ("cron", "meant"),
    [
        ("0 5-5 * * *", "0 5 * * *"),
        ("0 5-05/2,9-10 * * *", "0 5,9,10 * * *"),
        ("0 5 * * MON-1", "0 5 * * 1"),
        ("0 0 5 * * 7-0", "0 5 * * 0"),
        ("0 5 1-1 mar-3 *", "0 5 1 3 *"),
        ("0 5 * * 0-7", "0 5 * * *"),
    ],
)
def test_a_range_of_one_value_is_that_value(cron, meant):
    moment = datetime(2027, 1, 1, tzinfo=UTC)
    for _ in range(10):
        assert next_time(cron, "UTC", moment) == (moment := next_time(meant, "UTC", moment))


def test_refits_by_rows_a_failed_one_and_a_rollback(service):
    panel = service.panel(ROWS[:400], "returns")
    model, path = service.model(panel, "dcc", {"window": 150, "refit": {"every_rows": 10}}), f"/v1/panels/{panel}/rows"
    first = service.get(f"{model}/forecast")
    for day in range(400, 424, 4):
        service.post(path, as_json(ROWS[day : day + 4], "returns"))
    until(lambda: service.get(model)["fit"]["number"] == 3)
    assert [fit["end"] for fit in service.get(f"{model}/fits")["items"]] == [
        str(ROWS.dates[d]) for d in (423, 411, 399)
    ]
    service.call("PATCH", model, json={"pinned_fit": 1})
    assert service.get(f"{model}/forecast", as_of=first["as_of"])["covariance"] == first["covariance"]
    assert warnings(service, model) == ["stale_fit", "stale_data"]
    service.call("PATCH", model, json={"pinned_fit": None})
    assert warnings(service, model) == ["stale_data"]

    twins = Panel(assets=ROWS.assets, dates=ROWS.dates[424:600], returns=ROWS.returns[424:600, [0, 0, 2, 3]])
    service.post(path, as_json(twins, "returns"))
    described = until(lambda: (found := service.get(model))["error"] and found)
    assert (described["status"], described["fit"]["number"], described["error"]["code"]) == (
        "ready",
        3,
        "identical_series",
    )
    assert "refit failed" in service.get(f"{model}/forecast")["warnings"][0]["detail"]
    assert "covcast_models_failing 0" not in service.http.get("/metrics").text


def test_fresh_data_carry_no_warning(api):
    dates = np.datetime64("today") - np.arange(len(ROWS))[::-1]
    assert (
        warnings(api, api.model(api.panel(Panel(assets=ROWS.assets, dates=dates, returns=ROWS.returns), "returns")))
        == []
    )


@pytest.mark.slow
def test_missed_times_are_made_up_once_by_two_workers(variables, tmp_path):
    with Service(variables, tmp_path, workers=0) as service:
        start = datetime.now(UTC).timestamp() + 4
        start += 8 * (start % 60 > 54)
        due = datetime.fromtimestamp(start, UTC)
        cron = f"{due.second}-{due.second + 2} {due.minute} {due.hour} * * *"
        body = {"name": "m", "panel": service.panel(ROWS), "spec": {"model": "ewma"}, "refit": {"cron": cron}}
        service.call("POST", "/v1/models", 202, json=body)
        until(lambda: time.time() > start + 3)
        assert {"CovcastRefitOverdue", "CovcastJobStaysOpen", "CovcastNoFittingProcess"} <= service.alerts()
        with (
            Process(variables, tmp_path, "worker", "--workers", "1") as one,
            Process(variables, tmp_path, "worker", "--workers", "1") as two,
        ):
            for worker in (one, two):
                worker.printed("is working")
            until(lambda: len(service.get("/v1/jobs", state="succeeded")["items"]) == 2)
            time.sleep(4)
        assert len(service.get("/v1/jobs")["items"]) == 2
        assert datetime.fromisoformat(service.get("/v1/models/m")["next_refit_at"]).timestamp() > start + 80_000


def test_a_schedule_with_a_year_runs_ends_and_harms_no_other(service):
    book = Book(service, as_json(ROWS[:400], "returns"))
    last, other = (service.model(book.name, "ewma") for _ in range(2))
    book.append(as_json(ROWS[400:401], "returns"))

    def accepted():
        due = datetime.fromtimestamp(time.time() + 2, UTC)
        return service.http.patch(last, json={"refit": {"cron": f"{due:%S %M %H %d %m * %Y}"}}).is_success

    until(accepted)
    service.call("PATCH", other, json={"refit": {"cron": "* * * * * *"}})
    described = until(lambda: (found := service.get(last))["fit"]["number"] == 2 and found)
    assert (described["next_refit_at"], described["warnings"][0]["code"]) == (None, "schedule_ended")
    assert "CovcastScheduleEnded" in service.alerts()
    assert service.call("PATCH", last, json={"refit": None})["warnings"] == []

    def repeats():
        return sum(job["result"] == f"{other}/fits/2" for job in service.get("/v1/jobs")["items"])

    until(lambda: repeats() >= 2)
    assert fits(service, other) == [2, 1]  # The rows were the same, so nothing more was stored.
    book.append(as_json(ROWS[401:402], "returns"))
    until(lambda: fits(service, other) == [3, 2, 1])
    service.call("DELETE", other, 204)


@pytest.mark.parametrize(
    "refit",
    [
        {},
        {"cron": "61 * * * *"},
        {"cron": "R R * * *"},
        {"cron": "r(0-9) 5 * * fri"},
        {"cron": "0 0 30 2 *"},
        {"cron": "@daily", "timezone": "Mars"},
    ],
)
def test_bad_schedules_are_refused(api, refit):
    assert "refit" in api.post("/v1/models", {"name": "m", "panel": "p", "refit": refit}, 422)["detail"]


def test_concurrent_appends_lose_no_row(service):
    dated, numbered = service.panel(ROWS[:600], "returns"), unique()
    service.post("/v1/panels", {"name": numbered, **as_json(ROWS[:600], "returns"), "dates": None}, 201)

    def append(day):
        service.post(f"/v1/panels/{dated}/rows", body := as_json(ROWS[day : day + 1], "returns"))
        service.post(f"/v1/panels/{numbered}/rows", body | {"dates": None})

    with ThreadPoolExecutor(8) as pool:
        list(pool.map(append, range(600, 640)))
    assert service.get(f"/v1/panels/{dated}/tables/returns")["values"] == ROWS.returns[:640].tolist()
    assert sorted(service.get(f"/v1/panels/{numbered}/tables/returns")["values"]) == sorted(ROWS.returns[:640].tolist())
    assert service.get(f"/v1/panels/{dated}")["rows"] == 640


def test_a_retried_post_acts_once(service):
    name = unique()

    def send(path, key, **request):
        return service.http.post(path, headers={"Idempotency-Key": name + key, "Prefer": "wait=60"}, **request)

    form = {"data": {"name": name}, "files": {"returns": as_csv(ROWS)}}
    assert [send("/v1/panels", "a", **form).status_code for _ in range(2)] == [201, 201]
    body = {"name": name, "panel": name, "spec": {"model": "dcc"}}
    with ThreadPoolExecutor(6) as pool:
        jobs = list(pool.map(lambda _: send("/v1/models", "b", json=body).json(), range(6)))
    assert len({(job["id"], job["state"]) for job in jobs}) == 1 and fits(service, f"/v1/models/{name}") == [1]
    assert send("/v1/models", "b", json=body | {"window": 500}).json()["code"] == "idempotency_mismatch"


def test_an_etag_lasts_until_the_answer_changes(service):
    panel = service.panel(ROWS[:600], "returns")
    path = f"{service.model(panel)}/forecast"
    known = {"If-None-Match": service.http.get(path).headers["etag"]}
    assert service.http.get(path, headers=known).status_code == 304
    service.post(f"/v1/panels/{panel}/rows", as_json(ROWS[600:601], "returns"))
    assert service.http.get(path, headers=known).status_code == 200
    assert 'route="/v1/models/{name}/forecast",status="304"' in service.http.get("/metrics").text


def test_at_most_one_refit_of_a_model_waits_and_it_fits_the_latest_rows(variables, tmp_path):
    with Service(variables | {"COVCAST_MAX_QUEUED": "2"}, tmp_path) as service:
        book = Book(service, as_json(ROWS[:400], "returns"), "ewma", {"refit": {"every_rows": 1}})
        (hung,), path = service.fitting(), f"{book.path}/rows"
        # One that is stopped before it has reported the end of the first fit would be replaced.
        states = []
        until(lambda: states.append(hung.status()) or states[-10:] == ["sleeping"] * 10)
        hung.suspend()
        for day in range(400, 425):
            service.call("POST", path, json=as_json(ROWS[day : day + 1], "returns"))
            until(lambda: service.get("/v1/jobs", state="running")["items"])
        (waiting,) = service.get("/v1/jobs", state="queued")["items"]
        assert service.call("POST", f"{book.model}/fits", 202)["id"] == waiting["id"]
        with ThreadPoolExecutor(1) as pool:
            last = pool.submit(book.append, as_json(ROWS[425:426], "returns"))
            until(lambda: service.get(book.path)["rows"] == 426)
            hung.resume()
            last.result()
        assert fits(service, book.model) == [3, 2, 1] and service.get(book.model)["fit"]["end"] == str(ROWS.dates[425])
