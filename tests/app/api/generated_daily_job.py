"""The daily job through a generated client. `test_document` runs it beside that client and the sample files."""

import sys
from pathlib import Path

from covcast_client import Client, models
from covcast_client.api.backtests import create_backtest, read_backtest, read_losses
from covcast_client.api.forecasts import forecast_once, read_forecast, read_weights
from covcast_client.api.models import create_model, read_model
from covcast_client.api.panels import append_rows, create_panel, read_table
from covcast_client.api.portfolios import measure_risk
from covcast_client.types import File

url, name = sys.argv[1:]
client, wait = Client(url, raise_on_unexpected_status=True, timeout=330), "wait=300"


def files(file):
    return [File(Path(file).open("rb"), file, "text/csv")]


trial = create_panel.sync(client=client, body=models.NewPanelForm(name=name, file=files("prices.csv")), dry_run=True)
assert trial.preview.table == "prices" and trial.files[0].assets == 6, trial
panel = create_panel.sync(client=client, body=models.NewPanelForm(name=name, returns=files("returns.csv")))
assert (panel.version, panel.rows) == (1, 999), panel

spec = models.Spec(model="dcc", variance=models.SpecVariance.GJR)
job = create_model.sync(client=client, body=models.NewModel(name=name, panel=name, spec=spec), prefer=wait)
assert job.state == "succeeded", job
fit = read_model.sync(name, client=client).fit
assert fit.spec.variance == "gjr" and 0 < fit.diagnostics.persistence[0].persistence < 1, fit

panel = append_rows.sync(name, client=client, body=models.NewRowsForm(returns=files("today.csv"), overwrite=True))
assert (panel.version, panel.rows) == (2, 1000), panel
assert len(read_table.sync(name, "returns", client=client).values) == 1000

forecast = read_forecast.sync(name, client=client, horizon=5, cumulative=True)
assert forecast.as_of == panel.end and abs(forecast.covariance[0][0] / forecast.volatility[0] ** 2 - 1) < 1e-9, forecast
weights = read_weights.sync(name, client=client, long_only=True, max_weight=0.4).weights.additional_properties
assert abs(sum(weights.values()) - 1) < 1e-9 and max(weights.values()) < 0.4 + 1e-9, weights

positions = models.RiskRequestPositions.from_dict({"SIM_BANK": 1e6})
risk = measure_risk.sync(name, client=client, body=models.RiskRequest(positions=positions, horizon=5))
assert risk.method == "simulation" and abs(risk.volatility / (1e6 * forecast.volatility[0]) - 1) < 0.05, risk

specs = [models.LabelledSpec(model="ewma", decay=0.97), models.LabelledSpec(model="sample")]
job = create_backtest.sync(client=client, body=models.NewBacktest(panel=name, specs=specs, window=950), prefer=wait)
backtest = read_backtest.sync(job.id, client=client)
assert backtest.forecasts == 50 and 0 <= backtest.tests.diebold_mariano[0].p_value <= 1, backtest
assert len(read_losses.sync(job.id, client=client)["mse"]) == 100

form = models.OneCallForm(file=files("prices.csv"), spec=models.Spec(model="ewma"), horizon=3)
once = forecast_once.sync(client=client, body=form)
assert (once.horizon, once.spec.model) == (3, "ewma"), once

for refused, code in (
    (read_forecast.sync("absent", client=client), "unknown_model"),
    (read_weights.sync(name, client=client, assets=["SIM_BANKS"]), "unknown_asset"),
):
    assert isinstance(refused, models.Problem) and refused.code == code, refused
print("The daily job is done.")
