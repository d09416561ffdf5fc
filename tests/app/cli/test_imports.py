"""A command imports only what it uses, since imports are most of its time."""

import subprocess
import sys

from tests.support.service import environment
from tests.support.simulated import market


def imported_by(*arguments, **variables):
    command = [sys.executable, "-X", "importtime", "-m", "app", *arguments]
    lines = subprocess.run(command, env=environment(variables), capture_output=True, text=True, check=True).stderr
    return {line.rpartition("|")[2].strip() for line in lines.splitlines()}


def test_reading_a_forecast_imports_neither_the_service_nor_the_models(api):
    name = api.model(api.panel(market(300, 3), "returns"), "ewma").rpartition("/")[2]
    found = imported_by("get", "forecast", name, "--url", api.url)
    assert "httpx" in found and not found & {"numpy", "polars", "fastapi", "sqlalchemy", "models_core"}


def test_alembic_is_imported_only_when_there_is_something_to_migrate(tmp_path):
    first, second = (imported_by("migrate", COVCAST_DATA_DIR=str(tmp_path)) for _ in range(2))
    assert "alembic" in first - second
