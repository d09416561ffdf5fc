"""A forecast is a covariance matrix, labelled with its assets, its origin and its horizon."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np

from models_core.data.attributes import CASH
from models_core.data.calendars import day_number, iso_date, ranges_without
from models_core.data.conversion import Conversion, one_currency
from models_core.data.currencies import base_currency
from models_core.data.frames import is_frame, read_matrix, to_pandas, to_polars, unused_heading
from models_core.data.matching import as_numbers, numbered_assets
from models_core.data.panel import Label, Panel, check_assets, positions
from models_core.data.tables.schema import ReturnScale
from models_core.data.universe import INACTIVE_AFTER, Exclusion, Reason, Suspect, about_suspects, refuse_excluded
from models_core.models.contract import Target
from models_core.models.optimisation_bias import OptimisationBias
from models_core.numerics.arrays import Index, Mask, Matrix, Vector, to_correlation
from models_core.numerics.covariance import Covariance, DenseCovariance, FactorForm, quickest
from models_core.results.announced import Announcement, NewsAhead
from models_core.utils.errors import InputError, Notice, listing

if TYPE_CHECKING:
    from models_core.results.fitted import FittedModel

_NEARLY_SINGULAR = 1e-3


@dataclass(frozen=True, eq=False)
class Origin:
    """The fit behind a forecast, which portfolios and risk ask for what the matrix does not hold."""

    fitted: "FittedModel"
    summed: Covariance
    """The sum of the periods' covariances, of all the fit's assets and with no correction for lead and lag."""
    sessions: Vector | None = None
    """How many of those periods each asset's market is open for, unless that is all of them."""
    news: NewsAhead | None = None
    """The announcements in those periods, which `summed` lacks."""


@dataclass(frozen=True, eq=False)
class Converted:
    """The forecast in the assets' own currencies that another was made of, and the way from the one to the other."""

    local: "Forecast"
    conversion: Conversion


class _BuiltWhenUsed:
    """The field takes a matrix or a factor form, and always gives the matrix, which it builds at most once."""

    def __get__(self, forecast: "Forecast | None", owner: type) -> "Matrix | _BuiltWhenUsed":
        return self if forecast is None else forecast._matrix

    def __set__(self, forecast: "Forecast", value: Matrix | Covariance) -> None:
        vars(forecast)["_given"] = value if isinstance(value, Covariance) else DenseCovariance(value)


@dataclass(frozen=True, eq=False)
class Forecast:
    """A forecast of the covariance of one future period, or of the return up to that period.

    `FittedModel.forecast` and `FittedModel.term_structure` make these.

    >>> fit(returns, "ewma").forecast().select(["asset_3", "asset_1"]).volatility.shape
    (2,)

    Attributes:
        assets: The assets' names, in the order of the matrix's rows and columns.
        covariance: The positive definite (k, k) matrix, in the squared units of the panel's returns. It is not
            annualised. A forecast that has a `factor_form` builds it when it is first used.
        as_of: The label of the last row that the model had seen, or None if it was rewound and has seen none.
        horizon: How many steps after `as_of` the period lies.
        cumulative: Whether the matrix is of the return over steps 1 to `horizon`, and not of the last step alone.
        target: Whether it is the covariance of the `returns`, or the `realized` one, which usually omits the night.
        excluded: The panel's assets that are not among `assets`, each with the reason.
        notices: Its `warnings`, but for those of findings and the one that costs a factorisation.
        suspects: The open findings in the latest rows, of any of the panel's assets.
        currency: The currency that the returns are in. It is None where each asset's are in its own.
    """

    assets: tuple[str, ...]
    covariance: Matrix
    as_of: Label | None
    horizon: int
    cumulative: bool
    target: Target
    notices: tuple[Notice, ...] = ()
    excluded: tuple[Exclusion, ...] = ()
    suspects: tuple[Suspect, ...] = ()
    _optimisation_bias: OptimisationBias = field(default_factory=OptimisationBias)
    _origin: Origin | None = field(default=None, repr=False)
    _is_part: bool = field(default=False, repr=False)
    currency: str | None = None
    _converted: Converted | None = field(default=None, repr=False)

    @property
    def _scale(self) -> ReturnScale:
        return (self._origin and self._origin.fitted._return_scale) or ReturnScale()

    @cached_property
    def _are_rates(self) -> Mask:
        return self._scale.attributes.are_rates(self.assets)

    @property
    def target_date(self) -> str | None:
        """Return the date of the horizon's last period, if the assets have calendars that reach it."""
        if (timetable := self._scale.timetable) is None or not isinstance(self.as_of, str):
            return None
        return iso_date(day) if (day := timetable.day_after(day_number(self.as_of), self.horizon)) else None

    @property
    def announcements(self) -> tuple[Announcement, ...]:
        """Return the announcements that its periods hold."""
        return self.announcements_of(self.assets)

    def announcements_of(self, assets: Iterable[str]) -> tuple[Announcement, ...]:
        """Return those of some assets, and of the exchange rates that convert them."""
        if self._origin is None or self._origin.news is None:
            return ()
        own = set(self.sources(assets))
        return tuple(one for one in self._origin.news.listed() if one.asset in own)

    def sources(self, assets: Iterable[str]) -> list[str]:
        """Return these assets, with the exchange rates that convert them."""
        return self._converted.conversion.sources(assets) if self._converted else list(assets)

    @property
    def form(self) -> Covariance:
        """Return the covariance in the form that it was made in: dense, or with factors."""
        return vars(self)["_given"]

    @cached_property
    def _matrix(self) -> Matrix:
        return self.form.matrix()

    @cached_property
    def _risk(self) -> Covariance:
        """Return the covariance in whichever form is the quicker to compute with."""
        return quickest(self.form)

    def changed(self, **changes: Any) -> "Forecast":
        """Do what `dataclasses.replace` does, without building the matrix."""
        changes.setdefault("covariance", self.form)
        return replace(self, **changes)

    @property
    def factor_form(self) -> FactorForm | None:
        """Return the covariance as loadings and specific variances, if the model is `factor` or a wide `auto`."""
        return self.form if isinstance(self.form, FactorForm) else None

    @property
    def volatility(self) -> Vector:
        """Return the (k,) standard deviations, in the units of the returns and not annualised."""
        return np.sqrt(self.form.variances)

    @property
    def correlation(self) -> Matrix:
        """Return the (k, k) correlation matrix."""
        return to_correlation(self.covariance)

    @property
    def warnings(self) -> tuple[Notice, ...]:
        """Return the warnings that arose in making this forecast. Those about the fit are on the `FittedModel`.

        They include `suspect_data` while a finding is fresh, and `nearly_singular` if the correlation matrix has an
        eigenvalue of 0.001 or less.
        """
        return self.warnings_about(None)

    def warnings_about(self, held: Iterable[str] | None) -> tuple[Notice, ...]:
        """Return the warnings of an answer about some positions or, with None, about all that this covers or lacks."""
        if held is None:
            held = (*self.assets, *(one.asset for one in self.excluded if not self._is_part))
        notices = (*about_suspects(self.suspects, self.sources(held) if self.suspects else ()), *self.notices)
        if (timetable := self._scale.timetable) and isinstance(self.as_of, str) and not self.target_date:
            known = ranges_without(timetable.calendars, day := day_number(self.as_of), day + 2 * self.horizon + 14)
            detail = f"The calendar {known}. So there is no target date, and every period counts as a session."
            notices += (Notice("beyond_calendar", detail),)
        if self._risk.eigenvalues_exceed(_NEARLY_SINGULAR):
            return notices
        detail = (
            f"The forecast is nearly singular: its correlation matrix has a condition number of "
            f"{self._risk.condition_number():.3g}. Unconstrained weights will be extreme and unstable."
        )
        return (*notices, Notice("nearly_singular", detail))

    def to_pandas(self) -> Any:
        """Return the covariance as a pandas frame, with the assets as its index and its columns."""
        return to_pandas(self.covariance, self.assets, self.assets)

    def to_polars(self) -> Any:
        """Return the covariance as a polars frame, whose first column `asset` names the rows."""
        corner = unused_heading("asset", self.assets)
        return to_polars({corner: self.assets, **dict(zip(self.assets, self.covariance, strict=True))})

    def select(self, assets: Sequence[str]) -> "Forecast":
        """Return the forecast of these assets alone, in this order.

        Raises:
            InputError: The list is empty, or names an asset twice or one that the forecast does not have.
        """
        self.refuse_excluded(assets)
        covariance = self.form.select(positions(assets, self.assets))
        return self.changed(assets=tuple(assets), covariance=covariance, _is_part=True)

    def in_currency(self, currency: str, assets: Sequence[str] | None = None) -> "Forecast":
        """Return the forecast of the returns that an investor in this currency has, of all its assets or of some.

        It is A H A', where A adds to each price's log return those of the `fx` assets that lead to the currency.
        `cash:EUR` among the `assets` is a balance in euros.

        Raises:
            InputError: An asset is unknown, or has no currency, or no exchange rate leads from that.
        """
        local, names = self._converted.local if self._converted else self, tuple(assets or self.assets)
        conversion, own, legs, weights = local._way_to(base_currency(currency), names)
        notices = local.notices
        if legs and self._scale.return_type == "simple":
            detail = "Each simple return was added to its currency's, which leaves their product out of the covariance."
            notices += (Notice("cross_term_omitted", detail),)
        return self.changed(
            assets=names,
            covariance=local.form.combined(own, legs, weights),
            notices=notices,
            currency=conversion.currency,
            _converted=Converted(local, conversion),
            _is_part=self._is_part or bool(assets),
        )

    def _way_to(self, currency: str, names: tuple[str, ...]) -> tuple[Conversion, Index | None, list[int], Matrix]:
        """Return the conversion, and the arguments of `combined`. The fit keeps the last, for its next forecast."""
        kept, attributes = self._origin.fitted._derived if self._origin else {}, self._scale.attributes
        key = currency, names, self.assets, attributes
        if (known := kept.get("conversion")) and known[0] == key:
            return known[1]
        check_assets(names)
        place = {asset: index for index, asset in enumerate(self.assets)}
        if lacking := [asset for asset in names if asset not in place and not asset.startswith(CASH)]:
            self.select(lacking)  # It words the refusal.
        legs, weights = (conversion := Conversion.to(currency, attributes, place)).legs(names)
        own = None if names == self.assets else np.array([place.get(asset, -1) for asset in names])
        kept["conversion"] = key, (way := (conversion, own, [place[leg] for leg in legs], weights))
        return way

    def of_investments(self) -> "Forecast":
        """Return the forecast of the assets that can have weights, which exchange rates and rates cannot.

        Raises:
            InputError: There is none, or they are in several currencies.
        """
        attributes = self._scale.attributes
        found = self.without(dict.fromkeys(attributes.not_investments, "no_investment"))
        return (
            found
            if found.currency or not attributes.currency
            else found.changed(currency=one_currency(attributes, found.assets))
        )

    def without(self, reasons: Mapping[str, Reason]) -> "Forecast":
        """Return it with any of these assets excluded, or raise `InputError` if that leaves none."""
        if not reasons or not (gone := [Exclusion(asset, reasons[asset]) for asset in self.assets if asset in reasons]):
            return self
        if len(gone) == len(self.assets):
            refuse_excluded(self.assets, gone, ())
        part = self.select([asset for asset in self.assets if asset not in reasons])
        return part.changed(excluded=(*self.excluded, *gone), _is_part=self._is_part)

    def of_served_assets(self, idle: Index) -> "Forecast":
        """Return it without the inactive and withheld assets. `idle` has each table's rows without their values."""
        names, withheld = np.array(self.assets), {one.asset for one in self.suspects if one.withheld}
        served, longest = (idle.min(axis=0) < INACTIVE_AFTER) & ~np.isin(names, list(withheld)), idle.max(axis=0)
        gone = (*self.excluded, *(Exclusion(name, "inactive") for name in names[~served].tolist()))
        excluded = tuple(Exclusion(one.asset, "suspect_data") if one.asset in withheld else one for one in gone)
        if not served.any():
            refuse_excluded(list(withheld), excluded, self.suspects)
            detail = f"No asset of the fit has had a value for {INACTIVE_AFTER} rows. Add rows with values, or refit."
            causes = [f"{one.asset}: {one.advice}" for one in self.suspects if one.advice]
            raise InputError("no_active_assets", " ".join([detail, *causes[:3]]))
        notices = self.notices
        if (carried := served & (longest > 0)).any():
            waits = listing(f"{asset} ({rows})" for asset, rows in zip(names[carried], longest[carried], strict=True))
            detail = f"These lack a value in the latest rows, so the model carried them on without news: {waits}."
            notices += (Notice("latest_missing", detail, tuple(names[carried].tolist())),)
        part = self if served.all() else self.select(names[served].tolist())
        return part.changed(notices=notices, excluded=excluded, _is_part=False)

    def refuse_excluded(self, named: Sequence[str]) -> None:
        """Raise `InputError`, with the reason and what to do, if any of the named assets is excluded."""
        refuse_excluded(named, self.excluded, self.suspects)


def as_forecast(given: Any) -> Forecast:
    """Return a forecast as it is, and a covariance matrix as a forecast of one period. A frame keeps its labels.

    Raises:
        InputError: The matrix is not square, symmetric and positive definite.
    """
    if isinstance(given, Forecast):
        return given
    if hasattr(given, "forecast"):
        raise InputError("invalid_value", "This takes a forecast, not a fit. Give fitted.forecast().")
    if isinstance(given, Panel):
        raise InputError("invalid_value", "This takes a forecast, not a panel. Give fit(panel).forecast().")
    assets, matrix = read_matrix(given) if is_frame(given) else (None, as_numbers("the matrix", given))
    if matrix.shape != (len(matrix), len(matrix)) or not len(matrix):
        detail = f"A covariance matrix is square, and this has shape {matrix.shape}."
        raise InputError("wrong_shape", f"{detail} If these are returns, give fit(returns).forecast() instead.")
    check_assets(assets := assets or numbered_assets(len(matrix)))
    if not (np.isfinite(matrix).all() and (matrix.diagonal() > 0).all()):
        raise InputError("invalid_number", "A covariance matrix needs finite values, and a positive diagonal.")
    if np.abs(to_correlation(matrix) - to_correlation(matrix).T).max() > 1e-6:
        raise InputError("not_symmetric", "The matrix is not symmetric, so it is no covariance matrix.")
    if not (whole := DenseCovariance((matrix + matrix.T) / 2)).eigenvalues_exceed(1e-10):
        detail = (
            "The matrix is not positive definite, as a sample covariance of few rows or of rows with gaps may not be."
        )
        raise InputError("not_positive_definite", f"{detail} fit(returns).forecast() always is.")
    return Forecast(assets, whole.values, None, 1, False, "returns")


# Inside the class, `dataclass` would take this for a default.
Forecast.covariance = _BuiltWhenUsed()  # type: ignore[assignment]
