"""Who may ask what. A path is closed unless it is listed as open here, so a new route is guarded from the start."""

import ipaddress
import math
import re
import time
from urllib.parse import urlsplit

from app.context import Seen
from app.errors import BusyError, ForbiddenError, UnauthorizedError
from app.settings import Settings, is_loopback

Headers = dict[bytes, bytes]
OPEN_PATHS = re.compile(r"/(|healthz|readyz|docs|openapi\.json|(static|static-offline-docs)/.*)")
_READS_BY_POST = re.compile(r"/v1/models/[^/]+/(portfolio|risk)")
_SAFE = ("GET", "HEAD", "OPTIONS")


def presented_key(headers: Headers) -> bytes:
    scheme, _, key = headers.get(b"authorization", b"").partition(b" ")
    return key.strip() if scheme.lower() == b"bearer" else headers.get(b"x-api-key", b"")


class Access:
    def __init__(self, settings: Settings) -> None:
        self._settings, self._exposed = settings, not is_loopback(settings.host)
        self._buckets: dict[int, tuple[float, float]] = {}
        self._last_host = b"localhost"

    def knows_host(self, headers: Headers) -> bool:
        """Another site can point its own name at this machine, but cannot make a browser hide that name."""
        if (given := headers.get(b"host", b"")) == self._last_host:
            return True
        try:
            name = urlsplit(f"//{given.decode()}").hostname or ""
            allowed = self._settings.allowed_hosts
            known = (
                "*" in allowed
                or name in allowed
                or is_loopback(name)
                or bool(self._exposed and ipaddress.ip_address(name))
            )
        except ValueError:
            return False
        self._last_host = given if known else self._last_host
        return known

    def check_host(self, headers: Headers) -> None:
        if not self.knows_host(headers):
            raise ForbiddenError(
                "foreign_host", "Without API keys, this Host is not served. See COVCAST_ALLOWED_HOSTS."
            )

    def _check_origin(self, headers: Headers) -> None:
        origin, allowed = headers.get(b"origin", b"").decode("latin-1"), self._settings.cors_origins
        if origin and (origin in allowed or "*" in allowed):
            return
        foreign = origin and origin.partition("://")[2] != headers.get(b"host", b"").decode("latin-1")
        if foreign or headers.get(b"sec-fetch-site") in (b"cross-site", b"same-site"):
            raise ForbiddenError("cross_site", "Other sites may not write here. See COVCAST_CORS_ORIGINS.")

    def _spend(self, key_id: int, limit: int) -> None:
        """A bucket that holds a minute's requests, and refills evenly."""
        moment = time.monotonic()
        left, then = self._buckets.get(key_id, (limit, moment))
        left = min(limit, left + (moment - then) * limit / 60)
        if left < 1:
            raise BusyError(
                "rate_limited", f"This key may make {limit} requests a minute.", math.ceil((1 - left) * 60 / limit)
            )
        self._buckets[key_id] = left - 1, moment

    def check(self, method: str, path: str, headers: Headers, seen: Seen) -> None:
        if not seen.any_key and (self._settings.allow_open or not self._exposed):
            self.check_host(headers)
            if method not in _SAFE:
                self._check_origin(headers)
            return
        if seen.key_id is None:
            fault = "That API key is unknown or revoked." if presented_key(headers) else "An API key is needed."
            raise UnauthorizedError("unauthorized", f"{fault} Send one as 'Authorization: Bearer KEY'.")
        if seen.scope != "write" and method not in _SAFE and not (method == "POST" and _READS_BY_POST.fullmatch(path)):
            raise ForbiddenError("read_only_key", "This key may only read.")
        if limit := self._settings.rate_limit if seen.rate_limit is None else seen.rate_limit:
            self._spend(seen.key_id, limit)
