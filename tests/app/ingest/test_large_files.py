"""A large file is read in blocks and judged in strips of columns. Neither may change what is read."""

import importlib

import numpy as np
import polars as pl
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal

from app.ingest.files.cells import CellFile
from app.ingest.files.grid import Grid
from app.ingest.files.streams import BLOCK
from models_core import InputError
from tests.support.files import read
from tests.support.service import Service, database, unique
from tests.support.wide import as_file, peak_memory, reset_peak_memory, wide_table

PRICES = wide_table("prices", 900, 120, gaps=True)
TEXT = as_file(PRICES, "CSV")[0].decode()
SPELLINGS = {
    "Windows lines": lambda: TEXT.replace("\n", "\r\n"),
    "UTF-16": lambda: TEXT.encode("utf-16"),
    "decimal commas": lambda: TEXT.replace(",", ";").replace(".", ","),
    "padding in the later lines": lambda: TEXT[:BLOCK] + TEXT[BLOCK:].replace(",", " , "),
    "quotes": lambda: PRICES.write_csv(quote_style="always"),
}


@given(st.lists(st.lists(st.text("a\x00\x01\x02é", max_size=4), min_size=1, max_size=40), min_size=1), st.data())
def test_cells_come_back_from_the_disk_as_they_were(batches, data):
    file, cells = CellFile(pl.Series(batches[0])), [cell for batch in batches for cell in batch]
    for batch in batches[1:]:
        file.extend(pl.Series(batch))
    places = data.draw(st.lists(st.integers(0, len(cells) - 1)))
    assert file.gather(np.array(places, dtype=np.int64)).to_list() == [cells[place] for place in places]


@given(st.text("a1,,\n", min_size=1, max_size=60))
def test_plain_lines_have_the_cells_that_splitting_them_gives(text):
    grid = Grid.stacked([Grid.of_plain(text.encode(), b",", 7)], lambda _: None)
    lines = {number: line for number, line in enumerate(text.split("\n"), start=8) if line.strip(",")}
    assert grid.lines.tolist() == list(lines)
    assert grid.widths.tolist() == [line.count(",") + 1 for line in lines.values()]
    assert [grid.row(row) for row in range(len(grid))] == [line.rstrip(",").split(",") for line in lines.values()]


@pytest.mark.parametrize("form", ["CSV", "gzip", "Parquet", "Arrow", "long CSV", *SPELLINGS])
def test_every_form_gives_the_prices_that_were_written(form):
    found = read(SPELLINGS[form]() if form in SPELLINGS else as_file(PRICES, form)[0]).tables["prices"]
    assert len(TEXT) > 8 * BLOCK
    assert_array_equal(found.select(PRICES.columns[1:]).values, PRICES[:, 1:].to_numpy())


@pytest.mark.parametrize("shift", [-1, 0, 1])
def test_a_line_break_across_two_blocks_is_one_line_break(shift):
    lines = TEXT.splitlines()
    lines[800] += "x"
    ends = np.cumsum([len(line) + 2 for line in lines])
    lines[0] += " " * (BLOCK + 1 + shift - ends[ends < BLOCK][-1])
    with pytest.raises(InputError, match="line 801"):
        read("\r\n".join(lines))


def test_strips_of_columns_on_several_threads_give_the_findings_and_returns_of_the_whole_table(monkeypatch):
    faulty = PRICES.with_columns(
        S5=pl.col("S5") * np.where(np.arange(900) < 400, 1, 0.5), S118=pl.col("S118") * (1 + (np.arange(900) == 700))
    )
    found = {}
    for cells, threads in ((2**10, "3"), (2**40, "1")):
        monkeypatch.setenv("COVCAST_THREADS", threads)
        monkeypatch.setattr(importlib.import_module("models_core.data.findings.strips"), "_FEWEST_CELLS", cells)
        found[cells] = read(faulty.write_csv())
    cut, whole = found.values()
    assert {one.code for one in whole.marks.findings} >= {"probable_split", "spike", "frozen"}
    assert cut.marks == whole.marks and cut.schema == whole.schema and cut.notices == whole.notices
    assert_allclose(cut.panel._per_period().returns, whole.panel._per_period().returns, rtol=0, atol=0)


@pytest.mark.slow
def test_an_upload_takes_under_40_bytes_a_cell(tmp_path):
    data, cells = as_file(wide_table("returns", 3000, 2000, gaps=True), "CSV")
    with database("sqlite", tmp_path) as variables, Service(variables, tmp_path, workers=0) as service:
        service.call("POST", "/v1/panels", 201, data={"name": unique()}, files={"prices": TEXT})
        before = reset_peak_memory(service.process.pid)
        service.call("POST", "/v1/panels", 201, data={"name": unique()}, files={"returns": data})
        assert 8 < (peak_memory(service.process.pid) - before) / cells < 40
