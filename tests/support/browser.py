"""Reading the dashboard's pages, and working them by keyboard alone."""

import polars as pl
from playwright.sync_api import expect

MODEL_TABS = ("Forecast", "Matrix", "Risk", "Portfolio", "Scorecard", "Fit", "Settings")
PANEL_TABS = ("Rows and findings", "Assets", "Models", "Backtests", "Versions")


def settled(page):
    expect(page.locator("main h1")).to_be_visible()
    expect(page.locator("[aria-busy=true]")).to_have_count(0)
    return page


def card(page, title):
    found = page.locator(f"section[aria-label='{title}']")
    expect(found).to_be_visible()
    settled(page)
    return found


def rows(section):
    table = section.locator("tbody").first
    return table.locator("tr").evaluate_all("rows => rows.map(row => [...row.cells].map(cell => cell.textContent))")


def facts(section):
    return dict(zip(*(section.locator(tag).all_text_contents() for tag in ("dt", "dd")), strict=True))


def reach(control):
    """Press Tab until the control has the focus, and return the keyboard."""
    expect(control).to_be_enabled()
    for _ in range(150):
        if control.evaluate("control => control === document.activeElement"):
            return control.page.keyboard
        control.page.keyboard.press("Tab")
    raise AssertionError(f"Tab never reaches {control}")


def press(page, role, name):
    reach(page.get_by_role(role, name=name, exact=True).first).press("Enter")


def type_into(control, text):
    keyboard = reach(control)
    keyboard.press("Control+A")
    keyboard.type(text)
    keyboard.press("Tab")


def choose_file(section, file):
    with section.page.expect_file_chooser() as chooser:
        reach(section.locator("input[type=file]")).press("Space")
    chooser.value.set_files(file)


def download(section, label="Download CSV"):
    with section.page.expect_download() as started:
        press(section, "button", label)
    return started.value.suggested_filename, pl.read_csv(started.value.path())
