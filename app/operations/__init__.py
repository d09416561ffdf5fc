"""Running the service: opening its database, API keys, health, gauges and backups."""

from app.operations.backup import back_up, restore
from app.operations.health import (
    DISK_FULL,
    LONG_AGO,
    Gauge,
    Health,
    alive_since,
    disks_gauge,
    read_gauges,
    readiness,
    warm_on_this_host,
)
from app.operations.keys import create_key, key_digest, list_keys, revoke_key
from app.operations.startup import migrate_all, open_context
from app.store.database import OUTAGES, lacks_room
from app.store.request_state import RequestState, RequestStateReader

__all__ = [
    "DISK_FULL",
    "LONG_AGO",
    "OUTAGES",
    "Gauge",
    "Health",
    "RequestState",
    "RequestStateReader",
    "alive_since",
    "back_up",
    "create_key",
    "disks_gauge",
    "key_digest",
    "lacks_room",
    "list_keys",
    "migrate_all",
    "open_context",
    "read_gauges",
    "readiness",
    "restore",
    "revoke_key",
    "warm_on_this_host",
]
