"""A table with more rows than the limit on assets is no table of too many assets, however it is laid out."""

import json
from importlib import import_module

import numpy as np
import pandas as pd
import pytest

from app.errors import TooLargeError
from app.ingest import File, ReadOptions, Upload, survey_json
from app.panels import read_dataset
from app.settings import Settings
from tests.support.simulated import as_json, market

ROWS, SMALL = market(400, 3), Settings(max_assets=100)
FRAME = pd.DataFrame(ROWS.returns, index=pd.Index(ROWS.dates.astype(str), name="date"), columns=ROWS.assets)
LONG = FRAME.rename_axis(columns="asset").stack().rename("return").reset_index()
FILES = {
    **{orient: FRAME.to_json(orient=orient) for orient in ("columns", "index", "split", "table")},
    "records": FRAME.reset_index().to_json(orient="records"),
    "lists": json.dumps(FRAME.reset_index().to_dict("list")),
    "lines": LONG.to_json(orient="records", lines=True),
    "csv": FRAME.to_csv(),
    "long csv": LONG.to_csv(index=False),
}


@pytest.mark.parametrize("form", FILES)
def test_a_long_file_is_read(form, monkeypatch):
    monkeypatch.setattr(import_module("app.ingest.sizes.survey"), "_BLOCK", 4096)  # A smaller file is not surveyed.
    upload = Upload(ReadOptions(), files=[File("returns", "a", FILES[form].encode())])
    np.testing.assert_allclose(read_dataset(upload, SMALL).panel.returns, ROWS.returns, atol=1e-9)


@pytest.mark.parametrize("block", [1, 7, 10**6])
def test_a_long_body_passes_and_a_wide_one_does_not(block):
    def survey(body):
        text = json.dumps(body).encode()
        survey_json((text[first : first + block] for first in range(0, len(text), block)), SMALL)

    survey(as_json(ROWS[:120], "returns") | {"exogenous": {"a": [1] * 120, "b": [2] * 120}})
    for rows in ([[0] * 101], [[0], [0] * 101]):
        with pytest.raises(TooLargeError, match="100 assets"):
            survey({"returns": rows})
