"""The examples in the README and the manual, run as they are printed. `text` blocks are not examples to run."""

import os
import re
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

from app.settings import Settings
from models_core.catalog import CATALOG
from tests.support.service import Service, environment
from tests.support.shared import ROOT, need

PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]


def test_the_examples_run(tmp_path):
    need(shutil.which("curl"), "needs curl")
    tools = tmp_path / ".venv"
    tools.symlink_to(Path(sys.executable).parents[1])
    variables = environment({"PATH": f"{tools / 'bin'}{os.pathsep}{os.environ['PATH']}", "no_proxy": "*"})
    strict, ran = (
        'curl() { command curl --silent --fail-with-body "$@"; }; make() { command make -n -C "$ROOT" "$@"; }\n',
        0,
    )
    with Service({}, tmp_path, "--demo") as service:
        service.printed("curl ")
        for page in PAGES:
            for language, code in re.findall(r"```(sh|python)\n(.*?)```", page.read_text(), re.DOTALL):
                code = code.replace("http://127.0.0.1:8000", service.url)
                command = ["bash", "-ec", strict + code] if language == "sh" else [sys.executable, "-c", code]
                done = subprocess.run(
                    command, cwd=tmp_path, env=variables | {"ROOT": str(ROOT)}, capture_output=True, text=True
                )
                assert done.returncode == 0 and '"state":"failed"' not in done.stdout, (
                    page.name,
                    code,
                    done.stdout[-500:],
                    done.stderr,
                )
                ran += 1
    assert ran >= 10


@pytest.mark.parametrize(
    ("page", "names"), [("models", CATALOG), ("operations", [name.upper() for name in Settings.model_fields])]
)
def test_every_model_and_setting_is_described(page, names):
    text = (ROOT / f"docs/{page}.md").read_text()
    assert [name for name in names if f"`{name}`" not in text] == []
