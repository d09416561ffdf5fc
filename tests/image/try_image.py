"""The image is built and run. That takes minutes, so only `make image-test` collects this file."""

import os
import subprocess
import time
from contextlib import ExitStack, contextmanager
from pathlib import Path

import httpx
import numpy as np
import pytest
import yaml

from tests.support import containers, manual
from tests.support.postgresql import free_port
from tests.support.service import WAIT, covcast, database, unique, until
from tests.support.shared import ROOT
from tests.support.simulated import as_json, market

COMPOSE = yaml.safe_load((ROOT / "docker/compose.yaml").read_text())["services"]
OPEN = {"COVCAST_ALLOW_OPEN": "true", "COVCAST_HOST": "127.0.0.1", "COVCAST_WORKERS": "1"}
PANEL = {"name": "book", **as_json(market(400, 4), "returns")}


@pytest.fixture(scope="module")
def image(tmp_path_factory):
    with containers.engine() as engine:
        engine.build(tmp_path_factory.mktemp("image"))
        yield engine


class Container:
    def __init__(self, inside, port):
        self._inside = inside
        self.http = httpx.Client(base_url=f"http://127.0.0.1:{port}", timeout=330, trust_env=False)

    def run(self, *command):
        return subprocess.run([*self._inside, *command], stdin=subprocess.DEVNULL, capture_output=True, text=True)

    def passes(self, health_check):
        assert health_check[0] == "CMD"
        return self.run(*health_check[1:]).returncode == 0

    def compiled_anew(self):
        """Return the files of kernels that are in its cache, and were not in the image."""
        return self.run("sh", "-c", 'diff -rq "$COVCAST_CACHE_SEED" "$COVCAST_CACHE_DIR" 2>&1').stdout.splitlines()

    def fit(self):
        self.http.post("/v1/panels", json=PANEL).raise_for_status()
        job = self.http.post("/v1/models", json={"name": "book", "panel": "book"}, headers=WAIT).json()
        assert job["state"] == "succeeded", job
        return self.forecast()

    def forecast(self):
        return self.http.get("/v1/models/book/forecast").raise_for_status().json()["covariance"]


@pytest.fixture
def start(image, tmp_path):
    @contextmanager
    def running(variables, *arguments, volume=None):
        log, port, began = tmp_path / unique(), free_port(), time.monotonic()
        variables = {"COVCAST_PORT": port} | variables
        with log.open("w") as out, image.container(arguments, variables, volume or image.volume(), out) as started:
            inside, process = started
            until(lambda: "covcast is " in log.read_text() or process.poll() is not None)
            assert process.poll() is None, log.read_text()
            print(f"It started in {time.monotonic() - began:.1f} s.")
            yield Container(inside, port)
        assert process.returncode == 0, log.read_text()

    return running


def test_it_serves_the_readme_s_forecast_as_its_own_user_and_keeps_its_data(image, start, tmp_path):
    example, volume = next(one for one in manual.examples(ROOT / "README.md") if one.shown), image.volume()
    assert covcast("sample", folder=tmp_path).returncode == 0
    with start(OPEN, volume=volume) as container:
        request = example.code.splitlines()[-1].replace("http://127.0.0.1:8000", str(container.http.base_url))
        printed = subprocess.check_output(request, shell=True, cwd=tmp_path, text=True, env={"PATH": os.defpath})
        assert manual.is_shown(*example.shown, printed), printed[:500]
        assert container.run("id", "-u").stdout.strip() == str(containers.USER)
        assert container.run("stat", "-c", "%u %a", "/data/covcast.db").stdout.strip() == f"{containers.USER} 600"
        assert container.passes(image.config["Healthcheck"]["Test"])
        before = container.fit()
        assert container.compiled_anew() == []
    with start(OPEN, volume=volume) as container:
        assert container.forecast() == before


def test_on_another_processor_it_compiles_its_own_kernels_and_gives_the_same_numbers(start):
    """numba is told that the processor has no wide vectors, so none of the image's machine code may be used."""
    with start(OPEN) as same, start(OPEN | {"NUMBA_CPU_NAME": "generic", "NUMBA_CPU_FEATURES": ""}) as other:
        np.testing.assert_allclose(other.fit(), same.fit(), rtol=1e-5)
        assert other.compiled_anew()


def test_it_starts_and_is_healthy_beside_a_kubernetes_service_of_its_name(image, start):
    """This alone needs the default port."""
    with start(OPEN | {"COVCAST_PORT": "tcp://127.0.0.1:1"}) as container:
        until(lambda: container.passes(image.config["Healthcheck"]["Test"]), 20)
        assert not container.passes(
            ["CMD", "env", f"COVCAST_PORT={free_port()}", *image.config["Healthcheck"]["Test"][1:]]
        )


def test_compose_s_api_and_two_workers_fit_a_model_on_one_postgresql(image, start):
    assert all("max-size" in service["logging"]["options"] for service in COMPOSE.values())
    with database("postgresql", Path()) as address, ExitStack() as stack:

        def service(name):
            variables = COMPOSE[name]["environment"] | address | {"PGPASSWORD": "unused", "COVCAST_HOST": "127.0.0.1"}
            return stack.enter_context(start(variables, *COMPOSE[name]["command"]))

        api, check = service("api"), COMPOSE["worker"]["healthcheck"]["test"]
        assert not api.passes(check)
        workers = [service("worker") for _ in range(COMPOSE["worker"]["deploy"]["replicas"])]
        until(lambda: api.http.get("/readyz").json().get("workers") == 4)
        assert len(api.fit()) == 4
        assert api.passes(image.config["Healthcheck"]["Test"]) and all(one.passes(check) for one in workers)
        assert api.http.get("/metrics", headers={"Host": "api:8000"}).status_code == 200
        assert api.http.get("/metrics", headers={"Host": "elsewhere:8000"}).status_code == 403
