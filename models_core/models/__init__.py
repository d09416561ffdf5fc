"""The models and their components. `contract.py` says what every model provides."""

from models_core.models.contract import Target
from models_core.models.factor.model import WIDE_FROM
from models_core.models.parameter import Block, Parameter

__all__ = ["WIDE_FROM", "Block", "Parameter", "Target"]
