"""Every model of the catalogue, and options that take other paths through the code."""

from dataclasses import replace
from functools import partial

from models_core import fit
from models_core.catalog import CATALOG
from models_core.catalog.auto import _estimator
from models_core.catalog.planning import plan, split_spec
from models_core.library.fitting import fit_converged
from models_core.results.inference.report import complete_fit

VARIANTS = [
    "dcc variance=gjr distribution=t",
    "dcc likelihood=composite mean=zero",
    "dcc-heavy spillover=true likelihood=composite",
    "sample span=100",
    "sample shrink=true",
    "cdcc likelihood=composite distribution=t",
    "r1dcc groups=cluster",
    "vddcc variance=gjr likelihood=composite",
    "diagonal-bekk intercept=free",
    "re-dcc order=3,2",
    "varfima form=diagonal exogenous=true",
    "varfima form=full bias_correction=false",
    "varfima order=2,0",
    "varfima form=full order=0,2",
    "dcc-heavy realized_spillover=true",
    "dbc-re-dcc positive_weights=true bias_correction=false",
]
CASES = [*CATALOG, *VARIANTS]


def fit_case(panel, case):
    model, *options = case.split()
    pairs = dict(option.split("=") for option in options)
    return fit(panel, model, **{name: value.split(",") if "," in value else value for name, value in pairs.items()})


def fitting(spec):
    """What a backtest calls to fit each window."""
    return partial(fit_converged, spec=spec)


def without_news(spec, pools=False):
    """The same, for a model that sees its rows as they are. With `pools`, it is estimated as a member of `auto`."""

    def fit_window(rows):
        planned = replace(plan(rows, *split_spec(spec)), bounds_jumps=False)
        return complete_fit(replace(planned, estimator=_estimator(rows, spec)) if pools else planned, False)

    return fit_window
