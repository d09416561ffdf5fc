"""From what users send to clean tables, and from those to a `Panel`."""
