"""Which of a fitted model's forecasts is wanted: its horizon, its scale and its assets."""

from collections.abc import Collection, Iterable, Sequence
from dataclasses import dataclass, replace

from app.errors import ConflictError
from app.forecasts.responses import Heading
from app.schema import StoredSchema
from app.settings import Settings
from models_core import FittedModel, Forecast, InputError, Notice
from models_core.data import Label, ReturnScale, refuse_strictly
from models_core.portfolios import RiskModelView, describes_holding
from models_core.results import periods_until


@dataclass(frozen=True)
class ForecastView:
    horizon: int | None = None
    cumulative: bool = False
    annualize: bool = False
    assets: Sequence[str] | None = None
    strict: bool = False
    """Whether to refuse an answer that has a fresh finding, or stale data."""
    currency: str | None = None
    until: str | None = None

    def from_date(self, scale: ReturnScale, as_of: Label | None) -> "ForecastView":
        """Return the view with any `until` turned into a horizon."""
        return replace(self, horizon=periods_until(scale, as_of, self.until), until=None) if self.until else self

    @property
    def steps(self) -> int:
        return self.horizon or 1

    def check(self, settings: Settings) -> None:
        if self.steps > settings.max_horizon:
            raise InputError("horizon_too_long", f"horizon is at most {settings.max_horizon} (COVCAST_MAX_HORIZON).")

    def chosen(self, assets: Sequence[str]) -> Sequence[str]:
        """Names may be joined by commas, unless the whole text is itself an asset's name."""
        known = set(assets)
        return [name for text in self.assets or () for name in ([text] if text in known else text.split(","))] or assets

    def risk_view(self, whole: Forecast, schema: StoredSchema, of_book: bool = False) -> RiskModelView:
        """`of_book` says that it is for weights, a hedge or a stress test."""
        wanted = self.assets and self.chosen([*whole.assets, *(one.asset for one in whole.excluded)])
        holding = describes_holding(self.horizon, self.annualize, of_book)
        return RiskModelView(whole, schema.return_scale, wanted, self.annualize, holding, currency=self.currency)

    def of(self, fitted: FittedModel, schema: StoredSchema, of_book: bool = False) -> RiskModelView:
        return self.risk_view(fitted.forecast(self.steps, cumulative=self.cumulative), schema, of_book)

    def heading(
        self,
        model: str,
        forecast: Forecast,
        schema: StoredSchema,
        notices: Iterable[Notice],
        held: Collection[str] | None = None,
    ) -> Heading:
        """Every answer that rests on a forecast gets its heading, and so its warnings, here.

        `held` are the assets of an answer that is about some positions alone.
        """
        assert forecast.as_of is not None
        covered = set(forecast.sources(forecast.assets))
        own = [
            one
            for one in forecast.warnings_about(held)
            if one.code == "suspect_data" or covered.intersection(one.assets or covered)
        ]
        warnings = list(dict.fromkeys([*notices, *own]))
        if self.strict:
            refuse_strictly([*own, *(one for one in warnings if one.code == "stale_data")], ConflictError)
        return Heading(
            model=model,
            as_of=forecast.as_of,
            horizon=forecast.horizon,
            cumulative=forecast.cumulative,
            units=schema.units,
            annualized=self.annualize,
            target=forecast.target,
            assets=forecast.assets,
            warnings=warnings,
            excluded=forecast.excluded,
            currency=forecast.currency,
            target_date=forecast.target_date,
            announcements=forecast.announcements_of(forecast.assets if held is None else held),
        )
