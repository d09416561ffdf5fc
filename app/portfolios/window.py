"""The window of a stored fit, whose rows are read from its panel."""

from collections.abc import Callable, Hashable, Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any

from app import costs
from app.context import Context
from app.errors import TooLargeError
from app.forecasts import ModelState
from app.panels import up_to
from app.store.history import first_difference
from models_core import Panel
from models_core.data import derived_names
from models_core.numerics import Matrix
from models_core.portfolios import PastPeriod, RiskModelView, Shocks, Simulation, Window, most_paths, window_shocks


@dataclass(frozen=True, kw_only=True)
class StoredWindow(Window):
    context: Context
    state: ModelState

    @classmethod
    def of(cls, context: Context, state: ModelState) -> "StoredWindow":
        return cls(state.fitted, context=context, state=state)

    def _kept(self, what: Hashable, make: Callable[[Panel], Any], size: Callable[[Any], int]) -> Any:
        """It depends on the fit and its window's rows alone, so it stays cached while rows are appended."""
        state, panel, schema = self.state, self.state.panel, self.state.panel.schema
        end = schema.key(self.fitted.end)
        with self.context.database.read() as session:
            changed = first_difference(session, panel.panel_id, state.fit_version, panel.number)
            same = changed is None or changed > end
            key = what, state.fit_id, state.fit_version if same else panel.number, self.fitted.assets
            if (found := self.context.cache.get(key)) is not None:
                return found
            costs.admit(costs.of_shocks(self.fitted))
            if set(self.fitted.assets) <= set(schema.assets):
                rows = state.rows_from_start(session)
            else:  # A revert has removed one, so only the fit's own version has it.
                own = panel.at(session, state.fit_version)
                rows = own.rows(session, schema.key(self.fitted.start))
                rows = Panel.unchecked(schema.names_of(rows.assets, own.schema), *rows.parts()[1:])
        found = make(up_to(rows, end))
        self.context.cache.put(key, found, size(found))
        return found

    def residuals(self) -> Matrix | None:
        if "returns" not in derived_names(self.state.panel.schema.tables):
            return None
        found: Matrix = self._kept("residuals", self.fitted.standardised_residuals, lambda found: found.nbytes)
        return found

    def shocks(self, assets: tuple[str, ...]) -> Shocks:
        make = partial(window_shocks, self.fitted, assets=assets)
        found: Shocks = self._kept(("shocks", assets), make, lambda found: 2 * found.white.nbytes)
        return found

    def period(self, view: RiskModelView, dates: Sequence[str]) -> PastPeriod:
        with self.context.database.read() as session:
            history = self.state.panel.history(session, self.context.cache)
        past = PastPeriod(view, history, *history.between(dates))
        costs.admit(
            costs.of_period(past.rows.stop - past.rows.start, len(history.schema.assets)), "Give a shorter period"
        )
        return past

    def admit(self, paths: int, assets: int, horizon: int, written: bool = False) -> None:
        """Refuse too many paths, and price the rest. Those that are `written` are all in the answer."""
        if paths > (most := most_paths(len(self.fitted.assets), assets, horizon)):
            raise TooLargeError(
                "too_large",
                f"{paths} paths of {assets} assets and {horizon} periods are too many to answer at once. Give "
                f"paths={most} or fewer. For more, join the scenarios of several seeds.",
            )
        costs.admit(costs.of_paths(self.fitted, paths, assets, horizon) + costs.of_answer(paths * assets * written))

    def simulate(
        self, view: RiskModelView, assets: Sequence[str], paths: int, seed: int, include_mean: bool
    ) -> Simulation:
        self.admit(paths, len(assets), view.whole.horizon)
        return super().simulate(view, assets, paths, seed, include_mean)
