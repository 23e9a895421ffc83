"""Sixteen numbers at a time inside numba: one lane for each vehicle of a tile.

LLVM will not vectorise loops this short by itself. Values of these types are LLVM vectors, which
it lowers to AVX-512, AVX2, SSE or NEON. Arithmetic takes lanes or scalars, and `a > b` gives an
integer with one bit a lane. Nothing here can be called from Python, except `aligned_zeros`.
"""

import math
import operator
from collections.abc import Callable
from typing import Any, TypeAlias

import numpy as np

from gym_cv2x.errors import UnsupportedNumbaError

try:  # `compiling.kernel` reports whatever else a later numba may have changed
    from llvmlite import ir
    from numba import types
    from numba.core import cgutils
    from numba.extending import intrinsic, lower_builtin, models, register_model, type_callable

    _PrimitiveModel: Any = models.PrimitiveModel
except (ImportError, AttributeError) as error:
    raise UnsupportedNumbaError(error) from error

LANES = 16
CACHE_LINE_BYTES = 64
PREFETCH_BLOCKS = 3  # how far ahead to fetch: a large fleet's links do not fit any cache
Lanes: TypeAlias = Any


def aligned_zeros(shape: tuple[int, ...], dtype: type = np.float32) -> np.ndarray:
    """Zeros that start on a cache line: a vector that straddles two costs double."""
    size = math.prod(shape) * np.dtype(dtype).itemsize
    buffer = np.zeros(size + 64, np.uint8)
    start = -buffer.ctypes.data % 64
    return buffer[start : start + size].view(dtype).reshape(shape)


class _LanesType(types.Type):
    def __init__(self, element: types.Type) -> None:
        self.element = element
        super().__init__(f"lanes({element})")


@register_model(_LanesType)
class _LanesModel(_PrimitiveModel):
    def __init__(self, manager: Any, lanes: _LanesType) -> None:
        element = manager.lookup(lanes.element).get_value_type()
        super().__init__(manager, lanes, ir.VectorType(element, LANES))


_FLOATS, _INTEGERS = _LanesType(types.float32), _LanesType(types.int32)
_FLOAT_VECTOR = ir.VectorType(ir.FloatType(), LANES)
_INTEGER_VECTOR = ir.VectorType(ir.IntType(32), LANES)


def _shuffle(builder: Any, first: Any, second: Any, order: list[int]) -> Any:
    kind = ir.VectorType(ir.IntType(32), len(order))
    return builder.shuffle_vector(first, second, ir.Constant(kind, order))


def _spread(context: Any, builder: Any, value: Any, kind: types.Type, lanes: _LanesType) -> Any:
    """Lanes as they are, a scalar in every lane."""
    if kind == lanes:
        return value
    empty = ir.Constant(context.get_value_type(lanes), None)
    scalar = context.cast(builder, value, kind, lanes.element)
    return _shuffle(
        builder, builder.insert_element(empty, scalar, ir.IntType(32)(0)), empty, [0] * LANES
    )


def _typed(emit: Callable[..., Any], kinds: tuple[Any, ...], result: Any = None) -> Any:
    """The signature and code of an operation on lanes, with its scalar arguments spread."""
    lanes = next((kind for kind in kinds if isinstance(kind, _LanesType)), _FLOATS)

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        pairs = zip(values, signature.args, strict=True)
        return emit(builder, *(_spread(context, builder, *pair, lanes) for pair in pairs))

    return (result or lanes)(*kinds), generate


def _unary(emit: Callable[..., Any], result: Any = None) -> Any:
    return intrinsic(lambda _, value: _typed(emit, (value,), result))


def _binary(emit: Callable[..., Any], result: Any = None) -> Any:
    return intrinsic(lambda _, left, right: _typed(emit, (left, right), result))


def _call(name: str, builder: Any, *values: Any) -> Any:
    kind = ir.FunctionType(values[0].type, [value.type for value in values])
    return builder.call(cgutils.get_or_insert_function(builder.module, kind, name), values)


def _greater_bits(builder: Any, left: Any, right: Any) -> Any:
    bits = builder.bitcast(builder.fcmp_ordered(">", left, right), ir.IntType(LANES))
    return builder.zext(bits, ir.IntType(64))


def _overload_operator(symbol: Any, for_floats: Any, for_integers: Any, result: Any = None) -> None:
    """Straight to LLVM's code. Numba's `overload` would compile a function for each use."""

    def emitter(kinds: Any) -> Any:
        return for_integers if _INTEGERS in kinds else for_floats if _FLOATS in kinds else None

    @type_callable(symbol)
    def _(_context: Any) -> Any:
        def typer(left: Any, right: Any) -> Any:
            kinds = (left, right)
            return emitter(kinds) and _typed(emitter(kinds), kinds, result)[0]

        return typer

    @lower_builtin(symbol, _LanesType, _LanesType)
    @lower_builtin(symbol, _LanesType, types.Number)
    @lower_builtin(symbol, types.Number, _LanesType)
    def _generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        _, generate = _typed(emitter(signature.args), signature.args, result)
        return generate(context, builder, signature, values)


_overload_operator(operator.add, ir.IRBuilder.fadd, ir.IRBuilder.add)
_overload_operator(operator.sub, ir.IRBuilder.fsub, ir.IRBuilder.sub)
_overload_operator(operator.mul, ir.IRBuilder.fmul, ir.IRBuilder.mul)
_overload_operator(operator.truediv, ir.IRBuilder.fdiv, None)
_overload_operator(operator.and_, None, ir.IRBuilder.and_)
_overload_operator(operator.or_, None, ir.IRBuilder.or_)
_overload_operator(operator.xor, None, ir.IRBuilder.xor)
_overload_operator(operator.lshift, None, ir.IRBuilder.shl)
_overload_operator(operator.rshift, None, ir.IRBuilder.lshr)  # fills with zeros
_overload_operator(operator.gt, _greater_bits, None, types.int64)

spread = _unary(lambda builder, value: value)
"""spread(number): that number in every lane."""
sqrt = _unary(lambda builder, value: _call("llvm.sqrt.v16f32", builder, value))
to_floats = _unary(lambda builder, value: builder.sitofp(value, _FLOAT_VECTOR), _FLOATS)
bits_of = _unary(lambda builder, value: builder.bitcast(value, _INTEGER_VECTOR), _INTEGERS)
from_bits = _unary(lambda builder, value: builder.bitcast(value, _FLOAT_VECTOR), _FLOATS)
maximum = _binary(lambda builder, a, b: builder.select(builder.fcmp_ordered(">", a, b), a, b))
minimum = _binary(lambda builder, a, b: builder.select(builder.fcmp_ordered("<", a, b), a, b))


def _above(builder: Any, value: Any, limit: Any) -> Any:
    zeros = ir.Constant(_FLOAT_VECTOR, None)
    return builder.select(builder.fcmp_ordered(">", value, limit), value, zeros)


above = _binary(_above)
"""above(lanes, limit): the lanes, with zero where they do not exceed the limit."""
# In place of `maximum` on what is stored back: LLVM would make that a masked store, which is slow.
larger = _binary(lambda builder, a, b: _call("llvm.maxnum.v16f32", builder, a, b))


def _ones_above(builder: Any, value: Any, limit: Any) -> Any:
    ones, zeros = (ir.Constant(_FLOAT_VECTOR, [number] * LANES) for number in (1.0, 0.0))
    return builder.select(builder.fcmp_ordered(">", value, limit), ones, zeros)


ones_above = _binary(_ones_above)
"""ones_above(lanes, limit): 1.0 where they exceed the limit, and 0.0 elsewhere."""


def _sum_of(builder: Any, value: Any) -> Any:
    for apart in (8, 4, 2, 1):
        order = [lane ^ apart for lane in range(LANES)]
        value = builder.fadd(value, _shuffle(builder, value, value, order))
    return builder.extract_element(value, ir.IntType(32)(0))


sum_of = _unary(_sum_of, types.float32)
"""sum_of(lanes): their total, as one number."""


def _multiply_add(_: Any, a: Any, b: Any, c: Any) -> Any:
    return _typed(lambda *values: _call("llvm.fmuladd.v16f32", *values), (a, b, c))


multiply_add: Any = intrinsic(_multiply_add)


def _count_bits(_: Any, bits: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        return builder.ctpop(values[0])

    return types.int64(types.int64), generate


count_bits: Any = intrinsic(_count_bits)


def _row_pointer(context: Any, builder: Any, signature: Any, values: Any) -> Any:
    """The address of array[index], where the array's remaining axes have length LANES."""
    array_type, index_type = signature.args[:2]
    array = context.make_array(array_type)(context, builder, values[0])
    is_tuple = isinstance(index_type, types.BaseTuple)
    index = cgutils.unpack_tuple(builder, values[1]) if is_tuple else [values[1]]
    kinds = index_type if is_tuple else [index_type]
    row = context.get_constant(types.intp, 0)
    for length, value, kind in zip(
        cgutils.unpack_tuple(builder, array.shape), index, kinds, strict=False
    ):
        row = builder.add(builder.mul(row, length), context.cast(builder, value, kind, types.intp))
    row = builder.mul(row, row.type(LANES ** (array_type.ndim - len(index) - 1)))
    vector = context.get_value_type(_LanesType(array_type.dtype))
    return builder.gep(builder.bitcast(array.data, vector.as_pointer()), [row])


def _load(_: Any, array: Any, index: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        return builder.load(_row_pointer(context, builder, signature, values), align=4)

    return (_LanesType(array.dtype)(array, index), generate) if array.layout == "C" else None


def _store(_: Any, array: Any, index: Any, lanes: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, values: Any) -> None:
        builder.store(values[2], _row_pointer(context, builder, signature, values), align=4)

    return (types.void(array, index, lanes), generate) if array.layout == "C" else None


def _store_for_later(_: Any, array: Any, index: Any, lanes: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, values: Any) -> None:
        stored = builder.store(values[2], _row_pointer(context, builder, signature, values), 64)
        stored.set_metadata("nontemporal", builder.module.add_metadata([ir.IntType(32)(1)]))

    return (types.void(array, index, lanes), generate) if array.layout == "C" else None


def _wide(writes: bool) -> Any:
    def typed(_: Any, array: Any, index: Any, lanes: Any) -> Any:
        def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
            pointer = _row_pointer(context, builder, signature, values)
            added = builder.fpext(values[2], ir.VectorType(ir.DoubleType(), LANES))
            total = builder.fadd(builder.load(pointer, align=8), added)
            if writes:
                builder.store(total, pointer, align=8)
            return builder.fptrunc(total, _FLOAT_VECTOR)

        is_wide = array.layout == "C" and array.dtype == types.float64
        return (_FLOATS(array, index, lanes), generate) if is_wide else None

    return intrinsic(typed)


def _run(context: Any, builder: Any, signature: Any, values: Any) -> Any:
    data = context.make_array(signature.args[0])(context, builder, values[0]).data
    vector = ir.VectorType(context.get_value_type(signature.args[0].dtype), LANES)
    return builder.load(
        builder.bitcast(builder.gep(data, [values[1]]), vector.as_pointer()), align=4
    )


def _load_run(_: Any, array: Any, first: Any) -> Any:
    return (_LanesType(array.dtype)(array, types.intp), _run) if array.layout == "C" else None


def _equal_in_run(_: Any, array: Any, first: Any, value: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        wanted = _spread(context, builder, values[2], array.dtype, _LanesType(array.dtype))
        flags = builder.icmp_signed("==", _run(context, builder, signature, values), wanted)
        return builder.zext(builder.bitcast(flags, ir.IntType(LANES)), ir.IntType(64))

    return (types.int64(array, types.intp, array.dtype), generate) if array.layout == "C" else None


def _gather(_: Any, table: Any, indices: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        data = context.make_array(signature.args[0])(context, builder, values[0]).data
        lanes = ir.Constant(_FLOAT_VECTOR, None)
        for lane in map(ir.IntType(32), range(LANES)):
            index = builder.zext(builder.extract_element(values[1], lane), ir.IntType(64))
            lanes = builder.insert_element(lanes, builder.load(builder.gep(data, [index])), lane)
        return lanes

    is_fit = table.layout == "C" and table.dtype == types.float32
    return (_FLOATS(table, indices), generate) if is_fit else None


def _where(_: Any, bits: Any, if_set: Any, otherwise: Any) -> Any:
    lanes = _INTEGERS if _INTEGERS in (if_set, otherwise) else _FLOATS

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        flags = builder.trunc(values[0], ir.IntType(LANES))
        pairs = zip(values[1:], signature.args[1:], strict=True)
        choices = (_spread(context, builder, *pair, lanes) for pair in pairs)
        return builder.select(builder.bitcast(flags, ir.VectorType(ir.IntType(1), LANES)), *choices)

    return lanes(types.int64, if_set, otherwise), generate


def _interleaved(builder: Any, first: Any, second: Any) -> list[Any]:
    """Within each four lanes: the first two of both, and the last two. One instruction each."""
    order = [start + lane for start in range(0, LANES, 4) for lane in (0, LANES, 1, LANES + 1)]
    return [_shuffle(builder, first, second, [lane + half for lane in order]) for half in (0, 2)]


def _joined(builder: Any, parts: list[Any]) -> Any:
    if len(parts) == 1:
        return parts[0]
    halves = _joined(builder, parts[: len(parts) // 2]), _joined(builder, parts[len(parts) // 2 :])
    return _shuffle(builder, *halves, list(range(2 * halves[0].type.count)))


def _copy_transposed(_: Any, source: Any, index: Any, target: Any, target_index: Any) -> Any:
    """Four columns at a time, loaded in pieces, so that few shuffles and registers are needed."""

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> None:
        four = ir.VectorType(ir.FloatType(), 4).as_pointer()
        pieces = builder.bitcast(_row_pointer(context, builder, signature, values), four)
        out = _row_pointer(context, builder, types.void(*signature.args[2:]), values[2:])
        for group in range(4):
            places = (ir.IntType(64)(4 * row + group) for row in range(LANES))
            rows = [builder.load(builder.gep(pieces, [place]), align=4) for place in places]
            a, b, c, d = (_joined(builder, rows[first::4]) for first in range(4))
            halves = zip(_interleaved(builder, a, c), _interleaved(builder, b, d), strict=True)
            columns = [column for pair in halves for column in _interleaved(builder, *pair)]
            for row, column in enumerate(columns, 4 * group):
                builder.store(column, builder.gep(out, [ir.IntType(64)(row)]), align=4)

    return types.void(source, index, target, target_index), generate


def _fetch_line(builder: Any, pointer: Any) -> None:
    byte_pointer, word = ir.IntType(8).as_pointer(), ir.IntType(32)
    kind = ir.FunctionType(ir.VoidType(), [byte_pointer, word, word, word])
    function = cgutils.get_or_insert_function(builder.module, kind, "llvm.prefetch.p0")
    address = builder.bitcast(pointer, byte_pointer)
    builder.call(function, [address, word(0), word(2), word(1)])  # read, into L2, data


def _prefetch(_: Any, array: Any, index: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, values: Any) -> None:
        _fetch_line(builder, _row_pointer(context, builder, signature, values))

    return types.void(array, index), generate


def _prefetch_address(_: Any, address: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, values: Any) -> None:
        _fetch_line(builder, builder.inttoptr(values[0], ir.IntType(8).as_pointer()))

    return types.void(types.int64), generate


prefetch: Any = intrinsic(_prefetch)
"""prefetch(array, index): start loading array[index] into the cache. Any index is safe."""
prefetch_address: Any = intrinsic(_prefetch_address)
"""prefetch_address(address): the same for the cache line that holds this byte."""
load: Any = intrinsic(_load)
"""load(array, index): the lanes array[index]."""
load_run: Any = intrinsic(_load_run)
"""load_run(array, first): the lanes array[first : first + 16], which must lie within it."""
equal_in_run: Any = intrinsic(_equal_in_run)
"""equal_in_run(array, first, value): a bit for each of those whole numbers that is the value."""
store: Any = intrinsic(_store)
"""store(array, index, lanes): array[index] = lanes."""
store_for_later: Any = intrinsic(_store_for_later)
"""The same, straight to memory and past the caches. The array must start on a cache line."""
wide_plus: Any = _wide(writes=False)
"""wide_plus(array, index, lanes): array[index] + lanes, where the array and the sum are float64."""
add_to_wide: Any = _wide(writes=True)
"""add_to_wide(array, index, lanes): the same, and array[index] becomes that sum."""
gather: Any = intrinsic(_gather)
"""gather(table, indices): table.flat[indices], for integer lanes that lie within it."""
where: Any = intrinsic(_where)
"""where(bits, if_set, otherwise): each lane from one or the other, by its bit."""
copy_transposed: Any = intrinsic(_copy_transposed)
"""copy_transposed(source, index, target, target_index): target[target_index] = source[index].T."""
