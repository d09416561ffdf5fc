"""A whole morning in Chromium, with real prices and by keyboard alone. The API only checks what the pages show."""

import numpy as np
import polars as pl
import pytest
from playwright.sync_api import expect

from tests.support import shared
from tests.support.browser import card, choose_file, download, facts, press, reach, rows, type_into
from tests.support.service import Service

pytestmark = pytest.mark.slow


@pytest.fixture
def files(tmp_path):
    """Unadjusted closes of six stocks up to the eve of a split, and the day of that split."""
    prices, splits = (
        shared.frame(f"sp500_2004_2014/{name}") for name in ("unadjusted_close_20.csv.gz", "splits_20.csv")
    )
    date, asset, _ = splits.filter(pl.col("ratio") == 2, pl.col("date") > "2006").row(0)
    others = [
        name for name in prices.columns[1:] if name not in splits.filter(pl.col("date") <= date)["asset"].to_list()
    ]
    history = prices.select("date", asset, *others[:5]).filter(pl.col("date") <= date)
    history = history.filter(
        pl.col("date") > max(["0", *splits.filter(asset=asset).filter(pl.col("date") < date)["date"]])
    )
    history[:-1].write_csv(tmp_path / "stocks.csv")
    history[-1:].write_csv(tmp_path / "today.csv")
    (tmp_path / "held.csv").write_text(
        f'Ticker,Market value\n{asset},"1,000,000"\n{others[0]},500000\n{others[1]},-250000\n'
    )
    return tmp_path, asset, date, {asset: 1e6, others[0]: 5e5, others[1]: -2.5e5}


def test_a_whole_morning(page, files):
    folder, asset, date, held = files
    with Service({}, folder) as service:
        model = "/v1/models/stocks-auto"
        page.goto(service.url)
        choose_file(card(page, "New panel"), folder / "stocks.csv")
        press(page, "button", "Save and choose a model")
        press(page, "button", "Fit")
        card(page, "What moved since the last row")

        press(page, "link", "Settings")
        reach(card(page, "Schedule").get_by_role("combobox")).type("at set")
        type_into(page.get_by_label("Time zone"), "America/New_York")
        press(page, "button", "Save the schedule")
        expect(page.get_by_text("The schedule is saved.")).to_be_visible()
        assert service.get(model)["refit"] == {"cron": "30 6 * * 1-5", "timezone": "America/New_York"}

        press(page, "link", "stocks")
        choose_file(appending := card(page, "Append rows"), folder / "today.csv")
        expect(appending.get_by_role("group", name="the last rows")).to_contain_text(date)
        assert service.get("/v1/panels/stocks")["version"] == 1
        press(page, "button", "Append")
        expect(page.get_by_text("The file was taken.")).to_be_visible()

        press(page, "link", "This morning")
        morning = card(page, "This morning")
        expect(morning).to_contain_text("1 of 1 model needs attention")
        expect(morning.get_by_role("listitem").filter(has_text="suspect_data").first).to_contain_text(asset)
        assert facts(morning)["Forecast as of"] == date

        press(page, "link", "See the findings")
        findings = card(page, "Findings")
        line, marked = findings.locator(".chart").first.evaluate("chart => chart.data.map(one => [one.x, one.y])")
        assert marked[0] == [date] and line[1][-1] / line[1][-2] == pytest.approx(0.5, abs=0.05)
        press(page, "button", "Apply a split of 2 for 1")
        expect(page.get_by_text(f"The finding on {asset} is settled.")).to_be_visible()
        assert rows(card(page, "Findings"))[0][:4] == [date, asset, "probable split", "settled"]

        press(page, "link", "Models")
        press(page, "link", "stocks-auto")
        press(page, "link", "Risk")
        choose_file(card(page, "Positions"), folder / "held.csv")
        type_into(card(page, "Value at risk").get_by_label("Holding period"), "10")
        page.reload()
        section = card(page, "Value at risk")
        served = service.post(f"{model}/risk", {"positions": held, "method": "simulation", "horizon": 10})
        assert facts(section)["99% value at risk over 10 days"] == f"{served['value_at_risk']:,.0f}"
        assert facts(section)["99% expected shortfall over 10 days"] == f"{served['expected_shortfall']:,.0f}"
        assert 30_000 < served["value_at_risk"] < 300_000 and not page.get_by_text("suspect_data").count()
        stress = service.post(f"{model}/stress", {"positions": held, "shocks": {asset: -0.1}})
        assert list(facts(card(page, "Stress test")).values()) == [f"{-stress['profit']:,.0f}"]
        weights = service.get(f"{model}/weights", assets=list(held))["weights"]
        trades = download(card(page, "Trades to less risk"))[1].rows()
        assert {name: trade for name, trade, *_ in trades} == pytest.approx(
            {name: 1.25e6 * weights[name] - held[name] for name in held}
        )

        press(page, "link", "Matrix")
        name, matrix = download(card(page, "Covariance matrix"), "Download the whole covariance matrix")
        served = service.get(f"{model}/forecast", horizon=10, cumulative=True)
        assert matrix.columns == [f"Covariance in decimal squared for the next 10 days as of {date}", *served["assets"]]
        assert np.array_equal(matrix[:, 1:], served["covariance"]) and "decimal-squared-for-the-next-10-days" in name
