"""The request that starts a backtest, and the arguments that are stored with its jobs."""

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import islice

from app.fields import ModelSpec, examples
from models_core import Notice
from models_core.data import Finding, Units
from models_core.evaluation import BacktestDesign
from models_core.library import BacktestOptions, LabelledModel, Proxy
from models_core.utils import Count


class NewBacktest(BacktestOptions):
    """A comparison of some models' forecasts on the history of a panel."""

    model_config = examples(
        {"panel": "demo", "specs": [{"model": "dcc"}, {"model": "dcc-heavy"}], "window": 750, "horizons": [1, 5]}
    )

    panel: str
    """The panel's name."""
    panel_version: Count | None = None
    """The panel's version, numbered from 1. By default it is the latest."""


@dataclass(frozen=True)
class BacktestArguments:
    panel: str
    panel_id: int
    panel_version: int
    units: Units
    design: BacktestDesign
    proxy: Proxy
    proxy_spec: ModelSpec | None
    models: list[LabelledModel]
    warnings: list[Notice]
    frozen: Sequence[Finding] = ()
    """The panel's frozen runs that no event has settled."""


@dataclass(frozen=True)
class PartArguments:
    """One of the models, by its place in the list, and the windows from `first` up to `last`."""

    model: int
    first: int
    last: int

    def __len__(self) -> int:
        return self.last - self.first

    def windows(self, design: BacktestDesign, rows: int) -> dict[int, list[int]]:
        return dict(islice(design.windows(rows).items(), self.first, self.last))
