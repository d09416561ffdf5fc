"""Running the service: opening its database, API keys, health and gauges."""

from app.operations.gauges import Gauge, read_gauges
from app.operations.health import LONG_AGO, Health, alive_since, readiness
from app.operations.keys import create_key, key_digest, list_keys, revoke_key
from app.operations.startup import migrate_all, open_context
from app.store.database import OUTAGES
from app.store.request_state import RequestState, RequestStateReader

__all__ = [
    "LONG_AGO",
    "OUTAGES",
    "Gauge",
    "Health",
    "RequestState",
    "RequestStateReader",
    "alive_since",
    "create_key",
    "key_digest",
    "list_keys",
    "migrate_all",
    "open_context",
    "read_gauges",
    "readiness",
    "revoke_key",
]
