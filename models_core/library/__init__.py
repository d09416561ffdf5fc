"""These functions give a notebook what the routes of the same names give a client."""
