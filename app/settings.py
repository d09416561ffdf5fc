"""Settings, read from `COVCAST_*` variables."""

import json
import os
import re
import resource
from contextlib import suppress
from pathlib import Path
from typing import Annotated

import psycopg
from psycopg.conninfo import conninfo_to_dict
from pydantic import BeforeValidator, Field
from pydantic_settings import BaseSettings, NoDecode, SettingsConfigDict
from sqlalchemy import URL

from models_core.utils import usable_cores

_USUAL_PORT = 8000


def _listed(given: object) -> object:
    if not isinstance(given, str):
        return given
    return json.loads(given) if given.startswith("[") else [part.strip() for part in given.split(",")]


Names = Annotated[tuple[str, ...], NoDecode, BeforeValidator(_listed)]


def _own_port(given: object) -> object:
    """Kubernetes sets COVCAST_PORT to the address of any Service that is named covcast."""
    return _USUAL_PORT if str(given).startswith(("tcp://", "udp://", "sctp://")) else given


def _postgresql_url(rest: str) -> str:
    """libpq lists several hosts after the user's name, where SQLAlchemy has room for one."""
    if re.match(r"([^/]*@)?[^/?@]*,[^/?@]*($|[/?])", rest):
        with suppress(psycopg.Error):  # Its message would show the password.
            parts = {name: str(value) for name, value in conninfo_to_dict(f"postgresql://{rest}").items()}
            user, password, name = (parts.pop(key, None) for key in ("user", "password", "dbname"))
            return URL.create("postgresql+psycopg", user, password, database=name, query=parts).render_as_string(False)
    return f"postgresql+psycopg://{rest}"


def _usable_memory() -> int:
    """Return the machine's memory, or the limit of this container or process if that is less."""
    limits = [os.sysconf("SC_PHYS_PAGES") * os.sysconf("SC_PAGE_SIZE")]
    limits += [resource.getrlimit(kind)[0] for kind in (resource.RLIMIT_AS, resource.RLIMIT_DATA)]
    for name in ("memory.max", "memory/memory.limit_in_bytes"):
        with suppress(OSError, ValueError):
            limits.append(int(Path("/sys/fs/cgroup", name).read_text()))
    return min(limit for limit in limits if limit > 0)


class Settings(BaseSettings):
    model_config = SettingsConfigDict(env_prefix="COVCAST_", env_ignore_empty=True, frozen=True)

    data_dir: Path = Path("covcast-data")
    database_url: str | None = Field(None, repr=False)
    host: str = "127.0.0.1"
    port: Annotated[int, BeforeValidator(_own_port)] = Field(_USUAL_PORT, ge=0, le=65535)
    workers: int = Field(default_factory=lambda: min(usable_cores(), 4), ge=0)

    allow_open: bool = False
    allowed_hosts: Names = ()
    cors_origins: Names = ()
    rate_limit: int = Field(6000, ge=0)

    max_bytes: int = Field(2**30, ge=1)
    max_rows: int = Field(1_000_000, ge=1)
    max_assets: int = Field(5000, ge=1)
    max_cells: int = Field(60_000_000, ge=1)
    max_read_memory: int = Field(768 * 2**20, ge=2**26)
    max_read_seconds: int = Field(60, ge=1, le=10**6)
    max_memory: int = Field(default_factory=lambda: _usable_memory() // 2, ge=2**26)
    max_seconds: float = Field(120, gt=0, le=10**6)
    max_answer_bytes: int = Field(2**28, ge=1)
    max_nesting: int = Field(16, ge=6, le=200)
    max_horizon: int = Field(10_000, ge=1)

    costly_requests: int = Field(default_factory=lambda: max(usable_cores() // 4, 1), ge=1)
    max_waiting: int = Field(100, ge=0)
    cache_bytes: int = Field(2**28, ge=0)

    stale_fit_rows: int = Field(63, ge=1)

    max_queued: int = Field(1000, ge=1)
    keep_jobs_days: float = Field(14, gt=0, le=36_500)
    drain_seconds: float = Field(20, ge=0)
    job_seconds: float = Field(3600, gt=0)
    job_attempts: int = Field(3, ge=1)
    dead_worker_seconds: float = Field(15, ge=2)

    @property
    def url(self) -> str:
        """The database's address, with the driver that covcast installs."""
        if self.database_url is None:
            return URL.create("sqlite", database=str(self.data_dir.resolve() / "covcast.db")).render_as_string()
        scheme, separator, rest = self.database_url.partition("://")
        return _postgresql_url(rest) if separator and scheme.startswith("postgres") else self.database_url
