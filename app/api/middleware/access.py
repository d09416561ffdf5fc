"""Who may ask what. A path is closed unless it is listed as open here, so a new route is guarded from the start."""

import ipaddress
import math
import re
import time
from urllib.parse import urlsplit

from limits import RateLimitItemPerMinute
from limits.storage import MemoryStorage
from limits.strategies import FixedWindowRateLimiter
from starlette.types import ASGIApp, Receive, Scope, Send

from app.api.middleware.answer_cache import cached_model
from app.api.problems import body_too_large
from app.context import Cache
from app.errors import BusyError, ForbiddenError, UnauthorizedError
from app.operations import OUTAGES, RequestState, RequestStateReader, key_digest
from app.process import is_loopback
from app.settings import Settings

Headers = dict[bytes, bytes]
OPEN_PATHS = re.compile(r"/(|healthz|readyz|docs|openapi\.json|(static|static-offline-docs)/.*)")
_READS_BY_POST = re.compile(r"/v1/(positions|models/[^/]+/(portfolio|risk|scenarios|stress))")
_SAFE = ("GET", "HEAD", "OPTIONS")
_WRONG_TRIES, _WRONG_KEYS = 120, 20
"""An address may send this many wrong keys in a minute, of which this many may differ."""


def presented_key(headers: Headers) -> bytes:
    scheme, _, key = headers.get(b"authorization", b"").partition(b" ")
    return key.strip() if scheme.lower() == b"bearer" else headers.get(b"x-api-key", b"")


class AccessRules:
    def __init__(self, settings: Settings) -> None:
        self._settings, self._exposed = settings, not is_loopback(settings.host)
        self._limiter = FixedWindowRateLimiter(MemoryStorage())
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

    def _wait_for(self, a_minute: int, *who: str) -> int:
        """Count a request, and return how many seconds it came too early."""
        if self._limiter.hit(limit := RateLimitItemPerMinute(a_minute), *who):
            return 0
        return max(math.ceil(self._limiter.get_window_stats(limit, *who).reset_time - time.time()), 1)

    def _count_wrong_key(self, address: str, key: bytes) -> None:
        """A right key from the same address is never held up."""
        seconds = self._wait_for(_WRONG_TRIES, "tries", address)
        if not seconds and not self._wait_for(1, "key", address, key_digest(key)):
            seconds = self._wait_for(_WRONG_KEYS, "keys", address)
        if seconds:
            raise BusyError("too_many_wrong_keys", "This address has sent too many unknown or revoked keys.", seconds)

    def check(self, scope: Scope, headers: Headers, state: RequestState) -> None:
        method, path = scope["method"], scope["path"]
        if not state.any_key and (self._settings.allow_open or not self._exposed):
            self.check_host(headers)
            if method not in _SAFE:
                self._check_origin(headers)
            return
        if state.key_id is None:
            if key := presented_key(headers):
                scope["wrong_key"] = True
                self._count_wrong_key((scope.get("client") or ("",))[0], key)
            fault = "That API key is unknown or revoked." if key else "An API key is needed."
            raise UnauthorizedError("unauthorized", f"{fault} Send one as 'Authorization: Bearer KEY'.")
        if state.scope != "write" and method not in _SAFE and not (method == "POST" and _READS_BY_POST.fullmatch(path)):
            raise ForbiddenError("read_only_key", "This key may only read.")
        limit = self._settings.rate_limit if state.rate_limit is None else state.rate_limit
        if limit and (seconds := self._wait_for(limit, "requests", str(state.key_id))):
            raise BusyError("rate_limited", f"This key may make {limit} requests a minute.", seconds)


class CheckAccess:
    """Admit or refuse a request. The same query tells `CacheAnswers` whether a model's answers still hold."""

    def __init__(self, app: ASGIApp, settings: Settings, cache: Cache) -> None:
        # A failover may lose the last writes, whose versions' numbers are then given to other rows.
        self._read_state = RequestStateReader(settings.url, on_connect=cache.clear)
        self._app, self._settings, self._rules = app, settings, AccessRules(settings)
        self._admitted: dict[str, RequestState] = {}
        """What the database last said of each right key; or, under "", that there are no keys."""

    async def _state(self, digest: str, scope: Scope) -> RequestState:
        """The metrics are needed most while the database is away, so whoever could read them before still can."""
        try:
            state = await self._read_state(digest, cached_model(scope))
        except OUTAGES:
            if scope["path"] == "/metrics" and (known := self._admitted.get(digest) or self._admitted.get("")):
                return known
            raise
        if state.any_key:
            self._admitted.pop("", None)
            self._admitted.pop(digest, None)
        if state.key_id or not state.any_key:
            self._admitted[digest if state.any_key else ""] = state
        return state

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        headers, path = dict(scope["headers"]), scope["path"]
        if OPEN_PATHS.fullmatch(path) and scope["method"] in ("GET", "HEAD"):
            # Liveness must not depend on the database, which is asked only about a strange name.
            strange = not self._rules.knows_host(headers) and path != "/healthz"
            if strange and not (await self._read_state("", "")).any_key:
                self._rules.check_host(headers)
        else:
            key = presented_key(headers)
            state = await self._state(key_digest(key) if key else "", scope)
            self._rules.check(scope, headers, state)
            scope["key_id"], scope["request_state"] = state.key_id, state
        # Starlette would refuse this in plain text, and only after a route that reads no body had done its work.
        if int(headers.get(b"content-length", 0)) > self._settings.max_bytes:
            raise body_too_large(self._settings)
        await self._app(scope, receive, send)
