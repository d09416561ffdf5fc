"""Prometheus metrics: this replica's requests, and the installation's state."""

from collections.abc import Iterator
from functools import cache

from prometheus_client import CollectorRegistry, Counter, Histogram, ProcessCollector, generate_latest
from prometheus_client.core import GaugeMetricFamily
from prometheus_client.registry import Collector

from app.api.lanes import Lanes
from app.context import Context
from app.operations import OUTAGES, Gauge, disks_gauge, read_gauges
from app.panels import count_open_findings
from models_core.data import CODES

_METHODS = frozenset(("GET", "HEAD", "POST", "PATCH", "DELETE"))
_BUCKETS = (0.001, 0.005, 0.025, 0.1, 0.5, 2.5, 10, 60)


class Metrics(Collector):
    def __init__(self, context: Context, lanes: Lanes) -> None:
        self._context, self._lanes, self._registry = context, lanes, CollectorRegistry()
        self.wrong_keys = Counter("covcast_wrong_keys", "Unknown or revoked keys.", registry=self._registry)
        labels = ("method", "route", "status")
        requests = Histogram("covcast_request_seconds", "Requests.", labels, registry=self._registry, buckets=_BUCKETS)
        self._series = cache(requests.labels)
        ProcessCollector(registry=self._registry)
        self._registry.register(self)

    def observe(self, method: str, route: str, status: int, seconds: float) -> None:
        self._series(method if method in _METHODS else "other", route, status).observe(seconds)

    def _findings(self) -> Gauge:
        counts = count_open_findings(self._context)
        meaning = "Open findings, in the latest version of every panel."
        return Gauge("open_findings", meaning, {(code,): counts[code] for code in CODES}, ("code",))

    def _gauges(self) -> list[Gauge]:
        """While the database is away, what it would have said is left out, and the rest is still reported."""
        requests: dict[tuple[str, ...], float] = {(lane.name,): lane.requests for lane in self._lanes.bounded}
        own = [
            Gauge("lane_requests", "Requests that run or wait in each of this replica's lanes.", requests, ("lane",)),
            disks_gauge(self._context),
        ]
        try:
            stored = [*read_gauges(self._context), self._findings()]
        except OUTAGES:
            stored = []
        return [*own, *stored, Gauge("database_up", "Whether the database answers.", {(): bool(stored)})]

    def collect(self) -> Iterator[GaugeMetricFamily]:
        for gauge in self._gauges():
            family = GaugeMetricFamily(f"covcast_{gauge.name}", gauge.meaning, labels=gauge.labels)
            for combination, value in gauge.values.items():
                family.add_metric(combination, value)
            yield family

    def render(self) -> bytes:
        return generate_latest(self._registry)
