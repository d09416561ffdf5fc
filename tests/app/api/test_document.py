"""The OpenAPI document describes everything, and a client that is generated from it does the daily job."""

import os
import re
import subprocess
import sys
from pathlib import Path

import pytest

from models_core import fit
from models_core.catalog import CATALOG
from tests.app.api.test_answers import CheckedClient
from tests.support.service import WAIT, covcast, unique
from tests.support.shared import need
from tests.support.simulated import as_csv, as_json, market

UNITS = re.compile(
    r"\bunits?\b|fractions?\b|currency|decimal|percent|\bnats\b|seconds|in periods|probabilit|p-value|\bratios?\b"
    r"|how many|numbered from|number, of|number of|degrees of freedom|\bseed\b|status code|`as_of`|dates or numbers",
    re.IGNORECASE,
)
LABELS_OR_NUMBERS = ("ColumnParts.", "HoldingParts.", "Spec.groups", "LabelledSpec.groups")
"""Their numbers stand for names, and measure nothing."""


def holds_numbers(schema):
    parts = [
        *schema.get("anyOf", ()),
        *schema.get("prefixItems", ()),
        *map(schema.get, ("items", "additionalProperties")),
    ]
    return schema.get("type") in ("number", "integer") or any(
        holds_numbers(one) for one in parts if isinstance(one, dict)
    )


def properties_in(node, place):
    if isinstance(node, dict):
        for name, schema in node.get("properties", {}).items():
            yield f"{place}.{name}", schema.get("description"), schema
            yield from properties_in(schema, f"{place}.{name}")
    children = node if isinstance(node, list) else [] if not isinstance(node, dict) else node.items()
    for child in (
        children if isinstance(node, list) else (v for k, v in children if k not in ("properties", "examples"))
    ):
        yield from properties_in(child, place)


def everything(document):
    """Each thing that a user reads about: its place, its description and its schema."""
    for name, schema in document["components"]["schemas"].items():
        yield name, schema.get("description"), {}
        yield from properties_in(schema, name)
    for name, header in document["components"]["headers"].items():
        yield name, header.get("description"), header["schema"]
    for operation in (operation for methods in document["paths"].values() for operation in methods.values()):
        yield (name := operation["operationId"]), operation.get("description"), {}
        for parameter in operation.get("parameters", ()):
            yield f"{name}?{parameter['name']}", parameter.get("description"), parameter["schema"]
        yield from properties_in([operation.get("requestBody"), operation["responses"]], name)


def test_every_operation_parameter_and_property_is_described_and_numbers_say_their_units(api):
    found = list(everything(api.get("/openapi.json")))
    numbers = [one for one in found if holds_numbers(one[2]) and not one[0].startswith(LABELS_OR_NUMBERS)]
    assert len(found) > 700 and len(numbers) > 250
    assert [place for place, text, _ in found if not text] == []
    assert [(place, text) for place, text, _ in numbers if not UNITS.search(text)] == []


def test_every_models_options_and_diagnostics_have_their_published_types(api):
    checked = CheckedClient(api)
    for name in CATALOG:
        fitted = fit(market(260, 3), name)
        for kind, value in (("Spec", fitted.spec), ("Diagnostics", fitted.diagnostics)):
            plain = {key: item for key, item in value.items() if key != "members"}  # Those have their own options.
            assert checked.faults({"$ref": f"#/components/schemas/{kind}"}, plain) == [], name


def test_the_headers_that_are_sent_are_declared(api):
    checked, path = CheckedClient(api), api.model(api.panel(market(260, 3)), "ewma")
    usual = {"date", "server", "content-length", "content-type", "vary", "cache-control", "x-content-type-options"}
    for method, route, accept in (("GET", "/weights", "text/csv"), ("POST", "/fits", "*/*"), ("GET", "", "*/*")):
        response = api.http.request(method, path + route, headers=WAIT | {"Accept": accept})
        declared = checked.operation(method, path + route)["responses"][str(response.status_code)]["headers"]
        assert set(response.headers) - usual <= set(map(str.lower, declared))


@pytest.mark.parametrize("as_form", [False, True])
def test_an_option_may_stand_in_both_the_query_and_the_body_but_with_one_value(api, as_form):
    def post(query, status):
        fields, rows = {"name": unique(), "units": "percent", "dry_run": True, "periods_per_year": 250}, market(260, 3)
        body = {"data": fields, "files": {"file": as_csv(rows)}} if as_form else {"json": fields | as_json(rows)}
        return api.call("POST", "/v1/panels", status, params=query, **body)

    assert post({"units": "percent", "dry_run": "1", "periods_per_year": "250.0"}, 200)["periods_per_year"] == 250
    assert post({"units": "decimal"}, 422)["code"] == post({"dry_run": "false"}, 422)["code"] == "repeated_parameter"


@pytest.mark.slow
def test_a_generated_client_does_the_daily_job(api, tmp_path):
    tools = Path(sys.prefix) / "generator" / "bin"
    need(tools.is_dir(), "needs the generator of clients: make .venv/generator/installed")
    (tmp_path / "openapi.json").write_bytes(api.http.get("/openapi.json").content)
    assert covcast("sample", tmp_path).returncode == 0
    variables = os.environ | {"PATH": f"{tools}{os.pathsep}{os.environ['PATH']}", "PYTHONPATH": "", "no_proxy": "*"}
    generate = "generate --path openapi.json --meta none --output-path covcast_client --fail-on-warning"
    job = (Path(__file__).parent / "generated_daily_job.py").read_text()
    for command in (["openapi-python-client", *generate.split()], ["python", "-c", job, api.url, unique()]):
        done = subprocess.run(command, cwd=tmp_path, env=variables, capture_output=True, text=True)
        assert done.returncode == 0 and "warning" not in (done.stdout + done.stderr).lower(), done.stdout + done.stderr
    assert done.stdout == "The daily job is done.\n"
