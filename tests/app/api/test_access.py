import json
import re

import httpx
import pytest

from app.main import create_app
from app.operations import open_context
from app.settings import Settings
from tests.support.service import Service, covcast, unique
from tests.support.simulated import as_json, market

OPEN = {"/healthz", "/readyz", "/docs", "/openapi.json", "/"}
READS_BY_POST = {
    "/v1/positions",
    *(f"/v1/models/{{name}}/{route}" for route in ("portfolio", "risk", "scenarios", "stress")),
}


def bearer(key):
    return {"Authorization": f"Bearer {key}"}


def every_route(tmp_path):
    """From the application itself, with the routes that its document leaves out."""
    app = create_app(open_context(Settings(data_dir=tmp_path / "unused")))
    found = {(method.upper(), path) for path, methods in app.openapi()["paths"].items() for method in methods}
    found |= {(method, route.path) for route in app.routes for method in getattr(route, "methods", None) or ()}
    return sorted(found)


def test_every_route_but_health_and_the_pages_needs_a_key_of_its_scope(variables, tmp_path):
    def make(name, *options):
        return covcast("keys", "create", name, *options, variables=variables).stdout.strip()

    writer, reader, old, slow = make("w"), make("r", "--scope", "read"), make("old"), make("slow", "--rate-limit", 3)
    routes = every_route(tmp_path)
    assert len(routes) > 25
    with Service(variables, tmp_path, workers=0) as service:
        service.call("GET", "/v1/panels", headers={"X-API-Key": old, "Host": "risk.example"})
        assert covcast("keys", "revoke", "old", variables=variables).returncode == 0
        for method, template in routes:
            path = re.sub(r"{\w+}", "1", template)
            missing, revoked, reading, writing = (
                service.http.request(method, path, headers=key and bearer(key)).status_code
                for key in (None, old, reader, writer)
            )
            assert (missing == revoked == 401) == (template not in OPEN), template
            assert (reading == 403) == (method not in ("GET", "HEAD") and template not in READS_BY_POST), template
            assert writing not in (401, 403, 500)
        answers = [service.http.get("/v1/panels", headers=bearer(slow)) for _ in range(4)]
        assert [answer.status_code for answer in answers] == [200, 200, 200, 429]
        assert 0 < int(answers[-1].headers["retry-after"]) <= 60
        assert writer not in service.log.read_text() + covcast("keys", "list", variables=variables).stdout
    assert not any(writer.encode() in file.read_bytes() for file in tmp_path.rglob("covcast.db*"))


def test_it_will_not_listen_beyond_loopback_without_a_key(tmp_path):
    refused = covcast("serve", "--host", "0.0.0.0", "--port", 0, folder=tmp_path)
    assert refused.returncode == 1 and "covcast keys create" in refused.stderr


@pytest.mark.parametrize(
    ("method", "headers", "code"),
    [
        ("GET", {"Host": "other.example"}, "foreign_host"),
        ("GET", {"Host": "localhost.other.example:8000"}, "foreign_host"),
        ("POST", {"Origin": "https://other.example"}, "cross_site"),
        ("POST", {"Origin": "null"}, "cross_site"),
        ("POST", {"Sec-Fetch-Site": "cross-site"}, "cross_site"),
    ],
)
def test_without_keys_other_sites_are_kept_out(api, method, headers, code):
    assert api.call(method, "/v1/panels", 403, headers=headers)["code"] == code


def test_origins_and_hosts_can_be_allowed(tmp_path):
    site, variables = "https://desk.example", {"COVCAST_ALLOWED_HOSTS": "risk.example, b.example"}
    with Service(variables | {"COVCAST_CORS_ORIGINS": site}, tmp_path, workers=0) as service:
        headers, body = {"Origin": site, "Host": "risk.example"}, {"name": "a", **as_json(market()[:5])}
        answer = service.http.post("/v1/panels", json=body, headers=headers)
        assert (answer.status_code, answer.headers["access-control-allow-origin"]) == (201, site)


def test_names_stay_text(service):
    names = ["=1+1", "x'; DROP TABLE panels; --", 'a\u2028Set-Cookie: "b"', "\U0001f600"]
    service.post("/v1/panels", {"name": (panel := unique()), **as_json(market()), "assets": names}, 201)
    model = service.model(panel, "ewma")
    assert service.get(f"{model}/forecast")["assets"] == names
    table = service.http.get(f"{model}/forecast", headers={"Accept": "text/csv", "X-Request-ID": "trace-1"})
    assert table.text.startswith("asset,'=1+1,") and "\n'=1+1," in table.text and "set-cookie" not in table.headers
    service.get(httpx.URL("/v1/models/a%0Ab%00"), 404)
    service.printed("trace-1")
    lines = [json.loads(line) for line in service.log.read_text().splitlines() if not line.startswith("covcast is")]
    submitted = [line for line in lines if line["event"] == "job submitted"][-1]
    assert submitted["request_id"] and any(
        line.get("job_id") == submitted["job_id"] and "state" in line for line in lines
    )
