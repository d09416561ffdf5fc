"""A file's bytes, a block at a time, so that a large file is never in memory."""

import io
from collections.abc import Iterable, Iterator
from functools import partial
from tempfile import SpooledTemporaryFile
from typing import IO

BLOCK = 2**17


def size_of(stream: IO[bytes]) -> int:
    return stream.seek(0, io.SEEK_END)


def start_of(stream: IO[bytes], size: int = -1) -> bytes:
    """Return this many of the first bytes, or all of them."""
    stream.seek(0)
    return stream.read(size)


def blocks_of(stream: IO[bytes]) -> Iterator[bytes]:
    stream.seek(0)
    return iter(partial(stream.read, BLOCK), b"")


def spool(blocks: Iterable[bytes]) -> IO[bytes]:
    """Return a file of these blocks, which is on disk unless it is small. The caller closes it."""
    file = SpooledTemporaryFile(8 * BLOCK)  # noqa: SIM115
    try:
        for block in blocks:
            file.write(block)
    except BaseException:
        file.close()
        raise
    return file
