"""A panel that was stored before findings were kept gets them too, and its old versions keep their numbers."""

import gzip
import json
from pathlib import Path

import numpy as np
from numpy.testing import assert_allclose

from tests.support.book import codes
from tests.support.service import Service

RECORD = Path(__file__).parent / "faulty"


def test_on_an_old_version_a_finding_only_warns(tmp_path):
    """Release 0.1.0 made the record from simulated prices: S000 splits, and S001 is frozen for the last 30 rows."""
    (tmp_path / "covcast.db").write_bytes(gzip.decompress((RECORD / "0.1.0.db.gz").read_bytes()))
    then = json.loads(gzip.decompress((RECORD / "0.1.0.json.gz").read_bytes()))
    with Service({"COVCAST_DATA_DIR": str(tmp_path)}, tmp_path) as service:
        panel, forecast = "/v1/panels/simulated", "/v1/models/simulated/forecast"

        def is_as_it_was():
            answer = service.get(forecast, panel_version=1)
            assert_allclose(answer["covariance"], then["covariance"], rtol=1e-9)
            assert codes(answer)["suspect_data"]["assets"] == ["S000", "S001"]
            assert not np.isnan(np.array(service.get(f"{panel}/tables/returns", version=1)["values"], float)).any()

        is_as_it_was()
        split, frozen = service.get(f"{panel}/findings")["items"]
        assert (frozen["code"], split["code"]) == ("frozen", "probable_split") and "next version" in frozen["detail"]
        assert 'covcast_open_findings{code="frozen"} 1.0' in service.http.get("/metrics").text

        last = service.get(f"{panel}/tables/prices")
        row = {"assets": last["assets"], "dates": [str(np.busday_offset(last["dates"][-1], 1))]}
        row["prices"] = [(np.array(last["values"][-1]) * [1.01, 1, 0.99]).tolist()]
        for step in ("rows", "events"):
            after = service.post(f"{panel}/{step}", row if step == "rows" else {"events": [split["remedy"]]})
            assert after["open_findings"] == (2 if step == "rows" else 1)
            assert service.get(forecast)["excluded"] == [{"asset": "S001", "reason": "inactive"}]
            is_as_it_was()
            service.post(f"{panel}/revert", {"version": 1})
            assert_allclose(service.get(forecast)["covariance"], then["covariance"], rtol=1e-9)
        assert service.get(f"{panel}/versions")["items"][-1]["change"] == "Created the panel."
