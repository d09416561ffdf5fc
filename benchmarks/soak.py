"""Five simulated years of 50 assets: what has grown at the end, or what kills at random moments have lost."""

from benchmarks.common import heading, row

# isort: split
import argparse
import random
import tempfile
import time
from pathlib import Path
from statistics import median

import psutil
import sqlalchemy

from app.settings import Settings
from tests.support.service import database, until
from tests.support.soak import PANEL, Soak, as_file

REPEATS = 25


def footprint(soak):
    worker = soak.running["worker"]
    processes = [psutil.Process(soak.api.process.pid), psutil.Process(worker.process.pid), *worker.fitting()]
    return [f"{process.memory_info().rss / 2**20:.0f} MB, {process.num_fds()}" for process in processes]


def compare_costs(soak):
    """Beside the same rows uploaded at once. Refits are turned off, so that nothing else runs meanwhile."""
    api, seconds = soak.api, {}
    soak.settle_findings()
    soak.create("fresh", soak.prices)
    soak.settle_findings("/v1/panels/fresh")
    for name in ("book", "fresh"):
        for model in ("daily", "monthly"):
            api.call("PATCH", f"/v1/models/{name}-{model}", json={"refit": None})
        api.post(f"/v1/models/{name}-daily/fits")
    until(lambda: not soak.open_jobs())
    api.stop()
    soak.variables["COVCAST_CACHE_BYTES"] = "0"  # Every forecast is then a cold one.
    soak.start("api")
    api, last = soak.api, soak.prices[-1:]
    for day in range(1, REPEATS + 1):
        moved = last.values * [[random.uniform(0.99, 1.01) for _ in last.assets]]
        new = as_file(type(last)(last.assets, last.dates + 7 * day, moved))
        for name in ("book", "fresh"):
            for work, method, path, request in (
                ("a cold forecast", "GET", f"/v1/models/{name}-daily/forecast", {}),
                ("the whole table", "GET", f"/v1/panels/{name}/tables/returns", {}),
                ("its last row", "GET", f"/v1/panels/{name}/tables/returns", {"params": {"start": last.day(0)}}),
                ("an append", "POST", f"/v1/panels/{name}/rows", {"files": new}),
            ):
                began = time.perf_counter()
                api.http.request(method, path, **request).raise_for_status()
                seconds.setdefault(work, {}).setdefault(name, []).append(time.perf_counter() - began)
    heading("At the end", "work", "ms", "over the same rows uploaded at once")
    for work, times in seconds.items():
        row(work, 1000 * median(times["book"]), median(times["book"]) / median(times["fresh"]))


def compare_size(soak):
    """Jobs and the answers for retries last 14 days, so those of all but the last 10 rows are aged past that."""
    url = Settings(**{name.removeprefix("COVCAST_").lower(): value for name, value in soak.variables.items()}).url
    with sqlalchemy.create_engine(url, isolation_level="AUTOCOMMIT").connect() as connection:

        def ask(query):
            return connection.exec_driver_sql(query).scalar()

        for table, column in (("jobs", "finished_at"), ("retries", "created_at")):
            recent = f"SELECT {column} FROM {table} ORDER BY 1 DESC LIMIT 1 OFFSET 12"
            connection.exec_driver_sql(f"UPDATE {table} SET {column} = '2000-01-01' WHERE {column} < ({recent})")
        until(lambda: ask("SELECT count(*) FROM jobs") < 20)
        time.sleep(2)
        fits = ask("SELECT sum(length(data) + length(CAST(report AS text))) FROM fits WHERE length(data) > 0")
        if url.startswith("sqlite"):
            size = ask("PRAGMA page_size") * (ask("PRAGMA page_count") - ask("PRAGMA freelist_count"))
            print(f"\nThe file has {ask('PRAGMA page_size') * ask('PRAGMA page_count') / 1e6:.2f} MB.")
        else:
            connection.exec_driver_sql("VACUUM FULL")
            size = ask("SELECT sum(pg_total_relation_size(relid)) FROM pg_stat_user_tables")
    data = soak.prices.values.nbytes
    heading("The database, without its free pages", "MB", "data", "kept fits", "ratio")
    row(float(size) / 1e6, data / 1e6, fits / 1e6, float(size) / (data + fits))


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--database", choices=["sqlite", "postgresql"], default="sqlite")
    parser.add_argument("--days", type=int, default=1250)
    parser.add_argument("--kills", type=int, default=0)
    options = parser.parse_args()
    victims = random.Random(0).choices(["api", "worker", "fitting process"], k=options.kills)

    def each_day(soak):
        if not victims and soak.day % (options.days // 5) == 0:
            row(soak.day, *footprint(soak))

    with (
        tempfile.TemporaryDirectory() as folder,
        database(options.database, Path(folder)) as variables,
        Soak(variables | {"COVCAST_CACHE_BYTES": str(2**24)}, Path(folder), options.days, 50) as soak,
    ):
        if not victims:
            heading("Memory and descriptors, with a cache of 16 MiB", "day", "API", "worker", "fitting process")
        soak.run(victims, each_day)
        soak.check()
        print(f"\nAfter {soak.kills} kills, each of the {soak.api.get(PANEL)['version']} versions is there once.")
        print(f"{sum(job['attempts'] > 1 for job in soak.everything('/v1/jobs'))} jobs were cut off, and ran again.")
        if not victims:
            compare_size(soak)
            compare_costs(soak)


if __name__ == "__main__":
    main()
