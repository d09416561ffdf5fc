"""Each recipe composes a model of components. A recipe's docstring is its summary in the published catalogue."""

from dataclasses import replace
from functools import partial
from typing import Any

from models_core.catalog import options as opt
from models_core.catalog.registry import model
from models_core.data.panel import Panel
from models_core.data.screening import check_complete, check_moving
from models_core.data.universe import is_eligible
from models_core.models.bekk import BekkRecipe
from models_core.models.contract import Estimator
from models_core.models.correlation.corrected import CorrectedEquation, CorrectedLikelihood
from models_core.models.correlation.distance import VolatilityDependent
from models_core.models.correlation.estimate import Form, MatrixRecipe
from models_core.models.correlation.intercept import Integrated
from models_core.models.correlation.rank_one import RankOne, clustered
from models_core.models.dcc.two_steps import Composition, TwoSteps
from models_core.models.dcc.wrappers import Nesting, ScaledToReturns
from models_core.models.drivers import HAR, Driver, numbered
from models_core.models.factor import FactorRecipe
from models_core.models.moving_average import MovingAverage
from models_core.models.varfima.estimate import MOST_ASSETS, VarfimaRecipe
from models_core.models.variance.estimate import VarianceRecipe
from models_core.models.variance.har_estimate import HarRecipe
from models_core.results.inference.nesting import Kinship
from models_core.utils.errors import InputError, listing

_SHOCK = Driver("alpha", "returns")
_FALL = Driver("gamma", "returns", negative=True)
_REALIZED = Driver("alpha", "realized")
_REALIZED_FALL = Driver("gamma", "realized", negative=True)
_RANGE = Driver("alpha", "ranges")
_SPILLOVER_ASSETS = 30
_FREE_INTERCEPT_ASSETS = 15
_RANK_ONE_GROUPS = 100
_EXTENDS_HAR = Kinship(("har-re-dcc",), least_squares="realized_variance")
_EXTENDS_BOTH = Kinship(
    ("dcc", "ccc", "dcc-heavy", "ccc-heavy"), {name: {"alpha": "alpha_realized"} for name in ("dcc-heavy", "ccc-heavy")}
)


def _at_most(panel: Panel, limit: int, what: str) -> None:
    if len(panel.assets) > limit:
        raise InputError("too_many_assets", f"{what} takes up to {limit} assets, and there are {len(panel.assets)}.")


def _correlation(options: opt.Returns, panel: Panel, *drivers: Driver, **more: Any) -> MatrixRecipe:
    composite, student = options.is_composite(len(panel.assets)), options.distribution == "t"
    return MatrixRecipe("returns", drivers, options.max_persistence, student=student, composite=composite, **more)


def _garch(options: opt.Garch, *more: Driver) -> VarianceRecipe:
    drivers = (_SHOCK, _FALL) if options.variance == "gjr" else (_SHOCK,)
    return VarianceRecipe("returns", drivers + more, options.max_persistence, constant_mean=options.constant_mean)


def _check_spillover(panel: Panel, option: str) -> None:
    _at_most(panel, _SPILLOVER_ASSETS, f"The option '{option}'")
    for table in ("returns", "realized_covariance"):
        check_complete(panel, f"The option '{option}'", table, (), "Leave that option out.")


def _heavy(options: opt.Heavy, panel: Panel, *drivers: Driver) -> VarianceRecipe:
    if options.spillover:
        _check_spillover(panel, "spillover")
    return VarianceRecipe(
        "returns", drivers, options.max_persistence, constant_mean=options.constant_mean, spillover=options.spillover
    )


def _realized(options: opt.Joint, panel: Panel, *drivers: Driver, lags: int = 1, constant: bool = False) -> TwoSteps:
    limit, composite = options.max_persistence, options.is_composite(len(panel.assets))
    if spillover := isinstance(options, opt.Heavy) and options.realized_spillover:
        _check_spillover(panel, "realized_spillover")
    return TwoSteps(
        VarianceRecipe("realized", drivers, limit, lags, spillover=spillover),
        MatrixRecipe("realized", () if constant else drivers, limit, lags, composite=composite),
    )


@model("sample", "returns", opt.Sample, min_rows=2)
def _sample(options: opt.Sample, panel: Panel) -> Estimator:
    """The mean of the latest outer products of returns."""
    average = MovingAverage(options.constant_mean, span=options.span, shrink=options.shrink)
    average.check(panel)
    return average


@model("ewma", "returns", opt.Ewma, min_rows=2)
def _ewma(options: opt.Ewma, panel: Panel) -> Estimator:
    """An exponentially weighted mean of outer products of returns."""
    return MovingAverage(options.constant_mean, decay=options.decay)


@model("ccc", "returns", opt.Garch)
def _ccc(options: opt.Garch, panel: Panel) -> Estimator:
    """GARCH variances with constant correlations."""
    return Composition(TwoSteps(_garch(options), _correlation(options, panel)))


@model("dcc", "returns", opt.Garch, kinship=Kinship(("ccc",)))
def _dcc(options: opt.Garch, panel: Panel) -> Estimator:
    """GARCH variances with Engle's dynamic conditional correlations."""
    return Composition(TwoSteps(_garch(options), _correlation(options, panel, _SHOCK)))


@model("idcc", "returns", opt.Garch)
def _idcc(options: opt.Garch, panel: Panel) -> Estimator:
    """Integrated DCC: correlations that do not revert to a mean."""
    return Composition(TwoSteps(_garch(options), _correlation(options, panel, _SHOCK, form=Integrated)))


@model("cdcc", "returns", opt.Garch, kinship=Kinship(("ccc",)))
def _cdcc(options: opt.Garch, panel: Panel) -> Estimator:
    """Aielli's corrected DCC, whose target is estimated consistently."""
    correlation = _correlation(options, panel, _SHOCK, likelihood=CorrectedLikelihood, equation=CorrectedEquation)
    return Composition(TwoSteps(_garch(options), correlation))


@model("adcc", "returns", opt.Garch, kinship=Kinship(("dcc", "ccc")))
def _adcc(options: opt.Garch, panel: Panel) -> Estimator:
    """Asymmetric DCC: joint falls raise correlations more than joint rises."""
    return Composition(TwoSteps(_garch(options), _correlation(options, panel, _SHOCK, _FALL)))


@model("r1dcc", "returns", opt.Grouped, kinship=Kinship(("dcc", "ccc"), chosen_groups=("groups", "cluster")))
def _r1dcc(options: opt.Grouped, panel: Panel) -> Estimator:
    """Rank-one DCC: each asset, or group of assets, has correlation dynamics of its own."""
    groups = options.group_of_each(panel.assets)
    if len(set(groups or panel.assets)) > _RANK_ONE_GROUPS:
        _at_most(panel, _RANK_ONE_GROUPS, "Unless it is given fewer 'groups', 'r1dcc'")
    form: Form = clustered if options.groups == "cluster" else partial(RankOne, groups=groups)
    return Composition(TwoSteps(_garch(options), _correlation(options, panel, _SHOCK, form=form)))


@model("vddcc", "returns", opt.Garch, kinship=Kinship(("dcc", "ccc")))
def _vddcc(options: opt.Garch, panel: Panel) -> Estimator:
    """Volatility-dependent DCC: a pair's dynamics depend on how alike its two GARCH equations are (Otranto)."""
    return Composition(TwoSteps(_garch(options), _correlation(options, panel, _SHOCK, form=VolatilityDependent)))


@model("dcc-nl", "returns", opt.Shrunk)
def _dcc_nl(options: opt.Shrunk, panel: Panel) -> Estimator:
    """DCC for hundreds of assets, or more assets than rows: a nonlinearly shrunk target (Engle, Ledoit and Wolf)."""
    return Composition(TwoSteps(_garch(options), _correlation(options, panel, _SHOCK, shrink=True)))


@model("factor", "returns", opt.Factor, min_rows=12, bounds_jumps=True)
def _factor(options: opt.Factor, panel: Panel) -> Estimator:
    """A market factor with moving betas, and shrunk residual correlations: for wide books and young assets."""
    return FactorRecipe(options.constant_mean)


def _bekk(options: opt.Bekk, panel: Panel, form: Form | None) -> Estimator:
    free, recipe = options.intercept == "free", _correlation(options, panel, _SHOCK, correlation=False, form=form)
    if free:
        _at_most(panel, _FREE_INTERCEPT_ASSETS, "A free intercept")
        if recipe.composite:
            raise InputError("invalid_option", "A free intercept needs the full likelihood, not the composite one.")
    return BekkRecipe(recipe, options.constant_mean, free)


@model("scalar-bekk", "returns", opt.Bekk)
def _scalar_bekk(options: opt.Bekk, panel: Panel) -> Estimator:
    """One GARCH equation for every element of the covariance matrix."""
    return _bekk(options, panel, None)


@model("diagonal-bekk", "returns", opt.Bekk, kinship=Kinship(("scalar-bekk",)))
def _diagonal_bekk(options: opt.Bekk, panel: Panel) -> Estimator:
    """BEKK with a pair of weights for each asset."""
    _at_most(panel, _RANK_ONE_GROUPS, "'diagonal-bekk'")
    return _bekk(options, panel, RankOne)


@model("range-dcc", "returns ranges", opt.Returns)
def _range_dcc(options: opt.Returns, panel: Panel) -> Estimator:
    """DCC with volatilities forecast from high-low ranges (Chou, Wu and Liu)."""
    carr = VarianceRecipe("ranges", (_RANGE,), options.max_persistence, constant_mean=options.constant_mean)
    return Composition(TwoSteps(carr, _correlation(options, panel, _SHOCK), by_mean_volatility=True))


@model("ccc-heavy", "returns realized_covariance", opt.Heavy)
def _ccc_heavy(options: opt.Heavy, panel: Panel) -> Estimator:
    """Variances driven by realized variances, with constant correlations."""
    returns = TwoSteps(_heavy(options, panel, _REALIZED), _correlation(options, panel))
    return Composition(returns, _realized(options, panel, _REALIZED, constant=True))


@model("dcc-heavy", "returns realized_covariance", opt.Heavy, kinship=Kinship(("ccc-heavy",)))
def _dcc_heavy(options: opt.Heavy, panel: Panel) -> Estimator:
    """Variances and correlations driven by their realized counterparts (Xu)."""
    returns = TwoSteps(_heavy(options, panel, _REALIZED), _correlation(options, panel, _REALIZED))
    return Composition(returns, _realized(options, panel, _REALIZED))


@model("adcc-heavy", "returns realized_covariance", opt.Heavy, kinship=Kinship(("dcc-heavy", "ccc-heavy")))
def _adcc_heavy(options: opt.Heavy, panel: Panel) -> Estimator:
    """DCC-HEAVY with asymmetry, and with weekly and monthly terms in its realized equations (Xu)."""
    drivers = (_REALIZED, _REALIZED_FALL)
    returns = TwoSteps(_heavy(options, panel, *drivers), _correlation(options, panel, *drivers))
    return Composition(returns, _realized(options, panel, *drivers, *HAR[1:]))


@model("dccx", "returns realized_covariance", opt.Garch, kinship=_EXTENDS_BOTH)
def _dccx(options: opt.Garch, panel: Panel) -> Estimator:
    """DCC with realized variances and correlations as second drivers."""
    extra = Driver("alpha_realized", "realized")
    extended = TwoSteps(_garch(options, extra), _correlation(options, panel, _SHOCK, extra))
    plain = TwoSteps(_garch(options), _correlation(options, panel, _SHOCK))
    return Composition(Nesting(extended, plain), _realized(options, panel, _REALIZED))


@model("bekk-heavy", "returns realized_covariance", opt.Returns)
def _bekk_heavy(options: opt.Returns, panel: Panel) -> Estimator:
    """Scalar BEKK driven by the realized covariance (Noureldin, Shephard and Sheppard)."""
    realized = replace(_realized(options, panel, _REALIZED).correlation, correlation=False)
    returns = _correlation(options, panel, _REALIZED, correlation=False)
    return BekkRecipe(returns, options.constant_mean, realized=realized)


def _targeted(options: opt.Targeted, panel: Panel, estimator: Estimator) -> Estimator:
    if options.target == "realized" or (options.target is None and "returns" not in panel.tables):
        return estimator
    if "returns" not in panel.tables:
        raise InputError("missing_table", "target=returns needs returns, which the panel lacks. Use target=realized.")
    if (few := ~is_eligible(panel.seen("returns", "realized_covariance").sum(axis=0))).any():
        names = listing(asset for asset, lacks in zip(panel.assets, few, strict=True) if lacks)
        raise InputError("too_few_rows", f"target=returns needs more returns of {names}. Use target=realized.")
    check_moving(panel, "returns")
    return ScaledToReturns(estimator)


def _realized_dcc(options: opt.Realized, panel: Panel, variance: HarRecipe | None = None) -> Estimator:
    drivers = [Driver(name, "realized", lag) for lag, name in enumerate(numbered("alpha", options.order[0]))]
    steps = _realized(options, panel, *drivers, lags=options.order[1])
    steps = replace(steps, variance=variance or steps.variance)
    return _targeted(options, panel, Composition(realized=steps, lifted=options.bias_correction))


@model("re-dcc", "realized_covariance", opt.Realized)
def _re_dcc(options: opt.Realized, panel: Panel) -> Estimator:
    """Realized DCC, with a multiplicative error model for each realized variance."""
    return _realized_dcc(options, panel)


@model("har-re-dcc", "realized_covariance", opt.Har, kinship=Kinship(least_squares="realized_variance"))
def _har(options: opt.Har, panel: Panel) -> Estimator:
    """Realized DCC with HAR variances."""
    return _realized_dcc(options, panel, HarRecipe(positive=options.positive_weights))


@model("harq-re-dcc", "realized_covariance realized_quarticity", opt.Harq, kinship=_EXTENDS_HAR)
def _harq(options: opt.Harq, panel: Panel) -> Estimator:
    """Realized DCC with HAR variances that trust a day less when its quarticity is high (Shigemoto and Morimoto)."""
    return _realized_dcc(options, panel, HarRecipe(options.correction(panel), positive=options.positive_weights))


@model("dbc-re-dcc", "realized_covariance", opt.Har, kinship=_EXTENDS_HAR)
def _dbc(options: opt.Har, panel: Panel) -> Estimator:
    """Realized DCC with HAR variances that trust a day less when it is far from its month (Shigemoto and Morimoto)."""
    return _realized_dcc(options, panel, HarRecipe("dilution", positive=options.positive_weights))


@model("dbc-log-re-dcc", "realized_covariance", opt.Har, kinship=Kinship(least_squares="realized_variance"))
def _dbc_log(options: opt.Har, panel: Panel) -> Estimator:
    """The same correction, on the logarithms of the variances (Shigemoto and Morimoto)."""
    return _realized_dcc(options, panel, HarRecipe("dilution", logs=True, positive=options.positive_weights))


@model("varfima", "realized_covariance", opt.Varfima, kinship=Kinship(least_squares="covariance"))
def _varfima(options: opt.Varfima, panel: Panel) -> Estimator:
    """Long memory in the Cholesky factor of the realized covariance (Chiriac and Voev)."""
    _at_most(panel, MOST_ASSETS[options.form], f"The {options.form} form of 'varfima'")
    check_complete(panel, "'varfima'", "realized_covariance", options.regressors(panel), "Use 'har-re-dcc', which can.")
    steps = tuple(options.marginal_horizons)
    recipe = VarfimaRecipe(options.form, options.regressors(panel), options.bias_correction, options.order, steps)
    return _targeted(options, panel, recipe)
