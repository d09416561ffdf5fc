"""What runs jobs: the loop, its pool of processes, recovery, and the schedule's tick."""
