"""What `lint-imports` cannot see of the line between the service and the core."""

import ast
import shutil
import subprocess
import sys

import pytest

from tests.support.service import environment
from tests.support.shared import ROOT

NEW_KIND = '    "bipower": TableKind("Bipower variation.", power=2),\n'
USE_IT = """
from pathlib import Path
import numpy as np
from models_core import Panel
from tests.support.service import Service
from tests.support.simulated import as_json, market

rows = market(60, 2)
values = rows.realized_variance
first, later = (as_json(rows[part], "returns") | {"bipower": values[part].tolist()} for part in np.s_[:50, 50:])
with Service({}, Path.cwd(), workers=0) as service:
    service.post("/v1/panels", first | {"name": "a"}, 201)
    assert "bipower" in service.post("/v1/panels/a/rows", later)["tables"]
    assert service.get("/v1/panels/a/tables/bipower")["values"] == values.tolist()
    assert "Bipower variation." in service.http.get("/openapi.json").text
frame = rows.to_pandas()
weekly = Panel.from_frame(frame, bipower=frame * 0 + values, frequency="weekly", return_type="log")
assert np.allclose(weekly.table("bipower")[1], values[2:7].sum(axis=0))
"""


def test_the_service_uses_no_private_member_of_another_object():
    private = [
        f"{path.name}: {ast.unparse(node)}"
        for path in (ROOT / "app").rglob("*.py")
        for node in ast.walk(ast.parse(path.read_text("utf-8")))
        if isinstance(node, ast.Attribute)
        and node.attr[0] == "_"
        and not node.attr.endswith(("__", "_asdict", "_replace"))
        if ast.unparse(node.value) not in ("self", "cls", "os") and path.name != "queue.py"  # It says why.
    ]
    assert private == []


@pytest.mark.slow
def test_a_new_optional_table_needs_only_its_entry(tmp_path):
    for folder in ("app", "models_core", "alembic"):
        shutil.copytree(ROOT / folder, tmp_path / folder)
    kinds = tmp_path / "models_core/data/kinds.py"
    kinds.write_text(kinds.read_text().replace('    "exogenous": TableKind(', NEW_KIND + '    "exogenous": TableKind('))
    variables = environment({"PYTHONPATH": f"{tmp_path}:{ROOT}"})
    del variables["PYTEST_VERSION"]  # The copy must start afresh.
    done = subprocess.run([sys.executable, "-c", USE_IT], cwd=tmp_path, env=variables, capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
