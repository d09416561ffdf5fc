"""Convert between numbers by asset name and vectors in a forecast's order."""

from collections.abc import Mapping, Sequence

import numpy as np

from models_core.arrays import Vector
from models_core.errors import InputError, listing
from models_core.panel import positions


def as_vector(given: Mapping[str, float], assets: Sequence[str]) -> Vector:
    """Return the numbers in the order of `assets`, with zero for an asset that is left out.

    Raises:
        InputError: `given` is empty, or names an asset that is not among `assets`.
    """
    vector = np.zeros(len(assets))
    if given:
        vector[positions(list(given), assets)] = list(given.values())
    return vector


def as_complete_vector(given: Mapping[str, float], assets: Sequence[str], field: str) -> Vector:
    """Return the numbers in the order of `assets`, all of which must be given.

    Raises:
        InputError: A name is unknown, or an asset is left out, in which case the error names `field` as incomplete.
    """
    vector = as_vector(given, assets)
    if absent := [asset for asset in assets if asset not in given]:
        raise InputError(
            "missing_field", f"'{field}' lacks {listing(absent)}. Give all the assets, or choose 'assets'."
        )
    return vector


def by_asset(assets: Sequence[str], values: Vector) -> dict[str, float]:
    """Return each of the values under its asset's name."""
    return dict(zip(assets, values.tolist(), strict=True))
