"""Files as users have them, to tables: bytes -> `grid` of text -> `frame` of dated rows -> a table's `layouts`."""
