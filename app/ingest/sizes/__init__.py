"""Check an upload against the limits while it is still a stream, since reading it takes many times its size.

`survey` walks through the containers. A large table's first rows are read in full, which gives its `outline`: what its
lines and columns stand for. The rest is only counted.
"""
