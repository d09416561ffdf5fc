"""What a backtest's jobs are given. These are stored with queued jobs, so a new field needs a default."""

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import islice

from app.fields import ModelSpec
from models_core import Notice
from models_core.backtesting.options import Proxy
from models_core.backtesting.preparing import LabelledModel
from models_core.evaluation.design import BacktestDesign
from models_core.faults import Finding
from models_core.tables.table import Units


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

    def windows(self, design: BacktestDesign, rows: int) -> dict[int, list[int]]:
        return dict(islice(design.windows(rows).items(), self.first, self.last))
