"""The dashboard's pages in real Chromium."""

import json
from urllib.parse import parse_qs, quote, urlsplit

import numpy as np
import pytest
from axe_playwright_python.sync_playwright import Axe
from playwright.sync_api import expect

from models_core import Panel
from tests.support import shared, world
from tests.support.book import Book, simulated_prices
from tests.support.browser import MODEL_TABS, PANEL_TABS, card, download, facts, press, rows, settled, type_into
from tests.support.service import Service, covcast, unique
from tests.support.simulated import as_csv, as_json, market, wide_market

pytestmark = pytest.mark.slow

MARKUP = "<img src=x onerror=alert(1)>"


def upload_and_fit(page, service, file):
    page.goto(service.url)
    page.locator("input[type=file]").set_input_files(file)
    page.get_by_role("button", name="Save and choose a model").click()
    page.get_by_role("button", name="Fit", exact=True).click()
    return card(page, "What moved since the last row")


def living_book(api, rows, model):
    """A model that has served 40 rows, the last of which has a jump in the first asset. Returns the two names."""
    returns = rows.returns.copy()
    returns[-1, 0] += 45
    rows = Panel(assets=rows.assets, dates=rows.dates, returns=returns)
    name = api.model(panel := api.panel(rows[:-40], "returns"), model).rpartition("/")[2]
    api.post(f"/v1/panels/{panel}/rows", as_json(rows[-40:], "returns"))
    return panel, name


def visit(page, service, address):
    page.goto("about:blank")
    page.goto(f"{service.url}/#/{address}")
    return settled(page)


def every_view(panel, model, positions):
    yield from (f"panel/{panel}?tab={tab}" for tab in PANEL_TABS)
    yield from (f"model/{model}?tab={tab}&positions={quote(json.dumps(positions))}" for tab in MODEL_TABS)


def test_every_view_keeps_names_as_text_passes_axe_and_fits_a_phone(page, tmp_path):
    names = [MARKUP, "<b>B</b> &amp;", "3", "1"]
    with Service({}, tmp_path) as service:
        panel, model = living_book(service, Panel(assets=names, dates=market().dates, returns=market().returns), "dcc")
        job = service.post(
            "/v1/backtests",
            {"panel": panel, "specs": [{"model": "ewma", "label": MARKUP}, {"model": "ccc"}], "window": 600},
        )
        page.set_viewport_size({"width": 375, "height": 800})
        named = 0
        for address in ["", f"backtest/{job['id']}", *every_view(panel, model, {MARKUP: 1e6, "3": 5e5})]:
            visit(page, service, address)
            if not address or "findings" in address:
                sent = f"date,{MARKUP},<b>B</b> &amp;,3,1\n2030-01-02,1,2,-1,1\n2030-01-03,-1,1,1,-2"
                page.locator("input[type=file]").set_input_files(
                    {"name": f"{MARKUP}.csv", "mimeType": "text/csv", "buffer": sent.encode()}
                )
                expect(page.get_by_text("Reading…")).to_have_count(0)
            else:
                assert not page.get_by_role("alert").count(), address
            assert not page.locator("main img, main b").count(), address
            named += MARKUP in page.locator("main").text_content()
            assert page.evaluate("document.documentElement.scrollWidth") <= 375, address
            faults = Axe().run(page).response["violations"]
            assert [
                (one["id"], one["nodes"][0]["html"]) for one in faults if one["impact"] in ("serious", "critical")
            ] == []
        assert named >= 11


def test_every_view_of_a_model_shows_the_warnings_behind_it(page, api):
    _, model = living_book(api, market(), "dcc")
    for tab in MODEL_TABS[:5]:
        visit(
            page, api, f"model/{model}?tab={tab}&method=parametric&horizon=5&positions={quote(json.dumps({'S000': 1}))}"
        )
        expect(page.get_by_role("listitem").filter(has_text="suspect_data").first).to_be_visible()
        assert page.get_by_text("by formula. A loss").count() == (tab == "Risk")
    assert (
        "The data are old"
        in card(visit(page, api, ""), "This morning").get_by_role("article", name=model).text_content()
    )


def test_at_470_assets_only_a_view_that_draws_the_whole_matrix_fetches_it(page, tmp_path):
    book, asked = wide_market(300, 470), []
    with Service({}, tmp_path) as service:
        panel, model = living_book(service, book, "factor")
        page.on("response", lambda answer: "/v1/" in answer.url and asked.append((answer.url, len(answer.body()))))
        for address in ["", *every_view(panel, model, dict.fromkeys(book.assets, 1e4))]:
            assert not visit(page, service, address).get_by_role("alert").count(), address
        matrices = [parse_qs(urlsplit(url).query)["assets"] for url, _ in asked if "/forecast" in url]
        assert list(map(len, matrices)) == [20] and max(size for _, size in asked) < 470**2
        drawn = card(visit(page, service, f"model/{model}?tab=Matrix&every=true"), "Covariance matrix").locator(
            ".chart"
        )
        assert drawn.evaluate("chart => chart.data[0].z.length") == 470


def test_from_a_csv_to_volatilities_a_matrix_weights_and_a_past_date(page, api, tmp_path):
    book, file = market(400, 20), tmp_path / "browser.csv"
    file.write_text(as_csv(book))
    moves, model = upload_and_fit(page, api, file), "/v1/models/browser-auto"
    now, before = (
        np.array(api.get(f"{model}/forecast", annualize=True, as_of=str(day))["volatility"])
        for day in book.dates[:-3:-1]
    )
    ranked = np.argsort(-np.abs(np.log(now / before)))
    assert rows(moves) == [
        [
            book.assets[i],
            f"{now[i]:.1f}",
            f"{before[i]:.1f}",
            f"{100 * (now[i] / before[i] - 1):+.1f}".replace("+0.0", "0.0").replace("-0.0", "0.0"),
        ]
        for i in ranked
    ]
    table = download(moves)[1]
    assert "% a year" in table.columns[1] and table[:, 1].to_list() == pytest.approx(now[ranked])

    page.get_by_label("Forecast as of").fill(day := str(book.dates[300]))
    press(page, "button", "Show that date")
    expect(page.get_by_role("button", name="Back to the latest")).to_be_visible()
    press(page, "link", "Portfolio")
    type_into(card(page, "Minimum variance").get_by_label("Largest weight"), "20")
    press(page, "link", "Matrix")
    matrix, served = card(page, "Covariance matrix"), api.get(f"{model}/forecast", as_of=day)
    order = [book.assets.index(line[0]) for line in rows(matrix)]
    assert (
        matrix.locator(".chart").evaluate("chart => chart.data[0].z")
        == np.array(served["correlation"])[np.ix_(order, order)].tolist()
    )
    assert np.array(rows(matrix))[:, 1:].astype(float) == pytest.approx(
        np.array(served["covariance"])[np.ix_(order, order)], rel=1e-3
    )

    press(page, "link", "Portfolio")
    section, weights = card(page, "Minimum variance"), api.get(f"{model}/weights", max_weight=0.2, as_of=day)["weights"]
    assert {name: float(weight) for name, weight, _ in rows(section)} == pytest.approx(
        {name: 100 * w for name, w in weights.items()}, abs=0.006
    )
    assert facts(section)["Short positions"] == str(sum(w < 0 for w in weights.values())) != "0"
    for _ in range(2):
        section.get_by_role("button", name="Weight, %").click()
    section.get_by_role("searchbox").fill("s01")
    page.reload()
    assert [line[0] for line in rows(card(page, "Minimum variance"))] == sorted(book.assets[10:], key=weights.get)


def test_a_backtest_outlives_a_reload(page, api):
    visit(page, api, f"panel/{api.panel(market(), 'returns')}?tab=Backtests&with.auto=false&rows=550&refit_every=10")
    page.get_by_role("button", name="Start the backtest").click()
    expect(page.get_by_role("progressbar")).to_be_visible()
    page.reload()
    league = rows(card(page, "League table"))
    result = api.get(f"/v1/backtests/{page.url.rpartition('/')[2]}")
    expected = sorted(
        (row for row in result["losses"] if (row["loss"], row["horizon"]) == ("return_loss", 1)),
        key=lambda row: row["mean"],
    )
    assert [row[0] for row in league] == [row["model"] for row in expected]
    shown = np.array([row[2::2] for row in league], dtype=float)
    assert shown == pytest.approx(np.array([[row["mean"], row["mcs_p_value"]] for row in expected]), abs=0.001)
    assert result["refit_every"] == 10


def test_options_a_pin_a_revert_and_deleting(page, api):
    def done(text):
        expect(page.get_by_role("status").filter(has_text=text)).to_be_visible()

    panel = api.panel(market()[:690], "returns")
    visit(page, api, f"panel/{panel}?tab=Models&model=dcc&option.variance=gjr")
    page.get_by_label("max persistence").fill("0.99")
    page.get_by_role("button", name="Fit", exact=True).click()
    card(page, "What moved since the last row")
    spec = api.get(model := f"/v1/models/{panel}-dcc")["spec"]
    assert (spec["variance"], spec["max_persistence"]) == ("gjr", 0.99)
    api.post(f"/v1/panels/{panel}/rows", as_json(market()[690:], "returns"))
    press(page, "link", "Settings")
    press(page, "button", "Refit now")
    done("The refit has finished")
    press(page, "button", "Pin fit 1")
    done("Fit 1 is served")
    assert api.get(f"{model}/forecast")["fit"] == 1

    visit(page, api, f"panel/{panel}?tab=Assets").get_by_label("What happened").select_option("delist")
    press(page, "button", "Record it")
    done("The event is recorded")
    assert rows(card(page, "Assets"))[0][:2] == ["S000", "inactive"]
    press(page, "link", "Versions")
    press(page, "button", "Go back to version 1")
    press(page, "button", "Go back")
    done("now equals version 1")
    assert api.get(f"/v1/panels/{panel}")["rows"] == 690
    for address, what, path in (
        (f"model/{panel}-dcc?tab=Settings", f"the model {panel}-dcc", model),
        (f"panel/{panel}?tab=Versions", f"the panel {panel}", f"/v1/panels/{panel}"),
    ):
        press(visit(page, api, address), "button", f"Delete {what}")
        page.keyboard.press("Escape")
        api.get(path)
        press(page, "button", f"Delete {what}")
        press(page, "button", "Delete")
        done(f"Deleted {what}")
        api.get(path, 404)


def test_the_reading_of_a_column_can_be_corrected(page, api, tmp_path):
    (file := tmp_path / f"{(name := unique())}.csv").write_text(as_csv(market(100, 3)))
    visit(page, api, "").locator("input[type=file]").set_input_files(file)
    page.locator(".parts").get_by_label("S001").select_option("ignored")
    expect(page.get_by_role("group", name="the last rows").get_by_role("columnheader")).to_have_count(3)
    page.get_by_role("button", name="Save and choose a model").click()
    card(page, "Fit a model")
    assert api.get(f"/v1/panels/{name}")["assets"] == ["S000", "S002"]


def test_a_yahoo_download_gives_a_forecast(page, api):
    (line,) = rows(upload_and_fit(page, api, shared.path("raw/yahoo_null_rows_DAX.csv")))
    assert 5 < float(line[1]) < 50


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
        assert [line[:3] for line in rows(card(page, "Models of this panel"))] == [["b-auto", "auto", "failed"]]
        page.get_by_role("button", name="Fit", exact=True).click()
        page.get_by_role("button", name="Cancel").click()
        expect(page.get_by_text("Cancelled.")).to_be_visible()
        assert len(rows(card(page, "Models of this panel"))) == 2


def test_a_withheld_asset_is_named_with_its_reason_and_a_break_brings_it_back(page, api):
    book = Book(api, simulated_prices().times("S001", slice(-1, None), 0.5), "ewma")
    forecast = f"model/{book.model.rpartition('/')[2]}"
    expect(visit(page, api, forecast).get_by_text("S001 (withheld until its finding is settled)").first).to_be_visible()
    visit(page, api, f"panel/{book.name}").get_by_role("button", name="Treat this move as no return").click()
    expect(page.get_by_text("Every finding is settled.")).to_be_visible()
    assert book.forecast()["excluded"] == []


@pytest.mark.parametrize("described", [True, False])
def test_positions_in_euros_bear_the_dollar_s_risk_if_the_panel_knows_its_currencies(page, api, described):
    panel = world.upload(api, world.prices()[["US1", "EURUSD"]], world.attributes() if described else None)["name"]
    model, held = api.model(panel, "ewma"), {"positions": {"US1": 5e6}}
    expected = api.post(f"{model}/risk", held | ({"currency": "EUR"} if described else {}))["value_at_risk"]
    assert (abs(expected / api.post(f"{model}/risk", held)["value_at_risk"] - 1) > 0.01) == described
    visit(page, api, f"model/{model.rpartition('/')[2]}?tab=Risk")
    card(page, "Positions").locator("textarea").fill("asset,amount\nUS1,€5000000")
    for _ in range(2):  # The second time, the box shows the amounts without their sign.
        press(card(page, "Positions"), "button", "Measure the risk")
        expect(page.get_by_text("The positions were read.")).to_be_visible()
        page.reload()
        assert facts(card(page, "Value at risk"))["99% value at risk over 1 day"] == f"{expected:,.0f}"
