"""SciPy's LAPACK wrappers hold the interpreter's lock, so that a large matrix would stall every other thread."""

import ctypes

import numpy as np
from numba.extending import get_cython_function_address
from scipy.linalg import lapack

from models_core.numerics.arrays import Matrix

_LARGE = 400
"""A smaller matrix takes under a millisecond, and the wrappers are the quicker to call."""
_DPOTRF = ctypes.CFUNCTYPE(None, *[ctypes.c_void_p] * 5)(
    get_cython_function_address("scipy.linalg.cython_lapack", "dpotrf")
)


def upper_factor(matrix: Matrix) -> Matrix | None:
    """Return the Cholesky factor of a symmetric matrix, which it may overwrite, or None if that is not definite.

    The factor is in the result's upper triangle, and the rest is as it was.
    """
    if len(matrix) < _LARGE:
        factor, failed = lapack.dpotrf(matrix.T, overwrite_a=True, clean=False)
        return None if failed else factor
    factor, size, fault = np.require(matrix.T, np.float64, ["F", "W"]), ctypes.c_int64(len(matrix)), ctypes.c_int64()
    _DPOTRF(b"U", ctypes.byref(size), factor.ctypes.data, ctypes.byref(size), ctypes.byref(fault))
    return None if fault.value else factor
