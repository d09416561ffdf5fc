# mypy: disallow-subclassing-any=False, disallow-untyped-decorators=False
"""A numba value that holds a 3 x 3 block of a matrix, for each day in one part of a tile.

A product of two blocks takes 18 loads for 27 multiply-adds. Its nine sums and four operands fit in the 16 registers of
AVX2, which those of a larger block would not. In memory, a block is nine consecutive rows of a (rows, PART) array.

An operand is either a block in registers or a reference from `at`, whose cells are loaded only as they are needed.
"""

from itertools import product
from typing import Any

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic, models, register_model

from models_core.numerics.kernels.simd import PART, REGISTER, address, call

SIDE = 3
CELLS = SIDE * SIDE
_VALUES = ir.ArrayType(REGISTER, CELLS)
_PLACES = list(product(range(SIDE), range(SIDE)))
_Cells = dict[tuple[int, int], Any]


class _BlockType(types.Type):
    def __init__(self, in_memory: bool = False, lower: bool = False, transposed: bool = False) -> None:
        super().__init__(name=f"Block({in_memory}, {lower}, {transposed})")
        self.in_memory, self.lower, self.transposed = in_memory, lower, transposed


_BLOCK = _BlockType()


@register_model(_BlockType)
class _BlockModel(models.PrimitiveModel):
    def __init__(self, manager: Any, numba_type: Any) -> None:
        super().__init__(manager, numba_type, REGISTER.as_pointer() if numba_type.in_memory else _VALUES)


def _constant(number: float) -> Any:
    return ir.Constant(REGISTER, [number] * PART)


def _cell(builder: Any, kind: Any, block: Any, i: int, j: int) -> Any:
    """Emit the value of one cell, or return None where the block's shape makes it zero."""
    i, j = (j, i) if kind.transposed else (i, j)
    if kind.lower and j > i:
        return None
    if kind.in_memory:
        return builder.load(builder.gep(block, [ir.IntType(64)(SIDE * i + j)]), align=8)
    return builder.extract_value(block, SIDE * i + j)


def _cells(builder: Any, kind: Any, block: Any) -> _Cells:
    return {place: _cell(builder, kind, block, *place) or _constant(0.0) for place in _PLACES}


def _joined(builder: Any, cells: _Cells) -> Any:
    block = ir.Constant(_VALUES, None)
    for (i, j), cell in cells.items():
        block = builder.insert_value(block, cell, SIDE * i + j)
    return block


def _less(builder: Any, start: Any, left: Any, right: Any) -> Any:
    return call(builder, "fmuladd", REGISTER, [builder.fneg(left), right, start])


@intrinsic
def at(_typing: Any, array: Any, index: Any) -> Any:
    """Give a reference to the block with this index."""

    def generate(context: Any, builder: Any, _signature: Any, arguments: Any) -> Any:
        start = builder.mul(arguments[1], arguments[1].type(CELLS * PART))
        return address(context, builder, array, arguments[0], [start], REGISTER)

    return _BlockType(in_memory=True)(array, types.intp), generate


def _unchanged(_context: Any, _builder: Any, _signature: Any, arguments: Any) -> Any:
    return arguments[0]


@intrinsic
def transposed(_typing: Any, block: Any) -> Any:
    """Give the transpose, at no cost."""
    return _BlockType(block.in_memory, block.lower, not block.transposed)(block), _unchanged


@intrinsic
def lower(_typing: Any, block: Any) -> Any:
    """Give the lower triangle of a block that is not transposed. Products skip its zeros."""
    return _BlockType(block.in_memory, lower=True)(block), _unchanged


@intrinsic
def fetch(_typing: Any, block: Any) -> Any:
    """Give the block in registers."""

    def generate(_context: Any, builder: Any, _signature: Any, arguments: Any) -> Any:
        return _joined(builder, _cells(builder, block, arguments[0]))

    return _BLOCK(block), generate


@intrinsic
def put(_typing: Any, place: Any, block: Any) -> Any:
    """Write the block to the place that a reference from `at` names."""

    def generate(context: Any, builder: Any, _signature: Any, arguments: Any) -> Any:
        for (i, j), cell in _cells(builder, block, arguments[1]).items():
            builder.store(cell, builder.gep(arguments[0], [ir.IntType(64)(SIDE * i + j)]), align=8)
        return context.get_dummy_value()

    return types.none(place, block), generate


@intrinsic
def prefetch(_typing: Any, place: Any) -> Any:
    """Ask the processor to bring the block at this reference into its cache. A place beyond the array does no harm."""

    def generate(context: Any, builder: Any, _signature: Any, arguments: Any) -> Any:
        start, word = builder.bitcast(arguments[0], cgutils.voidptr_t), ir.IntType(32)
        signature = ir.FunctionType(ir.VoidType(), [start.type, word, word, word])
        function = cgutils.get_or_insert_function(builder.module, signature, "llvm.prefetch.p0")
        for offset in range(0, 8 * CELLS * PART, 64):
            builder.call(function, [builder.gep(start, [word(offset)]), word(0), word(3), word(1)])
        return context.get_dummy_value()

    return types.none(place), generate


@intrinsic
def zeros(_typing: Any) -> Any:
    """Give a block of zeros."""
    return _BLOCK(), lambda _context, builder, _signature, _arguments: _joined(builder, {})


@intrinsic
def less_product(_typing: Any, start: Any, left: Any, right: Any) -> Any:
    """Give start - left right, for two operands that are not triangular."""

    def generate(_context: Any, builder: Any, _signature: Any, arguments: Any) -> Any:
        cells = _cells(builder, start, arguments[0])
        for p in range(SIDE):
            row = [_cell(builder, right, arguments[2], p, j) for j in range(SIDE)]
            for i in range(SIDE):
                factor = _cell(builder, left, arguments[1], i, p)
                for j in range(SIDE):
                    cells[i, j] = _less(builder, cells[i, j], factor, row[j])
        return _joined(builder, cells)

    return _BLOCK(start, left, right), generate


@intrinsic
def times(_typing: Any, left: Any, right: Any) -> Any:
    """Give the product left right."""

    def generate(_context: Any, builder: Any, _signature: Any, arguments: Any) -> Any:
        cells: _Cells = {}
        for (i, j), p in product(_PLACES, range(SIDE)):
            pair = [_cell(builder, left, arguments[0], i, p), _cell(builder, right, arguments[1], p, j)]
            if all(pair):
                known = cells.get((i, j))
                cells[i, j] = call(builder, "fmuladd", REGISTER, [*pair, known]) if known else builder.fmul(*pair)
        return _joined(builder, cells)

    return _BLOCK(left, right), generate


@intrinsic
def half(_typing: Any, block: Any) -> Any:
    """Give the lower triangular H for which H + H' is the symmetric block with this lower triangle."""

    def generate(_context: Any, builder: Any, _signature: Any, arguments: Any) -> Any:
        cells = _cells(builder, block, arguments[0])
        return _joined(builder, cells | {(i, i): builder.fmul(cells[i, i], _constant(0.5)) for i in range(SIDE)})

    return _BlockType(lower=True)(block), generate


@intrinsic
def identity_plus_both(_typing: Any, block: Any) -> Any:
    """Give I + K + K' for the block K."""

    def generate(_context: Any, builder: Any, _signature: Any, arguments: Any) -> Any:
        cells = _cells(builder, block, arguments[0])
        sums = {(i, j): builder.fadd(cells[i, j], cells[j, i]) for i, j in _PLACES}
        return _joined(builder, sums | {(i, i): builder.fadd(sums[i, i], _constant(1.0)) for i in range(SIDE)})

    return _BLOCK(block), generate


@intrinsic
def cholesky(_typing: Any, block: Any) -> Any:
    """Give Cholesky's factor of the symmetric block with this lower triangle, and the factor's inverse.

    The elimination needs no square roots, so that none of them holds up the next pivot.
    """
    result = types.UniTuple(_BlockType(lower=True), 2)

    def generate(context: Any, builder: Any, _signature: Any, arguments: Any) -> Any:
        rest = _cells(builder, block, arguments[0])
        unit = {(i, j): _constant(1.0 * (i == j)) for i, j in _PLACES}
        factor: _Cells = {}
        inverse: _Cells = {}
        for p in range(SIDE):
            reciprocal = builder.fdiv(_constant(1.0), rest[p, p])
            scale = builder.fmul(call(builder, "sqrt", REGISTER, [rest[p, p]]), reciprocal)
            factor |= {(i, p): builder.fmul(rest[i, p], scale) for i in range(p, SIDE)}
            inverse |= {(p, j): builder.fmul(unit[p, j], scale) for j in range(p + 1)}
            for i in range(p + 1, SIDE):
                ratio = builder.fmul(rest[i, p], reciprocal)
                rest |= {(i, j): _less(builder, rest[i, j], ratio, rest[j, p]) for j in range(p + 1, i + 1)}
                unit |= {(i, j): _less(builder, unit[i, j], ratio, unit[p, j]) for j in range(p + 1)}
        return context.make_tuple(builder, result, [_joined(builder, factor), _joined(builder, inverse)])

    return result(block), generate
