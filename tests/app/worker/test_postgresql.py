"""PostgreSQL goes away, turns read-only, fails over, and stands behind PgBouncer."""

import time
from concurrent.futures import ThreadPoolExecutor

import pytest

from tests.support.book import Book
from tests.support.postgresql import own_postgresql, pgbouncer
from tests.support.service import Service, covcast, until
from tests.support.simulated import as_json, market

pytestmark = pytest.mark.slow

ROWS = market(2100, 8)


def serving(url, folder):
    return Service({"COVCAST_DATABASE_URL": url, "COVCAST_DEAD_WORKER_SECONDS": "4"}, folder)


def start_fits(book):
    jobs = [book.service.call("POST", f"{book.model}/fits", 202)["id"] for _ in range(4)]
    until(lambda: book.service.get(f"/v1/jobs/{jobs[0]}")["state"] != "queued")
    return jobs


def takes_rows_again(book, jobs):
    """The very first write succeeds, whatever connections the reads have left in the pool."""
    last = book.service.get(book.path)["rows"]
    book.append(as_json(ROWS[last : last + 1]))
    book.service.all_succeed(jobs)
    assert book.forecast()["as_of"] == str(ROWS.dates[last])


@pytest.fixture(scope="module")
def primary():
    with own_postgresql() as server:
        yield server


@pytest.fixture(scope="module")
def book(primary, tmp_path_factory):
    with serving(primary.url, tmp_path_factory.mktemp("service")) as service:
        yield Book(service, as_json(ROWS[:2000]), "adcc-heavy")


def test_it_goes_away_and_comes_back(primary, book):
    service, before, jobs = book.service, book.forecast(), start_fits(book)
    primary.stop()
    for method, path in (("GET", f"{book.model}/forecast"), ("POST", f"{book.model}/fits"), ("GET", "/readyz")):
        assert service.call(method, path, 503)["code"] == "database_unavailable"
    service.call("HEAD", "/healthz")
    assert "CovcastDatabaseAway" in service.alerts() and service.metrics()["covcast_request_seconds_count"]
    time.sleep(5)
    primary.start()
    assert book.forecast()["covariance"] == before["covariance"]
    takes_rows_again(book, jobs)
    assert len(service.get(f"{book.model}/fits")["items"]) == len(service.get("/v1/jobs")["items"])


def test_it_is_read_only_during_a_fit(primary, book):
    jobs, others = start_fits(book), "FROM pg_stat_activity WHERE pid <> pg_backend_pid() AND datname = 'postgres'"
    primary.execute(
        "ALTER DATABASE postgres SET default_transaction_read_only = on", f"SELECT pg_terminate_backend(pid) {others}"
    )
    until(lambda: "CovcastDatabaseReadOnly" in book.service.alerts())
    assert book.append(as_json(ROWS[2090:2091]), 503)["code"] == "database_unavailable"
    book.forecast()
    time.sleep(8)
    primary.execute("ALTER DATABASE postgres RESET default_transaction_read_only")
    takes_rows_again(book, jobs)


def test_a_standby_takes_the_primary_s_address_and_is_promoted(primary, book):
    with own_postgresql(standby_of=primary) as standby:
        jobs = start_fits(book)
        primary.stop("fast")  # It sends the standby everything first.
        standby.stop("fast")
        standby.start(primary.port)
        until(lambda: "CovcastDatabaseReadOnly" in book.service.alerts())
        book.append(as_json(ROWS[2090:2091]), 503)
        standby.promote()
        takes_rows_again(book, jobs)
    primary.start()


def test_a_failover_that_loses_a_write_leaves_no_answer_of_it(primary, book):
    last = book.service.get(book.path)["rows"]
    with own_postgresql(standby_of=primary) as standby:
        standby.stop("fast")
        book.append(as_json(ROWS[last : last + 1]))
        lost = book.forecast()
        primary.stop("fast")
        standby.start(primary.port)
        standby.promote()
        assert book.append(as_json(ROWS[last + 1 : last + 2]))["version"] == lost["panel_version"]
        assert book.forecast()["as_of"] == str(ROWS.dates[last + 1])
    primary.start()


@pytest.mark.parametrize("address", ["/postgres?host={}&host={}", "{},{}/postgres?application_name=a"])
def test_of_several_hosts_the_one_that_takes_writes_is_used(address, tmp_path):
    with own_postgresql() as first, own_postgresql(standby_of=first) as second:
        url = "postgresql://covcast@" + address.format(f"127.0.0.1:{second.port}", f"127.0.0.1:{first.port}")
        with serving(url, tmp_path) as service:
            book = Book(service, as_json(ROWS[:2000]), "adcc-heavy")
            jobs = start_fits(book)
            first.stop("fast")
            second.promote()
            takes_rows_again(book, jobs)


def test_behind_pgbouncer_in_transaction_mode(tmp_path):
    with own_postgresql() as server, pgbouncer(server) as url, serving(url, tmp_path) as service:
        book = Book(service, as_json(ROWS[:500]), "dcc", {"refit": {"every_rows": 1}})
        with ThreadPoolExecutor(6) as pool:
            reads = pool.map(lambda number: book.forecast(horizon=1 + number % 40), range(200))
            for day in range(500, 510):
                book.append(as_json(ROWS[day : day + 1]))
            assert len(list(reads)) == 200
        book.wait_for_fit(11)
        assert "prepared statement" not in service.log.read_text()
        refused = covcast(
            "backup", "copy.dump", variables={"COVCAST_DATABASE_URL": server.url.replace("@", ":secret@")}
        )
        assert refused.returncode == 1 and "pg_dump" in refused.stderr and "secret" not in refused.stderr


@pytest.mark.parametrize("trial", range(2))
def test_three_processes_first_start_together_behind_pgbouncer(trial):
    with own_postgresql() as server, pgbouncer(server) as url, ThreadPoolExecutor(3) as pool:
        starts = pool.map(lambda _: covcast("migrate", variables={"COVCAST_DATABASE_URL": url}), range(3))
        assert [(done.returncode, done.stderr) for done in starts] == [(0, "")] * 3


@pytest.mark.parametrize("at_first", ["on", "off"])
def test_behind_pgbouncer_the_server_itself_says_whether_it_takes_writes(at_first, tmp_path):
    def make_read_only(state):
        others = "FROM pg_stat_activity WHERE pid <> pg_backend_pid() AND datname = 'postgres'"
        setting = f"ALTER DATABASE postgres SET default_transaction_read_only = {state}"
        server.execute(setting, f"SELECT pg_terminate_backend(pid) {others}")

    with own_postgresql() as server:
        make_read_only(at_first)
        with pgbouncer(server) as url:
            make_read_only("off")
            with serving(url, tmp_path) as service:
                assert service.metrics()["covcast_database_writable"] == 1
                make_read_only("on")
                until(lambda: service.metrics().get("covcast_database_writable") == 0, 20)
                until(lambda: "read-only" in service.http.get("/readyz").text, 20)
                assert "CovcastNoFittingProcess" not in service.alerts()
                make_read_only("off")
                until(lambda: service.metrics().get("covcast_database_writable") == 1, 20)


def test_a_role_that_may_not_make_tables_is_told_what_to_grant():
    with own_postgresql() as server:
        server.execute("CREATE ROLE weak LOGIN")
        variables = {"COVCAST_DATABASE_URL": server.url.replace("covcast@", "weak@")}
        for already in ("SELECT 1", "GRANT ALL ON SCHEMA public TO weak"):
            server.execute(already)
            refused = covcast("migrate", variables=variables)
            assert (
                refused.returncode == 1 and "permission denied" in refused.stderr and "Traceback" not in refused.stderr
            )
        server.execute(refused.stderr.partition("run: ")[2].replace("name", "postgres").replace("role", "weak"))
        assert covcast("migrate", variables=variables).returncode == 0
