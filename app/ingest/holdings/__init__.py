"""Files of holdings, as brokers and funds publish them and as users paste them.

`reading` leads the way: a grid of text -> the `parts` that its columns play -> the `lines` that are holdings, with
their `money` -> a `book`.
"""
