"""What was released keeps working: stored databases open with the same answers, and the interface only grows."""

import gzip
import inspect
import json
from pathlib import Path

import numpy as np
import pytest

import models_core
from tests.promises.freeze import body
from tests.promises.freeze_queue import QUEUED, results
from tests.support.service import Service
from tests.support.simulated import market, with_gaps

HERE = Path(__file__).parent
RELEASES = sorted(path.name.removesuffix(".db.gz") for path in HERE.glob("*.db.gz"))
PROSE = {"description", "summary", "title", "examples", "info", "warnings"}
CORRECTED = {"mcs_sign_p_value", "mcs_sign_semi_quadratic_p_value"}
"""In 0.1.0 rounding decided which tied draws counted, so these differed from one processor to another."""
OF_SUMMED_LOG_RETURNS = {"annual_return", "annual_volatility", "sharpe_ratio", "turnover", "stochastic_dominance"}
"""In 0.1.0 a backtest's portfolios added up log returns, so a job that runs now corrects these figures."""
OVERSIZED = {"diebold_mariano", "engle_colacito/joint", "mcs_p_value", "mcs_semi_quadratic_p_value"}
"""Up to format 5 these tests rejected a true null far too often, so a job that runs now corrects them."""


def record(release):
    return json.loads(gzip.decompress((HERE / f"{release}.json.gz").read_bytes()))


def losses(old, new, place="", ordered=True):
    """Where `new` lacks or changes something of `old`. A schema's lists, and a panel's usable models, may grow."""
    if isinstance(old, dict) and isinstance(new, dict):
        if "properties" in old and "anyOf" in new:  # The other answers come only with a parameter that is new.
            new = new["anyOf"][0]
        for key in old.keys() - (set() if place.endswith("/properties") else PROSE | CORRECTED):
            yield from losses(old[key], new[key], f"{place}/{key}", ordered) if key in new else [f"{place}/{key}"]
    elif isinstance(old, list) and isinstance(new, list) and (not ordered or place.endswith("/models")):
        yield from (f"{place}: {one}" for one in old if all(any(losses(one, other, place, False)) for other in new))
    elif isinstance(old, list) and isinstance(new, list) and len(old) == len(new):
        for index, pair in enumerate(zip(old, new, strict=True)):
            yield from losses(*pair, f"{place}/{index}")
    elif new != (pytest.approx(old, rel=1e-9) if isinstance(old, float) else old):
        yield f"{place}: {old!r} is now {new!r}"


def spelled_out(node, schemas):
    """The same document with each `$ref` to a schema followed. An upload's defaults are published as `x-default`."""
    if isinstance(node, list):
        return [spelled_out(item, schemas) for item in node]
    if not isinstance(node, dict):
        return node
    own = {key.replace("x-default", "default"): spelled_out(item, schemas) for key, item in node.items()}
    if not (reference := own.pop("$ref", "")).startswith("#/components/schemas/"):
        return own
    return spelled_out(schemas[reference.rpartition("/")[2]], schemas) | own


def contract_losses(old, new):
    """A file of events is read whatever its content type, which `test_events` shows, and is published as bytes."""
    events = new["paths"]["/v1/panels/{name}/events"]["post"]["requestBody"]["content"]
    events["text/csv"] = events["application/octet-stream"]
    return list(losses(*(spelled_out(one, one["components"]["schemas"]) for one in (old, new)), ordered=False))


def live_on(service):
    """The stored panel takes a gap and a new asset."""
    missing = np.zeros((30, 3), dtype=bool)
    missing[-1, 0] = True
    later = with_gaps(market(170, 3)[140:], missing)
    assert service.post("/v1/panels/simulated/rows", body(later) | {"add_assets": True})["rows"] == 170
    assert [item["rows"] for item in service.get("/v1/panels/simulated/assets")["items"]] == [169, 170, 30]


@pytest.mark.parametrize("release", RELEASES)
def test_a_stored_database_opens_with_the_same_answers(release, tmp_path):
    (tmp_path / "covcast.db").write_bytes(gzip.decompress((HERE / f"{release}.db.gz").read_bytes()))
    with Service({"COVCAST_DATA_DIR": str(tmp_path)}, tmp_path) as service:
        answers = record(release)["answers"]
        assert list(losses(answers, {path: service.get(path) for path in answers})) == []
        model = next(path for path in answers if "/forecast" in path).partition("/forecast")[0]
        assert service.post(f"{model}/fits")["state"] == "succeeded"
        live_on(service)
        assert service.get(f"{model}/forecast")["warnings"][-1]["code"] == "latest_missing"
        card = service.get(f"{model}/scorecard")
        assert (card["forecasts"], card["start"]) == (40, str(market(170, 3).dates[129]))
        pinned = {path: answer for path, answer in answers.items() if "panel_version=" in path}
        again = {path: service.get(f"{path}&fit={answer['fit']}") for path, answer in pinned.items()}
        assert list(losses(pinned, again)) == []


@pytest.mark.parametrize("release", sorted(path.name.removesuffix(".db.gz") for path in QUEUED.glob("*.db.gz")))
def test_the_jobs_that_a_release_had_queued_finish_with_its_results(release, tmp_path):
    (tmp_path / "covcast.db").write_bytes(gzip.decompress((QUEUED / f"{release}.db.gz").read_bytes()))
    expected = record(f"queued/{release}")
    with Service({"COVCAST_DATA_DIR": str(tmp_path)}, tmp_path) as service:
        corrected = OVERSIZED | (OF_SUMMED_LOG_RETURNS if release == "0.1.0" else set())
        changed = losses(expected, results(service, expected))
        assert [place for place in changed if not any(f"/{part}" in place for part in corrected)] == []


@pytest.mark.parametrize("release", RELEASES)
def test_no_route_field_model_or_option_is_withdrawn(release, api):
    old, document = record(release), api.get("/openapi.json")
    assert contract_losses(old["openapi"], document) == []
    assert list(losses(old["catalog"], api.get("/v1/catalog")["items"], ordered=False)) == []
    del document["components"]["schemas"]["Forecast"]["properties"]["as_of"]
    assert contract_losses(old["openapi"], document)


def test_the_library_keeps_its_names():
    assert {"FittedModel", "Forecast", "InputError", "Notice", "Panel", "Parameter", "Portfolio"} <= set(
        models_core.__all__
    )
    for function, names in {
        "fit": "panel model inference",
        "compare": "one other",
        "minimum_variance": "forecast long_only min_weight max_weight",
    }.items():
        assert list(inspect.signature(getattr(models_core, function)).parameters)[: len(names.split())] == names.split()


def test_stored_fits_are_compared_by_today_s_likelihoods(tmp_path):
    (tmp_path / "covcast.db").write_bytes(gzip.decompress((HERE / "0.1.0.db.gz").read_bytes()))
    with Service({"COVCAST_DATA_DIR": str(tmp_path)}, tmp_path) as service:
        names = {one["spec"]["model"]: one["name"] for one in service.get("/v1/models", limit=100)["items"][::-1]}
        for small, large in (("ccc", "dcc"), ("har-re-dcc", "dbc-re-dcc")):
            stored = service.get(f"/v1/models/{names[large]}/comparison", other=names[small])
            models = [service.get(f"/v1/models/{names[model]}") for model in (large, small)]
            rows = market(140, 2)[: models[0]["fit"]["rows"]]
            expected = models_core.compare(*(models_core.fit(rows, **model["spec"]) for model in models))
            for key in ("aic", "likelihood_ratio"):
                assert stored[key] == (expected[key] and pytest.approx(expected[key], rel=1e-3, abs=1e-3))
