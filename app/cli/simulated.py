"""The simulated market behind the demo and the sample files."""

import numpy as np

from models_core.numerics import Array, Cube, Dates, Matrix

ASSETS = ["SIM_BANK", "SIM_INSURER", "SIM_CHIPS", "SIM_SOFTWARE", "SIM_OIL", "SIM_BOND"]
DAYS, BARS = 1000, 78


def last_business_days() -> Dates:
    return np.busday_offset(np.datetime64("today"), np.arange(-DAYS, 0), roll="forward")


def intraday_moves() -> tuple[Cube, Array]:
    """Return five-minute log returns in percent, (days, bars, assets), and the market's daily volatility.

    They come from three factors and noise, each with a slowly moving volatility.
    """
    generator = np.random.default_rng(2024)
    loadings = np.array([[1.1, 1.0, 1.2, 1.0, 0.8, -0.1], [0.7, 0.6, 0, 0, 0, -0.1], [0, 0, 0.9, 0.7, 0, 0]])
    loadings = np.vstack([loadings, np.diag([0.7, 0.7, 1.0, 0.9, 1.2, 0.3])])
    log_volatility = np.zeros((DAYS, len(loadings)))
    for day in range(1, DAYS):
        log_volatility[day] = 0.98 * log_volatility[day - 1] + 0.07 * generator.standard_normal(len(loadings))
    shocks = generator.standard_normal((DAYS, BARS, len(loadings))) * np.exp(log_volatility)[:, None]
    return 0.7 * shocks @ loadings / BARS**0.5, np.exp(log_volatility[:, 0])


def daily_bars(moves: Cube) -> dict[str, Matrix]:
    prices = 100 * np.exp(np.cumsum(moves.reshape(-1, moves.shape[2]), axis=0) / 100).reshape(moves.shape)
    return {"open": prices[:, 0], "high": prices.max(axis=1), "low": prices.min(axis=1), "close": prices[:, -1]}
