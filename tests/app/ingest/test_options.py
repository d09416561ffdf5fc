"""The options for reading files, and a panel's memory of them, over HTTP and on the command line."""

import json

import numpy as np
import pytest

from tests.support.quotes import BAR, as_csv, business_days, nonsense, quotes
from tests.support.service import covcast, unique

ROWS = 120
DAYS, GIVEN = business_days(ROWS, "2024-04-03"), quotes(np.random.default_rng(5), ROWS)
OTHER = quotes(np.random.default_rng(6), ROWS)["close"]
FIELDS = ["volume", "low", "close", "previous", "high", "open"]
UNKNOWN = dict(zip(nonsense(np.random.default_rng(0), 6), FIELDS, strict=True))


def send(service, path, data, status, **options):
    options = {name: value if isinstance(value, str) else json.dumps(value) for name, value in options.items()}
    return service.call("POST", path, status, data=options, files={"file": ("AAA.csv", data)})


def stored(service, name):
    panel = service.get(f"/v1/panels/{name}")
    table = service.get(f"/v1/panels/{name}/tables/returns")
    return panel["assets"], table


def two(rows, dates=DAYS, names=("AAA", "BBB"), **options):
    return as_csv(dates[rows], dict(zip(names, (GIVEN["close"][rows], OTHER[rows]), strict=True)), **options)


def bars(rows, **options):
    return as_csv(DAYS[rows], {heading: GIVEN[field][rows] for heading, field in UNKNOWN.items()}, **options)


def spelled(pattern):
    return np.array([day.strftime(pattern) for day in DAYS.tolist()])


def grouped(rows):
    """Whole prices with points for thousands. Only the first row has a decimal comma."""
    prices = np.round(GIVEN["close"] * 1e5 / GIVEN["close"][0])
    cells = np.array([f"{price:,.0f}".replace(",", ".") + ",0" * (n == 0) for n, price in enumerate(prices)])
    return as_csv(DAYS[rows], {"AAA": cells[rows]}, separator=";")


FILES = {
    "bars under unknown headings": (bars, {}),
    "bars without a header": (lambda rows: bars(rows, include_header=False), {}),
    "day first": (lambda rows: two(rows, spelled("%d/%m/%Y")), {}),
    "month first": (lambda rows: two(rows, spelled("%m/%d/%Y")), {}),
    "points for thousands": (grouped, {}),
    "local midnights in UTC": (lambda rows: two(rows, np.char.add((DAYS - 1).astype(str), "T15:00:00Z")), {}),
    "timezone": (lambda rows: two(rows, np.char.add((DAYS - 1).astype(str), "T15:00:00Z")), {"timezone": "Asia/Tokyo"}),
    "a volume under an unknown heading": (
        lambda rows: as_csv(DAYS[rows], {"AAA": GIVEN["close"][rows], "BBB": OTHER[rows], "qx": GIVEN["volume"][rows]}),
        {},
    ),
    "columns": (lambda rows: two(rows, names=("qa", "qb")), {"columns": {"date": 1, "price": "qb"}}),
    "skip_rows": (lambda rows: "Date,X,Y\n2020-01-02,1.5,2.5\n" + two(rows), {"skip_rows": 2}),
    "header": (lambda rows: two(rows), {"header": False, "columns": {"date": 1, "price": 3}}),
    "rename": (lambda rows: two(rows, names=("old", "BBB")), {"rename": {"old": "AAA"}}),
    "na_values": (lambda rows: two(rows) + f"{DAYS[rows][-1] + 1},closed,-1\n", {"na_values": "closed,-1"}),
    "duplicates": (lambda rows: two(rows) + f"{DAYS[rows][-1]},1.5,2.5\n", {"duplicates": "first"}),
}


@pytest.mark.parametrize("kind", FILES)
def test_tomorrow_s_one_row_is_read_as_the_panel_s_first_file_was(api, kind):
    (write, options), whole, grown = FILES[kind], unique(), unique()
    send(api, "/v1/panels", write(slice(None)), 201, name=whole, **options)
    first = write(slice(-1))
    first = first if kind != "na_values" else first.rpartition("\n2024")[0]
    send(api, "/v1/panels", first, 201, name=grown, **options)
    send(api, f"/v1/panels/{grown}/rows", write(slice(-1, None)), 200)
    assets, table = stored(api, whole)
    assert stored(api, grown)[0] == assets
    assert stored(api, grown)[1]["dates"][: ROWS - 1] == table["dates"] == DAYS[1:].astype(str).tolist()
    assert stored(api, grown)[1]["values"][: ROWS - 1] == table["values"]
    expected = OTHER if "columns" in options else GIVEN["close"]
    assert table["values"][-1][0] == pytest.approx(np.log(expected[-1] / expected[-2]), abs=2e-5)


def test_a_bad_bar_in_an_append_follows_the_panel_s_choice(service):
    fields, names = {field: GIVEN[field].copy() for field in BAR}, (unique(), unique())
    fields["low"][-2] = fields["high"][-2] + 1
    history, new = (
        as_csv(DAYS[rows], {name: fields[name][rows] for name in BAR}) for rows in (slice(-2), slice(-2, None))
    )
    send(service, "/v1/panels", history, 201, name=names[0])
    assert send(service, f"/v1/panels/{names[0]}/rows", new, 422)["code"] == "invalid_bar"
    send(service, "/v1/panels", history, 201, name=names[1], bad_bars="gap")
    answer = send(service, f"/v1/panels/{names[1]}/rows", new, 200)
    assert [str(DAYS[-2]) in warning["detail"] for warning in answer["warnings"] if warning["code"] == "bad_bars"] == [
        True
    ]


@pytest.mark.parametrize(("choice", "price"), [("first", 51.0), ("last", 52.0)])
@pytest.mark.parametrize("header", ["date,AAA", "date,ticker,close"])
def test_duplicates_chooses_a_row(api, header, choice, price):
    asset, name = ",AAA" * ("ticker" in header), unique()
    data = f"{header}\n2024-01-11{asset},50\n2024-01-12{asset},51\n2024-01-12{asset},52\n"
    assert "duplicates=last" in send(api, "/v1/panels", data, 422, name=name)["detail"]
    answer = send(api, "/v1/panels", data, 201, name=name, duplicates=choice)
    assert "duplicates_dropped" in [warning["code"] for warning in answer["warnings"]]
    assert stored(api, name)[1]["values"] == [[pytest.approx(np.log(price / 50))]]


@pytest.mark.parametrize(
    ("options", "named"),
    [
        ({"columns": {"price": "AAB"}}, "AAA"),
        ({"columns": {"price": 9}}, "It has 3"),
        ({"columns": {"price": 2, "date": 2}}, "two parts"),
        ({"columns": {"cost": 2}}, "cost"),
        ({"columns": "{"}, "JSON"),
        ({"rename": {"AAB": "X"}}, "AAA"),
        ({"rename": {"AAA": "BBB"}}, "BBB"),
        ({"skip_rows": 999}, "skip_rows"),
    ],
)
def test_a_wrong_option_is_named(api, options, named):
    assert named in json.dumps(send(api, "/v1/panels", two(slice(None)), 422, name=unique(), **options))


def test_the_command_line_takes_the_options(tmp_path):
    (path := tmp_path / "raw.csv").write_text("9,9\n" + two(slice(None), include_header=False) + f"{DAYS[-1]},?,5\n")
    flags = ["--skip-rows", 1, "--no-header", "--columns", '{"date": 1, "price": 2}', "--na-values", "?"]
    flags += ["--rename", '{"raw": "AAA"}', "--duplicates", "first", "--bad-bars", "gap", "--dry-run"]
    done = covcast("forecast", path, *flags)
    assert done.returncode == 0, done.stderr
    answer = json.loads(done.stdout)
    assert (answer["assets"], answer["rows"]) == (["AAA"], ROWS - 1)
    assert list(answer["files"][0]["columns"].values()) == ["date", "close", "ignored"]
