"""Files as users have them, to tables.

`reading` leads the way: bytes -> `containers` -> a `grid` of text -> a `frame` of dated rows -> the `parts` that its
columns play -> one of the `layouts` of a table.
"""
