"""When a cron expression next falls due."""

from datetime import UTC, datetime
from zoneinfo import ZoneInfo

from croniter import croniter

NO_NEXT_TIME = (ValueError, LookupError, OverflowError)
"""What `next_time` raises for a bad expression or zone, and for one that never falls due again."""


def next_time(cron: str, timezone: str, after: datetime) -> datetime:
    """A local time that a clock change repeats counts once."""
    zone = ZoneInfo(timezone)
    times = croniter(cron, after.astimezone(zone).replace(tzinfo=None), second_at_beginning=True)
    while (found := times.get_next(datetime).replace(tzinfo=zone, fold=0).astimezone(UTC)) <= after:
        pass
    return found
