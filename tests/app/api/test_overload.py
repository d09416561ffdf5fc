"""Small requests that would cost too much. `benchmarks/overload.py` has more of them, and their times."""

import json
from contextlib import ExitStack

import numpy as np
import pytest

from models_core import fit
from tests.support import oversized
from tests.support.files import read
from tests.support.service import Service, covcast, until
from tests.support.simulated import as_json, market

QUICK_TO_MAKE = [name for name in oversized.FILES if not any(word in name for word in ("xlsx", "long", "UTF"))]


@pytest.fixture(scope="module")
def alone(tmp_path_factory):
    variables = {"COVCAST_COSTLY_REQUESTS": "1", "COVCAST_MAX_WAITING": "5"}
    with Service(variables, tmp_path_factory.mktemp("alone")) as service:
        service.model(service.panel(market(), "returns"), "ewma")
        yield service


@pytest.mark.slow
@pytest.mark.parametrize("name", QUICK_TO_MAKE)
def test_an_oversized_file_is_refused_without_filling_the_api_s_memory(alone, name):
    detail, added = oversized.refusal(alone, "/v1/panels", data={"name": "a"}, files={"file": oversized.FILES[name]()})
    assert "COVCAST_MAX_" in detail and added < 300


@pytest.mark.slow
@pytest.mark.parametrize("name", oversized.BODIES)
def test_an_oversized_body_is_refused_before_it_is_in_memory(alone, name):
    path, make = oversized.BODIES[name]
    assert oversized.refusal(alone, path, content=make())[1] < 300


@pytest.mark.parametrize(
    ("make", "limits", "assets"),
    [
        (lambda: oversized.written(oversized.long(100, 150_000), "write_csv"), {"rows": 1500, "assets": 100}, 100),
        (lambda: oversized.written(oversized.long(100, 150_000), "write_parquet"), {"rows": 1500, "assets": 100}, 100),
        (lambda: oversized.gzipped(oversized.wide(3000, 200)), {"rows": 3000, "assets": 200}, 200),
        (lambda: oversized.workbook(1500, 100), {"rows": 1500, "assets": 100}, 100),
    ],
    ids=["long", "parquet", "wide", "xlsx"],
)
def test_a_large_file_passes_at_its_limits_and_is_refused_beyond_them(make, limits, assets):
    data, limits = make(), {f"max_{name}": value for name, value in limits.items()}
    assert len(read(data, settings=limits).panel.assets) == assets
    for name, value in limits.items():
        with pytest.raises(ValueError, match=f"COVCAST_{name.upper()}"):
            read(data, settings=limits | {name: value - 2})


def test_ticks_may_have_more_lines_than_a_table_has_rows():
    times = (np.datetime64("2024-01-02T09:30:00") + np.arange(60_000)).astype(str)
    data = "time,A\n" + "".join(f"{time},{50 + row % 7}\n" for row, time in enumerate(times))
    assert len(read(data, "file", settings={"max_rows": 10}).panel) == 1


def test_costly_reads_wait_in_their_lane_and_stop_when_their_clients_leave(alone):
    small, large = (alone.model(alone.panel(market(700, k), "returns"), "factor") for k in (4, 150))
    costly = f"{large}/history?last=600&horizon=160&cumulative=true"
    with ExitStack() as stack:
        for _ in range(6):
            stack.enter_context(alone.abandoned(costly))
        until(lambda: alone.in_lane("costly reads") == 6)
        assert "CovcastRequestsWait" in alone.alerts()
        refused = alone.http.get(costly)
        assert (refused.status_code, refused.json()["code"], refused.headers["retry-after"]) == (429, "too_busy", "5")
        for path in ("/readyz", f"{small}/forecast", f"{large}/forecast"):
            alone.get(path)
    until(lambda: alone.log.read_text().count('"status":499') == 6)


def test_a_long_term_structure_is_that_of_every_step(api):
    rows = market(400, 3)
    model, fitted = api.model(api.panel(rows, "returns")), fit(rows, "dcc")
    for cumulative in (False, True):
        answer = api.get(f"{model}/term-structure", horizon=1500, cumulative=cumulative)
        steps = list(fitted.term_structure(1500, cumulative=cumulative))
        np.testing.assert_allclose(answer["volatility"], [step.volatility for step in steps], rtol=1e-8)
        pair = [step.correlation[0, 1] for step in steps]
        np.testing.assert_allclose(answer["correlations"][0]["values"], pair, rtol=1e-8)


def test_wrong_keys_are_slowed_and_do_not_fill_the_log(tmp_path):
    variables = {"COVCAST_DATA_DIR": str(tmp_path)}
    right = {"X-API-Key": covcast("keys", "create", "a", variables=variables).stdout.strip()}
    with Service(variables, tmp_path, workers=0) as service:
        answers = [service.http.get("/v1/panels", headers={"X-API-Key": f"wrong{number}"}) for number in range(300)]
        statuses = [answer.status_code for answer in answers]
        assert statuses[:20] == [401] * 20 and statuses.count(429) > 200
        assert all(int(answer.headers["retry-after"]) for answer in answers if answer.status_code == 429)
        assert {service.http.get("/v1/panels").status_code for _ in range(100)} == {401}
        assert len(service.log.read_text().splitlines()) < 100
        service.http.headers.update(right)
        assert service.metrics()["covcast_wrong_keys_total"] == 300


def test_head_answers_as_get_does(api):
    for path in ("/healthz", "/v1/catalog", "/v1/panels/absent"):
        head, get = api.http.head(path), api.http.get(path)
        assert (head.status_code, head.headers["content-length"], head.content) == (
            get.status_code,
            str(len(get.content)),
            b"",
        )


def test_a_body_over_the_limit_is_a_problem_whether_or_not_its_length_is_declared(tmp_path):
    body = json.dumps({"name": "a", **as_json(market()[:60], "returns")}).encode()
    form = b'--b\r\nContent-Disposition: form-data; name="file"; filename="a.csv"\r\n\r\n' + body + b"\r\n--b--\r\n"
    with Service({"COVCAST_MAX_BYTES": str(len(body) - 1)}, tmp_path, workers=0) as service:
        for path, data, kind in (
            ("/v1/panels", body, "application/json"),
            ("/v1/panels", form, "multipart/form-data; boundary=b"),
            ("/v1/models", body, "application/json"),
        ):
            for content in (data, iter([data[:100], data[100:]])):
                problem = service.call("POST", path, 413, content=content, headers={"Content-Type": kind})
                assert problem["code"] == "too_large" and "COVCAST_MAX_BYTES" in problem["detail"]
        service.call("POST", "/v1/panels", 201, content=body.replace(b", ", b","))
