"""Settings, read from `COVCAST_*` variables."""

import ipaddress
import json
import os
from pathlib import Path
from typing import Annotated

from pydantic import BeforeValidator, Field
from pydantic_settings import BaseSettings, NoDecode, SettingsConfigDict


def _listed(given: object) -> object:
    if not isinstance(given, str):
        return given
    return json.loads(given) if given.startswith("[") else [part.strip() for part in given.split(",")]


Names = Annotated[tuple[str, ...], NoDecode, BeforeValidator(_listed)]


def is_loopback(host: str) -> bool:
    try:
        return host == "localhost" or ipaddress.ip_address(host).is_loopback
    except ValueError:
        return False


class Settings(BaseSettings):
    model_config = SettingsConfigDict(env_prefix="COVCAST_", env_ignore_empty=True, frozen=True)

    data_dir: Path = Path("covcast-data")
    database_url: str | None = Field(None, repr=False)
    host: str = "127.0.0.1"
    port: int = Field(8000, ge=0, le=65535)
    workers: int = Field(min(os.cpu_count() or 1, 4), ge=0)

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
    max_nesting: int = Field(16, ge=6, le=200)
    max_horizon: int = Field(10_000, ge=1)

    costly_requests: int = Field(max((os.cpu_count() or 1) // 4, 1), ge=1)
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
            return f"sqlite:///{self.data_dir.resolve() / 'covcast.db'}"
        scheme, separator, rest = self.database_url.partition("://")
        return ("postgresql+psycopg" if scheme.startswith("postgres") else scheme) + separator + rest
