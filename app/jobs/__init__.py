"""The queue and the fitting processes. They move job ids, and know nothing of what a job does."""
