"""A fitted model updates, forecasts, simulates and stores itself with the same methods, whichever model it is."""

from collections.abc import Collection, Hashable, Iterator, Sequence
from dataclasses import dataclass, field, replace
from functools import partial
from typing import Any, cast

import numpy as np
from numpy.typing import ArrayLike

from models_core.data.announcements import Announcements
from models_core.data.frames import Frame
from models_core.data.panel import Label, Panel, label
from models_core.data.tables.continuing import (
    inferred_scale,
)
from models_core.data.tables.recent import RecentRows
from models_core.data.tables.schema import ReturnScale
from models_core.data.tables.spacing import sessions_per_year
from models_core.data.tables.table import Units
from models_core.data.universe import INACTIVE_AFTER, Exclusion, Suspect, idle_rows
from models_core.models.contract import Dynamics, Target
from models_core.models.draws import sample_path
from models_core.models.optimisation_bias import OptimisationBias
from models_core.models.parameter import Parameter
from models_core.numerics.arrays import Index, Mask, Matrix, Vector, outer
from models_core.numerics.compounding import ReturnType
from models_core.numerics.covariance import Covariance, DenseCovariance, FactorForm
from models_core.numerics.gaps import mean_of_seen
from models_core.numerics.horizons import running_sums
from models_core.numerics.repair import repaired_form, repaired_matrix
from models_core.results.announced import Announcement, NewsAhead, heeding, with_drawn_news
from models_core.results.checkpoint import Checkpoint
from models_core.results.forecast import Forecast, Origin
from models_core.results.open_days import periods_until, sessions_ahead, sessions_missed
from models_core.results.summary import Summary, columns, parameter_lines, warning_lines
from models_core.results.updating import updated
from models_core.utils import codec
from models_core.utils.errors import InputError, Notice, listing
from models_core.utils.interrupts import before_matrices, stop_if_abandoned

_RESIDUAL_ROWS = 1000
_UNJUDGED: dict[str, Any] = {"_suspects": (), "_recent": None, "_checkpoint": None}


@codec.stored("fit")
@dataclass(frozen=True, eq=False, repr=False)
class FittedModel:
    """A model with parameters estimated on the rows `start` to `end`, and its state after the row `as_of`.

    `fit` makes one. It never changes: `update` and `rewind` return new objects. A row's label is its ISO date or time,
    or its number in a panel without dates.

    Attributes:
        spec: The model's name, under the key `model`, and all of its options with the defaults filled in.
        assets: The assets' names, in the order of every vector and matrix that the model returns.
        start: The label of the first row of the estimation window.
        end: The label of the last row of the estimation window.
        rows: The number of rows in the estimation window.
        as_of: The label of the last row that the state has seen. It is None after `rewind`.
        target: Whether forecasts are of the covariance of the `returns` or of the `realized` covariance.
        converged: Whether every search reached an optimum. If not, `warnings` says which did not, and the fit refuses
            to forecast.
        log_likelihood: The joint log-likelihood of the window, which is Wishart's for a model of realized covariance
            alone. It is None without inference, above 150 assets, or if a forecast inside the window is not positive
            definite.
        aic: 2 n - 2 log_likelihood, with n the number of free parameters in the likelihood; None where that is None.
        bic: n log(rows) - 2 log_likelihood; None where the likelihood is None.
        parameters: The estimates and their robust standard errors.
        diagnostics: The persistence and half-lives, the tests of the residuals, and details particular to the model.
        warnings: The doubts about the data and the estimates.
        excluded: The panel's assets that are not among `assets`, because they were inactive or had too few rows.
    """

    spec: dict[str, Any]
    assets: tuple[str, ...]
    start: Label
    end: Label
    rows: int
    as_of: Label | None
    target: Target
    converged: bool
    log_likelihood: float | None
    aic: float | None
    bic: float | None
    parameters: tuple[Parameter, ...]
    diagnostics: dict[str, Any]
    warnings: tuple[Notice, ...]
    excluded: tuple[Exclusion, ...]
    _initial: Dynamics
    _current: Dynamics
    _idle: dict[str, Index]
    """For each table that the model reads, how many rows each asset has gone without a value."""
    _shrinks: bool
    """Whether the model shrinks its correlations."""
    _scale: Vector | None
    """The returns' volatility over realized volatility, where a model of the latter targets the former."""
    _covariance: Matrix | None
    """The covariance of the parameters, where there are few enough of them."""
    _return_scale: ReturnScale | None = None
    """The library's `fit` sets this. The service keeps the same with the panel, and sets it when it serves."""
    _spot_rates: dict[str, float] = field(default_factory=dict)
    """The price of each `fx` asset at `as_of`."""
    _remarks: tuple[Notice, ...] = ()
    """The warnings about the rows of the latest `update`."""
    _rows_seen: int | None = None
    """A count that is kept where a frame's index gave the dates, so that rows without dates may still follow."""
    _years: Vector | None = None
    """How many rows make each asset's year, where some assets may have weekends off."""
    _suspects: tuple[Suspect, ...] = ()
    """The open findings in the rows up to `as_of` that bear on its forecasts."""
    _lagging: tuple[str, ...] = ()
    """The assets that have been found `smoothed` or `asynchronous`, whether or not that has been confirmed."""
    _recent: RecentRows | None = None
    _checkpoint: Checkpoint | None = None
    """The library's `fit` sets these two, by which `update` judges rows. The service has the stored panel instead."""
    _window: Panel | None = field(default=None, metadata={"stored": False})
    _later_gaps: Mask | None = None
    """The gaps of the window's last rows, where an `update` has changed them."""
    _residuals: Matrix | None = None
    """What `to_bytes` keeps of the window: its `standardised_residuals`."""
    _derived: dict[Hashable, Any] = field(default_factory=dict, metadata={"stored": False})
    """What has been worked out from `_window`. Every later state of the fit shares it."""

    @property
    def mean(self) -> Vector:
        """Return the (k,) mean of one period's returns, which is zero where the model has none."""
        return self._current.mean.copy()

    @property
    def dof(self) -> float | None:
        """Return the degrees of freedom of Student-t returns, or None for Gaussian ones."""
        return self._current.dof

    @property
    def has_factor_form(self) -> bool:
        """Return whether its forecasts have a `factor_form`."""
        return self._current.factor_model is not None

    def _with_newcomers(self, rows: Panel) -> tuple[Exclusion, ...]:
        """Refuse rows that lack one of the fit's assets. Any asset that is new in them joins the excluded ones."""
        if rows.assets == self.assets:
            return self.excluded
        if absent := sorted(set(self.assets) - set(rows.assets)):
            detail = f"The rows lack {listing(absent)}, which the fit has. Give them as columns of NaN."
            raise InputError("asset_mismatch", detail)
        known = {*self.assets, *(one.asset for one in self.excluded)}
        return (*self.excluded, *(Exclusion(asset, "not_in_fit") for asset in rows.assets if asset not in known))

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

    def _usual_volatility(self) -> Vector:
        return np.sqrt(np.abs(self._initial.variances_at([1])[0]))

    def _scale_of_returns(self) -> ReturnScale:
        """Return what the numbers stand for. A fit that does not know infers it from its volatilities."""
        return self._return_scale or inferred_scale(self.assets, self._usual_volatility())

    def _as_modelled(self, window: Panel) -> Panel:
        """Return the window's rows of the fit's assets, for one period each, without the values that are in doubt."""
        rows = window.select(self.assets)
        if self._later_gaps is not None:
            rows = rows._with_gaps(np.pad(self._later_gaps, [(len(rows) - len(self._later_gaps), 0), (0, 0)]))
        return rows._per_period()

    def standardised_residuals(self, window: Panel) -> Matrix | None:
        """Return the last 1000 returns of the fit's window over their forecast volatilities, or None if it has none.

        Each asset's have a mean square of one, and a gap is NaN. Announcements are taken out.
        """
        if "returns" not in window.tables:
            return None
        model, rows, _ = self._initial.on_ordinary_days(self._as_modelled(window))
        found = ((rows.returns - model.mean) / np.sqrt(model.one_step_variances(rows)))[-_RESIDUAL_ROWS:]
        return (found / np.sqrt(np.maximum(mean_of_seen(found**2, otherwise=1.0), 1e-30))).astype(np.float32)

    def _own_residuals(self) -> Matrix | None:
        if self._window is not None and "residuals" not in self._derived:
            self._derived["residuals"] = self.standardised_residuals(self._window)
        return self._derived.get("residuals", self._residuals)

    def update(
        self, rows: Panel | Frame | ArrayLike, *, units: Units | None = None, return_type: ReturnType | None = None
    ) -> "FittedModel":
        """Advance the state through later rows, and keep the parameters as they are.

        >>> fit(returns[:-1], "ewma").update(returns[-1]).as_of
        500

        Args:
            rows: The rows that follow `as_of`: a panel with every table that the model reads, a frame of returns, or an
                array of them in the order of `assets`. Labelled assets are matched by name, so their order does not
                matter. If the fitted panel had no dates, rows without dates are taken to start right after `as_of`. A
                gap brings no news: the model goes on with what it expected there, given the assets that were seen.
                The rows are judged as an append's are, unless they are a plain `Panel`: a value in doubt is a gap, and
                a row that has come before is left out.
            units: The rows' units, if they are not the fit's, or to confirm rows that are far from the usual size.
            return_type: Whether they are `log` or `simple` returns, if that is not the fit's type.

        Returns:
            A new model as of the last of the rows, or this one if there are no rows. Its forecasts carry any warnings
            about the rows.

        Raises:
            InputError: The rows lack one of the fit's assets or a table that the model reads, do not start after
                `as_of`, have dates where the fitted panel had none or the reverse, seem to be in other units, or only
                repeat the last row under a new date.
        """
        return updated(self, rows, units, return_type)

    def advance(self, rows: Panel) -> "FittedModel":
        """Do what `update` does, with rows whose values have been checked."""
        if not len(rows):
            return self
        as_of, excluded = self._label_after(rows), self._with_newcomers(rows)
        rows = (rows if rows.dated else rows._numbered_to(int(as_of))).select(self.assets)._per_period()
        idle = {
            table: np.zeros(len(before), np.int64) if rows._is_complete(table) else idle_rows(rows.seen(table), before)
            for table, before in self._idle.items()
        }
        state = self._current.advance(rows)
        return replace(self, as_of=as_of, excluded=excluded, _current=state, _idle=idle, **_UNJUDGED)

    def rewind(self) -> "FittedModel":
        """Return a model with the same parameters, in its state before the first row of the window.

        `update` then replays all or part of the history. For example, `fitted.rewind().update(panel[:100]).forecast()`
        is the in-sample forecast of row 101.
        """
        return replace(
            self.all_active(),
            as_of=None,
            _current=self._initial,
            _remarks=(),
            _spot_rates={},
            _rows_seen=self._rows_seen and 0,
            **_UNJUDGED,
        )

    def replayed(self, window: Panel) -> "FittedModel":
        """Return the same parameters after the rows of the window, which have come to be read in another way."""
        years = sessions_per_year(window.dates, window.select(self.assets).seen(*self._idle))
        return replace(self.rewind().advance(window), excluded=self.excluded, _years=years)

    def remarking(self, notices: Sequence[Notice]) -> "FittedModel":
        """Return the same state, with forecasts that carry these warnings."""
        return replace(self, _remarks=tuple(notices))

    def all_active(self) -> "FittedModel":
        """Return the same state, but with forecasts that cover the inactive and the withheld assets too."""
        return replace(self, _suspects=(), _idle={table: np.zeros_like(rows) for table, rows in self._idle.items()})

    def with_inactive(self, assets: Sequence[str]) -> "FittedModel":
        """Return the same state, with these assets inactive, as after more rows without a value than any holiday."""
        if not assets:
            return self
        least = 10 * INACTIVE_AFTER * np.isin(self.assets, assets)
        return replace(self, _idle={table: np.maximum(rows, least) for table, rows in self._idle.items()})

    def with_lagging(self, assets: Sequence[str]) -> "FittedModel":
        """Return the same state, knowing that these assets' marks are smoothed, or are set at other hours."""
        return self if tuple(assets) == self._lagging else replace(self, _lagging=tuple(assets))

    def with_scale(self, scale: ReturnScale) -> "FittedModel":
        """Return the same state, knowing what its numbers and its assets stand for."""
        return replace(self, _return_scale=scale)

    def with_spot_rates(self, rates: dict[str, float]) -> "FittedModel":
        """Return the same state, with these prices of its `fx` assets to convert money at."""
        return replace(self, _spot_rates=rates)

    @property
    def filters_news(self) -> bool:
        """Return whether it has been following its assets' own moves, by which it sizes their announcements."""
        return self._current.news_filter is not None

    def with_announcements(self, announcements: Announcements | None) -> "FittedModel":
        """Return the same state with this schedule, in place of the one that it had. No row is gone through again."""
        return heeding(self, announcements)

    def announcements_within(self, horizon: int) -> tuple[Announcement, ...] | None:
        """Return the announcements of the next so many rows, or None if none has ever been posted."""
        ahead = NewsAhead.of(self._current.news_filter, self.target, horizon)
        return ahead.listed() if ahead else None

    def periods_until(self, date: object) -> int:
        """Return the horizon that ends on a date, or on the last session before it, by the assets' calendars."""
        return periods_until(self._return_scale or ReturnScale(), self.as_of, date)

    def with_suspects(self, suspects: Sequence[Suspect]) -> "FittedModel":
        """Return the same state, with forecasts that report these findings, and withhold the assets that they say."""
        return replace(self, _suspects=tuple(suspects))

    def _matrices_at(self, steps: Sequence[int], notices: list[Notice]) -> Iterator[Matrix]:
        before_matrices.get()(len(self.assets), len(steps))
        for matrix in self._current.steps_at(steps, notices):
            stop_if_abandoned()
            yield self._definite_and_scaled(matrix, notices)

    def _sums_at(self, wanted: Sequence[int], cumulative: bool, notices: list[Notice]) -> Iterator[Covariance]:
        if self.has_factor_form:
            return (_definite_form(form, notices) for form in self._current.forms_at(wanted, cumulative))
        matrices = (
            running_sums(wanted, self._matrices_at, notices) if cumulative else self._matrices_at(wanted, notices)
        )
        return map(DenseCovariance, matrices)

    def _over_periods(self, summed: Covariance, periods: int, notices: list[Notice]) -> Covariance:
        """Correct a covariance for lead and lag, as they act on a return over so many periods."""
        if (found := self._current.over_periods(summed, periods)) is summed:
            return summed
        if isinstance(found, FactorForm):
            return _definite_form(found, notices)
        return DenseCovariance(self._definite_and_scaled(found.matrix(), notices))

    def forecasts_at(self, horizons: Collection[int], cumulative: bool) -> Iterator[Forecast]:
        """Yield the forecasts for these steps alone, in rising order."""
        if not self.converged:
            detail = "The fit did not converge, so it gives no forecast. Its warnings say where. Use another fit."
            raise InputError("not_converged", detail)
        wanted, notices = sorted(horizons), list(self._remarks)
        ahead = NewsAhead.of(self._current.news_filter, self.target, max(wanted, default=1))
        for step, summed in zip(wanted, self._sums_at(wanted, cumulative, notices), strict=True):
            yield self._labelled(
                summed, step, cumulative, notices, ahead and ahead.over(1 if cumulative else step, step)
            )

    def _labelled(
        self, summed: Covariance, horizon: int, cumulative: bool, notices: list[Notice], news: NewsAhead | None = None
    ) -> Forecast:
        """Return the forecast of the active assets, with a warning for those that are carried without news."""
        scale = self._return_scale or ReturnScale()
        if (sessions := sessions_ahead(scale, self.assets, self.as_of, horizon if cumulative else 1)) is not None:
            summed = summed.scaled(sessions / horizon)
        covariance = self._over_periods(summed, horizon, notices) if cumulative else summed
        covariance = covariance.plus_diagonal(news.variances) if news else covariance
        bias = self._current.optimisation_bias(OptimisationBias(self.rows, "shrunk" if self._shrinks else "plain"))
        heading = self.as_of, horizon, cumulative, self.target, tuple(notices), self.excluded, self._suspects, bias
        whole = Forecast(self.assets, cast(Matrix, covariance), *heading, Origin(self, summed, sessions, news))
        if self._suspects or any(map(np.count_nonzero, self._idle.values())):
            idle = [sessions_missed(scale, self.assets, self.as_of, rows) for rows in self._idle.values()]
            whole = whole.of_served_assets(np.array(idle))
        return whole.without(dict.fromkeys(scale.attributes.of_unknown_kind, "unknown_kind"))

    def _definite_and_scaled(self, covariance: Matrix, notices: list[Notice]) -> Matrix:
        covariance, weight = repaired_matrix(covariance, lambda: self._current.anchor)
        _note_repair(weight, "their long-run values", notices)
        return covariance if self._scale is None else covariance * outer(self._scale)

    def term_structure(
        self, horizon: int, *, cumulative: bool = False, currency: str | None = None
    ) -> Iterator[Forecast]:
        """Yield the forecasts for 1, 2, ... `horizon` steps, one at a time.

        The recursion runs once, so this is cheaper than calling `forecast` for each horizon.

        Args:
            horizon: The last step, in rows of the panel.
            cumulative: Whether each forecast covers all the periods up to its step, and not that period alone.
            currency: The investor's currency, as in `forecast`.

        Yields:
            One `Forecast` for each step, in order.

        Raises:
            InputError: As in `forecast`, but only once the iteration begins.
        """
        _check_count("horizon", horizon)
        for found in self.forecasts_at(range(1, horizon + 1), cumulative):
            yield found.in_currency(currency) if currency else found

    def forecast(
        self, horizon: int | None = None, *, cumulative: bool = False, until: object = None, currency: str | None = None
    ) -> Forecast:
        """Forecast the covariance of the period `horizon` steps after `as_of`, or of the return up to it.

        With H[s] the covariance of step s alone, the forecast is H[horizon] or, if `cumulative`, the sum H[1] + ... +
        H[horizon], which `auto` corrects for returns that follow earlier ones.
        Where an H[s] is not positive definite, its correlations are moved toward their long-run values, and
        the forecast carries the warning `shrunk`.

        >>> fit(returns, "ewma").forecast(5, cumulative=True).covariance.shape
        (3, 3)

        Args:
            horizon: How many rows of the panel to look ahead. By default it is 1.
            cumulative: Whether to forecast the covariance of the sum of the returns over all those periods.
            until: In place of `horizon`, the date to look ahead to, by the assets' calendars.
            currency: The investor's currency, into which the panel's `fx` assets convert each return.

        Returns:
            A `Forecast` whose (k, k) covariance is in the squared units of the panel's returns. It is not annualised.
            It covers the active assets, and lists in `excluded` those that have had no value for 10 rows,
            or whose latest values are in doubt.

        Raises:
            InputError: `horizon` is not a whole number of 1 or more, the fit did not converge, or the model gives some
                asset no positive, finite variance.
        """
        if until is not None and horizon is not None:
            raise InputError("invalid_value", "Give 'horizon' or 'until', not both.")
        if horizon is None:
            horizon = 1 if until is None else self.periods_until(until)
        _check_count("horizon", horizon)
        found = next(self.forecasts_at((horizon,), cumulative))
        return found.in_currency(currency) if currency else found

    def simulate(self, rows: int, *, seed: int | None = None) -> Panel:
        """Simulate one path onward from `as_of`.

        Each row is drawn from the model's one-step forecast, and then advances the model, so volatility clusters along
        the path as the model implies. docs/models.md says how near the mean of such paths comes to `forecast`.

        >>> fit(returns, "ewma").simulate(20, seed=0)
        Panel(20 rows of asset_1, asset_2, asset_3; returns)

        Args:
            rows: The length of the path, 1 or more.
            seed: The seed of the random numbers. Without one, every call gives another path.

        Returns:
            A `Panel` with every table that the model reads. Its rows have no dates.

        Raises:
            InputError: `rows` is not a whole number of 1 or more, or some variance stops being positive and finite.
        """
        _check_count("rows", rows)
        to_returns = None if self._scale is None else partial(self._definite_and_scaled, notices=[])
        path = sample_path(self._current, self.assets, rows, generator := np.random.default_rng(seed), to_returns)
        return with_drawn_news(path, self._current, self.target, generator)

    def summary(self) -> str:
        """Return the fit as text for people: its window, its likelihood, its estimates and its warnings."""
        options = ", ".join(
            f"{name}={value}" for name, value in self.spec.items() if name != "model" and value not in (None, [])
        )
        facts = [
            ("model", f"{self.spec['model']} ({options})" if options else self.spec["model"]),
            ("assets", f"{len(self.assets)}: {listing(self.assets)}"),
            ("window", f"{self.rows} rows, {self.start} to {self.end}"),
            ("as of", str(self.as_of)),
            ("converged", "yes" if self.converged else "NO"),
        ]
        if self.log_likelihood is not None:
            facts.append(("log-likelihood", f"{self.log_likelihood:.2f} (AIC {self.aic:.2f}, BIC {self.bic:.2f})"))
        parts = columns(facts, 2), parameter_lines(self.parameters), warning_lines((*self.warnings, *self._remarks))
        return Summary("\n\n".join("\n".join(lines) for lines in parts if lines))

    def to_bytes(self) -> bytes:
        """Return the model and its state in a versioned form without pickle, which every later release reads.

        >>> FittedModel.from_bytes(fit(returns, "ewma").to_bytes()).rows
        500
        """
        checkpoint = self._checkpoint and self._checkpoint.moved_up()
        return codec.encode(replace(self, _checkpoint=checkpoint, _residuals=self._own_residuals()))

    @staticmethod
    def from_bytes(data: bytes) -> "FittedModel":
        """Return the model that `to_bytes` stored in `data`.

        Raises:
            InputError: The archive holds something other than a fitted model, or a later release wrote it.
        """
        fitted = codec.decode(data)
        if not isinstance(fitted, FittedModel):
            raise InputError("not_a_fit", "These bytes do not hold a fitted model.")
        return fitted

    def __repr__(self) -> str:
        return f"FittedModel({self.spec['model']} on {listing(self.assets)}, as of {self.as_of})"


def _definite_form(form: FactorForm, notices: list[Notice]) -> FactorForm:
    form, weight = repaired_form(form)
    _note_repair(weight, "zero", notices)
    return form


def _note_repair(weight: float, toward: str, notices: list[Notice]) -> None:
    if weight and not any(notice.code == "shrunk" for notice in notices):
        detail = (
            f"The model's matrix was not positive definite, so its correlations were moved {weight:.3g} of the way "
            f"to {toward}. Consider a refit or another model."
        )
        notices.append(Notice("shrunk", detail))


def _check_count(name: str, value: int) -> None:
    if not isinstance(value, int | np.integer) or value < 1:
        raise InputError(f"invalid_{name}", f"{name} must be a whole number, 1 or more, not {value!r}.")
