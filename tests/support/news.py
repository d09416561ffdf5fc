"""Simulated stocks with a market and with news of their own, whose true variances are known."""

from dataclasses import dataclass
from functools import cache

import numpy as np
import polars as pl

from models_core import Panel

MOVE, INTERVAL = 0.06, 63


@dataclass(frozen=True)
class Stocks:
    dates: np.ndarray
    returns: np.ndarray
    announced: np.ndarray
    ordinary: np.ndarray
    """The covariance of a day without news."""

    @property
    def assets(self):
        return [f"S{number:03}" for number in range(self.returns.shape[1])]

    def events(self, last=None):
        """Every second asset announces after the close of the day before."""
        return [
            {"kind": "announcement", "asset": self.assets[column], "date": str(self.dates[row - column % 2])}
            | {"time": "after_close" if column % 2 else "before_open"}
            for row, column in np.argwhere(self.announced[:last]).tolist()
        ]

    def frame(self, rows=slice(None)):
        return pl.DataFrame({"date": self.dates[rows], **dict(zip(self.assets, self.returns[rows].T, strict=True))})

    def panel(self, rows=slice(None), events=None):
        """Its large moves are real."""
        real = {"kind": "confirm", "code": "jump"}
        return Panel.from_frame(self.frame(rows), events=[real, *(self.events() if events is None else events)])


@cache
def stocks(days=700, assets=8, seed=0, move=MOVE):
    """Each announces every 63 rows, and the first of them on row 33."""
    generator, betas = np.random.default_rng(seed), np.linspace(0.6, 1.4, assets)
    announced = (np.arange(days)[:, None] - 33 - 5 * np.arange(assets)) % INTERVAL == 0
    announced[0] = False
    market, own, news = generator.standard_normal((3, days, assets))
    returns = 0.01 * (market[:, :1] * betas + 1.2 * own) + move * announced * news
    ordinary = 1e-4 * (np.outer(betas, betas) + 1.44 * np.eye(assets))
    return Stocks(np.busday_offset("2020-01-02", np.arange(days)), returns, announced, ordinary)


def announcement(asset, date, time="before_open", **more):
    return {"kind": "announcement", "asset": asset, "date": str(date), "time": time, **more}
