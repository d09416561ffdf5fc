"""Compile each kernel once, for one signature, into a cache that survives a read-only install."""

import errno
import hashlib
import logging
import os
import shutil
import tempfile
import threading
from collections.abc import Callable
from contextlib import suppress
from functools import cache
from pathlib import Path
from typing import Any

import numba
from numba import types

# Reordered sums and fused multiply-adds, but none of the flags that assume NaN away.
_OPTIONS: dict[str, Any] = {"nogil": True, "error_model": "numpy", "fastmath": {"contract", "reassoc"}}
# Kernels allocate nothing, so their arrays need no reference counts, which would cost an atomic operation a view.
_OPTIONS["_nrt"] = False
_KERNELS: list["Kernel"] = []
_LOCK = threading.Lock()
_CACHE_FAILED = threading.Event()
_log = logging.getLogger(__name__)

INDEX = types.Array(types.int64, 1, "C", readonly=True)
COUNTS = types.Array(types.int64, 1, "C")
"""The numba type of an output of whole numbers."""


def read(dimensions: int) -> Any:
    """Return the numba type of an input: a read-only, contiguous float64 array with this many dimensions."""
    return types.Array(types.float64, dimensions, "C", readonly=True)


def write(dimensions: int) -> Any:
    """Return the numba type of an output: a writable, contiguous float64 array with this many dimensions."""
    return types.Array(types.float64, dimensions, "C")


def _seed(folder: Path) -> None:
    """Start a cache from the kernels that were compiled beforehand, as an image's are. It appears whole."""
    if (seed := os.environ.get("COVCAST_CACHE_SEED")) and not folder.exists():
        with suppress(OSError), tempfile.TemporaryDirectory(dir=folder.parent) as scratch:
            shutil.copytree(Path(seed, folder.name), Path(scratch, folder.name)).rename(folder)


@cache
def _cache_folder() -> str | None:
    """Return a writable folder, if any, keyed by the kernels' source: numba alone misses a change in a helper."""
    source = b"".join(path.read_bytes() for path in sorted(Path(__file__).parent.glob("*.py")))
    key = hashlib.sha256(source + numba.__version__.encode()).hexdigest()[:16]
    try:
        root = os.environ.get("COVCAST_CACHE_DIR") or (
            Path(os.environ.get("XDG_CACHE_HOME") or Path.home() / ".cache") / "covcast"
        )
        Path(root).mkdir(parents=True, exist_ok=True)
        _seed(folder := Path(root) / key)
        folder.mkdir(exist_ok=True)
    except (OSError, RuntimeError):
        return None
    return str(folder) if os.access(folder, os.W_OK) else None


def cache_works() -> bool:
    """Return whether another process can load the kernels that this one compiles."""
    return _cache_folder() is not None and not _CACHE_FAILED.is_set()


def cache_is_empty() -> bool:
    """Return whether the cache works, and holds no kernel. Its folder may have been deleted since the start."""
    return cache_works() and not any(Path(str(_cache_folder())).glob("*"))


class Kernel:
    """A kernel is a function that is compiled on its first call, so that importing the package stays quick."""

    def __init__(self, function: Callable[..., Any], signature: tuple[Any, ...]) -> None:
        self._function = function
        self._signature = signature
        self._compiled: Callable[..., Any] | None = None
        self.__doc__ = function.__doc__

    def compile(self) -> Callable[..., Any]:
        """Return the compiled function. The first call compiles it or loads it from the cache, under a lock."""
        with _LOCK:
            if self._compiled is None:
                self._compiled = self._through_cache() or self._jit(None)
            return self._compiled

    def _jit(self, folder: str | None) -> Callable[..., Any]:
        config: Any = numba.config
        previous = config.CACHE_DIR
        config.CACHE_DIR = folder or previous
        try:
            return numba.njit([self._signature], cache=bool(folder), **_OPTIONS)(self._function)
        finally:
            config.CACHE_DIR = previous

    def _through_cache(self) -> Callable[..., Any] | None:
        """Replace the kernel's files if they are damaged. If that fails too, as on a full disk, give up the cache."""
        if (folder := _cache_folder()) is None or _CACHE_FAILED.is_set():
            return None
        module = self._function.__module__.rpartition(".")[2]
        try:
            try:
                return self._jit(folder)
            except Exception as error:  # A damaged pickle can raise anything.
                _log.warning("The cache of the kernel %s is renewed: %r", self._function.__name__, error)
                if isinstance(error, OSError) and error.errno in (errno.ENOSPC, errno.EDQUOT, errno.EFBIG):
                    raise
                for path in Path(folder).rglob(f"{module}.{self._function.__qualname__}-*"):
                    path.unlink(missing_ok=True)
                return self._jit(folder)
        except Exception as error:
            _log.warning("The cache in %s cannot be used, so each process compiles for itself: %r", folder, error)
            _CACHE_FAILED.set()
            return None

    def __call__(self, *arguments: Any) -> Any:
        return (self._compiled or self.compile())(*arguments)


def kernel(*signature: Any) -> Callable[[Callable[..., Any]], Kernel]:
    """Return a decorator that marks an entry point from Python, whose arguments have these numba types."""

    def register(function: Callable[..., Any]) -> Kernel:
        _KERNELS.append(Kernel(function, signature))
        return _KERNELS[-1]

    return register


def helper(function: Callable[..., Any]) -> Any:
    """Mark a function that only kernels call."""
    return numba.njit(no_cpython_wrapper=True, no_cfunc_wrapper=True, **_OPTIONS)(function)


def compile_all(backwards: bool = False) -> None:
    """Compile every kernel now, or load it from the cache, so that no request pays for it.

    Two processes that share a cache also share the work, if one goes `backwards`.
    """
    for entry in _KERNELS[:: -1 if backwards else 1]:
        entry.compile()
