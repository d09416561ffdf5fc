"""A fitted model, with the verbs that are the same for every model."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from itertools import islice
from typing import Any

import numpy as np

from models_core import codec
from models_core.arrays import Array, Matrix, Vector, outer
from models_core.errors import InputError, Notice, listing
from models_core.forecast import Forecast
from models_core.gate import positive_definite
from models_core.models.contract import Dynamics, Target
from models_core.models.draws import draw_returns
from models_core.panel import Label, Panel, label
from models_core.parameter import Parameter


@codec.stored("fit")
@dataclass(frozen=True, eq=False, repr=False)
class FittedModel:
    """Parameters estimated on the rows `start` to `end`, and the state after the row `as_of`. It never changes."""

    spec: dict[str, Any]
    """The model's name and all of its options."""
    assets: tuple[str, ...]
    start: Label
    end: Label
    rows: int
    as_of: Label | None
    """None after `rewind`."""
    target: Target
    converged: bool
    log_likelihood: float | None
    aic: float | None
    bic: float | None
    parameters: tuple[Parameter, ...]
    diagnostics: dict[str, Any]
    warnings: tuple[Notice, ...]
    _initial: Dynamics
    _current: Dynamics
    _scale: Vector | None = None
    """Volatility of the returns over realized volatility, where a model of the latter targets the former."""
    _covariance: Matrix | None = None
    """Of the parameters; kept where there are few enough."""

    @property
    def mean(self) -> Vector:
        """Of each period's returns; zero where the model has none."""
        return self._current.mean.copy()

    @property
    def dof(self) -> float | None:
        """Of Student-t returns; None for Gaussian ones."""
        return self._current.dof

    def _aligned(self, rows: Panel) -> Panel:
        if set(rows.assets) != set(self.assets):
            odd = sorted(set(rows.assets) ^ set(self.assets))
            raise InputError("asset_mismatch", f"The rows must have the fit's assets; these differ: {listing(odd)}.")
        return rows.select(self.assets)

    def _label_after(self, rows: Panel) -> Label:
        if isinstance(self.start, int) != (rows.dates.dtype.kind == "i"):
            raise InputError("date_mismatch", "Give the new rows dates if, and only if, the fitted panel had dates.")
        if not rows.dated:
            return int(int(self.start) - 1 if self.as_of is None else self.as_of) + len(rows)
        if self.as_of is not None and rows.dates[0] <= (
            np.datetime64(self.as_of) if isinstance(self.as_of, str) else self.as_of
        ):
            raise InputError("stale_rows", f"The model is as of {self.as_of}, but the rows start at {rows.dates[0]}.")
        return label(rows.dates[-1])

    def update(self, rows: Panel) -> "FittedModel":
        """Advance the state through later rows. The parameters stay. Assets are matched by label."""
        if not len(rows):
            return self
        as_of = self._label_after(rows)
        return replace(self, as_of=as_of, _current=self._current.advance(self._aligned(rows)))

    def rewind(self) -> "FittedModel":
        """The same parameters, before the first row: `update` then replays all or part of the history."""
        return replace(self, as_of=None, _current=self._initial)

    def _definite_and_scaled(self, covariance: Matrix, anchor: Matrix, notices: list[Notice]) -> Matrix:
        covariance, weight = positive_definite(covariance, anchor)
        if weight and not any(notice.code == "shrunk" for notice in notices):
            detail = (
                f"The model's matrix was not positive definite, so its correlations were moved {weight:.3g} of the way "
                "to their long-run values. Consider a refit or another model."
            )
            notices.append(Notice("shrunk", detail))
        return covariance if self._scale is None else covariance * outer(self._scale)

    def term_structure(self, horizon: int, *, cumulative: bool = False) -> Iterator[Forecast]:
        """The forecasts for 1, 2, ... `horizon` steps, one at a time."""
        _check_count("horizon", horizon)
        notices: list[Notice] = []
        anchor = self._current.anchor
        total: Matrix = np.zeros(1)
        for step, matrix in enumerate(islice(self._current.steps(notices), horizon), start=1):
            total = self._definite_and_scaled(matrix, anchor, notices) + (total if cumulative else 0.0)
            yield Forecast(self.assets, total, self.as_of, step, cumulative, self.target, tuple(notices))

    def forecast(self, horizon: int = 1, *, cumulative: bool = False) -> Forecast:
        """The covariance of the period `horizon` steps ahead or, if `cumulative`, of the return up to it."""
        _check_count("horizon", horizon)
        if cumulative:
            return next(islice(self.term_structure(horizon, cumulative=True), horizon - 1, None))
        notices: list[Notice] = []
        matrix = next(islice(self._current.steps(notices), horizon - 1, None))
        covariance = self._definite_and_scaled(matrix, self._current.anchor, notices)
        return Forecast(self.assets, covariance, self.as_of, horizon, False, self.target, tuple(notices))

    def simulate(self, rows: int, *, seed: int | None = None) -> Panel:
        """One simulated path onward from `as_of`, with every table that the model reads. Its rows have no dates."""
        _check_count("rows", rows)
        generator, dynamics, anchor = np.random.default_rng(seed), self._current, self._current.anchor
        drawn: list[dict[str, Array]] = []
        regressors: list[dict[str, float]] = []
        for _ in range(rows):
            row = dynamics.draw(generator)
            if self._scale is not None:
                covariance = self._definite_and_scaled(next(dynamics.steps([])), anchor, [])
                row["returns"] = draw_returns(generator, dynamics.mean, covariance, None, anchor)
            regressors.append(row.pop("exogenous", {}))
            drawn.append(row)
            series = {name: np.array([value]) for name, value in regressors[-1].items()}
            tables = {name: values[None] for name, values in row.items()}
            dynamics = dynamics.advance(Panel._unchecked(self.assets, np.ones(1, dtype=np.int64), tables, series))
        stacked: dict[str, Any] = {name: [row[name] for row in drawn] for name in drawn[0]}
        exogenous = {name: [row[name] for row in regressors] for name in regressors[0]}
        return Panel(assets=self.assets, exogenous=exogenous, **stacked)

    def to_bytes(self) -> bytes:
        """A versioned form without pickle, which every later release reads."""
        return codec.encode(self)

    @staticmethod
    def from_bytes(data: bytes) -> "FittedModel":
        fitted = codec.decode(data)
        if not isinstance(fitted, FittedModel):
            raise InputError("not_a_fit", "These bytes do not hold a fitted model.")
        return fitted

    def __repr__(self) -> str:
        return f"FittedModel({self.spec['model']} on {listing(self.assets)}, as of {self.as_of})"


def _check_count(name: str, value: int) -> None:
    if not isinstance(value, int | np.integer) or value < 1:
        raise InputError(f"invalid_{name}", f"{name} must be a whole number, 1 or more, not {value!r}.")
