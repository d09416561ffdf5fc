"""A forecast straight from an upload, with nothing to set up."""

from dataclasses import asdict, dataclass

from sqlalchemy.orm import Session

from app.context import Context, Json
from app.encoding import to_json
from app.forecasts.serving import View, matrices, optimism
from app.jobs import lifecycle as jobs
from app.models.managing import latest_rows
from app.panels.dataset import Upload
from app.settings import Settings
from app.store.tables import JobRow
from app.table import Layout
from models_core import Notice, Panel, codec, minimum_variance
from models_core.catalog.planning import plan, split_spec
from models_core.fitting import fit_converged
from models_core.panel import positions
from models_core.portfolio.limits import weight_bounds


@dataclass(frozen=True)
class Order:
    """A request that has passed every quick check."""

    panel: Panel
    layout: Layout
    notices: list[Notice]
    spec: Json
    view: View
    limits: Json
    files: list[Json]

    def answer(self) -> Json:
        name, fitted = self.spec["model"], fit_converged(self.panel, self.spec)
        forecast = self.view.of(fitted, self.layout)
        portfolio = minimum_variance(forecast, **self.limits)
        heading = self.view.heading(forecast, self.layout, [*self.notices, *fitted.warnings])
        heading["warnings"] += optimism(fitted, forecast)
        return {
            "model": name,
            "spec": fitted.spec,
            **heading,
            **matrices(forecast),
            "weights": portfolio.weights,
            "portfolio_volatility": portfolio.volatility,
            "files": self.files,
        }


def prepare(settings: Settings, *, upload: Upload, spec: Json, window: int | None, view: View, limits: Json) -> Order:
    view.check(settings)
    dataset = upload.dataset(settings)
    panel = latest_rows(dataset.panel, window)
    weight_bounds(len(positions(view.chosen(panel.assets), panel.assets)), **limits)
    return Order(
        panel, dataset.layout, dataset.notices, plan(panel, *split_spec(spec)).spec, view, limits, dataset.files
    )


def submit(context: Context, order: Order) -> Json:
    arguments = {
        "layout": order.layout.model_dump(mode="json"),
        "spec": order.spec,
        "view": asdict(order.view),
        "limits": order.limits,
        "files": order.files,
    }
    data = codec.encode({"panel": order.panel._parts(), "notices": order.notices})

    def work(session: Session) -> Json:
        jobs.check_room(context, session)
        return jobs.document(jobs.submit(context, session, "forecast", arguments, input=data))

    return context.commit(work)


def run(context: Context, job: JobRow) -> jobs.Finish:
    with context.database.read() as session:
        data, given = codec.decode(jobs.find(session, job.id).input or b""), job.arguments
    panel, layout = Panel._unchecked(*data["panel"]), Layout.model_validate(given["layout"])
    output = to_json(
        Order(
            panel, layout, data["notices"], given["spec"], View(**given["view"]), given["limits"], given["files"]
        ).answer()
    )

    def finish(session: Session, job: JobRow) -> None:
        job.output, job.result = output, f"/v1/jobs/{job.id}/result"
        jobs.end(context, session, job, "succeeded")

    return finish
