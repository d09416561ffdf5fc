"""What every layer needs: errors and warnings, validated options, stored forms, threads and interrupts."""

from models_core.utils.codec import decode, encode
from models_core.utils.errors import InputError, Notice, leading_errors, listing, suggestion
from models_core.utils.interrupts import AbandonedError, abandoned, before_matrices, stop_if_abandoned
from models_core.utils.options import MAX_INT, Confidence, Count, Seed, Strict
from models_core.utils.threads import in_order, usable_cores

__all__ = [
    "MAX_INT",
    "AbandonedError",
    "Confidence",
    "Count",
    "InputError",
    "Notice",
    "Seed",
    "Strict",
    "abandoned",
    "before_matrices",
    "decode",
    "encode",
    "in_order",
    "leading_errors",
    "listing",
    "stop_if_abandoned",
    "suggestion",
    "usable_cores",
]
