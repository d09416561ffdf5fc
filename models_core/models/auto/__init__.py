"""The default model: a combination of members, weighed by a trial, with its corrections."""
