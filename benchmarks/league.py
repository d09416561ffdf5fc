"""Every model on every real data set, by `return_loss`; other libraries; and minimum variance on 470 stocks."""

from benchmarks.common import backtest, dataset, heading, loss, row, unit_of

# isort: split
import sys
from unittest.mock import patch

import numpy as np
from scipy.stats import rankdata

from models_core.catalog import CATALOG
from models_core.catalog.planning import usable_models
from models_core.evaluation.design import BacktestDesign

# The window, the refit interval and the rows between forecasts.
DESIGNS = {
    "nss_dow10": (1486, 63, 1),
    "dji30": (2000, 252, 3),
    "cwl_indices": (1000, 126, 1),
    "tech3_15min": (750, 63, 1),
    "etf18": (1000, 252, 1),
    "stocks25": (1000, 252, 1),
    "global8": (1000, 252, 1),
}
STOCKS = {"sp500_2004_2014": (750, 126, 5)}
HORIZONS = (1, 5, 22)


def spec(model, **options):
    return {"model": model, **options} | ({"mean": "zero"} if "mean" in CATALOG[model].options.model_fields else {})


def league():
    cells, ranks, standings = {model: [] for model in CATALOG}, {model: [] for model in CATALOG}, []
    for name, (window, refit, every) in DESIGNS.items():
        panel = dataset(name)
        models = usable_models(panel.tables)
        design = BacktestDesign(window, refit_every=refit, origin_every=every, horizons=HORIZONS, confidences=())
        report = backtest(panel, design, {model: spec(model) for model in models})
        means, p_values = (
            np.array([[loss(report, model, "return_loss", steps, field) for steps in HORIZONS] for model in models])
            for field in ("mean", "mcs_p_value")
        )
        gaps, places = means - means[models.index("auto")], rankdata(means, axis=0)
        for model in CATALOG:
            if model not in models:
                cells[model].append("")
                continue
            index = models.index(model)
            shown, kept = (means if model == "auto" else gaps)[index], p_values[index] > 0.1
            form = "{:.2f}" if model == "auto" else "{:+.2f}"
            cells[model].append(
                " / ".join(form.format(x) + "†" * (not inside) for x, inside in zip(shown, kept, strict=True))
            )
            ranks[model] += list(places[index])
        mean_places = places.mean(axis=1)
        rival = min(zip(mean_places, models, strict=True), key=lambda pair: pair[0] + 99 * (pair[1] == "auto"))
        standings.append(
            (
                name,
                f"{mean_places[models.index('auto')]:.1f}",
                f"`{rival[1]}` {rival[0]:.1f}",
                len(report["failed_windows"]),
            )
        )
    heading("return_loss at 1 / 5 / 22 steps, less auto's", "model", *DESIGNS, "mean rank")
    for model in sorted(CATALOG, key=lambda model: np.mean(ranks[model])):
        row(f"`{model}`", *cells[model], f"{np.mean(ranks[model]):.1f}")
    heading("auto", "data", "mean rank", "best other", "failed windows")
    for line in standings:
        row(*line)


def wide():
    specs = {model: {"model": model} for model in ("auto", "dcc-nl", "dcc", "sample")}
    specs["sample, shrunk"] = {"model": "sample", "shrink": True}
    panel = dataset("sp500_2013_2018")
    report = backtest(
        panel,
        BacktestDesign(750, refit_every=42, origin_every=42, horizons=(42,), cumulative=True, confidences=()),
        specs,
    )
    heading("470 stocks", "model", "minimum-variance volatility")
    for line in report["portfolios"][: len(specs)]:
        row(f"`{line['model']}`", f"{line['annual_volatility']:.2%}")


def peers():
    """`auto` beside other libraries on the same dates, and how its minimum-variance portfolio's risk came true."""
    from benchmarks.peers import PEERS, score

    heading("return_loss at 1 step, and minimum-variance volatility", "data", "`auto`", "bias", *PEERS)
    for name, (window, refit, every) in (DESIGNS | STOCKS).items():
        panel = dataset(name)
        design = BacktestDesign(window, refit_every=refit, origin_every=every, confidences=())
        report = backtest(panel, design, {"auto": spec("auto")})
        unit, own = 100 / unit_of(panel.returns), report["portfolios"][0]
        results = [(loss(report, "auto", "return_loss"), own["annual_volatility"])]
        results += [score(peer, panel.returns, design) for peer in PEERS.values()]
        auto, *others = (f"{mean:.2f}, {unit * volatility:.2f}%" for mean, volatility in results)
        row(f"`{name}`", auto, f"{own['bias']:.2f}", *others)


def month():
    """The cumulative forecast of 21 days, with and without the correction for lead and lag."""
    heading("return_loss over 21 days", "data", "`auto`", "as the sum of the days")
    for name in ("global8", "etf18", "stocks25"):
        window, refit, _ = DESIGNS[name]
        design = BacktestDesign(window, refit_every=refit, horizons=(21,), cumulative=True, confidences=())
        losses = [loss(backtest(dataset(name), design, {"auto": spec("auto")}), "auto", "return_loss", 21)]
        with patch("models_core.models.auto.selection.estimate_lead_lag", return_value=None):
            losses.append(loss(backtest(dataset(name), design, {"auto": spec("auto")}), "auto", "return_loss", 21))
        row(f"`{name}`", *(f"{value:.2f}" for value in losses))


if __name__ == "__main__":
    for part in sys.argv[2:] or ("league", "peers", "month", "wide"):
        globals()[part]()
