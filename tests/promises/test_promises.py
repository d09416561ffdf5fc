"""What a release stored opens whole: its databases, its queued jobs, and the files of its `to_bytes`."""

import gzip
import json
import re
import sqlite3
import zipfile
from contextlib import closing
from datetime import UTC, datetime
from itertools import product
from pathlib import Path

import numpy as np
import pytest
import sqlalchemy as sa
from alembic import command
from numpy.testing import assert_allclose

import models_core
from app.store.database import Database
from app.store.migrate import configuration
from tests.promises.freeze import body
from tests.promises.freeze_fits import FITS, forecasts
from tests.promises.freeze_queue import results
from tests.support.book import Book, codes
from tests.support.service import WAIT, Service, settings_of
from tests.support.simulated import market, with_gaps

HERE = Path(__file__).parent
RELEASES = sorted(path.name.removesuffix(".db.gz") for path in HERE.glob("*.db.gz"))
ON_POSTGRESQL = pytest.param("0.1.0", "postgresql", marks=pytest.mark.slow)
"""The oldest record goes through every migration."""


def record(name):
    return json.loads(gzip.decompress((HERE / f"{name}.json.gz").read_bytes()))


def copy_to_postgresql(file, variables):
    """Build the schema that the file has, and copy its rows. Queued jobs lose their places, as after a restore."""
    old, new, config = sa.create_engine(f"sqlite:///{file}"), Database(settings_of(variables).url), configuration()
    with old.connect() as source, new.writer.begin() as target:
        config.attributes["connection"] = target
        command.upgrade(config, source.scalar(sa.text("SELECT version_num FROM covcast_schema")))
        (theirs := sa.MetaData()).reflect(source)
        (ours := sa.MetaData()).reflect(target)
        for table in (table for table in ours.sorted_tables if table.name != "covcast_schema"):
            for row in source.execute(theirs.tables[table.name].select()).mappings():
                given = {name: value for name, value in row.items() if value is not None}
                times = {name: value.replace(tzinfo=UTC) for name, value in given.items() if type(value) is datetime}
                target.execute(table.insert().values(given | times))
            if (key := table.autoincrement_column) is not None:
                sequence = sa.func.pg_get_serial_sequence(table.name, key.name)
                target.execute(sa.select(sa.func.setval(sequence, sa.func.max(key))))
    old.dispose()
    new.close()


def opened(name, variables, folder, *statements):
    """Today's service, on a copy of a recorded database."""
    file = Path(variables.get("COVCAST_DATA_DIR", folder), "covcast.db")
    file.parent.mkdir(exist_ok=True)
    file.write_bytes(gzip.decompress((HERE / f"{name}.db.gz").read_bytes()))
    with closing(sqlite3.connect(file, isolation_level=None)) as database:
        for statement in ("DELETE FROM workers", *statements):
            database.execute(statement)
    if "COVCAST_DATABASE_URL" in variables:
        copy_to_postgresql(file, variables)
    return Service(variables | {"COVCAST_KEEP_JOBS_DAYS": "36500"}, folder)


def losses(old, new, place=""):
    """Where `new` lacks or changes something of `old`. Warnings follow the date, and usable models may grow."""
    if isinstance(old, dict) and isinstance(new, dict):
        for key in old.keys() - {"warnings"}:
            yield from losses(old[key], new[key], f"{place}/{key}") if key in new else [f"{place}/{key}"]
    elif isinstance(old, list) and place.endswith("/models"):
        yield from (f"{place}: {one}" for one in old if one not in new)
    elif isinstance(old, list) and isinstance(new, list) and len(old) == len(new):
        for index, pair in enumerate(zip(old, new, strict=True)):
            yield from losses(*pair, f"{place}/{index}")
    elif new != (pytest.approx(old, rel=1e-9) if isinstance(old, float) else old):
        yield f"{place}: {old!r} is now {new!r}"


def test_the_comparison_sees_what_is_lost_or_changed():
    old = {"a": [1.0, 2.0], "b": {"c": "x"}, "d": None}
    assert list(losses(old, old | {"e": 1})) == []
    assert len(list(losses(old, {"a": [1.0, 2.000001], "b": {}, "d": []}))) == 3


def rests_on_a_split(service, path):
    """A release took an open probable split for a real move, so what it answered from one was wrong."""
    if not (found := re.match(r"(/v1/models/\w+)/(forecast|scorecard)(?:.*panel_version=(\d+))?", path)):
        return False
    query = {"open": True} | ({"version": found[3]} if found[3] else {})
    findings = service.get(f"/v1/panels/{service.get(found[1])['panel']}/findings", **query)["items"]
    return any(one["code"] == "probable_split" for one in findings)


def with_fits_made_again(service, answers):
    """Check the fits that replace those which forecast too little. Return the answers, with the old fits by number."""
    models, remade = service.get("/v1/models", limit=100)["items"], {}
    for model in models:
        path, name = f"/v1/models/{model['name']}", model["spec"]["model"]
        assert model["fit"]["number"] == 1 + (name in ("range-dcc", "varfima") or name.endswith("re-dcc")), name
        if model["fit"]["number"] == 2:
            rows = market(140, 2)
            today = models_core.fit(rows[: model["fit"]["rows"]], **model["spec"]).update(rows[model["fit"]["rows"] :])
            found = service.get(f"{path}/forecast", horizon=22)
            assert_allclose(found["covariance"], today.forecast(22).covariance, rtol=1e-4, err_msg=name)
            assert "superseded" in codes(service.get(f"{path}/forecast", fit=1)).keys() - codes(found).keys()
            assert service.get(f"{path}/forecast", as_of=model["fit"]["end"])["fit"] == 2
            remade[path] = f"{path}/fits/1"
    kept = {}
    for path, answer in answers.items():
        if path in remade:
            kept[remade[path]] = answer["fit"]
        else:
            kept[f"{path}&fit=1" if path.partition("/forecast")[0] in remade else path] = answer
    backtest = next(path for path in answers if path.startswith("/v1/backtests"))
    assert "added up log returns" in codes(service.get(backtest))["superseded"]["detail"] and len(remade) >= 7
    return kept


def live_on(service):
    """The stored panel takes a gap and a new asset."""
    missing = np.zeros((30, 3), dtype=bool)
    missing[-1, 0] = True
    later = with_gaps(market(170, 3)[140:], missing)
    assert service.post("/v1/panels/simulated/rows", body(later) | {"add_assets": True})["rows"] == 170
    assert [item["rows"] for item in service.get("/v1/panels/simulated/assets")["items"]] == [169, 170, 30]


def compare_stored_fits(service):
    """They are compared by today's likelihoods."""
    names = {one["spec"]["model"]: one["name"] for one in service.get("/v1/models", limit=100)["items"][::-1]}
    for small, large in (("ccc", "dcc"), ("har-re-dcc", "dbc-re-dcc")):
        stored = service.get(f"/v1/models/{names[large]}/comparison", other=names[small])
        models = [service.get(f"/v1/models/{names[model]}") for model in (large, small)]
        rows = market(140, 2)[: models[0]["fit"]["rows"]]
        expected = models_core.compare(*(models_core.fit(rows, **model["spec"]) for model in models))
        for key in ("aic", "likelihood_ratio"):
            assert stored[key] == (expected[key] and pytest.approx(expected[key], rel=1e-3, abs=1e-3))


@pytest.mark.parametrize(
    ("release", "variables"), [*product(RELEASES, ["sqlite"]), ON_POSTGRESQL], indirect=["variables"]
)
def test_a_stored_database_opens_with_the_same_answers(release, variables, tmp_path):
    with opened(release, variables, tmp_path) as service:
        answers = record(release)["answers"]
        wrong = {path: answers.pop(path) for path in list(answers) if rests_on_a_split(service, path)}
        if release == "0.1.0":
            answers = with_fits_made_again(service, answers)
        assert list(losses(answers, {path: service.get(path) for path in answers})) == [] and len(wrong) <= 4
        assert all(list(losses(answer, service.get(path))) for path, answer in wrong.items())
        if release == "0.1.0":
            compare_stored_fits(service)
        model = next(path for path in answers if "/forecast" in path).partition("/forecast")[0]
        assert service.get(model)["refit"] and service.call("PATCH", model, json={"refit": None})
        assert service.post(f"{model}/fits")["state"] == "succeeded"
        live_on(service)
        assert service.get(f"{model}/forecast")["warnings"][-1]["code"] == "latest_missing"
        card = service.get(f"{model}/scorecard")
        assert (card["forecasts"], card["start"]) == (40, str(market(170, 3).dates[129]))
        pinned = {path: answer for path, answer in answers.items() if "panel_version=" in path}
        again = {
            path: service.get(f"{path.partition('&fit')[0]}&fit={answer['fit']}") for path, answer in pinned.items()
        }
        assert list(losses(pinned, again)) == []


def test_a_pin_moves_to_the_fit_that_is_made_again_and_that_happens_once(tmp_path):
    variables = {"COVCAST_DATA_DIR": str(tmp_path)}
    with opened("0.1.0", variables, tmp_path, "UPDATE models SET pinned_fit = 1") as service:
        models = service.get("/v1/models", limit=100)["items"]
    pins = {one["spec"]["model"]: one["pinned_fit"] for one in models}
    assert (pins["range-dcc"], pins["re-dcc"], pins["dcc"]) == (2, 2, 1)
    with closing(sqlite3.connect(tmp_path / "covcast.db", isolation_level=None)) as database:
        database.execute("UPDATE panels SET rules = 0")  # As after an upgrade that was cut short.
    with Service(variables, tmp_path) as service:
        assert service.get("/v1/models", limit=100)["items"] == models
        assert {len(service.get(f"/v1/models/{one['name']}/fits")["items"]) for one in models} == {1, 2}


def as_if_run_today(service, request):
    found = service.get(service.post("/v1/backtests", request)["result"])
    return {key: value for key, value in found.items() if key not in ("id", "created_at")}


@pytest.mark.slow
@pytest.mark.parametrize(
    ("release", "variables"), [*product(RELEASES, ["sqlite"]), ON_POSTGRESQL], indirect=["variables"]
)
def test_the_jobs_that_a_release_had_queued_finish(release, variables, tmp_path):
    """A fit and a forecast have that release's results. A backtest has today's, whose tests may have been mended."""
    expected = record(f"queued/{release}")
    with opened(f"queued/{release}", variables, tmp_path) as service:
        found, backtest = results(service, expected), next(job for job in expected if "losses" in expected[job])
        asked = {key: expected[backtest][key] for key in ("panel", "specs", "window", "refit_every", "proxy")}
        means = [[one["mean"] for one in answers[backtest]["losses"]] for answers in (expected, found)]
        assert list(losses(expected | {backtest: as_if_run_today(service, asked)}, found)) == []
        assert_allclose(*means, rtol=1e-9)


def test_a_database_that_both_releases_wrote_to_opens_whole(variables, tmp_path):
    """Format 1 stored two simulated panels day by day, and was killed just as a backtest's last part had ended.

    In `split`, A splits. Format 5 then added an event, rows, and reverts to versions of format 1. In `frozen`, B is
    frozen for twelve rows.
    """
    then = record("upgraded/a5e1229")
    with opened("upgraded/a5e1229", variables, tmp_path) as service:
        right = {path: answer for path, answer in then["answers"].items() if not rests_on_a_split(service, path)}
        right["/v1/panels/split/assets?version=13"]["items"][0]["rows"] -= 1  # The split is a gap.
        assert list(losses(right, {path: service.get(path) for path in right})) == []
        retry = then["retry"]
        headers = {"Idempotency-Key": retry["key"], "Content-Type": "application/json"}
        again = service.call("POST", retry["path"], content=retry["content"], headers=headers)
        assert list(losses(retry["answer"] | {"open_findings": 1}, again)) == []
        assert service.post("/v1/panels/split/rows", then["next"])["open_findings"] == 1

        job = service.call("GET", f"/v1/jobs/{then['job']}", headers=WAIT)
        assert list(losses(as_if_run_today(service, then["backtest"]), service.get(job["result"]))) == []

        service.post("/v1/panels", {"name": "today", **then["frozen"][0]}, 201)
        counts = [service.post("/v1/panels/today/rows", rows)["open_findings"] for rows in then["frozen"][1:]]
        assert counts[-1] == 1
        for version in range(1, len(then["frozen"]) + 1):
            for part in ("findings", "assets", "tables/returns"):
                old, new = (service.get(f"/v1/panels/{name}/{part}", version=version) for name in ("frozen", "today"))
                assert old == new


def test_a_frozen_run_in_a_panel_of_format_1_is_a_gap_and_its_values_are_kept(tmp_path):
    """The prices are simulated: S000 splits, and S001 is frozen for the last 30 rows."""
    with opened("faulty/0.1.0", {"COVCAST_DATA_DIR": str(tmp_path)}, tmp_path) as service:
        panel, forecast = "/v1/panels/simulated", "/v1/models/simulated/forecast"
        split, frozen = service.get(f"{panel}/findings")["items"]
        assert (frozen["code"], split["code"]) == ("frozen", "probable_split")
        assert 'covcast_open_findings{code="frozen"} 1.0' in service.http.get("/metrics").text
        stored, then = service.get(forecast), record("faulty/0.1.0")["covariance"]
        assert stored["excluded"] == [{"asset": "S001", "reason": "inactive"}]
        assert codes(stored)["suspect_data"]["assets"] == ["S001"] and stored["fit"] == 2
        assert service.get(forecast, fit=1)["excluded"] == stored["excluded"]
        events = [{"kind": "confirm", "code": one["code"]} for one in (frozen, split)]
        assert service.post(f"{panel}/events", {"events": events})["open_findings"] == 0
        assert_allclose(service.get(forecast, fit=1)["covariance"], then, rtol=1e-9)
        assert service.get(f"{panel}/versions")["items"][-1]["change"] == "Created the panel."


def test_panels_that_a_release_misread_answer_as_if_they_were_uploaded_today(variables, tmp_path):
    """Each is simulated, and is named after what was wrong. `posted` had its split posted, and no refit."""
    then, split = record("faulty/a5e1229"), {"kind": "split", "asset": "S001", "ratio": 7}
    with opened("faulty/a5e1229", variables, tmp_path) as service:
        assert service.post("/v1/models/coin/risk", {"positions": {"S000": 1}}, 422)["code"] == "ambiguous_units"
        for name in then.keys() - {"coin"}:
            today = Book(service, then[name]["upload"], then[name]["model"])
            if name == "posted":
                today.post(split | {"date": today.findings()[0]["date"]})
            found, right = service.get(f"/v1/models/{name}/forecast", annualize=True), today.forecast(annualize=True)
            assert service.get(f"/v1/models/{name}/fits/1")["parameters"] == then[name]["parameters"]
            assert service.get(f"/v1/panels/{name}/assets") == service.get(f"{today.path}/assets")
            if name == "pinned":
                assert found["fit"] == 1 and "rows_changed" in codes(found)
            else:
                assert found["volatility"] != pytest.approx(then[name]["volatility"], rel=0.01), name
                assert_allclose(found["covariance"], right["covariance"], rtol=1e-6, err_msg=name)
                assert found["as_of"] == right["as_of"] == service.get(f"/v1/panels/{name}")["end"]


@pytest.mark.parametrize("path", sorted(FITS.glob("*.zip")), ids=lambda path: path.stem)
def test_every_model_s_bytes_give_the_same_forecasts_also_once_they_are_stored_again(path):
    with zipfile.ZipFile(path) as archive:
        models = [name.removesuffix(".fit") for name in archive.namelist() if name.endswith(".fit")]
        assert len(models) > 20
        for model in models:
            fitted = models_core.FittedModel.from_bytes(archive.read(f"{model}.fit"))
            for one in (fitted, fitted.from_bytes(fitted.to_bytes())):
                found = forecasts(one, market(140, 2)[130:]).ravel()
                assert_allclose(found, np.frombuffer(archive.read(f"{model}.forecasts"), "<f8"), 1e-9, err_msg=model)
            assert len(fitted.simulate(3, seed=0)) == 3


def test_a_stored_backtest_is_not_taken_for_one_of_a_later_panel_of_its_name(tmp_path):
    later = "UPDATE panel_versions SET created_at = '2100-01-01 00:00:00'"
    with opened("a5e1229", {"COVCAST_DATA_DIR": str(tmp_path)}, tmp_path, later) as service:
        assert {one["panel"].partition(" ")[2] for one in service.get("/v1/backtests")["items"]} == {"(deleted)"}
