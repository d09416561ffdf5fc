"""The one place that knows every model: its name, its options, the tables that it needs, and its recipe."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any

from pydantic import ValidationError

from models_core import options as opt
from models_core.correlation.estimate import MatrixRecipe
from models_core.drivers import Driver
from models_core.errors import InputError, suggestion
from models_core.models.composed import Composition, TwoSteps
from models_core.models.contract import Estimator
from models_core.models.moving_average import MovingAverage
from models_core.panel import Panel
from models_core.screening import MIN_ROWS
from models_core.variance.estimate import VarianceRecipe

DEFAULT_MODEL = "dcc"

_SHOCK = Driver("alpha", "returns")
_FALL = Driver("gamma", "returns", negative=True)
_REALIZED = Driver("alpha", "realized")
_SPILLOVER_ASSETS = 30


@dataclass(frozen=True)
class Entry:
    name: str
    summary: str
    needs: tuple[str, ...]
    options: type[opt.Options]
    recipe: Callable[[Any, Panel], Estimator]
    """Also refuses options that do not suit the panel. It does no estimation."""
    min_rows: int = MIN_ROWS


CATALOG: dict[str, Entry] = {}
_Recipe = Callable[[Any, Panel], Estimator]


def _model(name: str, needs: str, options: type[opt.Options], **traits: Any) -> Callable[[_Recipe], _Recipe]:
    def register(recipe: _Recipe) -> _Recipe:
        summary = " ".join((recipe.__doc__ or "").split())
        CATALOG[name] = Entry(name, summary, tuple(needs.split()), options, recipe, **traits)
        return recipe

    return register


def resolve(model: str, given: Mapping[str, Any]) -> tuple[Entry, opt.Options]:
    """The entry for a name, and its options with the defaults filled in."""
    if model not in CATALOG:
        raise InputError("unknown_model", f"There is no model '{model}'. {suggestion(model, CATALOG)}")
    entry = CATALOG[model]
    try:
        return entry, entry.options.model_validate(given)
    except ValidationError as error:
        fault = error.errors()[0]
        name = str(fault["loc"][0])
        if fault["type"] == "extra_forbidden":
            hint = suggestion(name, entry.options.model_fields)
            raise InputError("unknown_option", f"'{model}' has no option '{name}'. {hint}") from None
        raise InputError("invalid_option", f"Option '{name}' of '{model}': {fault['msg']}.") from None


def _at_most(panel: Panel, limit: int, what: str) -> None:
    if len(panel.assets) > limit:
        raise InputError("too_many_assets", f"{what} takes up to {limit} assets, and there are {len(panel.assets)}.")


def _correlation(options: opt.Returns, panel: Panel, *drivers: Driver, **more: Any) -> MatrixRecipe:
    composite, student = options.is_composite(len(panel.assets)), options.distribution == "t"
    return MatrixRecipe("returns", drivers, options.max_persistence, student=student, composite=composite, **more)


def _garch(options: opt.Garch, *more: Driver) -> VarianceRecipe:
    drivers = (_SHOCK, _FALL) if options.variance == "gjr" else (_SHOCK,)
    return VarianceRecipe("returns", drivers + more, options.max_persistence, constant_mean=options.constant_mean)


def _heavy(options: opt.Heavy, panel: Panel, *drivers: Driver) -> VarianceRecipe:
    if options.spillover:
        _at_most(panel, _SPILLOVER_ASSETS, "The option 'spillover'")
    return VarianceRecipe(
        "returns", drivers, options.max_persistence, constant_mean=options.constant_mean, spillover=options.spillover
    )


def _realized(options: opt.Joint, panel: Panel, *drivers: Driver, lags: int = 1, constant: bool = False) -> TwoSteps:
    limit, composite = options.max_persistence, options.is_composite(len(panel.assets))
    return TwoSteps(
        VarianceRecipe("realized", drivers, limit, lags),
        MatrixRecipe("realized", () if constant else drivers, limit, lags, composite=composite),
    )


@_model("sample", "returns", opt.Sample, min_rows=2)
def _sample(options: opt.Sample, panel: Panel) -> Estimator:
    """The mean of the latest outer products of returns."""
    average = MovingAverage(options.constant_mean, span=options.span)
    average.check(panel)
    return average


@_model("ewma", "returns", opt.Ewma, min_rows=2)
def _ewma(options: opt.Ewma, panel: Panel) -> Estimator:
    """An exponentially weighted mean of outer products of returns."""
    return MovingAverage(options.constant_mean, decay=options.decay)


@_model("ccc", "returns", opt.Garch)
def _ccc(options: opt.Garch, panel: Panel) -> Estimator:
    """GARCH variances with constant correlations."""
    return Composition(TwoSteps(_garch(options), _correlation(options, panel)))


@_model("dcc", "returns", opt.Garch)
def _dcc(options: opt.Garch, panel: Panel) -> Estimator:
    """GARCH variances with Engle's dynamic conditional correlations."""
    return Composition(TwoSteps(_garch(options), _correlation(options, panel, _SHOCK)))


@_model("ccc-heavy", "returns realized_covariance", opt.Heavy)
def _ccc_heavy(options: opt.Heavy, panel: Panel) -> Estimator:
    """Variances driven by realized variances, with constant correlations."""
    returns = TwoSteps(_heavy(options, panel, _REALIZED), _correlation(options, panel))
    return Composition(returns, _realized(options, panel, _REALIZED, constant=True))


@_model("dcc-heavy", "returns realized_covariance", opt.Heavy)
def _dcc_heavy(options: opt.Heavy, panel: Panel) -> Estimator:
    """Variances and correlations driven by their realized counterparts (Xu)."""
    returns = TwoSteps(_heavy(options, panel, _REALIZED), _correlation(options, panel, _REALIZED))
    return Composition(returns, _realized(options, panel, _REALIZED))
