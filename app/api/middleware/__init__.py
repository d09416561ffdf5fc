"""What every request passes, from the outside in: observation, access, the cache of answers, the body's limit."""
