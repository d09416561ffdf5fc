"""The dashboard in real Chromium."""

import shutil

import numpy as np
import polars as pl
import pytest
from playwright.sync_api import expect, sync_playwright

from models_core import Panel
from tests.support import shared
from tests.support.service import Service, covcast
from tests.support.simulated import as_csv, market

MARKUP = "<img src=x onerror=alert(1)>"
QUIET = ["--disable-background-networking", "--disable-component-update", "--disable-sync", "--disable-quic"]
expect.set_options(timeout=90_000)


@pytest.fixture
def page():
    """Fails the test on a console error, a dialog, or a request to another host."""
    chromium = shutil.which("chromium") or shutil.which("chromium-browser") or shutil.which("google-chrome")
    shared.need(chromium, "needs Chromium on the path")
    with sync_playwright() as playwright:
        page = playwright.chromium.launch(executable_path=chromium, args=QUIET).new_page()
        page.set_default_timeout(90_000)
        page.faults = faults = []
        page.on("console", lambda message: message.type == "error" and faults.append(message.text))
        page.on("pageerror", lambda error: faults.append(error))
        page.on("dialog", lambda dialog: (faults.append(dialog.message), dialog.dismiss()))
        ours = ("http://127.0.0.1:", "data:", "blob:")
        page.on("request", lambda request: request.url.startswith(ours) or faults.append(request.url))
        yield page
    assert faults == []


def card(page, title):
    found = page.locator(f"section[aria-label='{title}']")
    expect(found).to_have_attribute("aria-busy", "false")
    return found


def rows(section):
    return section.locator("tbody tr").evaluate_all("rows => rows.map(row => [...row.cells].map(c => c.textContent))")


def upload_and_fit(page, service, file):
    page.goto(service.url)
    page.locator("input[type=file]").set_input_files(file)
    page.get_by_role("button", name="Save and choose a model").click()
    page.get_by_role("button", name="Fit", exact=True).press("Enter")
    return card(page, "Volatility")


def test_from_a_csv_to_a_heat_map_weights_and_a_backtest(page, api, tmp_path):
    names, file = [MARKUP, "<b>B</b> &amp;", "3", "1"], tmp_path / "browser.csv"
    file.write_text(as_csv(Panel(assets=names, dates=market().dates, returns=market().returns)))
    volatility, model = upload_and_fit(page, api, file), "/v1/models/browser-auto"
    served = api.get(f"{model}/forecast", annualize=True)
    assert volatility.locator("dd").all_text_contents() == [f"{value:.1f}%" for value in served["volatility"]]
    assert (
        volatility.locator("dt").all_text_contents() == volatility.locator(".legendtext").all_text_contents() == names
    )

    page.get_by_label("Periods ahead").fill("5")
    page.keyboard.press("Tab")
    page.reload()  # The address alone brings the view back.
    matrix, served = card(page, "Correlations"), api.get(f"{model}/forecast", horizon=5, annualize=True)
    order = [names.index(name) for name in matrix.locator(".xtick text").all_text_contents()]
    assert sorted(order) == [0, 1, 2, 3]
    drawn = matrix.locator(".chart").evaluate("chart => chart.data[0].z")
    assert drawn == np.array(served["correlation"])[np.ix_(order, order)].tolist()
    assert card(page, "Correlation of a pair").locator(".legendtext").all_text_contents() == [
        f"{MARKUP} and {names[1]}"
    ]

    page.get_by_role("link", name="Portfolio").click()
    page.get_by_label("Long only").check()
    page.get_by_label("Cap on each weight").fill("30")
    page.keyboard.press("Tab")
    section, weights = (
        card(page, "Minimum variance"),
        api.get(f"{model}/weights", long_only=True, max_weight=0.3)["weights"],
    )
    assert {name: weight for name, weight, *_ in rows(section)} == {name: f"{w:.2%}" for name, w in weights.items()}
    assert MARKUP in map(str.strip, section.locator(".ytick text").all_text_contents())
    with page.expect_download() as download:
        section.get_by_role("button", name="Download CSV").click()
    assert dict(pl.read_csv(download.value.path())["asset", "weight"].rows()) == pytest.approx(weights)
    assert "max_weight=0.3" in section.locator("pre").text_content()

    page.get_by_role("link", name="Fit", exact=True).click()
    assert [row[0] for row in rows(card(page, "Diagnostics"))] == ["dcc-gjr", "ewma", "factor"]
    page.get_by_role("link", name="browser", exact=True).click()
    page.get_by_role("button", name="Start the backtest").click()
    league = rows(card(page, "League table"))
    result = api.get(f"/v1/backtests/{page.url.rpartition('/')[2]}")["losses"]
    expected = sorted(
        (row for row in result if (row["loss"], row["horizon"]) == ("return_loss", 1)), key=lambda row: row["mean"]
    )
    assert [row[1:4] for row in league] == [
        [row["model"], "✓ in" if row["mcs_p_value"] > 0.1 else "out", f"{row['mean']:#.4g}"] for row in expected
    ]
    assert not page.locator("main img").count()


def test_a_yahoo_download_gives_a_forecast(page, api):
    volatility = upload_and_fit(page, api, shared.path("raw/yahoo_null_rows_DAX.csv"))
    expect(volatility.locator("dd")).to_contain_text("%")


def test_the_api_s_documentation_loads(page, api):
    page.goto(f"{api.url}/docs")
    expect(page.get_by_text("/v1/backtests").first).to_be_visible()


def test_a_key_is_asked_for_and_faults_and_cancellation_are_shown(page, tmp_path):
    key = covcast("keys", "create", "desk", folder=tmp_path).stdout.strip()
    with Service({}, tmp_path, workers=0) as service:
        page.goto(service.url)
        page.get_by_label("Key", exact=True).fill(key)
        page.keyboard.press("Enter")
        expect(page.get_by_text("No panel yet")).to_be_visible()
        chooser = page.locator("input[type=file]")
        chooser.set_input_files(
            {"name": "a.csv", "mimeType": "text/csv", "buffer": b"date,A\n01/02/2024,1\n02/02/2024,2"}
        )
        expect(page.get_by_role("alert")).to_contain_text("day-first or month-first")
        chooser.set_input_files({"name": "b.csv", "mimeType": "text/csv", "buffer": as_csv(market()).encode()})
        page.get_by_role("button", name="Save and choose a model").click()
        page.get_by_role("button", name="Fit", exact=True).click()
        page.get_by_role("button", name="Cancel").click()
        expect(page.get_by_text("Cancelled.")).to_be_visible()
    page.faults[:] = [fault for fault in page.faults if "status of 401" not in fault and "status of 422" not in fault]
