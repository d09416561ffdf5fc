"""Which of a fitted model's forecasts is wanted: its horizon, its scale and its assets."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass

from app.errors import ConflictError
from app.forecasts.doubts import Doubts
from app.forecasts.responses import Heading
from app.layout import Layout
from app.settings import Settings
from models_core import FittedModel, Forecast, InputError, Notice


@dataclass(frozen=True)
class ForecastView:
    horizon: int = 1
    cumulative: bool = False
    annualize: bool = False
    assets: Sequence[str] | None = None
    strict: bool = False
    """Whether to refuse an answer that an open finding bears on."""

    def check(self, settings: Settings) -> None:
        if self.horizon > settings.max_horizon:
            raise InputError("horizon_too_long", f"horizon is at most {settings.max_horizon} (COVCAST_MAX_HORIZON).")

    def chosen(self, assets: Sequence[str]) -> Sequence[str]:
        """Names may be joined by commas, unless the whole text is itself an asset's name."""
        known = set(assets)
        return [name for text in self.assets or () for name in ([text] if text in known else text.split(","))] or assets

    def shape(self, forecast: Forecast, layout: Layout) -> Forecast:
        if self.assets:
            forecast = forecast.select(self.chosen([*forecast.assets, *(one.asset for one in forecast.excluded)]))
        if not self.annualize:
            return forecast
        factor = layout.periods_per_year / (forecast.horizon if self.cumulative else 1)
        return forecast._with(covariance=forecast._held.scaled(factor))

    def of(self, fitted: FittedModel, layout: Layout) -> Forecast:
        return self.shape(fitted.forecast(self.horizon, cumulative=self.cumulative), layout)

    def periods(self, layout: Layout) -> float:
        """Return how many periods' mean return the forecast spans."""
        return layout.periods_per_year if self.annualize else self.horizon if self.cumulative else 1

    def heading(
        self,
        model: str,
        forecast: Forecast,
        doubts: Doubts,
        notices: Iterable[Notice],
        held: Iterable[str] | None = None,
    ) -> Heading:
        """Every answer that rests on a forecast gets its heading, and so its warnings, here.

        `held` are the assets of an answer that is about some positions alone.
        """
        assert forecast.as_of is not None
        whole_book = () if self.assets else (one.asset for one in forecast.excluded)
        suspect = doubts.about((*forecast.assets, *whole_book) if held is None else held)
        if suspect and self.strict:
            raise ConflictError("suspect_data", f"{suspect[0].detail} Without strict=true, you get it with a warning.")
        own = [
            notice for notice in forecast.warnings if notice.assets is None or set(notice.assets) & set(forecast.assets)
        ]
        return Heading(
            model=model,
            as_of=forecast.as_of,
            horizon=forecast.horizon,
            cumulative=forecast.cumulative,
            units=doubts.layout.units,
            annualized=self.annualize,
            target=forecast.target,
            assets=forecast.assets,
            warnings=list(dict.fromkeys([*notices, *suspect, *own])),
            excluded=forecast.excluded,
        )
