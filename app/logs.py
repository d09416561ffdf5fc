"""One JSON object a line on standard error, from covcast and its libraries alike."""

import logging
import os
import sys
import threading
from contextlib import suppress
from datetime import UTC, datetime

import orjson
import structlog


def _log_death(death: threading.ExceptHookArgs) -> None:
    thread = death.thread and death.thread.name
    structlog.get_logger(__name__).error("a thread died", thread=thread, exc_info=death.exc_value)


def configure_logging() -> None:
    shared: list[structlog.typing.Processor] = [
        structlog.contextvars.merge_contextvars,
        structlog.stdlib.add_log_level,
        structlog.processors.TimeStamper(fmt="iso"),
        structlog.processors.format_exc_info,
    ]
    structlog.configure(
        processors=[*shared, structlog.stdlib.ProcessorFormatter.wrap_for_formatter],
        logger_factory=structlog.stdlib.LoggerFactory(),
        cache_logger_on_first_use=True,
    )
    handler = logging.StreamHandler(sys.stderr)
    handler.setFormatter(
        structlog.stdlib.ProcessorFormatter(processor=structlog.processors.JSONRenderer(), foreign_pre_chain=shared)
    )
    logging.basicConfig(handlers=[handler], level=logging.WARNING, force=True)
    logging.captureWarnings(True)
    threading.excepthook = _log_death
    logging.getLogger("app").setLevel(logging.INFO)
    queue_logger = logging.getLogger("dbos")  # It adds a plain-text handler unless it finds one.
    queue_logger.handlers, queue_logger.propagate = [handler], False


def log_request(request_id: str, method: str, path: str, status: int, seconds: float, key_id: int | None) -> None:
    """Written directly: through `logging`, the line would cost more than a cached forecast does."""
    line = {"event": "request", "request_id": request_id, "method": method, "path": path[:300], "status": status}
    line |= {"ms": round(1000 * seconds, 2), "key_id": key_id, "level": "info", "timestamp": datetime.now(UTC)}
    with suppress(OSError):
        os.write(2, orjson.dumps(line, option=orjson.OPT_APPEND_NEWLINE | orjson.OPT_UTC_Z))
