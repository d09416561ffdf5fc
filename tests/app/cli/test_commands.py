"""The commands, as cron runs them: real processes, exit codes, and files that only a good answer replaces."""

import json
import os
import pty
import socket
import subprocess
import sys
import threading
from contextlib import contextmanager, suppress
from http.server import BaseHTTPRequestHandler, HTTPServer

import numpy as np
import polars as pl
import pytest
import typer

from app.cli import cli
from app.cli.output import replace_file
from tests.support.service import Service, covcast, environment
from tests.support.simulated import as_csv, market


@pytest.fixture(scope="module")
def sample(tmp_path_factory):
    folder = tmp_path_factory.mktemp("sample") / "new"
    assert covcast("sample", folder).returncode == 0
    return folder


@pytest.fixture
def book(api, sample):
    """The names of a panel of the sample's returns, and of its model."""
    panel = api.upload([("returns", sample / "returns.csv")])["name"]
    return panel, api.model(panel, "ewma").rpartition("/")[2]


def succeeds(*arguments, **options):
    done = covcast(*arguments, **options)
    assert done.returncode == 0, done.stderr
    return done


def fails(code, words, *arguments, **options):
    done = covcast(*arguments, **options)
    assert (done.returncode, done.stdout) == (code, "") and "Traceback" not in done.stderr, done.stderr
    assert words in done.stderr, done.stderr


def commands(group):
    for command in group.commands.values():
        yield from commands(command) if hasattr(command, "commands") else [command]


def test_every_command_and_option_has_help():
    found = list(commands(typer.main.get_command(cli)))
    assert len(found) >= 16 and all(command.help for command in found)
    assert [(command.name, one.name) for command in found for one in command.params if not one.help] == []
    assert "<bool>" not in succeeds("forecast", "--help").stdout


def test_sample_files_are_fresh_and_never_replace_the_users(sample, tmp_path):
    limits = "--model", "ewma", "--format", "json", "--strict", "--min-weight", "0.05", "--max-weight", "0.3"
    weights = json.loads(succeeds("forecast", sample / "prices.csv", *limits).stdout)["weights"].values()
    assert (min(weights), max(weights)) == pytest.approx((0.05, 0.3))
    (tmp_path / "prices.csv").write_text("mine")
    fails(1, "--force", "sample", tmp_path)
    assert [path.read_text() for path in tmp_path.iterdir()] == ["mine"]
    succeeds("sample", tmp_path, "--force")
    assert (tmp_path / "prices.csv").read_bytes() == (sample / "prices.csv").read_bytes()


def test_old_data_warns_and_only_a_good_answer_replaces_the_output(tmp_path):
    old, output = tmp_path / "old.csv", tmp_path / "covariance.csv"
    old.write_text(as_csv(market(260, 3)))
    output.write_text("yesterday")
    output.chmod(0o640)
    fails(3, "stale_data", "forecast", old, "--model", "ewma", "--strict", "--quiet", "--output", output)
    fails(1, "no model", "forecast", old, "--model", "nonsense", "--output", output)
    assert output.read_text() == "yesterday"
    done = succeeds("forecast", old, "--model", "ewma", "--output", output)
    assert "no forecast for today" in done.stderr and done.stdout == ""
    command = [sys.executable, "-m", "app", "forecast", "-", "--model", "ewma", "--format", "csv", "--quiet"]
    piped = subprocess.run(command, input=old.read_bytes(), env=environment({}), capture_output=True)
    assert (piped.stdout, piped.stderr) == (output.read_bytes(), b"") and piped.stdout.startswith(b"asset,S000")
    assert output.stat().st_mode & 0o777 == 0o640 and set(tmp_path.iterdir()) == {output, old}


def test_a_full_disk_leaves_the_old_file(tmp_path, monkeypatch):
    def full(_):
        raise OSError(28, "No space left on device")

    (target := tmp_path / "weights.csv").write_text("yesterday")
    (link := tmp_path / "latest.csv").symlink_to(target)
    with monkeypatch.context() as patch, pytest.raises(SystemExit, match="No space"):
        patch.setattr(os, "fsync", full)
        replace_file(link, b"today")
    assert target.read_text() == "yesterday" and set(tmp_path.iterdir()) == {target, link}
    replace_file(link, b"today")
    assert link.is_symlink() and target.read_text() == "today"


def test_the_daily_job(api, book, sample, tmp_path):
    (panel, model), at = book, {"variables": {"COVCAST_URL": api.url}, "folder": tmp_path}
    for _ in range(2):
        assert "version 2, with 1000 rows" in succeeds("append", panel, sample / "today.csv", **at).stdout
    assert succeeds("refit", model, **at).stdout.startswith("Fit 2 ")
    path, view = f"/v1/models/{model}", ("--horizon", "5", "--cumulative", "--strict")
    succeeds("get", "forecast", model, *view, "--output", "matrix.csv", **at)
    expected = api.get(f"{path}/forecast", horizon=5, cumulative=True)["covariance"]
    np.testing.assert_array_equal(pl.read_csv(tmp_path / "matrix.csv").drop("asset").to_numpy(), expected)
    weights = json.loads(succeeds("get", "weights", model, "--long-only", **at).stdout)
    assert weights == api.get(f"{path}/weights", long_only=True)
    succeeds("get", "risk", model, "--positions", sample / "positions.csv", "--output", "risk.json", **at)
    expected = api.post(f"{path}/risk", {"positions": dict(pl.read_csv(sample / "positions.csv").rows())})
    assert json.loads((tmp_path / "risk.json").read_text()) == expected
    shown = succeeds("get", "risk", model, "--positions", sample / "positions.csv", "--format", "table", **at).stdout
    assert f"{expected['money']['value_at_risk']:,.2f}" in shown


def test_a_refusal_a_doubt_and_a_failed_fit_are_failures(api, book, sample, tmp_path):
    (panel, model), at = book, {"variables": {"COVCAST_URL": api.url}, "folder": tmp_path}
    (output := tmp_path / "weights.csv").write_text("yesterday")
    fails(1, "unknown_model", "get", "weights", "absent", "--output", output, **at)
    pl.read_csv(sample / "today.csv").with_columns(SIM_BANK=-0.6931).write_csv(tmp_path / "split.csv")
    assert "SIM_BANK" in succeeds("append", panel, "split.csv", **at).stderr
    fails(3, "suspect_data", "get", "weights", model, "--strict", "--output", output, **at)
    assert output.read_text() == "yesterday"
    fails(1, "overwrite", "append", panel, sample / "today.csv", **at)
    succeeds("append", panel, sample / "today.csv", "--overwrite", **at)
    succeeds("get", "weights", model, "--strict", "--output", output, **at)
    assert pl.read_csv(output)["weight"].sum() == pytest.approx(1)


def test_a_key_comes_from_the_environment_and_a_fit_that_never_ends_is_a_failure(sample, tmp_path):
    variables = {"COVCAST_DATA_DIR": str(tmp_path / "data")}
    key = succeeds("keys", "create", "cron", variables=variables).stdout.strip()
    with Service(variables, tmp_path, workers=0) as service:
        service.http.headers["Authorization"] = f"Bearer {key}"
        panel, at = service.upload([("returns", sample / "returns.csv")])["name"], ("--url", service.url)
        service.call("POST", "/v1/models", 202, json={"name": "risk", "panel": panel})
        fails(1, "COVCAST_KEY", "append", panel, sample / "today.csv", *at)
        succeeds("append", panel, sample / "today.csv", *at, variables={"COVCAST_KEY": key})
        fails(1, "still queued", "refit", "risk", "--timeout", "3", *at, variables={"COVCAST_KEY": key})


@contextmanager
def gateway(answer):
    """A server of our own. `answer` takes each request, and gives a status and a body, or None to hang up."""

    class Handler(BaseHTTPRequestHandler):
        def do_GET(self):
            if reply := answer(self):
                self.send_response(reply[0])
                self.end_headers()
                self.wfile.write(reply[1])

        do_POST = do_GET

    with HTTPServer(("127.0.0.1", 0), Handler) as server:
        threading.Thread(target=server.serve_forever, daemon=True).start()
        yield f"http://127.0.0.1:{server.server_port}"
        server.shutdown()


def test_a_refit_whose_answer_is_lost_is_tried_again_and_made_once(api, book):
    posts = []

    def losing_answers(request):
        headers = {name: value for name, value in request.headers.items() if name in ("Idempotency-Key", "Prefer")}
        response = api.http.request(request.command, request.path, headers=headers | {"Prefer": "wait=60"})
        posts.extend([response.json()["id"]] if request.command == "POST" else [])
        return {1: None, 2: (502, b"Bad gateway")}.get(len(posts), (response.status_code, response.content))

    with gateway(losing_answers) as url:
        succeeds("refit", book[1], "--url", url)
    assert len(posts) == 3 and len(set(posts)) == 1


def test_a_failed_job_a_page_of_html_and_a_closed_port_are_failures(tmp_path):
    failed = {"id": "1", "state": "failed", "error": {"code": "not_converged", "detail": "The search stopped."}}
    with gateway(lambda _: (200, json.dumps(failed).encode())) as url:
        fails(1, "not_converged", "refit", "risk", "--url", url)
    with gateway(lambda _: (200, b"<html>Log in</html>")) as url:
        fails(1, "not as covcast does", "get", "forecast", "risk", "--url", url, "--output", tmp_path / "matrix.csv")
    assert not any(tmp_path.iterdir())
    with socket.socket() as held:
        held.bind(("127.0.0.1", 0))
        fails(1, "no answer came", "refit", "risk", "--retries", "1", "--url", f"127.0.0.1:{held.getsockname()[1]}")


def test_a_terminal_shows_progress(api, book):
    ours, theirs = pty.openpty()
    command, shown = [sys.executable, "-m", "app", "refit", book[1], "--url", api.url], b""
    with subprocess.Popen(
        command, env=environment({"TERM": "xterm"}), stderr=theirs, stdout=subprocess.DEVNULL
    ) as done:
        os.close(theirs)
        with suppress(OSError):
            while block := os.read(ours, 4096):
                shown += block
    os.close(ours)
    assert done.returncode == 0 and b"Fitting" in shown and "━".encode() in shown


def test_an_undated_row_that_is_appended_three_times_counts_once(api, tmp_path):
    rows, file = market(200, 3), tmp_path / "today.csv"
    panel = api.panel(rows[:-1], "returns", dates=None)
    file.write_text(",".join(rows.assets) + "\n" + ",".join(map(str, rows.returns[-1])) + "\n")
    for _ in range(3):
        assert "version 2, with 200 rows" in succeeds("append", panel, file, "--url", api.url).stdout
