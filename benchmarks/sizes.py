"""Give each test's size and power at the 5% level, on simulated data: `python -m benchmarks.sizes [PART ...]`."""

import sys
from functools import partial
from multiprocessing import Pool

from benchmarks.common import heading, row

# isort: split
import numpy as np
from scipy.stats import norm

from models_core import compare, fit
from models_core.evaluation.significance import block_length, coverage, dominance, shortfall_p_value, stationary_blocks
from tests.support import nulls
from tests.support.nulls import panels

RUNS, FITTED_RUNS = 1000, 500


def share(p_values):
    known = [p for p in np.ravel(np.array(p_values, dtype=object)) if p is not None]
    return 100 * np.mean(np.less(known, 0.05)) if known else None


def cell(size, power, least=1, most=9):
    """A size outside `least` to `most` is marked."""
    if (rate := share(size)) is None:
        return "withheld"
    return f"{rate:.1f}" + " (!)" * (not least <= rate <= most) + ("" if power is None else f" / {share(power):.0f}")


SLOW_SKEWED = {"span": 250, "kind": "skewed", "garch": (0.05, 0.94)}
BACKTESTS = {
    "realized proxy, 1 step": (750, {}),
    "realized proxy, 5 steps": (750, {"steps": 5}),
    "realized proxy, 22 steps": (750, {"steps": 22}),
    "squared returns, 1 step": (750, {"realized": False}),
    "squared returns, 22 steps": (750, {"realized": False, "steps": 22}),
    "slow and skewed": (750, SLOW_SKEWED),
    "slow and skewed, 1,500 origins": (1500, SLOW_SKEWED),
    "the same, 22 steps": (1500, SLOW_SKEWED | {"steps": 22}),
    "250 origins": (250, {}),
    "100 origins": (100, {}),
    "20 origins": (20, {}),
}


def backtest_row(name):
    origins, options = BACKTESTS[name]
    (forecasts, proxy, returns), steps = nulls.rival_forecasts(1, RUNS, origins, **options), options.get("steps", 1)
    size = nulls.backtest_p_values(forecasts, proxy, steps, [1, 2, 3, 4, 5])
    power = nulls.backtest_p_values(forecasts[:, :300], proxy[:, :300], steps, [0, 1, 2, 3, 4])
    hedges = [nulls.hedging_p_values(forecasts, returns, models) for models in ([1, 2], [0, 1])] if steps == 1 else ()
    bands = {test: (2.5, 7.5) if "weighted" in test else (1, 9) for test in size}
    return name, *(cell(size[test], power[test], *bands[test]) for test in size), cell(*hedges) if hedges else ""


def backtests(pool):
    sets = ("set: range", "semi-quadratic", "range of signs", "semi-quadratic of signs", "weighted set")
    heading("Size / power, %", "design", "Diebold-Mariano", *sets, "weighted pair", "Engle-Colacito")
    for cells in pool.imap(backtest_row, BACKTESTS):
        row(*cells)


def of_returns(rows=1500, assets=5, kind="t", mean=0.0, **options):
    return lambda seed, runs: panels(returns=mean + nulls.dcc_market(seed, runs, rows, assets, kind, **options)[0])


def of_bekk(**options):
    return lambda seed, runs: panels(returns=nulls.bekk_market(seed, runs, 1500, **options))


def of_both(**options):
    def make(seed, runs):
        returns, realized = nulls.heavy_market(seed, runs, 1500, **options)
        return panels(returns=returns, realized_covariance=realized)

    return make


def of_har(**options):
    def make(seed, runs):
        realized, quarticity = nulls.har_market(seed, runs, 1000, **options)
        return panels(realized_covariance=realized, realized_quarticity=quarticity)

    return make


def of_realized(market, **options):
    return lambda seed, runs: panels(realized_covariance=market(seed, runs, 1000, **options))


def dcc_family(design, **options):
    """Each case is a design, the smaller and the larger spec, and the markets of the null and of a real difference."""
    market, k = partial(of_returns, **options), options.get("assets", 5)
    apart = np.linspace(0.01, 0.07, k)
    dcc, null, uneven = {"model": "dcc"}, market(), market(dcc=(apart, 0.98 - apart))
    return [
        (design, dcc, {"model": "r1dcc"}, null, uneven),
        (design, dcc, {"model": "dcc", "variance": "gjr"}, null, market(falls=0.08)),
        (
            design,
            dcc,
            {"model": "vddcc"},
            null,
            market(dcc=(apart, 0.98 - apart), garch=(0.03 + 2 * apart, 0.95 - 2 * apart)),
        ),
        (design, dcc, {"model": "adcc"}, null, market(joint_falls=0.03, dcc=(0.02, 0.94))),
        (design, {"model": "ccc"}, dcc, market(dcc=(0, 0)), null),
    ]


APART = np.linspace(0.01, 0.07, 5)
DCC, T = {"model": "dcc"}, {"distribution": "t"}
WISHART, SECOND_LAG = partial(of_realized, nulls.wishart_market), {"model": "re-dcc", "order": [1, 2]}
LONG_MEMORY = partial(of_realized, nulls.long_memory_market)
COMPARISONS = [
    *dcc_family("normal", kind="normal"),
    *dcc_family("t(6)"),
    *dcc_family("skewed", kind="skewed", rows=1000, assets=3, correlation=0.6),
    ("normal", DCC, DCC | T, of_returns(kind="normal"), of_returns()),
    ("t(6)", DCC | T, {"model": "r1dcc"} | T, of_returns(), of_returns(dcc=(APART, 0.98 - APART))),
    ("t(6)", DCC | T, DCC | T | {"variance": "gjr"}, of_returns(), of_returns(falls=0.08)),
    ("t(6)", DCC | {"mean": "zero"}, DCC, of_returns(), of_returns(mean=0.05)),
    ("t(6)", {"model": "scalar-bekk"}, {"model": "diagonal-bekk"}, of_bekk(), of_bekk(alphas=(0.02, 0.05, 0.1))),
    ("HEAVY", {"model": "dcc-heavy"}, {"model": "dccx"}, of_both(), of_both(squares=0.06, realized=0.1)),
    ("HEAVY", DCC, {"model": "dccx"}, of_both(squares=0.08, realized=0), of_both(squares=0.06, realized=0.1)),
    ("HEAVY", {"model": "dcc-heavy"}, {"model": "adcc-heavy"}, of_both(), of_both(falls=0.3)),
    ("HEAVY", {"model": "dcc-heavy"}, {"model": "dcc-heavy", "spillover": True}, of_both(), of_both(spillover=0.15)),
    ("Wishart", {"model": "re-dcc"}, SECOND_LAG, WISHART(), WISHART(betas=(0.3, 0.3))),
    ("scattered", {"model": "re-dcc"}, SECOND_LAG, WISHART(scatter=0.4), WISHART(betas=(0.3, 0.3), scatter=0.4)),
    ("HAR", {"model": "har-re-dcc"}, {"model": "harq-re-dcc"}, of_har(), of_har(error_weight=-0.1)),
    ("HAR", {"model": "har-re-dcc"}, {"model": "dbc-re-dcc"}, of_har(), of_har(error_weight=-0.1)),
    (
        "ARFIMA",
        *({"model": "varfima", "order": [p, 0]} for p in (1, 2)),
        LONG_MEMORY(phi=[0.3]),
        LONG_MEMORY(phi=[0.3, -0.1]),
    ),
    (
        "ARFIMA",
        {"model": "varfima", "order": [1, 0]},
        {"model": "varfima"},
        LONG_MEMORY(phi=[0.3]),
        LONG_MEMORY(phi=[0.3], theta=[0.3]),
    ),
]


def spelled(spec):
    return "`" + " ".join(str(value) if key == "model" else f"{key}={value}" for key, value in spec.items()) + "`"


def comparison_row(index):
    design, small, large, null, different = COMPARISONS[index]
    found = [
        [compare(fit(rows, **large), fit(rows, **small)) for rows in market(index, runs)]
        for market, runs in ((null, FITTED_RUNS), (different, 100))
    ]

    def p_values(results, test):
        listed = (one[test] if isinstance(one[test], list) else [one[test]] for one in results)
        return [part["p_value"] for parts in listed for part in parts if part] or None

    cells = [cell(*(p_values(results, test) for results in found)) for test in ("likelihood_ratio", "wald")]
    cells += [
        cell(p_values(found[0], test), None, least=0).replace("withheld", "") for test in ("elements", "parameters")
    ]
    return design, spelled(small), spelled(large), *cells


def comparisons(pool):
    """The p-values of elements and parameters are upper bounds, so they may reject too seldom."""
    heading("Size / power, %", "design", "smaller", "larger", "likelihood ratio", "Wald", "elements", "parameters")
    for cells in pool.imap(comparison_row, range(len(COMPARISONS))):
        row(*cells)


def dominance_p_values(pair):
    bootstrap = stationary_blocks(np.random.default_rng(0), 750, block_length(750), 1000)
    found = [dominance(one, other, bootstrap) for one, other in zip(*(part.T for part in pair), strict=True)]
    return {test: [one[test] for one in found] for test in found[0]}


def risk(pool):
    """Dominance is hardest to reject for equal laws, and its absence where two laws touch at one point."""
    heading("Size / power, %", "test", "result")
    one, other = nulls.dcc_market(2, RUNS, 750, 2, "t", garch=(0.05, 0.85), dcc=(0, 0))[0].transpose(2, 0, 1)
    shifts = np.linspace(0, 0.2, 201)
    tops = [np.quantile([0.7 * one[:, :100] - shift, other[:, :100]], 0.95) for shift in shifts]
    gaps = [
        np.maximum(x - 0.7 * one + s, 0).mean() - np.maximum(x - other, 0).mean()
        for x, s in zip(tops, shifts, strict=True)
    ]
    pairs = (one, other), (1.2 * one, other), (0.7 * one - np.interp(0, gaps, shifts), other), (0.7 * one + 0.1, other)
    equal, worse, touching, better = pool.map(dominance_p_values, pairs)
    for test in equal:
        row(f"`{test}`", cell(*((equal[test], worse[test]) if "lmw" in test else (touching[test], better[test]))))
    losses, limit = np.random.default_rng(3).standard_normal((RUNS, 1500)), norm.ppf(0.95)
    right, low = ([coverage(scale * own > limit, 0.95) for own in losses] for scale in (1, 1.15))
    bunched = [coverage(own * np.tile(np.repeat([1.5, 0.4], 50), 15) > limit * 1.15, 0.95) for own in losses]
    for test, wrong in (("kupiec_p_value", low), ("independence_p_value", bunched), ("christoffersen_p_value", low)):
        row(f"`{test}`", cell(*([one[test] for one in runs] for runs in (right, wrong))))
    tails = ([(scale * own)[scale * own > limit] / (norm.pdf(limit) / 0.05) for own in losses] for scale in (1, 1.15))
    row("`shortfall_p_value`", cell(*(list(map(shortfall_p_value, runs)) for runs in tails)))


if __name__ == "__main__":
    with Pool(2) as workers:
        for part in sys.argv[1:] or ("backtests", "comparisons", "risk"):
            globals()[part](workers)
