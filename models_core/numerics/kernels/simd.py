"""A numba value that holds one number for each of `WIDTH` days, in vector registers.

A small Cholesky factorisation has loops too short to vectorise, but the same factorisation of many days is perfectly
parallel. With this type the scalar algorithm is written once and runs on all the days of a tile, which is `WIDTH`
consecutive days. LLVM splits the vector to whatever width the processor has. `+ - * /` work between two such values,
and between one of them and a float.

A tile has `PARTS` parts, each of the `PART` days that fill one register. Code that needs many values at once works on
one part at a time, so that they all stay in registers.

"""

import math
import operator
from collections.abc import Callable
from itertools import pairwise
from typing import Any

import numpy as np
from llvmlite import binding, ir
from numba import config, types
from numba.core import cgutils
from numba.extending import intrinsic, lower_builtin, models, register_model, type_callable

from models_core.numerics.kernels.compiler import helper


def _register_width() -> int:
    """Return 8 if the kernels are compiled for AVX-512, and otherwise 4."""
    settings: Any = config
    features = binding.get_host_cpu_features().flatten() if settings.CPU_FEATURES is None else settings.CPU_FEATURES
    return 8 if "+avx512f" in features.split(",") else 4


WIDTH = 16
PART = _register_width()
PARTS = WIDTH // PART
PAD = 8
"""How many columns beside a tile hold the neighbouring days, so there can be no more lags than this."""
_VECTOR = ir.VectorType(ir.DoubleType(), WIDTH)
REGISTER = ir.VectorType(ir.DoubleType(), PART)
"""The LLVM type of one part."""


class _SimdType(types.Type):
    def __init__(self, vector: Any) -> None:
        super().__init__(name=f"Simd{vector.count}")
        self.count = vector.count


_SIMD, _PART = _SimdType(_VECTOR), _SimdType(REGISTER)


@register_model(_SimdType)
class _SimdModel(models.PrimitiveModel):
    def __init__(self, manager: Any, numba_type: Any) -> None:
        super().__init__(manager, numba_type, ir.VectorType(ir.DoubleType(), numba_type.count))


def _shuffle(builder: Any, left: Any, right: Any, places: list[int]) -> Any:
    return builder.shuffle_vector(left, right, ir.Constant(ir.VectorType(ir.IntType(32), len(places)), places))


def _joined(builder: Any, parts: list[Any]) -> Any:
    while len(parts) > 1:
        places = list(range(2 * parts[0].type.count))
        parts = [_shuffle(builder, left, right, places) for left, right in zip(parts[::2], parts[1::2], strict=True)]
    return parts[0]


def _repeated(builder: Any, number: Any, count: int) -> Any:
    first = builder.insert_element(ir.Constant(_VECTOR, None), number, ir.IntType(32)(0))
    return _shuffle(builder, first, first, [0] * count)


def _define(operation: Callable[..., Any], instruction: str) -> None:
    @type_callable(operation)
    def typing(_context: Any) -> Any:
        def result(left: Any, right: Any) -> Any:
            kinds = {left, right} - {types.float64}
            return next(iter(kinds)) if len(kinds) == 1 and kinds <= {_SIMD, _PART} else None

        return result

    @lower_builtin(operation, _SimdType, _SimdType)
    @lower_builtin(operation, _SimdType, types.float64)
    @lower_builtin(operation, types.float64, _SimdType)
    def lowering(_context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        values = [
            _repeated(builder, value, signature.return_type.count) if kind == types.float64 else value
            for kind, value in zip(signature.args, arguments, strict=True)
        ]
        return getattr(builder, instruction)(*values, flags=("contract",))


_define(operator.add, "fadd")
_define(operator.sub, "fsub")
_define(operator.mul, "fmul")
_define(operator.truediv, "fdiv")


def address(context: Any, builder: Any, array_type: Any, array: Any, indices: Any, pointee: Any) -> Any:
    """Emit a pointer to one place of a contiguous array. Unlike numba's indexing, it does not test for a minus sign."""
    view, offset = context.make_array(array_type)(context, builder, array), indices[0]
    for axis, index in enumerate(indices[1:], 1):
        offset = builder.add(builder.mul(offset, builder.extract_value(view.shape, axis)), index)
    return builder.bitcast(builder.gep(view.data, [offset]), pointee.as_pointer())


def call(builder: Any, name: str, result: Any, arguments: list[Any], flags: tuple[str, ...] = ()) -> Any:
    """Emit a call of the LLVM intrinsic of this name, whose last argument is a vector."""
    signature = ir.FunctionType(result, [argument.type for argument in arguments])
    function = cgutils.get_or_insert_function(builder.module, signature, f"llvm.{name}.v{arguments[-1].type.count}f64")
    return builder.call(function, arguments, fastmath=flags)


def _loader(result: Any) -> Any:
    @intrinsic
    def _load(_typing: Any, array: Any, row: Any, column: Any) -> Any:
        def generate(context: Any, builder: Any, _signature: Any, arguments: Any) -> Any:
            pointee = context.get_value_type(result)
            return builder.load(address(context, builder, array, arguments[0], arguments[1:], pointee), align=8)

        return result(array, types.intp, types.intp), generate

    return _load


@intrinsic
def _store(_typing: Any, array: Any, row: Any, column: Any, value: Any) -> Any:
    def generate(context: Any, builder: Any, _signature: Any, arguments: Any) -> Any:
        pointer = address(context, builder, array, arguments[0], arguments[1:3], arguments[3].type)
        builder.store(arguments[3], pointer, align=8)
        return context.get_dummy_value()

    return types.none(array, types.intp, types.intp, value), generate


def _row_address(context: Any, builder: Any, array_type: Any, array: Any, row: Any) -> Any:
    return builder.gep(address(context, builder, array_type, array, [row.type(0)], _VECTOR), [row])


@intrinsic
def _load_row(_typing: Any, array: Any, row: Any) -> Any:
    def generate(context: Any, builder: Any, _signature: Any, arguments: Any) -> Any:
        return builder.load(_row_address(context, builder, array, *arguments), align=8)

    return _SIMD(array, types.intp), generate


@intrinsic
def _store_row(_typing: Any, array: Any, row: Any, value: Any) -> Any:
    def generate(context: Any, builder: Any, _signature: Any, arguments: Any) -> Any:
        builder.store(arguments[2], _row_address(context, builder, array, *arguments[:2]), align=8)
        return context.get_dummy_value()

    return types.none(array, types.intp, _SIMD), generate


@intrinsic
def _add_to_row(_typing: Any, array: Any, row: Any, value: Any) -> Any:
    def generate(context: Any, builder: Any, _signature: Any, arguments: Any) -> Any:
        pointer = _row_address(context, builder, array, *arguments[:2])
        builder.store(builder.fadd(builder.load(pointer, align=8), arguments[2], flags=("contract",)), pointer, align=8)
        return context.get_dummy_value()

    return types.none(array, types.intp, _SIMD), generate


def _part_addresses(context: Any, builder: Any, array_type: Any, array: Any, row: Any) -> list[Any]:
    starts = [(row.type(part), row.type(0), row.type(0)) for part in range(PARTS)]
    return [builder.gep(address(context, builder, array_type, array, start, REGISTER), [row]) for start in starts]


@intrinsic
def _gather(_typing: Any, array: Any, row: Any) -> Any:
    def generate(context: Any, builder: Any, _signature: Any, arguments: Any) -> Any:
        pointers = _part_addresses(context, builder, array, *arguments)
        return _joined(builder, [builder.load(pointer, align=8) for pointer in pointers])

    return _SIMD(array, types.intp), generate


@intrinsic
def _scatter(_typing: Any, array: Any, row: Any, value: Any) -> Any:
    def generate(context: Any, builder: Any, _signature: Any, arguments: Any) -> Any:
        for part, pointer in enumerate(_part_addresses(context, builder, array, *arguments[:2])):
            days = list(range(part * PART, (part + 1) * PART))
            builder.store(_shuffle(builder, arguments[2], arguments[2], days), pointer, align=8)
        return context.get_dummy_value()

    return types.none(array, types.intp, _SIMD), generate


@intrinsic
def _splat(_typing: Any, number: Any) -> Any:
    def generate(_context: Any, builder: Any, _signature: Any, arguments: Any) -> Any:
        return _repeated(builder, arguments[0], WIDTH)

    return _SIMD(types.float64), generate


def _shifter(places: list[int]) -> Any:
    @intrinsic
    def _shift(_typing: Any, value: Any, number: Any) -> Any:
        def generate(_context: Any, builder: Any, _signature: Any, arguments: Any) -> Any:
            return _shuffle(builder, arguments[0], _repeated(builder, arguments[1], WIDTH), places)

        return _SIMD(_SIMD, types.float64), generate

    return _shift


@intrinsic
def _element_at(_typing: Any, value: Any, day: Any) -> Any:
    def generate(_context: Any, builder: Any, _signature: Any, arguments: Any) -> Any:
        return builder.extract_element(*arguments)

    return types.float64(_SIMD, types.intp), generate


@intrinsic
def _root(_typing: Any, value: Any) -> Any:
    def generate(_context: Any, builder: Any, _signature: Any, arguments: Any) -> Any:
        return call(builder, "sqrt", _VECTOR, list(arguments))

    return _SIMD(_SIMD), generate


@intrinsic
def _total(_typing: Any, value: Any) -> Any:
    def generate(_context: Any, builder: Any, _signature: Any, arguments: Any) -> Any:
        double = ir.DoubleType()
        return call(builder, "vector.reduce.fadd", double, [double(0.0), arguments[0]], ("reassoc",))

    return types.float64(value), generate


def _scanner(backward: bool) -> Any:
    @intrinsic
    def _scan(_typing: Any, value: Any, weight: Any) -> Any:
        def generate(_context: Any, builder: Any, _signature: Any, arguments: Any) -> Any:
            result, power = arguments
            for step in (1, 2):  # Each round doubles the reach. Places from WIDTH on take zeros.
                places = [min(i + step, WIDTH) if backward else (i - step) % (2 * WIDTH) for i in range(WIDTH)]
                moved = _shuffle(builder, result, ir.Constant(_VECTOR, None), places)
                result, power = call(builder, "fmuladd", _VECTOR, [moved, power, result]), builder.fmul(power, power)
            fours = [_shuffle(builder, result, result, list(range(i, i + 4))) for i in range(0, WIDTH, 4)]
            power = _shuffle(builder, power, power, [0] * 4)
            for before, after in pairwise(range(len(fours))[:: -1 if backward else 1]):
                fours[after] = call(builder, "fmuladd", power.type, [fours[before], power, fours[after]])
            return _joined(builder, fours)

        return _SIMD(_SIMD, _SIMD), generate

    return _scan


@intrinsic
def _positive(_typing: Any, value: Any) -> Any:
    def generate(_context: Any, builder: Any, _signature: Any, arguments: Any) -> Any:
        above = builder.fcmp_ordered(">", arguments[0], ir.Constant(_VECTOR, None))
        return builder.select(above, arguments[0], ir.Constant(_VECTOR, [float("nan")] * WIDTH))

    return _SIMD(_SIMD), generate


@intrinsic
def _if_negative(_typing: Any, sign: Any, value: Any) -> Any:
    def generate(_context: Any, builder: Any, _signature: Any, arguments: Any) -> Any:
        zero = ir.Constant(_VECTOR, None)
        return builder.select(builder.fcmp_ordered("<", arguments[0], zero), arguments[1], zero)

    return _SIMD(_SIMD, _SIMD), generate


def _chooser(comparison: str) -> Any:
    @intrinsic
    def _choose(_typing: Any, value: Any, number: Any) -> Any:
        def generate(_context: Any, builder: Any, _signature: Any, arguments: Any) -> Any:
            limit = _repeated(builder, arguments[1], WIDTH)
            return builder.select(builder.fcmp_ordered(comparison, arguments[0], limit), limit, arguments[0])

        return _SIMD(_SIMD, types.float64), generate

    return _choose


@intrinsic
def _split(_typing: Any, value: Any) -> Any:
    """Return (e, m) such that value = 2^e m, with m between the roots of a half and of two."""
    result, whole = types.UniTuple(_SIMD, 2), ir.VectorType(ir.IntType(64), WIDTH)

    def generate(context: Any, builder: Any, _signature: Any, arguments: Any) -> Any:
        bits, digits = builder.bitcast(arguments[0], whole), ir.Constant(whole, [52] * WIDTH)
        exponent = builder.ashr(builder.sub(bits, ir.Constant(whole, [0x3FE6A09E667F3BCD] * WIDTH)), digits)
        mantissa = builder.bitcast(builder.sub(bits, builder.shl(exponent, digits)), _VECTOR)
        return context.make_tuple(builder, result, [builder.sitofp(exponent, _VECTOR), mantissa])

    return result(_SIMD), generate


load: Any = _loader(_SIMD)
"""`load(array, row, column)` reads `WIDTH` neighbours from a row of a contiguous two-dimensional array."""
load_part: Any = _loader(_PART)
"""`load_part(array, row, column)` reads `PART` of them."""
store: Any = _store
"""`store(array, row, column, value)` writes either kind of value."""
load_row: Any = _load_row
"""`load_row(array, row)` reads a row of an array that is exactly `WIDTH` wide, which spares a multiplication."""
store_row: Any = _store_row
"""`store_row(array, row, value)` writes one."""
add_to_row: Any = _add_to_row
"""`add_to_row(array, row, value)` adds to one."""
gather: Any = _gather
"""`gather(array, row)` reads a tile's days from an array that keeps its parts apart, (PARTS, rows, PART)."""
scatter: Any = _scatter
"""`scatter(array, row, value)` writes them."""
element_at: Any = _element_at
"""`element_at(value, day)` gives one day's number."""
delayed: Any = _shifter([WIDTH, *range(WIDTH - 1)])
"""`delayed(x, first)` gives y[t] = x[t-1], with the number `first` on the first day."""
advanced: Any = _shifter([*range(1, WIDTH), WIDTH])
"""`advanced(x, last)` gives y[t] = x[t+1], with the number `last` on the last day."""
splat: Any = _splat
"""`splat(number)` gives the same number on every day."""
root: Any = _root
"""`root(value)` gives each day's square root."""
total: Any = _total
"""`total(value)` gives the sum over the days."""
positive: Any = _positive
"""`positive(value)` keeps the value where it is positive, and gives NaN where it is not."""
if_negative: Any = _if_negative
"""`if_negative(sign, value)` keeps the value where `sign` is negative, and gives zero elsewhere."""
at_least: Any = _chooser("<")
"""`at_least(value, number)` gives the greater of the two on each day."""
at_most: Any = _chooser(">")
"""`at_most(value, number)` gives the lesser."""
scan: Any = _scanner(backward=False)
"""`scan(x, weight)` gives y[t] = x[t] + weight y[t-1] across a tile's days, which must all have the same weight."""
scan_back: Any = _scanner(backward=True)
"""`scan_back(x, weight)` gives y[t] = x[t] + weight y[t+1]."""
split: Any = _split
EDGES = np.eye(WIDTH)[[0, -1]]
"""The first row has a one on the first day, and the second has a one on the last."""


@helper
def log(value: Any) -> Any:
    """Return the natural logarithm of every element, or NaN where it is not positive.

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
