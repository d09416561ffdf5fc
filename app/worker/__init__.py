"""What runs jobs: the loop, its pool of processes, recovery, and the schedule's tick."""

from app.worker.loop import Worker

__all__ = ["Worker"]
