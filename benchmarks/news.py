"""`auto` on real stocks: announcements, jumps, distant steps, optimised portfolios, sectors and bars."""

from benchmarks.common import data_folder, dataset, heading, load, row

# isort: split
import sys
from functools import cache

import numpy as np
import polars as pl

from models_core import Panel, fit, minimum_variance, risk
from models_core.evaluation.scorecard import return_loss

SETS = {"sp500_2004_2014": "adjusted_close.csv.gz", "sp500_2013_2018": "prices.csv.gz"}


def read(name):
    return pl.read_csv(data_folder() / name, infer_schema_length=None)


@cache
def all_stocks(name):
    return load(data_folder() / name, missing="keep", prices=SETS[name])


def fitted_to(rows, model="auto"):
    return fit(rows, model, mean="zero", inference=False)


def walk(panel, window=750, refit=250, every=1, model="auto", rows=None):
    """Yield each origin's row, and the fit as of the row before."""
    first, last = rows or (window, len(panel))
    for start in range(first, last, refit):
        fitted, reached = fitted_to(panel[start - window : start], model), start
        for day in range(start, min(start + refit, last), every):
            fitted, reached = fitted.advance(panel[reached:day]).all_active(), day
            yield day, fitted


def loss_of(forecast, returns):
    return return_loss(forecast.form, seen := np.flatnonzero(~np.isnan(returns)), returns[seen])


def mean_loss(panel, **design):
    return float(np.mean([loss_of(one.forecast(), panel.returns[day]) for day, one in walk(panel, **design)]))


def bias(squares):
    return f"{np.sqrt(np.nanmean(squares)):.2f}"


def the_300(sectors=False):
    """The first 300 stocks of the later set that have announcements and a sector, with the former as events."""
    returns, events = read("sp500_2013_2018/returns.csv.gz"), read("sp500_reference/announcements.csv.gz")
    tags = read("sp500_reference/sectors.csv")
    known = set(events["asset"]) & set(tags["asset"])
    assets = [asset for asset in returns.columns if asset in known][:300]
    events, tags = (table.filter(pl.col("asset").is_in(assets)) for table in (events, tags))
    frame = returns.select(returns.columns[0], pl.col(assets) * 100)
    return Panel.from_frame(frame, units="percent", events=events, attributes=tags if sectors else None)


def announcements():
    panel, columns = the_300(), ("`return_loss`", "on announcements", "the day after", "on all other days")
    posted, announced = panel.announcements, np.zeros((len(panel) + 1, len(panel.assets)), dtype=bool)
    announced[panel.dates.astype(np.int64).searchsorted(posted.due), posted.columns] = True
    heading("300 stocks", "model", "dates", *columns, "VaR breaches, simulated", "by formula")
    for model, rows in (
        (model, rows) for model in ("auto", "factor") for rows in (panel.with_announcements(None), panel)
    ):
        losses, squares, breaches = [], [], []
        for day, fitted in walk(rows, refit=125, model=model):
            losses.append(loss_of(forecast := fitted.forecast(), returns := panel.returns[day]))
            squares.append((returns / forecast.volatility) ** 2)
            for column in np.flatnonzero(announced[day] & ~np.isnan(returns)):
                held, lost = {panel.assets[column]: 1.0}, -np.expm1(returns[column] / 100)
                breaches.append([lost > risk(fitted, held, method=way).value_at_risk for way in (None, "parametric")])
        on, after = announced[750:-1], announced[749:-2]
        ratios = (bias(np.array(squares)[cells]) for cells in (on, after, ~on))
        shares = (f"{share:.1%}" for share in np.mean(breaches, axis=0))
        row(f"`{model}`", "yes" if rows is panel else "no", f"{np.mean(losses):.1f}", *ratios, *shares)


def _jumps_in(panel, window, isolated):
    """A move of over 15% that the next day does not undo. An isolated one is over 8 usual moves, on a calm day."""
    returns = panel.returns
    for day, column in np.argwhere(np.abs(np.nan_to_num(returns[:-5])) > 0.15):
        own = returns[max(day - window, 0) : day + 6, column]
        if day < window or np.isnan(own).any() or min(abs(own[-6] + own[[-7, -5]])) < 0.3 * abs(own[-6]):
            continue
        usual = 1.48 * np.median(np.abs(own[-66:-6]))
        if not isolated or (abs(own[-6]) > 8 * usual and abs(np.nanmedian(returns[day])) < 0.03):
            yield day, column


def jumps(window=500, most=500):
    heading(
        "The week after a jump, in a book of six", "data", "jumps", "count", "the stock", "its median", "the others"
    )
    for name, isolated in ((name, isolated) for name in SETS for isolated in (False, True)):
        panel, generator, squares = all_stocks(name), np.random.default_rng(0), []
        for day, column in generator.permutation(list(_jumps_in(panel, window, isolated)))[:most]:
            rows = panel[day - window : day + 6]
            others = np.setdiff1d(np.flatnonzero(rows.seen("returns").all(axis=0)), column)
            rows = rows.select([panel.assets[one] for one in (column, *generator.choice(others, 5, replace=False))])
            week = fitted_to(rows[:window]).advance(rows[window : window + 1]).term_structure(5)
            squares.append(((rows.returns[-5:] / [one.volatility for one in week]) ** 2).mean(axis=0))
        own, others = np.array(squares)[:, 0], np.array(squares)[:, 1:]
        row(f"`{name}`", "isolated" if isolated else "all", len(own), bias(own), bias(np.median(own)), bias(others))


def autumn():
    stocks = dataset("sp500_2004_2014")
    books = {
        f"{300 // step} stocks": [stocks.select(stocks.assets[first::step]) for first in range(min(step, 10))]
        for step in (50, 10, 1)
    }
    heading("return_loss from September to December 2008", "data", "`auto`", "`factor`")
    for name, panels in (books | {f"`{name}`": [dataset(name)] for name in ("dji30", "nss_dow10")}).items():
        rows = tuple(panels[0].dates.searchsorted(np.array(["2008-09-01", "2009-01-01"], "datetime64[D]")))
        row(
            name,
            *(
                f"{np.mean([mean_loss(one, rows=rows, model=model) for one in panels]):.2f}"
                for model in ("auto", "factor")
            ),
        )


def distant():
    heading("Step 250's volatility over the greater of step 1's and the sample's", "data", "window", "the most")
    for name, window in ((name, window) for name in SETS for window in (450, 1000)):
        panel, ratios = all_stocks(name), []
        for end in np.linspace(window, len(panel), 10).astype(int):
            fitted = fit(rows := panel[end - window : end], inference=False)
            first, last = fitted.forecast(), fitted.forecast(250)
            sample = np.nanstd(rows.select(first.assets)._per_period().returns, axis=0)
            ratios.append((last.volatility / np.maximum(first.volatility, sample)).max())
        row(f"`{name}`", window, f"{max(ratios):.2f}")


def optimised():
    books = "minimum variance", "long only", "random expected returns", "equal weights", "ten stocks", "long and short"
    heading("Realised over predicted volatility, by the served matrix", "data", "stocks", *books)
    for name, step in (
        ("sp500_2004_2014", 10),
        ("sp500_2004_2014", 1),
        ("sp500_2013_2018", 16),
        ("sp500_2013_2018", 1),
    ):
        panel, generator, squares = dataset(name), np.random.default_rng(0), []
        k = len((panel := panel.select(panel.assets[::step])).assets)
        for day, fitted in walk(panel):
            matrix = (forecast := fitted.forecast()).covariance
            solved = np.linalg.solve(matrix, np.column_stack([np.ones(k), generator.standard_normal((k, 8))]))
            long = list(minimum_variance(forecast, long_only=True).weights.values())
            tens = generator.random((k, 8)).argsort(axis=0) < 10
            kinds = solved[:, :1], np.c_[long], solved[:, 1:], np.ones((k, 1)), tens, generator.standard_normal((k, 8))
            squares.append(
                [np.mean((panel.returns[day] @ one) ** 2 / (one * (matrix @ one)).sum(axis=0)) for one in kinds]
            )
        row(f"`{name}`", k, *map(bias, np.transpose(squares)))


def _with_young_assets(panel, start, generator):
    """A random third of the assets keep only their last 20 to 500 rows."""
    k = len(panel.assets)
    kept = np.where(generator.random(k) < 1 / 3, np.exp(generator.uniform(np.log(20), np.log(500), k)), len(panel))
    return panel._with_gaps(np.arange(len(panel))[:, None] < start - kept)


def sectors():
    heading("return_loss of the 300 stocks", "sector tags", "`auto`", "`factor`", "`auto`, a third of them young")
    for tagged in (False, True):
        panel, generator = the_300(tagged), np.random.default_rng(0)
        whole = (mean_loss(panel, refit=125, model=model) for model in ("auto", "factor"))
        starts = range(750, len(panel) - 63, 63)
        young = [mean_loss(_with_young_assets(panel, one, generator), rows=(one, one + 63)) for one in starts]
        row("yes" if tagged else "no", *(f"{loss:.1f}" for loss in (*whole, np.mean(young))))


def bars():
    panel = load(data_folder() / "sp500_2004_2014", ohlc="ohlc_120.csv.gz")
    heading("return_loss with ranges, less that without", "stocks", "`auto`", "`factor`")
    for name, assets in (("every second, from the first", panel.assets[::2]), ("the other 60", panel.assets[1::2])):
        own = panel.select(assets)
        plain = Panel(assets=assets, dates=own.dates, returns=own.returns)
        row(
            name,
            *(
                f"{mean_loss(own, window=500, model=one) - mean_loss(plain, window=500, model=one):+.2f}"
                for one in ("auto", "factor")
            ),
        )


if __name__ == "__main__":
    for part in sys.argv[2:] or ("announcements", "jumps", "autumn", "distant", "optimised", "sectors", "bars"):
        globals()[part]()
