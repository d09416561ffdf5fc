"""Price every request and job before doing it, by its time, its memory and the size of its answer.

Work that is past a limit is refused. The rest of the costly requests wait in lanes, so that cheap ones never do.
Times are seconds on one core, and need only be right within a factor of a few. `benchmarks/costliest.py` tries them.
"""

import math
from collections.abc import Iterable, Sequence
from contextvars import ContextVar
from dataclasses import dataclass

from app.errors import TooLargeError
from app.settings import Settings
from models_core import FittedModel
from models_core.catalog import Workload
from models_core.data import kind_of
from models_core.evaluation import BacktestDesign
from models_core.numerics import matrices_needed, stretches

AS_TEXT, AS_ARROW = 24, 8
"""The most bytes of a number in an answer."""
_STEPS_IN_A_SUM = 4
"""A sum of many steps in factor form has about as many factors as this many steps."""
_DOUBT = 60.0
"""A job is refused for its time only if that is this many seconds past the limit, since the price is rough."""
LESS = "Ask for fewer assets, dates or steps"
IN_FACTOR_FORM = "A stored model of 'auto' or 'factor' gives the forecast with form=factor, or for some 'assets'"
LIGHTER_FIT = "Give a shorter 'window', or take 'factor', whose cost grows only in line with the assets"
SMALLER_PANEL = "Keep the rows or the assets in several panels"


@dataclass(frozen=True)
class Cost:
    """Costs that are added are of work whose memory is held together. Repeated work uses the same memory again."""

    seconds: float = 0.0
    memory: float = 0.0
    """In bytes, as `answer` is."""
    answer: float = 0.0

    def __add__(self, other: "Cost") -> "Cost":
        return Cost(self.seconds + other.seconds, self.memory + other.memory, self.answer + other.answer)

    def repeated(self, times: float) -> "Cost":
        return Cost(self.seconds * times, self.memory, self.answer * times)

    def is_within(self, most: "Cost") -> bool:
        return self.seconds <= most.seconds and self.memory <= most.memory


@dataclass(frozen=True)
class Allowance:
    """What the request at hand may cost."""

    settings: Settings
    in_lane: Cost
    """The most that it may cost in the lane that it is running in."""
    number_bytes: int = AS_TEXT
    as_table: bool = False
    """Whether its answer is CSV or Arrow."""


allowance: ContextVar[Allowance | None] = ContextVar("allowance", default=None)
"""A job has none, since it was priced when it was submitted. Nor has a command that works on its user's own files."""


class NeedsSlowerLane(Exception):
    def __init__(self, cost: Cost) -> None:
        super().__init__(cost)
        self.cost = cost


def _refuse_past_limits(cost: Cost, settings: Settings, is_job: bool, advice: str) -> None:
    seconds = ("JOB_SECONDS", settings.job_seconds + _DOUBT) if is_job else ("MAX_SECONDS", settings.max_seconds)
    for needed, (setting, most), words in (
        (cost.answer, ("MAX_ANSWER_BYTES", settings.max_answer_bytes), f"give {cost.answer / 1e6:,.0f} MB"),
        (cost.memory, ("MAX_MEMORY", settings.max_memory), f"take {cost.memory / 1e6:,.0f} MB of memory"),
        (cost.seconds, seconds, f"take {cost.seconds:,.0f} seconds"),
    ):
        if needed > most:
            detail = f"The {'job' if is_job else 'request'} would {words} or so, which is over COVCAST_{setting}."
            raise TooLargeError("too_large", f"{detail} {advice}. Or raise that setting.")


def check_limit(settings: Settings, what: str, limit: str, count: int) -> None:
    """Refuse a count of rows, assets, cells or bytes that is past its setting."""
    if count > (most := getattr(settings, f"max_{limit}")):
        raise TooLargeError("too_large", f"{what} has more than {most:,} {limit} (COVCAST_MAX_{limit.upper()}).")


def admit(cost: Cost, advice: str = LESS) -> None:
    """Call it before the work and before any commit, since the request starts again in the lane that it needs."""
    if (given := allowance.get()) is not None:
        _refuse_past_limits(cost, given.settings, False, advice)
        if not cost.is_within(given.in_lane):
            raise NeedsSlowerLane(cost)


def admit_matrices(assets: int, count: int) -> None:
    admit(of_matrices(assets, count))


def admit_job(cost: Cost, settings: Settings, advice: str) -> None:
    _refuse_past_limits(cost, settings, True, advice)


# Answers


def is_for_table() -> bool:
    return (given := allowance.get()) is not None and given.as_table


def of_answer(numbers: float, text: float = 0, columns: int = 0) -> Cost:
    """To write so many numbers and so many bytes of text. A table pays for each of its columns too."""
    size = numbers * (given.number_bytes if (given := allowance.get()) else AS_TEXT) + text
    if is_for_table():
        return Cost(1e-7 * numbers + 5e-9 * text + 3e-5 * columns, 24 * numbers + 3 * size + 3000 * columns, size)
    return Cost(1e-7 * numbers + 5e-9 * text, 16 * numbers + 3 * text, size)


def of_stored(size: float) -> Cost:
    """To read so many bytes from the database and decode them. PostgreSQL sends two for each."""
    return Cost(2e-9 * size, 4 * size)


def of_records(count: int) -> Cost:
    """To load or describe so many findings or events."""
    return Cost(1.5e-5 * count, 1000 * count)


# Panels


def cells_in(table: str, rows: int, assets: int) -> int:
    return rows * math.prod(kind_of(table).row_shape(assets))


def of_panel(tables: Iterable[str], rows: int, assets: int) -> Cost:
    """To decode some tables of assets, apply their marks and derive their returns."""
    cells = sum(cells_in(table, rows, assets) for table in tables if kind_of(table).of_assets)
    return Cost(2e-8 * cells + (2e-8 * assets + 4e-7) * rows, 28 * cells + (32 * assets + 40) * rows)


def of_scan(tables: Iterable[str], rows: int, assets: int) -> Cost:
    """To do that, and to look for findings."""
    return of_panel(tables, rows, assets) + Cost((3e-7 * assets + 2e-6) * rows)


def of_merge(tables: Sequence[str], rows: int, assets: int) -> Cost:
    """To compare so many rows with the stored ones, beyond the scan that follows."""
    return (once := of_panel(tables, rows, assets)).repeated(4) + Cost(memory=once.memory / 2)


def of_upload(sent_bytes: int) -> Cost:
    """To parse files, as far as their size tells. A packed one is priced again as it is read."""
    return Cost(sent_bytes / 2**22, 4 * sent_bytes)


def of_grid(points: int, days: int, assets: int) -> Cost:
    """To sample intraday prices at so many times in all, and measure each day."""
    return Cost(points * assets * (2e-8 + 1e-10 * assets) + 3e-4 * days, 48 * points / days * assets)


# Forecasts


def of_matrices(assets: int, count: float) -> Cost:
    """To make this many covariance matrices, and to factorise each."""
    return Cost(count * (1e-4 + 1.5e-8 * assets**2 + 1e-11 * assets**3), 64 * assets**2)


def _of_steps(assets: int, has_factor_form: bool, count: float) -> Cost:
    return Cost(count * (2e-4 + 2e-6 * assets), 8000 * assets) if has_factor_form else of_matrices(assets, count)


def of_steps(fitted: FittedModel, count: float) -> Cost:
    """To make this many of a model's forecasts, as matrices or in factor form, and to solve with each."""
    return _of_steps(len(fitted.assets), fitted.has_factor_form, count)


def of_rows(fitted: FittedModel, count: int) -> Cost:
    """To advance a model through this many rows."""
    return of_steps(fitted, count / 10) + Cost(memory=40 * count * len(fitted.assets))


def _of_horizon(assets: int, has_factor_form: bool, horizon: int, cumulative: bool) -> Cost:
    """Some models go through every step, though they make a matrix for only a few."""
    steps = matrices_needed(horizon) if cumulative else 1
    if has_factor_form:
        return _of_steps(assets, True, min(steps, _STEPS_IN_A_SUM) + steps // 32)
    return Cost(1e-5 * horizon) + of_matrices(assets, steps)


def of_forecast(fitted: FittedModel, horizon: int, cumulative: bool) -> Cost:
    return _of_horizon(len(fitted.assets), fitted.has_factor_form, horizon, cumulative)


def of_whole_matrix(assets: int) -> Cost:
    """JSON has the correlations beside the covariances."""
    return Cost(memory=24 * assets**2) + of_answer((1 if is_for_table() else 2) * assets**2, columns=assets)


def of_term_structure(fitted: FittedModel, horizon: int, cumulative: bool) -> Cost:
    """Far ahead, it holds the sums of a whole stretch of steps twice over."""
    held = max((len(one.nodes) for one in stretches(horizon)), default=0) * cumulative * (not fitted.has_factor_form)
    return Cost(2e-5 * horizon, 16 * held * len(fitted.assets) ** 2) + of_steps(fitted, 2 * matrices_needed(horizon))


def of_path(length: int, assets: int, pairs: int) -> Cost:
    """To gather and write the volatilities and correlations of so many steps or dates."""
    return Cost(memory=16 * length * (assets + pairs)) + of_answer(length * (assets + pairs), columns=assets + pairs)


def of_scored_days(fitted: FittedModel, days: int) -> Cost:
    return of_steps(fitted, 8 * days)


def of_program(assets: int, has_factor_form: bool, l1_limits: int = 0, groups: int = 0) -> Cost:
    """To solve a quadratic program with limits. One on turnover or gross exposure adds a variable for each asset."""
    if has_factor_form:
        return Cost(2e-5 * assets * (1 + l1_limits + groups / 10), 8 * assets * (1000 + 20 * groups))
    variables = assets * (1 + l1_limits)
    return Cost(1.5e-9 * variables**3, 64 * variables * (variables + groups))


def of_factors(fitted: FittedModel, count: int) -> Cost:
    """To make so many portfolios of all the assets, as factors or shocked groups are, and to measure each."""
    assets = len(fitted.assets)
    width = 100 if fitted.has_factor_form else assets
    return Cost(assets * count * (1e-7 + 1e-9 * (count + width)), 80 * assets * count)


def of_period(rows: int, assets: int) -> Cost:
    """To find the gaps in so many rows of history, and to fill them."""
    return Cost(3e-7 * rows * assets, 100 * rows * assets)


def of_shocks(fitted: FittedModel) -> Cost:
    """To whiten a fit's window for simulations."""
    cells = len(fitted.assets) * max(fitted.rows, 2000)
    return of_steps(fitted, fitted.rows / (10 if fitted.has_factor_form else 1)) + Cost(1e-7 * cells, 80 * cells)


def of_paths(fitted: FittedModel, paths: int, assets: int, horizon: int) -> Cost:
    run = assets if fitted.has_factor_form else len(fitted.assets)
    distinct = paths if horizon > 1 or fitted.has_factor_form else min(paths, fitted.rows)
    seconds = 1e-7 * paths + 3e-9 * (distinct + fitted.rows) * run * (horizon + 3)
    return of_forecast(fitted, horizon, True) + Cost(seconds, 8 * paths * (4 * assets + horizon + 8))


# Jobs


def of_planning(rows: int, assets: int, specs: int) -> Cost:
    """To check that some specs can be fitted, which compares the assets with each other."""
    return Cost(specs * rows * assets * (3e-8 + 2e-11 * assets), 40 * rows * assets)


def of_fit(work: Workload) -> Cost:
    """To read a window and fit it. A model that needs more is stopped by its process's limits."""
    rows, assets, pairs = work.rows, work.assets, work.assets**2
    cost = Cost((3e-7 * assets + 1e-6) * rows, 100 * rows * assets)
    if not work.has_factor_form:
        cost += Cost(1e-9 * pairs * (rows + assets), 200 * pairs + 150 * rows * assets)
    if work.has_full_likelihood:
        cost += Cost(1.5e-10 * rows * assets**3, 12 * rows * pairs * work.has_gaps)
    return cost + Cost(1e-7 * rows * pairs, 24 * rows * pairs) if work.reads_matrices else cost


def of_one_call(work: Workload, horizon: int, cumulative: bool, is_bounded: bool) -> Cost:
    """Its answer is stored as JSON, in whatever form it is then read."""
    answer, program = 2 * AS_TEXT * work.assets**2, of_program(work.assets * is_bounded, work.has_factor_form)
    after = _of_horizon(work.assets, work.has_factor_form, horizon, cumulative) + program + Cost(0, 3 * answer, answer)
    return Cost((fit := of_fit(work)).seconds + after.seconds, max(fit.memory, after.memory), answer)


def of_window(work: Workload, design: BacktestDesign, origins: int) -> Cost:
    """To fit one window of a backtest, and to score the forecasts at so many origins."""
    horizons = (_of_horizon(work.assets, work.has_factor_form, step, design.cumulative) for step in design.horizons)
    return of_fit(work) + Cost(origins * (1e-3 + 2 * sum(one.seconds for one in horizons)))


def of_holdings(lengths: Sequence[int], rows: int, assets: int) -> Cost:
    """To check a backtest's lists of holdings, which have so many lines, against what each of its rows covers."""
    looking_up = Cost(2e-5 * sum(lengths) + 5e-6 * assets * min(len(lengths), rows), 1000 * sum(lengths))
    return looking_up + of_period(rows, assets)


def of_book(work: Workload, lines: int) -> Cost:
    """To measure the risk of a backtest's holdings on one day, if it has any."""
    paths = Cost(3e-3 + 1e-5 * lines + 5e-8 * work.rows * work.assets, 1000 * lines)
    return paths + _of_steps(work.assets, work.has_factor_form, 3) if lines else Cost()


def of_summary(design: BacktestDesign, origins: int, models: int, assets: int) -> Cost:
    """To gather every forecast's losses and weights, and to compare every pair of models."""
    forecasts, horizons = origins * models, len(design.horizons)
    memory = forecasts * (2000 + 400 * horizons + 150 * assets + 32 * models)
    return Cost(forecasts * (2e-5 + 1e-6 * horizons * models), memory, 100 * forecasts * horizons)
