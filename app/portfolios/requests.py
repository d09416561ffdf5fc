"""The requests for portfolios, risk, scenarios and stress tests."""

from app.fields import examples
from app.forecasts import ForecastQuery
from models_core.portfolios import DEFAULT_PATHS, PortfolioOptions, RiskOptions, StressOptions
from models_core.utils import Count, Seed


class PortfolioRequest(PortfolioOptions, ForecastQuery):
    """An objective and its limits, under a stored model's forecast."""

    model_config = examples(
        {
            "objective": "min_variance",
            "long_only": True,
            "bounds": {"SIM_BOND": {"max": 0.5}},
            "groups": [{"assets": ["SIM_BANK", "SIM_INSURER"], "min": 0.2}],
        },
        {"objective": "hedge", "positions": {"SIM_BANK": 1}, "instruments": ["SIM_INSURER"]},
    )


class RiskRequest(RiskOptions, ForecastQuery):
    """Some positions, whose risk is measured under a stored model's forecast."""

    model_config = examples({"positions": {"SIM_BANK": 1e6, "SIM_BOND": 2e6}, "confidence": 0.99})


class ScenarioRequest(ForecastQuery):
    """The returns are always over periods 1 to `horizon`."""

    model_config = examples({"horizon": 10, "paths": 1000, "assets": ["SIM_BANK", "SIM_BOND"]})

    paths: Count = DEFAULT_PATHS
    """How many paths to draw."""
    seed: Seed = 0
    """The seed of the random numbers."""
    include_mean: bool = False
    """Add the fit's mean return to every period."""


class StressRequest(StressOptions, ForecastQuery):
    """Shocks to some assets or a past period, and perhaps holdings to revalue under them."""

    model_config = examples({"shocks": {"SIM_BANK": -0.2}, "positions": {"SIM_INSURER": 1e6, "SIM_BOND": 2e6}})
