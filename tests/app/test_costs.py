"""Requests and jobs are priced before they are done. `benchmarks/costliest.py` sends the costliest of each route."""

import io
import signal
import time
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack
from itertools import combinations, islice

import numpy as np
import polars as pl
import pytest

from app.encoding import json_parts, to_json
from app.forecasts.responses import PairPath
from tests.support import oversized
from tests.support.book import Book, simulated_prices
from tests.support.service import Service, unique, until
from tests.support.simulated import as_json, market, wide_market

ARROW = {"Accept": "application/vnd.apache.arrow.file"}


def refused_for(setting, problem):
    return problem["code"] == "too_large" and f"COVCAST_{setting}" in problem["detail"]


def left_early(service):
    return service.log.read_text().count('"status":499')


@pytest.fixture(scope="module")
def small(tmp_path_factory):
    """A service whose limits small requests pass."""
    limits = {"MAX_MEMORY": 2**27, "MAX_ANSWER_BYTES": 10**6, "MAX_SECONDS": 5, "MAX_CELLS": 10**7}
    variables = {f"COVCAST_{name}": str(value) for name, value in limits.items()}
    with Service(variables, tmp_path_factory.mktemp("small")) as service:
        yield service


@pytest.fixture(scope="module")
def stocks(api_of_module):
    return Book(api_of_module, as_json(wide_market(520, 470), "returns"), "dcc-nl", {"refit": None})


@pytest.fixture(scope="module")
def api_of_module(tmp_path_factory):
    with Service({"COVCAST_COSTLY_REQUESTS": "1"}, tmp_path_factory.mktemp("costs")) as service:
        yield service


def test_a_panel_cannot_grow_past_the_limit_on_cells(api):
    book, assets = Book(api, as_json(market(700, 4))), [f"N{number}" for number in range(400)]
    day = {"assets": assets, "dates": ["2022-09-08"], "returns": [np.linspace(-1, 1, 400).tolist()]}
    day["realized_covariance"] = [np.eye(400).tolist()]
    assert refused_for("MAX_CELLS", book.append(day, 413, add_assets=True, missing="keep"))
    assert api.get(book.path)["version"] == 1 and len(book.returns()) == 700


def test_tables_that_would_swell_once_aligned_are_refused(api):
    assets = [f"S{number}" for number in range(300)]
    long = oversized.written(pl.DataFrame({"date": range(1, 1001), "S0": np.sin(np.arange(1000)) / 100}), "write_csv")
    pairs = {f"{one}:{other}": float(one == other) for at, one in enumerate(assets) for other in assets[: at + 1]}
    wide = oversized.written(pl.DataFrame({"date": 1} | pairs), "write_csv")
    files, fields = {"returns": long, "realized_covariance": wide}, {"name": unique(), "missing": "keep"}
    assert refused_for("MAX_CELLS", api.call("POST", "/v1/panels", 413, data=fields, files=files))


def test_reading_one_table_loads_only_that_one(tmp_path):
    """The panel was stored under higher limits, and its matrices are too large for today's."""
    rows = market(1500, 50)
    with Service({}, tmp_path, workers=0) as service:
        path = Book(service, as_json(rows)).path
    with Service({"COVCAST_MAX_MEMORY": str(2**26)}, tmp_path, workers=0) as service:
        assert service.get(f"{path}/tables/returns")["values"] == rows.returns.tolist()
        assert refused_for("MAX_MEMORY", service.get(f"{path}/tables/realized_covariance", 413))
        last = service.get(f"{path}/tables/realized_covariance", start=str(rows.dates[-2]))["values"]
        np.testing.assert_allclose(last, rows.realized_covariance[-2:], rtol=1e-12)


@pytest.mark.parametrize("frequency", [None, "weekly"])
def test_returns_that_are_read_alone_keep_to_the_panel_s_rows(service, frequency):
    prices, matrices = simulated_prices(300, 3), market(300, 3).realized_covariance / 1e4
    matrices[[100, *range(152, 157)]] = np.nan
    body = prices.json() | {"realized_covariance": np.where(np.isnan(matrices), None, matrices).tolist()}
    book = Book(service, body, missing="drop_dates", frequency=frequency)
    book.post({"kind": "split", "asset": "S000", "date": prices.day(280), "ratio": 1.001})
    whole = book.table()
    assert len(whole["dates"]) == book.created["rows"] and prices.day(156) not in whole["dates"]
    for name in ("returns", "prices", "realized_covariance"):
        for adjusted in (False, True):
            whole, part = (book.table(name, adjusted=adjusted, **more) for more in ({}, {"start": prices.day(250)}))
            count = sum(date >= prices.day(250) for date in whole["dates"])
            assert (part["dates"], part["values"]) == (whole["dates"][-count:], whole["values"][-count:])


@pytest.mark.parametrize("assets", [3700, 5000])
def test_a_one_call_forecast_that_could_not_be_sent_is_refused_before_its_fit(service, assets):
    jobs, body = service.get("/v1/jobs", kind="forecast"), as_json(wide_market(60, assets), "returns")
    problem = service.post("/v1/forecast", body, 413)
    assert refused_for("MAX_ANSWER_BYTES", problem) and "form=factor" in problem["detail"]
    assert service.get("/v1/jobs", kind="forecast") == jobs
    found = Book(service, body, "auto").forecast(form="factor")
    assert len(found["loadings"]) + len(found["excluded"]) == assets


def test_answers_have_a_limit_and_its_advice_works(api, small):
    rows = wide_market(200, 200)
    pairs = [":".join(two) for two in islice(combinations(rows.assets, 2), 3000)]
    path = f"{Book(api, as_json(rows, 'returns'), 'factor').model}/term-structure"
    assert refused_for("MAX_ANSWER_BYTES", api.get(path, 413, horizon=10_000, pairs=pairs))
    assert len(api.get(path, horizon=10, pairs=pairs)["correlations"]) == 3000

    book = Book(small, as_json(rows, "returns"), "factor")
    assert refused_for("MAX_ANSWER_BYTES", book.forecast(413))
    assert book.forecast(form="factor") and book.forecast(assets=rows.assets[:100])
    assert pl.read_ipc(io.BytesIO(small.http.get(f"{book.model}/forecast", headers=ARROW).content)).shape == (200, 201)
    assert refused_for("MAX_ANSWER_BYTES", small.post(f"{book.model}/scenarios", {"paths": 1000}, 413))
    assert refused_for("MAX_ANSWER_BYTES", small.get(f"{book.model}/history", 413, last=200, pairs=pairs))


def test_work_past_the_limits_on_time_and_memory_is_refused_before_it_is_queued(small):
    panel, jobs = small.panel(wide_market(120, 900), "returns"), small.get("/v1/jobs")
    dense = {"name": unique(), "panel": panel, "spec": {"model": "dcc-nl"}}
    assert refused_for("MAX_MEMORY", small.post("/v1/models", dense, 413))
    backtest = {"panel": panel, "specs": [dense["spec"]], "window": 110}
    assert refused_for("MAX_MEMORY", small.post("/v1/backtests", backtest, 413)) and small.get("/v1/jobs") == jobs
    far = {"last": 10, "horizon": 10_000, "cumulative": True}
    model = small.model(small.panel(wide_market(400, 300), "returns"), "dcc")
    assert refused_for("MAX_SECONDS", small.get(f"{model}/history", 413, **far))
    assert small.model(panel, "factor")


@pytest.mark.slow
def test_a_job_that_takes_more_memory_than_its_price_fails_alone_and_says_why(small):
    """With gaps, `idcc` keeps a matrix for every row."""
    body = {"name": unique(), "panel": small.panel(wide_market(500, 250, gaps=True), "returns")}
    job = small.post("/v1/models", body | {"spec": {"model": "idcc"}})
    assert refused_for("MAX_MEMORY", job["error"]) and (job["error"]["status"], job["attempts"]) == (413, 1)
    assert small.model(body["panel"], "factor")


@pytest.mark.slow
def test_fine_grids_are_priced_leave_the_small_uploads_alone_and_stop_with_their_clients(api_of_module):
    service, prices = api_of_module, simulated_prices()
    book, before = Book(service, prices[:-1]), left_early(service)
    form = {"data": {"name": "a", "interval_seconds": 1, "dry_run": True}}
    with ExitStack() as stack:
        for _ in range(4):
            files = {"intraday": oversized.sparse_ticks(1000, 50)}
            stack.enter_context(service.abandoned("/v1/panels", files=files, **form))
        until(lambda: service.in_lane("large uploads") == 4)
        assert book.append(prices[-1:])["version"] == 2 and service.in_lane("large uploads") == 4
    until(lambda: left_early(service) == before + 4, 10)
    problem = service.call("POST", "/v1/panels", 413, files={"intraday": oversized.sparse_ticks(1000, 200)}, **form)
    assert refused_for("MAX_SECONDS", problem) and "interval_seconds" in problem["detail"]


@pytest.mark.slow
def test_a_long_program_stops_when_its_client_leaves(stocks):
    service, held = stocks.service, dict.fromkeys(stocks.created["assets"], 1 / 470)
    before, body = left_early(service), {"max_gross": 1.5, "max_turnover": 1, "current": held}
    stocks.forecast()
    with service.abandoned(f"{stocks.model}/portfolio", json=body):
        until(lambda: service.in_lane("costly reads"))
        spent = service.processor_seconds()
        until(lambda: service.processor_seconds() > spent + 1)
    until(lambda: not service.in_lane("costly reads"))
    assert left_early(service) == before + 1


@pytest.mark.slow
def test_scorecards_are_priced_before_their_rows_are_read(api_of_module):
    service, rows = api_of_module, wide_market(1250, 600)
    book = Book(service, as_json(rows[:250], "returns"), "factor", {"refit": None})
    book.append(as_json(rows[250:], "returns"))
    with ExitStack() as stack, oversized.growth(service) as added:
        for number in range(45):
            stack.enter_context(service.abandoned(f"{book.model}/scorecard?confidence=0.9{number:02}"))
        until(lambda: service.in_lane("costly reads") >= 40)
        assert added() < 100
    until(lambda: not service.in_lane("costly reads"), 10)


@pytest.mark.slow
def test_a_refit_never_waits_behind_a_backtest_and_a_cheap_backtest_overtakes_it(stocks):
    service, few = stocks.service, Book(stocks.service, as_json(market(), "returns"), "dcc")
    specs = [{"model": "dcc", "likelihood": "full", "label": str(number)} for number in range(32)]
    body = {"panel": stocks.name, "specs": specs, "window": 500, "refit_every": 1}
    job = service.call("POST", "/v1/backtests", 202, json=body)["id"]
    (part,) = until(lambda: service.get("/v1/jobs", kind="backtest_part", state="running")["items"])
    service.fitting()[0].suspend()
    few.refit()
    assert service.get(f"/v1/jobs/{part['id']}")["state"] == "running"
    cheap = {"panel": few.name, "specs": [{"model": "ewma"}], "window": 650}
    later = service.call("POST", "/v1/backtests", 202, json=cheap)["id"]
    service.post(f"/v1/jobs/{part['id']}/cancel")
    service.all_succeed([later])
    assert service.post(f"/v1/jobs/{job}/cancel")["progress"] < 0.1


@pytest.mark.slow
def test_a_large_answer_is_whole_and_has_its_etag(api_of_module):
    book = Book(api_of_module, as_json(wide_market(60, 800), "returns"), "factor")
    answer, form = api_of_module.http.get(f"{book.model}/forecast"), book.forecast(form="factor")
    loadings = np.array(form["loadings"])
    assert len(answer.content) == int(answer.headers["content-length"]) > 2**24
    np.testing.assert_allclose(answer.json()["covariance"], loadings @ loadings.T + np.diag(form["specific_variance"]))
    known = {"If-None-Match": answer.headers["etag"]}
    assert api_of_module.http.get(f"{book.model}/forecast", headers=known).status_code == 304


@pytest.mark.parametrize("shape", [(0,), (70_001,), (3, 30_000), (300, 301), (2, 200, 200)])
def test_json_in_parts_is_the_same_json(shape):
    values = np.random.default_rng(0).normal(size=shape)
    pairs = [PairPath(("a", "b"), values.ravel()[:900])] * 50
    answer = {"a": values, "b": {"c": values.T, "d": None}, "e": pairs, "f": [], "g": ["x"] * 50_000}
    parts = list(json_parts(answer))
    assert b"".join(parts) == to_json(answer) and max(map(len, parts)) < 500_000


@pytest.mark.parametrize("assets", [["]]"], ['"covariance":[[', "correlation", "],["]])
def test_a_one_call_forecast_s_table_is_cut_from_its_json_whatever_its_names(api, assets):
    body = as_json(market(60, len(assets)), "returns") | {"assets": assets}
    table = pl.read_ipc(io.BytesIO(api.http.post("/v1/forecast", json=body, headers=ARROW).content))
    assert table[:, 1:].to_numpy().tolist() == api.post("/v1/forecast", body)["covariance"]
    assert table.columns[1:] == assets


@pytest.mark.slow
def test_a_read_that_outlasts_its_price_is_stopped_and_refused(tmp_path):
    """The service is held up in the middle of the read, which to it is the same as a price that was too low."""
    with Service({"COVCAST_MAX_SECONDS": "2"}, tmp_path) as service, ThreadPoolExecutor(1) as pool:
        path = f"{Book(service, as_json(market(), 'returns'), 'auto').model}/history"
        service.get(path, last=1)
        late = pool.submit(service.get, path, 413, last=600, horizon=15, cumulative=True)
        until(lambda: service.in_lane("costly reads"))
        service.process.send_signal(signal.SIGSTOP)
        time.sleep(4.1)
        service.process.send_signal(signal.SIGCONT)
        assert refused_for("MAX_SECONDS", late.result()) and "4 seconds" in late.result()["detail"]
