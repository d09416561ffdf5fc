"""A table with more rows than the limit on assets is no table of too many assets, however it is laid out."""

import json

import numpy as np
import pandas as pd
import pytest

from app.ingest import File, ReadOptions, Upload
from app.panels import read_dataset
from app.settings import Settings
from tests.support.simulated import market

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
def test_a_long_file_is_read(form):
    upload = Upload(ReadOptions(), files=[File("returns", "a", FILES[form].encode())])
    np.testing.assert_allclose(read_dataset(upload, SMALL).panel.returns, ROWS.returns, atol=1e-9)
