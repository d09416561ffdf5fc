"""Record every model's `to_bytes`, with its forecasts: `python -m tests.promises.freeze_fits NAME`."""

import sys
import zipfile
from pathlib import Path

import numpy as np

from models_core import fit
from models_core.catalog import CATALOG
from tests.support.simulated import market

FITS = Path(__file__).parent / "fits"


def forecasts(fitted, later):
    """As it was stored, and after the later rows: one step, a distant one, and a month in all."""
    states = fitted, fitted.update(later)
    asked = (1, False), (300, False), (22, True)
    return np.array([one.forecast(steps, cumulative=total).covariance for one in states for steps, total in asked])


def freeze(name):
    rows = market(140, 2)
    FITS.mkdir(exist_ok=True)
    with zipfile.ZipFile(FITS / f"{name}.zip", "w", zipfile.ZIP_LZMA) as archive:
        for model in CATALOG:
            fitted = fit(rows[:130], model)
            archive.writestr(f"{model}.fit", fitted.to_bytes())
            archive.writestr(f"{model}.forecasts", forecasts(fitted, rows[130:]).astype("<f8").tobytes())


if __name__ == "__main__":
    freeze(sys.argv[1])
