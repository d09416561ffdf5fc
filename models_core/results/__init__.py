"""What a fit gives: the fitted model, its forecasts, and inference about it."""

from models_core.results.announced import Announcement
from models_core.results.fitted import FittedModel
from models_core.results.forecast import Forecast
from models_core.results.inference.comparison import FitComparison
from models_core.results.inference.report import assess_fit, criteria
from models_core.results.open_days import periods_until

__all__ = ["Announcement", "FitComparison", "FittedModel", "Forecast", "assess_fit", "criteria", "periods_until"]
