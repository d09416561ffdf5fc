"""What oversized requests cost before they are refused, and how small ones fare beside 40 costly reads."""

from benchmarks.common import heading, row, timed_once

# isort: split
import resource
import tempfile
import time
from concurrent.futures import ThreadPoolExecutor, wait
from contextlib import ExitStack
from pathlib import Path

import numpy as np

from tests.support.oversized import BODIES, FILES, one_long_text, refusal
from tests.support.service import Service, until
from tests.support.simulated import market
from tests.support.soak import as_file, simulated_book


def oversized(service):
    """The API and its readers inherit a cap of 2 GB each. The times include sending the request."""
    service.panel(market(), "returns")
    for pid in (service.process.pid, *(child.pid for child in service.children())):
        resource.prlimit(pid, resource.RLIMIT_DATA, (2 * 10**9, resource.RLIM_INFINITY))
    heading("Refused with 413", "request", "s", "MB added to the API", "MB of all readers", "slowest /readyz, s")

    def measure(name, path, **request):
        slowest = largest = 0
        with ThreadPoolExecutor(1) as pool:
            began, refused = time.perf_counter(), pool.submit(refusal, service, path, **request)
            while not wait([refused], 0.05).done:
                slowest = max(slowest, timed_once(lambda: service.http.get("/readyz").raise_for_status()))
                largest = max(largest, service.readers_megabytes())
        row(name, time.perf_counter() - began, refused.result()[1], largest, slowest)

    for name, make in FILES.items():
        measure(name, "/v1/panels", data={"name": "a"}, files={"file": ("a", make())})
    measure("a long text's copies, as holdings", "/v1/positions", content=one_long_text(20_000))
    for name, (path, make) in BODIES.items():
        measure(name, path, content=make())
    resource.prlimit(service.process.pid, resource.RLIMIT_DATA, (resource.RLIM_INFINITY,) * 2)


def crowded(service):
    small = service.model(service.panel(market(), "returns"))
    service.call("POST", "/v1/panels", 201, data={"name": "wide"}, files=as_file(simulated_book(750, 470)))
    wide = service.model("wide", "auto")
    heading("470 simulated assets", "read", "s")
    reads = [f"{route}?horizon=9000&cumulative=true" for route in ("forecast", "term-structure")]
    reads += ["history?horizon=9000&cumulative=true&last=11", "history?last=1000&horizon=100&cumulative=true"]
    for read in reads[:3]:
        row(read, timed_once(lambda read=read: service.http.get(f"{wide}/{read}").raise_for_status()))
    numbers = iter(range(1, 10**6))

    def latencies():
        """The forecast is never the same twice, so that it is not answered from the cache."""
        asks = (
            lambda: "/readyz",
            lambda: f"{small}/forecast?horizon={'0' * (next(numbers) // 100)}{next(numbers) % 100 + 1}",
        )
        return np.array(
            [
                [
                    time.sleep(0.01) or timed_once(lambda ask=ask: service.http.get(ask()).raise_for_status())
                    for ask in asks
                ]
                for _ in range(150)
            ]
        )

    idle = np.median(latencies(), axis=0)
    heading(
        "Beside 40 costly reads, over the idle median",
        "read",
        "/readyz: median",
        "99%",
        "forecast: median",
        "99%",
        "s to stop",
    )
    for read in reads:
        with ExitStack() as stack:
            for number in range(40):
                stack.enter_context(service.abandoned(f"{wide}/{read.replace('horizon=', 'horizon=0' + '0' * number)}"))
            until(lambda: service.metrics()["covcast_lane_requests"] >= 30)
            ratios = np.quantile(latencies(), [0.5, 0.99], axis=0) / idle
        row(
            read,
            *ratios.T.ravel().tolist(),
            timed_once(lambda: until(lambda: not service.metrics()["covcast_lane_requests"])),
        )


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as folder, Service({}, Path(folder)) as service:
        until(lambda: service.http.get("/readyz").is_success)
        oversized(service)
        crowded(service)
