"""A forecast straight from an upload, with nothing to set up."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
import orjson
from sqlalchemy import func, select
from sqlalchemy.orm import Session

from app import costs, jobs
from app.context import Context
from app.encoding import Encoded, from_stored, to_json
from app.errors import JobFailedError, NotFoundError, TooLargeError, problem
from app.fields import ModelSpec
from app.forecasts.requests import OneCall
from app.forecasts.responses import OneCallForecast
from app.forecasts.serving import matrices_of, weights_within
from app.forecasts.view import ForecastView
from app.ingest import File, FileReport, Upload
from app.models import Estimation, latest_rows
from app.panels import read_dataset
from app.schema import StoredSchema
from app.settings import Settings
from app.store.tables import JobRow
from models_core import Notice, Panel
from models_core.catalog import plan, split_spec, workload
from models_core.data import Finding, Marks, about_age, check_investable, explaining_gaps, label
from models_core.library import fit_converged, with_marks
from models_core.portfolios import Limits, about_optimisation_bias, weight_bounds
from models_core.utils import decode, encode, stop_if_abandoned

_MOST_INPUT = 2**28


@dataclass(frozen=True)
class _Arguments:
    schema: StoredSchema
    spec: ModelSpec
    view: ForecastView
    limits: Limits
    files: list[FileReport]
    findings: Sequence[Finding] = ()


@dataclass(frozen=True)
class PreparedForecast:
    """A request that has passed every quick check. Only the fit remains."""

    panel: Panel
    notices: list[Notice]
    arguments: _Arguments

    def compute(self) -> OneCallForecast:
        given = self.arguments
        marks = Marks(findings=frozenset(given.findings))
        fitted = with_marks(fit_converged(self.panel, given.spec), self.panel, marks, given.schema)
        whole = fitted.forecast(given.view.steps, cumulative=given.view.cumulative)
        forecast, held = (given.view.risk_view(whole, given.schema, of_book).forecast for of_book in (False, True))
        invests = not given.schema.attributes.not_investments.issuperset(held.assets)
        portfolio = weights_within(held, given.limits) if invests else None
        notices = [*self.notices, *fitted.warnings, *held.notices, *about_optimisation_bias(forecast)]
        return OneCallForecast(
            **vars(given.view.heading(given.spec["model"], forecast, given.schema, notices)),
            **vars(matrices_of(forecast)),
            spec=fitted.spec,
            weights=portfolio.weights if portfolio else {},
            portfolio_volatility=portfolio.volatility if portfolio else None,
            files=given.files,
            expected_volatility=portfolio.expected_volatility if portfolio else None,
        )


def prepare_forecast(
    settings: Settings, upload: Upload, estimation: Estimation, view: ForecastView, limits: Limits
) -> PreparedForecast:
    view.check(settings)
    dataset = read_dataset(upload, settings)
    panel = latest_rows(dataset.panel, estimation.window)
    with explaining_gaps(lambda: dataset.marks.open, dataset.schema):
        planned = plan(panel, *split_spec(estimation.spec.model_dump()))
    scale, last_row = dataset.schema.return_scale, label(panel.dates[-1])
    (view := view.from_date(scale, last_row)).check(settings)
    if investments := check_investable(scale.attributes, planned.panel.assets, view.currency):
        weight_bounds(len(investments), **limits.model_dump())
    return PreparedForecast(
        panel,
        [*dataset.notices, *about_age(last_row, scale)],
        _Arguments(dataset.schema, planned.spec, view, limits, dataset.files, dataset.marks.open),
    )


def submit_one_call(context: Context, request: OneCall, files: Sequence[File]) -> jobs.Job:
    limits = Limits(long_only=request.long_only, min_weight=request.min_weight, max_weight=request.max_weight)
    prepared = prepare_forecast(context.settings, request.upload(files), request, request.view(), limits)
    view, is_bounded = prepared.arguments.view, limits != Limits()
    cost = costs.of_one_call(workload(prepared.panel, prepared.arguments.spec), view.steps, view.cumulative, is_bounded)
    costs.admit_job(cost, context.settings, costs.IN_FACTOR_FORM)
    if len(data := encode({"panel": prepared.panel.parts(), "notices": prepared.notices})) > _MOST_INPUT:
        detail = f"The tables take over {_MOST_INPUT >> 20} MiB, which is too much to keep with a job."
        raise TooLargeError("too_large", f"{detail} Give a shorter 'window', or store a panel and name a model of it.")
    stop_if_abandoned()

    def store(session: Session) -> jobs.Job:
        jobs.check_room(context, session)
        return jobs.submit(context, session, "forecast", prepared.arguments, input=data)

    return context.commit(store, jobs.Job)


def run_one_call(context: Context, job: JobRow) -> jobs.Finish:
    with context.database.read() as session:
        data = decode(jobs.find(session, job.id).input or b"")
    arguments = from_stored(_Arguments, job.arguments)
    output = to_json(PreparedForecast(Panel.unchecked(*data["panel"]), data["notices"], arguments).compute())

    def finish(session: Session, job: JobRow) -> None:
        job.output, job.result = output, f"/v1/jobs/{job.id}/result"
        jobs.end(context, session, job, "succeeded")

    return finish


def read_result(context: Context, job_id: str) -> Encoded[OneCallForecast]:
    with context.database.read() as session:
        job = jobs.find(session, job_id)
        size = session.scalar(select(func.length(JobRow.output)).where(JobRow.id == job_id)) or 0
        costs.admit(costs.of_stored(size) + costs.of_answer(size / 2 / costs.AS_TEXT * costs.is_for_table()))
        if job.kind != "forecast" or job.output is None:
            hint = f"Its result is at {job.result}." if job.result else f"It is {job.state}."
            raise NotFoundError("no_result", f"This job holds no forecast. {hint}")
        return Encoded(job.output)


def _rows_of(data: bytes, field: bytes) -> slice:
    """Return where a matrix's rows are in JSON without spaces. No text can look like it, as its quotes are escaped."""
    start = data.index(b"[[", data.index(b'"%b":[[' % field)) + 1
    return slice(start, data.index(b"]]", start) + 1)


def with_covariance_alone(result: Encoded[OneCallForecast]) -> OneCallForecast:
    """Parse a stored forecast but for its correlations, a row at a time. All at once would take 15 times its bytes."""
    data, rows = result.data, []
    first, second = sorted(
        [own := _rows_of(data, b"covariance"), _rows_of(data, b"correlation")], key=lambda one: one.start
    )
    start = own.start
    while start < own.stop:
        rows.append(np.array(orjson.loads(data[start : (end := data.index(b"]", start) + 1)])))
        start = end + 1
    others = orjson.loads(data[: first.start] + data[first.stop : second.start] + data[second.stop :])
    return replace(from_stored(OneCallForecast, others), covariance=np.array(rows))


def result_of(context: Context, ended: jobs.Job) -> Encoded[OneCallForecast]:
    """Return the forecast of a job that has ended, or raise what stopped it."""
    if ended.state != "succeeded":
        raise JobFailedError(ended.error or problem(409, "job_cancelled", "The forecast's job was cancelled."))
    return read_result(context, ended.id)
