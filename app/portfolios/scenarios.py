"""Simulated returns under a served model. The mathematics is in `models_core.portfolios`."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from app import costs
from app.context import Context
from app.errors import TooLargeError
from app.forecasts import ForecastQuery, ModelState, ServedModel
from app.portfolios import responses
from app.portfolios.requests import ScenarioRequest
from app.store.history import first_difference
from models_core.portfolios import (
    Outlook,
    Shocks,
    Simulation,
    assets_to_cover,
    draw,
    most_paths,
    refuse_annualized,
    window_shocks,
)


def over_holding_period(context: Context, name: str, query: ForecastQuery) -> ServedModel:
    refuse_annualized(query.annualize)
    served = ServedModel.find(context, name, query.model_copy(update={"cumulative": True}))
    return replace(served, state=replace(served.state, in_force=served.state.in_force.on_simulation()))


def _shocks(context: Context, state: ModelState, assets: Sequence[str]) -> Shocks:
    """They depend on the fit and its window's rows alone, so they stay cached while rows are appended."""
    fitted, panel, schema = state.fitted, state.panel, state.panel.schema
    covered = assets_to_cover(fitted, assets)
    end = schema.key(fitted.end)
    with context.database.read() as session:
        changed = first_difference(session, panel.panel_id, state.fit_version, panel.number)
        key = "shocks", state.fit_id, state.fit_version if changed is None or changed > end else panel.number, covered
        shocks: Shocks | None = context.cache.get(key)
        if shocks is not None:
            return shocks
        costs.admit(costs.of_shocks(fitted))
        rows = state.rows_from_start(session)
    shocks = window_shocks(fitted, rows[: int(np.searchsorted(rows.dates.astype(np.int64), end, "right"))], covered)
    context.cache.put(key, shocks, 2 * shocks.white.nbytes)
    return shocks


def simulate(
    context: Context, served: ServedModel, assets: Sequence[str], paths: int, seed: int, include_mean: bool
) -> Simulation:
    state, horizon = served.state, served.view.horizon
    if paths > (most := most_paths(len(state.fitted.assets), len(assets), horizon)):
        raise TooLargeError(
            "too_large",
            f"{paths} paths of {len(assets)} assets and {horizon} periods are too many to answer at once. Give "
            f"paths={most} or fewer. For more, join the scenarios of several seeds.",
        )
    costs.admit(costs.of_paths(state.fitted, paths, len(assets), horizon))
    shocks = _shocks(context, state, assets)
    outlook = Outlook.of(state.fitted, shocks, horizon, state.panel.schema.convention, include_mean)
    return draw(shocks, outlook, assets, paths, seed)


def draw_scenarios(context: Context, name: str, request: ScenarioRequest) -> responses.Scenarios:
    served = over_holding_period(context, name, request)
    heading = served.heading(served.forecast())
    found = simulate(context, served, heading.assets, request.paths, request.seed, request.include_mean)
    heading = replace(heading, units="decimal", warnings=[*heading.warnings, *found.notices])
    return responses.Scenarios(**vars(heading), paths=request.paths, seed=request.seed, returns=found.returns)
