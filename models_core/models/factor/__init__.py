"""The model has one market factor with moving betas, and residuals whose correlations are fixed in factor form.

Every moving part is an exponential mean that skips gaps, so the model needs no search and carries young assets.
"""

from models_core.models.factor.estimate import FactorRecipe
from models_core.models.factor.model import WIDE_FROM, Factor

__all__ = ["WIDE_FROM", "Factor", "FactorRecipe"]
