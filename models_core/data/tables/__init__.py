"""The package checks labelled tables and makes a `Panel` of them, for the service and the library alike."""
