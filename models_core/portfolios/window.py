"""A fit's estimation window gives risk its shape. What is worked out from it is kept for the next request."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from models_core.data.panel import Panel
from models_core.data.tables.history import History
from models_core.numerics.arrays import Matrix
from models_core.portfolios.periods import PastPeriod
from models_core.portfolios.simulation.paths import Outlook, Simulation, draw
from models_core.portfolios.simulation.shocks import Shocks, SimulationError, assets_to_cover, window_shocks
from models_core.portfolios.view import RiskModelView
from models_core.results.fitted import FittedModel
from models_core.utils.errors import InputError

MORE_ROWS = " Or give a panel with more rows as window=panel."


@dataclass(frozen=True)
class Window:
    """The window of a fit in the library. The service reads the rows and keeps the results in its own way.

    Attributes:
        fitted: The fit, as of the forecast's date.
        given: The window's rows, if the user has given them because the fit was stored without them.
        panel: All the rows that the user gave with those.
    """

    fitted: FittedModel
    given: Panel | None = None
    panel: Panel | None = None

    def rows(self) -> Panel:
        """Return all the rows that are at hand, or raise `InputError` if there are none."""
        if (rows := self.fitted._window if self.panel is None else self.panel) is None:
            raise InputError(
                "missing_field", "A stored fit lacks its rows, which this needs. Give them as window=panel."
            )
        return rows

    def period(self, view: RiskModelView, dates: Sequence[str]) -> PastPeriod:
        """Return the rows between the closes of two dates."""
        history = History.of_panel(self.rows(), view.scale)
        return PastPeriod(view, history, *history.between(dates, MORE_ROWS))

    def residuals(self) -> Matrix | None:
        """Return the fit's `standardised_residuals`, unless they cannot be had."""
        return self.fitted._own_residuals() if self.given is None else self.fitted.standardised_residuals(self.given)

    def shocks(self, assets: tuple[str, ...]) -> Shocks:
        """Return the days that a simulation of these assets draws from."""
        if self.given is not None:
            return window_shocks(self.fitted, self.given, assets)
        if self.fitted._window is None:
            detail = "A simulation draws from the rows that the model was fitted on, and a stored fit lacks them."
            raise SimulationError("missing_field", f"{detail} Give them as window=panel.")
        kept = self.fitted._derived.get("shocks")
        if kept is None or kept[0] != assets:
            kept = self.fitted._derived["shocks"] = assets, window_shocks(self.fitted, self.fitted._window, assets)
        return kept[1]

    def simulate(
        self, view: RiskModelView, assets: Sequence[str], paths: int, seed: int, include_mean: bool
    ) -> Simulation:
        """Return so many paths of these assets over the view's horizon, in its currency. A rate gets its change."""
        conversion, rates = view.conversion, view.scale.attributes.are_rates(assets)
        sources = view.sources(assets)
        shocks = self.shocks(assets_to_cover(self.fitted, sources))
        outlook = Outlook.of(view.whole, shocks, view.scale.convention, include_mean)
        found = draw(shocks, outlook, sources, paths, seed)
        outcomes = conversion.of_simple(found.outcomes, sources, assets) if conversion else found.outcomes
        if not outlook.compounds and rates.any():
            outcomes[:, rates] = np.log1p(outcomes[:, rates])
        return replace(found, outcomes=outcomes)
