import subprocess
import sys
from pathlib import Path

import pytest

from tests.support.service import Service

pytestmark = pytest.mark.slow

SETTINGS = """
[parameters]
"path.name" = "demo"
"header.prefer" = "wait=0"

[[operations]]
include-method = "DELETE"
parameters = { "path.name" = "absent" }
"""


def test_schemathesis_finds_no_500_and_no_answer_outside_the_schema(variables, tmp_path):
    (tmp_path / "schemathesis.toml").write_text(SETTINGS)
    checks = "not_a_server_error,status_code_conformance,content_type_conformance,response_schema_conformance"
    # The edge cases of `coverage` try the validators, and go to the database that refuses more values.
    phases = "examples,coverage,fuzzing" if "COVCAST_DATABASE_URL" in variables else "examples,fuzzing"
    with Service(variables, tmp_path, "--demo") as service:
        service.printed("curl ")
        command = [Path(sys.executable).with_name("schemathesis"), "run", f"{service.url}/openapi.json"]
        command += ["--checks", checks, "--max-examples", "25", "--seed", "1", "--phases", phases]
        command += ["--request-timeout", "300"]  # A busy machine is no fault of an answer's.
        found = subprocess.run(
            [*command, "--suppress-health-check", "all"], cwd=tmp_path, capture_output=True, text=True
        )
        assert found.returncode == 0, found.stdout[-6000:]
        assert "crashed" not in service.log.read_text()
