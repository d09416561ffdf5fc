"""The README and the manual: their examples run as they are printed, and their references match the source."""

import gzip
import json
import os
import re
import shutil
import subprocess
import sys
from pathlib import Path
from typing import get_args

import pytest
from typer.main import get_command

from app.api.document.responses import _HEADERS
from app.api.problems import _HTTP_CODES
from app.cli import cli
from app.settings import Settings
from models_core.catalog import CATALOG
from models_core.data.findings.finding import Code
from tests.promises.freeze_manual import MANUAL
from tests.support.codes import codes_in_source
from tests.support.manual import PAGES, Example, examples, is_shown
from tests.support.service import Service, covcast, environment
from tests.support.shared import ROOT, need

GENERATOR = ROOT / ".venv/generator/bin"
PRELUDE = 'curl() { command curl --silent --fail-with-body "$@"; }; make() { command make -n -C "$ROOT" "$@"; }\n'
"""A refusal fails its example. `make` only shows what it would do, since it would start the service or these tests."""


@pytest.fixture(scope="module")
def demo(tmp_path_factory):
    folder = tmp_path_factory.mktemp("demo")
    covcast("sample", folder / "sample")
    with Service({"COVCAST_DATA_DIR": str(folder / "data")}, folder, "--demo") as service:
        service.printed("curl ")
        yield service, folder / "sample"


def run_examples(given, service, sample, folder):
    """Yield each example and what it printed. Unless the page writes the sample files itself, they are there."""
    need(shutil.which("curl"), "needs curl")
    script = "".join(example.code for example in given)
    need("covcast_client" not in script or GENERATOR.is_dir(), "needs the generator: make .venv/generator/installed")
    if "covcast sample" not in script:
        shutil.copytree(sample, folder, dirs_exist_ok=True)
    for kind in ("models", "panels"):  # A page and its released form use the same names.
        for name in {one["name"] for one in service.get(f"/v1/{kind}")["items"]} - {"demo"}:
            service.call("DELETE", f"/v1/{kind}/{name}", 204)
    (folder / ".venv").symlink_to(Path(sys.executable).parents[1])
    path = os.pathsep.join([str(folder / ".venv/bin"), str(GENERATOR), os.environ["PATH"]])
    variables = environment(
        service.variables | {"PATH": path, "no_proxy": "*", "ROOT": str(ROOT), "COVCAST_URL": service.url}
    )
    for example in given:
        code = example.code.replace("http://127.0.0.1:8000", service.url)
        python = GENERATOR / "python" if "covcast_client" in code else sys.executable
        command = ["bash", "-ec", PRELUDE + code] if example.language == "sh" else [python, "-c", code]
        done = subprocess.run(command, cwd=folder, env=variables, capture_output=True, text=True)
        assert done.returncode == 0 and '"state":"failed"' not in done.stdout, (code, done.stdout[-500:], done.stderr)
        yield example, done.stdout


@pytest.mark.slow
@pytest.mark.parametrize("page", [page for page in PAGES if examples(page)], ids=lambda page: page.name)
def test_a_page_s_examples_run_in_a_fresh_folder_and_print_what_it_shows(page, demo, tmp_path):
    for example, printed in run_examples(examples(page), *demo, tmp_path):
        if example.shown:
            assert is_shown(*example.shown, printed), (example.shown[1], printed[-3000:])
        else:
            assert not printed or "make " in example.code, f"The page does not show what this prints: {example.code}"


def changed_since_the_release():
    """Yield the released pages whose examples differ from today's. The test above runs the others."""
    today = {page.name: [[one.language, one.code] for one in examples(page)] for page in PAGES}
    for name, released in json.loads(gzip.decompress(MANUAL.read_bytes())).items():
        if released != today.get(name):
            yield pytest.param([Example(*one) for one in released], id=name)


@pytest.mark.slow
@pytest.mark.parametrize("released", list(changed_since_the_release()))
def test_the_released_manual_s_examples_still_run(released, demo, tmp_path):
    assert len(list(run_examples(released, *demo, tmp_path))) == len(released)


@pytest.mark.parametrize(
    ("kind", "text", "right"),
    [
        ("json", '{"a": [0.123, "..."], "on": "2020-01-01", "say": "he..."}', True),
        ("json", '{"a": [0.126, "..."]}', False),
        ("json", '{"a": [0.123]}', False),
        ("json", '{"n": 1001}', False),
        ("json", '{"absent": null}', False),
        ("output", "A  1.50\n...\nC 3", True),
        ("output", "A 1.60", False),
        ("output", "C 3\nA 1.50", False),
    ],
)
def test_the_check_of_an_answer_can_fail(kind, text, right):
    printed = 'A 1.504\nB 2\nC 3\n{"a": [0.1234, 5], "on": "2031-02-03", "say": "hello", "n": 1000}'
    assert is_shown(kind, text, printed) == right


def text_of(page):
    return (ROOT / f"docs/{page}.md").read_text()


def test_the_reference_has_exactly_the_codes_of_the_source():
    source, sections = codes_in_source(), re.split(r"(?m)^## ", text_of("codes"))[1:]
    source["errors"] |= {*_HTTP_CODES.values(), "refused", "cancelled", "singular_matrix", "invalid_rows"}
    listed = {
        section.split()[0].lower(): {
            code for cell in re.findall(r"(?m)^\| (`.*?) \|", section) for code in re.findall(r"`(\w+)`", cell)
        }
        for section in sections
    }
    assert listed == source | {"findings": set(get_args(Code))}


def test_the_reference_has_every_command_and_flag():
    def names(command, words):
        for name, inner in getattr(command, "commands", {}).items():
            yield from names(inner, [*words, name])
        yield from (parameter.opts[0] for parameter in command.params if parameter.opts[0].startswith("--"))
        yield from [" ".join(words)] * (not hasattr(command, "commands"))

    text = text_of("command-line")
    assert {name for name in names(get_command(cli), ["covcast"]) if not re.search(f"`{name}[` ]", text)} == set()


@pytest.mark.parametrize(
    ("page", "names"),
    [
        ("models", [*CATALOG, *(option for entry in CATALOG.values() for option in entry.options.model_fields)]),
        ("operations", [name.upper() for name in Settings.model_fields]),
        ("api", _HEADERS),
    ],
)
def test_every_model_option_setting_and_header_is_described(page, names):
    assert [name for name in names if f"`{name}`" not in text_of(page)] == []


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_every_link_leads_to_a_page_and_a_heading(page):
    for target, _, anchor in (link.partition("#") for link in re.findall(r"\]\((?!http)([^)]+)\)", page.read_text())):
        path = page.parent / target if target else page
        assert path.exists(), target
        headings = re.findall(r"(?m)^#+ (.*)", path.read_text()) if anchor else ()
        assert not anchor or anchor in [re.sub(r"[^\w-]", "", one.lower().replace(" ", "-")) for one in headings], (
            target,
            anchor,
        )
