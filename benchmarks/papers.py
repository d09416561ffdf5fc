"""Redo the five papers' comparisons, and print ours with the published figure in brackets."""

import sys
from functools import partial

from benchmarks.common import backtest, dataset, heading, loss, row

# isort: split
from models_core import compare, fit
from models_core.data.statistics import describe
from models_core.evaluation.design import BacktestDesign
from models_core.library.proxies import proxy_matrices

# Table 3: dcc-heavy's Frobenius and qlike ratios, then adcc-heavy's.
XU = {
    ("", 1): (0.712, 0.730, 0.639, 0.784),
    ("", 5): (0.745, 0.814, 0.609, 0.814),
    ("", 22): (0.762, 1.049, 0.675, 0.970),
    ("_variance", 1): (0.872, 0.667, 0.834, 0.653),
    ("_variance", 5): (0.857, 0.765, 0.776, 0.730),
    ("_variance", 22): (0.883, 0.971, 0.840, 0.936),
    ("_correlation", 1): (0.923, 0.925, 0.936, 0.990),
    ("_correlation", 5): (0.955, 0.985, 0.965, 0.981),
    ("_correlation", 22): (0.988, 1.040, 1.008, 0.983),
}
CHOU_MODELS = ("sample", "ewma", "dcc", "range-dcc", "ccc", "diagonal-bekk")
CHOU_STATISTICS = {
    ("SP500", "returns"): (0.156, 2.241, -0.506, 5.978),
    ("NASDAQ", "returns"): (0.166, 3.623, -1.049, 11.405),
    ("SP500", "ranges"): (3.263, 1.818, 1.697, 7.507),
    ("NASDAQ", "ranges"): (4.844, 3.384, 2.286, 11.893),
}
# Table 3, and Tables 4 to 6 at 1, 2 and 4 weeks: each model's RMSE against realized weekly covariances.
CHOU_IN_SAMPLE = {
    ("SP500", "NASDAQ"): (14.49, 10.25, 10.05, 9.11, 10.01, 10.20),
    ("SP500", "TNX"): (5.23, 4.38, 4.33, 4.12, 4.87, 4.34),
}
CHOU = {
    ("SP500", "NASDAQ"): (
        (11.63, 8.02, 8.09, 6.63, 8.04, 8.45),
        (11.61, 8.16, 8.13, 7.04, 8.08, 8.75),
        (10.96, 7.72, 7.64, 6.91, 7.58, 8.66),
    ),
    ("SP500", "TNX"): (
        (6.22, 5.21, 5.29, 4.82, 6.19, 5.36),
        (6.20, 5.25, 5.33, 4.98, 6.19, 5.47),
        (6.02, 5.17, 5.22, 4.95, 6.01, 5.50),
    ),
    ("NASDAQ", "TNX"): (
        (8.04, 6.80, 6.80, 6.45, 7.58, 6.96),
        (8.04, 6.85, 6.87, 6.58, 7.59, 7.15),
        (7.77, 6.65, 6.64, 6.37, 7.33, 6.98),
    ),
}
# Table 1 at order (1,1), as ratios to re-dcc: qlike, gmv_variance and mse.
SHIGEMOTO = {
    "re-dcc": (1, 1, 1),
    "har-re-dcc": (0.813, 0.918, 1.060),
    "harq-re-dcc": (1.250, 1.132, 1.028),
    "dbc-re-dcc": (1.079, 1.021, 1.043),
    "dbc-log-re-dcc": (0.761, 0.892, 1.096),
}
# The RMSE over dcc's; then Table 2, the Sharpe ratio and the volatility with short sales and without.
CHIRIAC = {
    "dcc": (1, 0.615, 12.97, 0.455, 17.25),
    "diagonal-bekk": (0.972, 0.491, 13.16, 0.242, 16.72),
    "varfima": (0.876, 0.976, 12.71, 0.531, 15.38),
}
CHIRIAC_DOMINANCE = {"varfima": (0.803, 0.930, 0.254), "dcc": (0.633, 0.019, 0.960)}
# Tables 3, 4 and 6, on Italian sectors: the log-likelihood less dcc's, the MSE over dcc's, and the MCS p-value.
OTRANTO = {"dcc": (0, 1, 0), "vddcc": (23.2, 0.9988, 1), "r1dcc": (12.0, 1.0028, 0.0003), "ccc": (-549.6, 1.0069, 0)}


def beside(ours, published, digits=3):
    return [f"{one:.{digits}f} ({other:g})" for one, other in zip(ours, published, strict=True)]


def xu():
    rows, models = dataset("nss_dow10"), ("dcc", "dcc-heavy", "adcc-heavy")
    specs = {model: {"model": model, "mean": "zero"} for model in models}
    report = backtest(rows, BacktestDesign(1486, horizons=(1, 5, 22), confidences=()), specs, rows.realized_covariance)
    columns = [(model, name) for model in models[1:] for name in ("frobenius", "qlike")]
    heading("Xu", "part", "steps", *(f"`{model}` {name}" for model, name in columns))
    for (part, steps), published in XU.items():
        ours = [loss(report, model, name + part, steps, "ratio") for model, name in columns]
        row(part[1:] or "covariance", steps, *beside(ours, published))


def xu_in_sample():
    rows = dataset("nss_dow10")
    both, *cases = (fit(rows, model, mean="zero") for model in ("dccx", "dcc", "dcc-heavy"))
    heading("Xu, section 5.2", "within `dccx`", "likelihood ratio", "dispersion", "p-value")
    for small in cases:
        test = compare(both, small)["likelihood_ratio"]
        row(f"`{small.spec['model']}`", test["statistic"], test["dispersion"], test["p_value"])
    options = {"plain": {}, "spillover": {"spillover": True}, "realized_spillover": {"realized_spillover": True}}
    specs = {name: {"model": "dcc-heavy", "mean": "zero", **given} for name, given in options.items()}
    design = BacktestDesign(1486, refit_every=63, horizons=(1, 5, 22), confidences=())
    report = backtest(rows, design, specs, rows.realized_covariance)
    heading("qlike over that of plain `dcc-heavy`", "option", *(f"{steps} steps" for steps in design.horizons))
    for name in list(specs)[1:]:
        row(f"`{name}`", *(loss(report, name, "qlike", steps, "ratio") for steps in design.horizons))


def chou_data():
    daily, weekly = dataset("cwl_indices", units="percent"), dataset("cwl_indices", units="percent", frequency="weekly")
    specs = {name: {"model": name, "mean": "zero"} for name in CHOU_MODELS}
    specs["sample"]["span"], specs["diagonal-bekk"]["intercept"] = 100, "free"
    return daily, weekly, specs


def chou_in_sample():
    daily, weekly, specs = chou_data()
    heading("Chou, Wu and Liu, Table 1", "series", "mean", "standard deviation", "skewness", "kurtosis")
    for one in describe(weekly):
        if published := CHOU_STATISTICS.get((one.asset, one.series)):
            row(
                f"{one.asset}, {one.series}",
                *beside([one.mean, one.standard_deviation, one.skewness, one.kurtosis], published),
            )
    heading("Table 3", "pair", *(f"`{name}`" for name in specs))
    for pair, published in CHOU_IN_SAMPLE.items():
        rows = weekly.select(pair)
        matrices = proxy_matrices(rows, "weekly", partial(daily.select, pair), "daily_returns", None)
        report = backtest(rows, BacktestDesign(100, in_sample=True), specs, matrices)
        row(", ".join(pair), *beside([loss(report, name, "rmse_covariance") for name in specs], published, 2))


def chou():
    daily, weekly, specs = chou_data()
    design, lowest = BacktestDesign(400, refit_every=1, horizons=(1, 2, 4), periods_per_year=52, confidences=()), []
    heading("Chou, Wu and Liu", "pair", "weeks", *(f"`{name}`" for name in specs))
    for pair, published in CHOU.items():
        rows = weekly.select(pair)
        for implied in (None, "dcc", "range-dcc", "diagonal-bekk"):
            proxy = "implied" if implied else "daily_returns"
            matrices = proxy_matrices(rows, "weekly", partial(daily.select, pair), proxy, specs.get(implied))
            report = backtest(rows, design, specs, matrices)
            for steps, theirs in zip(design.horizons, published, strict=True):
                errors = [[loss(report, m, f"{kind}_covariance", steps) for m in specs] for kind in ("rmse", "mae")]
                lowest += [min(line) == line[3] for line in errors]
                if implied is None:
                    row(", ".join(pair), steps, *beside(errors[0], theirs, 2))
    print(f"\n`range-dcc` is lowest in {sum(lowest)} of the {len(lowest)} columns of RMSE and MAE, on four proxies.")


def shigemoto():
    heading("Shigemoto and Morimoto", "data", "model", "qlike", "gmv_variance", "mse")
    for name, window in (("tech3_15min", 750), ("nss_dow10", 1486)):
        rows = dataset(name)
        models = [model for model in SHIGEMOTO if "harq" not in model or "realized_quarticity" in rows.tables]
        specs = {model: {"model": model, "target": "realized"} for model in models}
        report = backtest(rows, BacktestDesign(window, confidences=()), specs, rows.realized_covariance)
        for model in models[1:]:
            ours = [loss(report, model, kind, field="ratio") for kind in ("qlike", "gmv_variance", "mse")]
            row(name, f"`{model}`", *beside(ours, SHIGEMOTO[model]))


def chiriac():
    rows = dataset("nss_dow10").select(["AXP", "BAC", "GE", "IBM", "JPM", "MSFT"])[:1381]
    proxy = rows.realized_covariance * (scale := rows.returns.std(axis=0) / rows.realized_variance.mean(axis=0) ** 0.5)
    design = BacktestDesign(1181, expanding=True, refit_every=1, confidences=())
    report = backtest(rows, design, {model: {"model": model} for model in CHIRIAC}, proxy * scale[:, None])
    heading("Chiriac and Voev", "model", "rmse", "Sharpe", "volatility", "Sharpe, long only", "volatility, long only")
    for model, published in CHIRIAC.items():
        lines = [line for line in report["portfolios"] if line["model"] == model and "target" in line["portfolio"]]
        ours = [line[key] for line in lines for key in ("sharpe_ratio", "annual_volatility")]
        row(f"`{model}`", *beside([loss(report, model, "rmse", field="ratio"), *ours], published))
    heading("Table 3", "model", "against", "LMW, subsampling", "LMW, bootstrap", "KRS, bootstrap")
    for test in report["tests"]["stochastic_dominance"]:
        if test["portfolio"] == "target_return" and "varfima" in test.values():
            ours = [test[f"{name}_p_value"] for name in ("lmw_subsampling", "lmw_bootstrap", "krs_bootstrap")]
            row(f"`{test['model']}`", f"`{test['against']}`", *beside(ours, CHIRIAC_DOMINANCE[test["model"]]))


def otranto():
    rows = dataset("dji30")[-2030:]
    specs = {model: {"model": model} for model in OTRANTO} | {"r1dcc": {"model": "r1dcc", "groups": "cluster"}}
    report = backtest(rows, BacktestDesign(1630, expanding=True, refit_every=50, confidences=()), specs)
    fits = {model: fit(rows, **spec) for model, spec in specs.items()}
    likelihoods = {model: fitted.log_likelihood for model, fitted in fits.items()}
    joint = {
        row["model"]: row["statistic"] for row in report["tests"]["engle_colacito"]["joint"] if row["against"] == "dcc"
    }
    heading("Otranto", "model", "log-likelihood less dcc's", "mse", "MCS p-value", "Engle-Colacito t against dcc")
    for model, published in OTRANTO.items():
        gain, p_value = likelihoods[model] - likelihoods["dcc"], loss(report, model, "return_loss", field="mcs_p_value")
        row(
            f"`{model}`",
            *beside([gain, loss(report, model, "mse", field="ratio"), p_value], published),
            joint.get(model, ""),
        )
    heading("Table 5", "model", "against", "Diebold-Mariano p-value of the mse")
    for test in report["tests"]["diebold_mariano_pairs"]:
        if test["loss"] == "mse":
            row(f"`{test['model']}`", f"`{test['against']}`", test["p_value"])
    elements = compare(fits["vddcc"], fits["r1dcc"])["elements"]
    print(f"\n{sum(one['p_value'] < 0.05 for one in elements)} of {len(elements)} elements differ at 5% (37 of 380).")
    print(f"The likelihood ratio of vddcc against dcc: {compare(fits['vddcc'], fits['dcc'])['likelihood_ratio']}")


if __name__ == "__main__":
    for comparison in (xu, xu_in_sample, chou, chou_in_sample, shigemoto, chiriac, otranto):
        if comparison.__name__ in sys.argv[2:] or not sys.argv[2:]:
            comparison()
