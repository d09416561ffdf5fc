"""This module defines a numba value that holds one number, or lane, for each of `WIDTH` days, in vector registers.

A small Cholesky factorisation has loops too short to vectorise, but the same factorisation of many days is perfectly
parallel. With this type the scalar algorithm is written once and runs on all the days of a tile, which is `WIDTH`
consecutive days. LLVM splits the vector to whatever width the processor has. `+ - * /` work between two such values.
"""

import math
import operator
from collections.abc import Callable
from typing import Any

import numpy as np
from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic, lower_builtin, models, register_model, type_callable

from models_core.kernels.compiler import helper

WIDTH = 16
_VECTOR = ir.VectorType(ir.DoubleType(), WIDTH)


class _LanesType(types.Type):
    def __init__(self) -> None:
        super().__init__(name="Lanes")


_LANES = _LanesType()


@register_model(_LanesType)
class _LanesModel(models.PrimitiveModel):
    def __init__(self, manager: Any, numba_type: Any) -> None:
        super().__init__(manager, numba_type, _VECTOR)


def _define(operation: Callable[..., Any], instruction: str) -> None:
    @type_callable(operation)
    def typing(_context: Any) -> Any:
        return lambda left, right: _LANES if left == right == _LANES else None

    @lower_builtin(operation, _LanesType, _LanesType)
    def lowering(_context: Any, builder: Any, _signature: Any, arguments: Any) -> Any:
        return getattr(builder, instruction)(*arguments, flags=("contract",))


_define(operator.add, "fadd")
_define(operator.sub, "fsub")
_define(operator.mul, "fmul")
_define(operator.truediv, "fdiv")


def _address(context: Any, builder: Any, array_type: Any, array: Any, row: Any, column: Any) -> Any:
    view = context.make_array(array_type)(context, builder, array)
    offset = builder.add(builder.mul(row, builder.extract_value(view.shape, 1)), column)
    return builder.bitcast(builder.gep(view.data, [offset]), _VECTOR.as_pointer())


def _call(builder: Any, name: str, result: Any, arguments: list[Any], flags: tuple[str, ...] = ()) -> Any:
    signature = ir.FunctionType(result, [argument.type for argument in arguments])
    function = cgutils.get_or_insert_function(builder.module, signature, f"llvm.{name}.v{WIDTH}f64")
    return builder.call(function, arguments, fastmath=flags)


@intrinsic
def _load(_typing: Any, array: Any, row: Any, column: Any) -> Any:
    def generate(context: Any, builder: Any, _signature: Any, arguments: Any) -> Any:
        return builder.load(_address(context, builder, array, *arguments), align=8)

    return _LANES(array, types.intp, types.intp), generate


@intrinsic
def _store(_typing: Any, array: Any, row: Any, column: Any, value: Any) -> Any:
    def generate(context: Any, builder: Any, _signature: Any, arguments: Any) -> Any:
        builder.store(arguments[3], _address(context, builder, array, *arguments[:3]), align=8)
        return context.get_dummy_value()

    return types.none(array, types.intp, types.intp, _LANES), generate


@intrinsic
def _splat(_typing: Any, number: Any) -> Any:
    def generate(_context: Any, builder: Any, _signature: Any, arguments: Any) -> Any:
        first = builder.insert_element(ir.Constant(_VECTOR, None), arguments[0], ir.IntType(32)(0))
        return builder.shuffle_vector(first, first, ir.Constant(ir.VectorType(ir.IntType(32), WIDTH), None))

    return _LANES(types.float64), generate


@intrinsic
def _root(_typing: Any, value: Any) -> Any:
    def generate(_context: Any, builder: Any, _signature: Any, arguments: Any) -> Any:
        return _call(builder, "sqrt", _VECTOR, list(arguments))

    return _LANES(_LANES), generate


@intrinsic
def _total(_typing: Any, value: Any) -> Any:
    def generate(_context: Any, builder: Any, _signature: Any, arguments: Any) -> Any:
        double = ir.DoubleType()
        return _call(builder, "vector.reduce.fadd", double, [double(0.0), arguments[0]], ("reassoc",))

    return types.float64(_LANES), generate


def _scanner(backward: bool) -> Any:
    @intrinsic
    def _scan(_typing: Any, value: Any, weight: Any) -> Any:
        def generate(_context: Any, builder: Any, _signature: Any, arguments: Any) -> Any:
            (result, power), step = arguments, 1
            while step < WIDTH:  # Each round doubles the reach. Places from WIDTH on take zeros.
                places = [min(i + step, WIDTH) if backward else (i - step) % (2 * WIDTH) for i in range(WIDTH)]
                mask = ir.Constant(ir.VectorType(ir.IntType(32), WIDTH), places)
                moved = builder.shuffle_vector(result, ir.Constant(_VECTOR, None), mask)
                result = _call(builder, "fmuladd", _VECTOR, [moved, power, result])
                power, step = builder.fmul(power, power), 2 * step
            return result

        return _LANES(_LANES, _LANES), generate

    return _scan


@intrinsic
def _positive(_typing: Any, value: Any) -> Any:
    def generate(_context: Any, builder: Any, _signature: Any, arguments: Any) -> Any:
        above = builder.fcmp_ordered(">", arguments[0], ir.Constant(_VECTOR, None))
        return builder.select(above, arguments[0], ir.Constant(_VECTOR, [float("nan")] * WIDTH))

    return _LANES(_LANES), generate


@intrinsic
def _split(_typing: Any, value: Any) -> Any:
    """Return (e, m) such that value = 2^e m, with m between the roots of a half and of two."""
    result, whole = types.UniTuple(_LANES, 2), ir.VectorType(ir.IntType(64), WIDTH)

    def generate(context: Any, builder: Any, _signature: Any, arguments: Any) -> Any:
        bits, digits = builder.bitcast(arguments[0], whole), ir.Constant(whole, [52] * WIDTH)
        exponent = builder.ashr(builder.sub(bits, ir.Constant(whole, [0x3FE6A09E667F3BCD] * WIDTH)), digits)
        mantissa = builder.bitcast(builder.sub(bits, builder.shl(exponent, digits)), _VECTOR)
        return context.make_tuple(builder, result, [builder.sitofp(exponent, _VECTOR), mantissa])

    return result(_LANES), generate


load: Any = _load
"""`load(array, row, column)` reads `WIDTH` neighbours from a row of a contiguous two-dimensional array."""
store: Any = _store
"""`store(array, row, column, value)` writes them."""
splat: Any = _splat
"""`splat(number)` gives the same number on every day."""
root: Any = _root
"""`root(value)` gives each day's square root."""
total: Any = _total
"""`total(value)` gives the sum over the days."""
positive: Any = _positive
"""`positive(value)` keeps the value where it is positive, and gives NaN where it is not."""
scan: Any = _scanner(backward=False)
"""`scan(x, weight)` gives y[t] = x[t] + weight y[t-1], across the days of a tile."""
scan_back: Any = _scanner(backward=True)
"""`scan_back(x, weight)` gives y[t] = x[t] + weight y[t+1]."""
split: Any = _split
EDGES = np.eye(WIDTH)[[0, -1]]
"""The first row has a one on the first day, and the second has a one on the last."""


@helper
def log(value: Any) -> Any:
    """Return the natural logarithm of every lane, or NaN where it is not positive.

    It sums the series of the inverse hyperbolic tangent, to rounding. The library's would take one day at a time.
    """
    exponent, mantissa = split(value)
    ratio = (mantissa - splat(1.0)) / (mantissa + splat(1.0))
    series = splat(0.0)
    for term in range(10, -1, -1):
        series = series * ratio * ratio + splat(2.0 / (2 * term + 1))
    return exponent * splat(0.6931471805599453) + ratio * series + splat(0.0) * positive(value)


def scratch(*shape: int) -> Any:
    """Return an array of zeros that starts on a cache line, since a vector that straddles two lines costs two loads."""
    size = math.prod(shape)
    flat = np.zeros(size + 8)
    skip = -flat.ctypes.data % 64 // 8
    return flat[skip : skip + size].reshape(shape)
