"""Matrix arithmetic that knows no model: covariances, gaps, horizons and the numba kernels."""

from models_core.numerics.arrays import (
    Array,
    Cube,
    Dates,
    Index,
    Mask,
    Matrix,
    Vector,
    diagonal,
    is_positive_definite,
    pack,
    to_correlation,
    unpack,
)
from models_core.numerics.compounding import ReturnType
from models_core.numerics.gaps import worst_first
from models_core.numerics.horizons import Stretch, matrices_needed, stretches
from models_core.numerics.kernels.compiler import cache_is_empty, cache_works, compile_all

__all__ = [
    "Array",
    "Cube",
    "Dates",
    "Index",
    "Mask",
    "Matrix",
    "ReturnType",
    "Stretch",
    "Vector",
    "cache_is_empty",
    "cache_works",
    "compile_all",
    "diagonal",
    "is_positive_definite",
    "matrices_needed",
    "pack",
    "stretches",
    "to_correlation",
    "unpack",
    "worst_first",
]
