"""Requests to a running service. They are tried again while it is away, and a retry never stores anything twice."""

import os
import sys
import time
import uuid
from collections.abc import Callable
from typing import Any, TypeVar

import httpx
import orjson

from app.process import is_loopback

_PASSING = (429, 502, 503, 504)
_LONGEST_PAUSE = 30.0
_Body = TypeVar("_Body")


class Client:
    """Every failure ends the command with a message. `timeout` is for all the requests together."""

    def __init__(self, url: str, retries: int, timeout: float) -> None:
        self._retries, self._deadline, key = (
            retries,
            time.monotonic() + timeout,
            os.environ.get("COVCAST_KEY", "").strip(),
        )
        if not (key.isascii() and key.isprintable()):
            sys.exit("covcast: COVCAST_KEY is no API key. Set it to what `covcast keys create` printed.")
        try:
            address = httpx.URL((url if "://" in url else f"http://{url}").rstrip("/").removesuffix("/v1"))
        except httpx.InvalidURL:
            address = httpx.URL()
        if address.scheme not in ("http", "https") or not address.host:
            sys.exit("covcast: --url or COVCAST_URL must be the service's address, such as http://127.0.0.1:8000.")
        self._shown = address.copy_with(username=None, password=None)
        headers = {"Authorization": f"Bearer {key}"} if key else {}
        self._http = httpx.Client(base_url=address, headers=headers, trust_env=not is_loopback(address.host))

    @property
    def seconds_left(self) -> float:
        return self._deadline - time.monotonic()

    def _fault_of(self, response: httpx.Response) -> str:
        if (body := _object_in(response)) is None or not {"code", "detail"} <= body.keys():
            return (
                f"{self._shown} answered {response.status_code}, and not as covcast does. Check --url or COVCAST_URL."
            )
        advice = " The commands read the key from COVCAST_KEY." * (response.status_code == 401)
        return f"{body['code']}: {body['detail']}{advice}"

    def call(self, method: str, path: str, headers: dict[str, str] | None = None, **request: Any) -> dict[str, Any]:
        """Return the JSON of a successful answer."""
        return self._read(_object_in, method, path, headers, request)

    def table(self, method: str, path: str, **request: Any) -> bytes:
        """Return the bytes of a successful answer that is a table."""
        return self._read(_table_in, method, path, None, request)

    def _read(
        self,
        body_of: Callable[[httpx.Response], _Body | None],
        method: str,
        path: str,
        headers: dict[str, str] | None,
        request: dict[str, Any],
    ) -> _Body:
        headers = (headers or {}) | ({"Idempotency-Key": uuid.uuid4().hex} if method == "POST" else {})
        for attempt in range(self._retries + 1):
            pause, left = min(0.5 * 2 ** min(attempt, 10), _LONGEST_PAUSE), max(self.seconds_left, 0.001)
            try:
                timeout = httpx.Timeout(left, connect=min(left, 10.0))
                response = self._http.request(method, path, headers=headers, timeout=timeout, **request)
            except httpx.RequestError as error:
                fault = f"no answer came from {self._shown} ({error or 'timed out'}). Check the service, and --url."
            else:
                if response.is_success and (body := body_of(response)) is not None:
                    return body
                fault = self._fault_of(response)
                if response.status_code not in _PASSING:
                    break
                asked = response.headers.get("Retry-After", "")
                pause = max(pause, float(asked)) if asked.isdecimal() else pause
            if attempt == self._retries or pause >= self.seconds_left:
                break
            time.sleep(pause)
        sys.exit(f"covcast: {fault}")


def _object_in(response: httpx.Response) -> dict[str, Any] | None:
    try:
        return body if isinstance(body := orjson.loads(response.content), dict) else None
    except ValueError:
        return None


def _table_in(response: httpx.Response) -> bytes | None:
    return response.content if "Covcast-fit" in response.headers else None
