"""Portable float32 SIMD vectors for numba, which will not vectorise the projectors' loops by itself.

LLVM lowers these to whatever the processor has. Indices count the elements of a C-contiguous
array from its start. With NUMBA_BOUNDSCHECK=1 every load and store is checked.
"""

import operator
from collections.abc import Callable
from typing import Any

from llvmlite import ir
from numba import config, types
from numba.core import cgutils
from numba.extending import intrinsic, models, overload, register_model

from geometry.kernels.compile import has_wide_vectors

NARROW, WIDE = 8, 16  # lanes of the two kinds of vector
LANES = WIDE if has_wide_vectors() else NARROW  # those of the processor's own registers
_INT32 = ir.IntType(32)


class Vector(types.Type):
    """The numba type of a vector of float32 lanes."""

    def __init__(self, lanes: int) -> None:
        self.lanes = lanes
        super().__init__(name=f"float32x{lanes}")


@register_model(Vector)
class _VectorModel(models.PrimitiveModel):
    def __init__(self, manager: Any, kind: Vector) -> None:
        super().__init__(manager, kind, ir.VectorType(ir.FloatType(), kind.lanes))


def _address(context: Any, builder: Any, signature: Any, args: Any, lanes: int, further: Any = None) -> Any:
    array = context.make_array(signature.args[0])(context, builder, args[0])
    index = context.cast(builder, args[1], signature.args[1], types.intp)
    index = index if further is None else builder.add(index, further)
    if config.BOUNDSCHECK:
        for end in (index, builder.add(index, index.type(lanes - 1))):
            with builder.if_then(builder.icmp_unsigned(">=", end, array.nitems)):
                context.call_conv.return_user_exc(builder, IndexError, ("vector leaves its array",))
    return builder.bitcast(builder.gep(array.data, [index]), ir.VectorType(ir.FloatType(), lanes).as_pointer())


def _in_every_lane(builder: Any, value: Any, lanes: int) -> Any:
    empty = ir.Constant(ir.VectorType(value.type, lanes), None)
    first = builder.insert_element(empty, value, _INT32(0))
    return builder.shuffle_vector(first, empty, ir.Constant(ir.VectorType(_INT32, lanes), None))


def _as_vector(context: Any, builder: Any, value: Any, kind: Any, lanes: int) -> Any:
    if isinstance(kind, Vector):
        return value
    return _in_every_lane(builder, context.cast(builder, value, kind, types.float32), lanes)


def _loader(lanes: int) -> Any:
    """Return the intrinsic `load(array, index)`, which reads this many consecutive elements."""

    @intrinsic
    def load(_: Any, array: Any, index: Any) -> Any:
        def build(context: Any, builder: Any, signature: Any, args: Any) -> Any:
            return builder.load(_address(context, builder, signature, args, lanes), align=4)

        return (Vector(lanes)(array, index), build) if array.dtype == types.float32 else None

    return load


def _filler(lanes: int) -> Any:
    """Return the intrinsic `fill(value)`, which repeats a number in this many lanes."""

    @intrinsic
    def fill(_: Any, value: Any) -> Any:
        return Vector(lanes)(value), lambda c, b, sig, args: _as_vector(c, b, args[0], sig.args[0], lanes)

    return fill


def _counter(lanes: int) -> Any:
    """Return the intrinsic `count()`, which gives the vector (0, 1, 2, ...) of this many lanes."""

    @intrinsic
    def count(_: Any) -> Any:
        values = [float(lane) for lane in range(lanes)]
        return Vector(lanes)(), lambda *_: ir.Constant(ir.VectorType(ir.FloatType(), lanes), values)

    return count


count8, count16 = _counter(NARROW), _counter(WIDE)
load8, load16, fill8, fill16 = _loader(NARROW), _loader(WIDE), _filler(NARROW), _filler(WIDE)
load, count = _loader(LANES), _counter(LANES)


@intrinsic
def pairs16(_: Any, even: Any, odd: Any) -> Any:
    """Return 16 lanes that alternate between the numbers `even` and `odd`."""

    def build(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        both = [_as_vector(context, builder, *given, WIDE) for given in zip(args, signature.args, strict=True)]
        order = [lane + WIDE * (lane % 2) for lane in range(WIDE)]
        return builder.shuffle_vector(*both, ir.Constant(ir.VectorType(_INT32, WIDE), order))

    return Vector(WIDE)(even, odd), build


@intrinsic
def lane(_: Any, vector: Any, index: Any) -> Any:
    """Return one lane of a vector as a number."""
    return types.float32(vector, index), lambda _, builder, __, args: builder.extract_element(*args)


@intrinsic
def whole_part(_: Any, vector: Any) -> Any:
    """Return each lane rounded toward zero."""

    def build(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        return builder.sitofp(builder.fptosi(args[0], ir.VectorType(_INT32, vector.lanes)), args[0].type)

    return vector(vector), build


def _by_lane(builder: Any, places: Any, value_at: Callable[[Any], Any]) -> Any:
    indices, result = builder.fptosi(places, ir.VectorType(_INT32, places.type.count)), ir.Constant(places.type, None)
    for k in range(places.type.count):
        result = builder.insert_element(result, value_at(builder.extract_element(indices, _INT32(k))), _INT32(k))
    return result


@intrinsic
def pick(_: Any, vector: Any, places: Any) -> Any:
    """Return the lanes of `vector` at the indices `places`. On most processors this is far faster than `gather`."""

    def build(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        return _by_lane(builder, args[1], lambda index: builder.extract_element(args[0], index))

    return places(vector, places), build


@intrinsic
def gather(_: Any, array: Any, index: Any, places: Any) -> Any:
    """Return the elements of `array` at `index + places`, one for each lane."""

    def build(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        def value_at(place: Any) -> Any:
            further = context.cast(builder, place, types.int32, types.intp)
            value = builder.load(_address(context, builder, signature, args, 1, further), align=4)
            return builder.extract_element(value, _INT32(0))

        return _by_lane(builder, args[2], value_at)

    return places(array, index, places), build


@intrinsic
def store(_: Any, array: Any, index: Any, vector: Any) -> Any:
    """Write a vector to consecutive elements of `array`, from `index` on."""

    def build(context: Any, builder: Any, signature: Any, args: Any) -> None:
        builder.store(args[2], _address(context, builder, signature, args, vector.lanes), align=4)

    return (types.void(array, index, vector), build) if array.dtype == types.float32 else None


@intrinsic
def store_whole(_: Any, array: Any, index: Any, vector: Any, plus: Any) -> Any:
    """Truncate a vector and store it in an array of 32-bit integers, after adding `plus`.

    `plus` is added as an integer, so it may be too large for a float32 to hold exactly.
    """

    def build(context: Any, builder: Any, signature: Any, args: Any) -> None:
        kind = ir.VectorType(_INT32, vector.lanes)
        address = builder.bitcast(_address(context, builder, signature, args, vector.lanes), kind.as_pointer())
        added = _in_every_lane(builder, context.cast(builder, args[3], signature.args[3], types.int32), vector.lanes)
        builder.store(builder.add(builder.fptosi(args[2], kind), added), address, align=4)

    return (types.void(array, index, vector, plus), build) if array.dtype in (types.int32, types.uint32) else None


@intrinsic
def store_some(_: Any, array: Any, index: Any, vector: Any, count: Any) -> Any:
    """Store the first `count` lanes, or all if there are fewer."""

    def build(context: Any, builder: Any, signature: Any, args: Any) -> None:
        address = _address(context, builder, signature, args, vector.lanes)
        wanted = context.cast(builder, args[3], signature.args[3], types.int32)
        with builder.if_else(builder.icmp_signed(">=", wanted, _INT32(vector.lanes)), likely=True) as (every, some):
            with every:
                builder.store(args[2], address, align=4)
            with some:
                limit = _in_every_lane(builder, wanted, vector.lanes)
                operands = [args[2], address, _INT32(4), builder.icmp_signed("<", _lanes(0, vector.lanes), limit)]
                kind = ir.FunctionType(ir.VoidType(), [operand.type for operand in operands])
                name = f"llvm.masked.store.v{vector.lanes}f32.p0"
                builder.call(cgutils.get_or_insert_function(builder.module, kind, name), operands)

    return (types.void(array, index, vector, count), build) if array.dtype == types.float32 else None


def _lanes(first: int, count: int) -> Any:
    return ir.Constant(ir.VectorType(_INT32, count), [*range(first, first + count)])


def _tile_addresses(context: Any, builder: Any, signature: Any, args: Any) -> list[Any]:
    """Return the addresses of a 4 x 4 tile: four runs of 4 for `strides = (a,)`, or 16 values for `(a, b)`."""
    strides = cgutils.unpack_tuple(builder, args[2])
    offsets = [strides[0].type(0)]
    for stride in strides:
        offsets = [builder.add(at, builder.mul(stride, stride.type(k))) for at in offsets for k in range(4)]
    return [_address(context, builder, signature, args, WIDE // len(offsets), at) for at in offsets]


@intrinsic
def load_tile(_: Any, array: Any, index: Any, strides: Any) -> Any:
    """Load a 4 x 4 tile, whose lane `4 i + j` is `array[index + i * strides[0] + j * strides[1]]`.

    A missing second stride is 1.
    """

    def build(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        parts = [builder.load(address, align=4) for address in _tile_addresses(context, builder, signature, args)]
        while len(parts) > 1:
            both = _lanes(0, 2 * parts[0].type.count)
            parts = [builder.shuffle_vector(a, b, both) for a, b in zip(parts[::2], parts[1::2], strict=True)]
        return parts[0]

    return Vector(WIDE)(array, index, strides), build


@intrinsic
def store_tile(_: Any, array: Any, index: Any, strides: Any, vector: Any) -> Any:
    """Store a 4 x 4 tile where `load_tile` would read it."""

    def build(context: Any, builder: Any, signature: Any, args: Any) -> None:
        addresses = _tile_addresses(context, builder, signature, args)
        run = WIDE // len(addresses)
        for k, address in enumerate(addresses):
            builder.store(builder.shuffle_vector(args[3], args[3], _lanes(k * run, run)), address, align=4)

    return types.void(array, index, strides, vector), build


@intrinsic
def transposed(_: Any, tile: Any) -> Any:
    """Return the transpose of a 4 x 4 tile."""

    def build(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        order = [4 * (lane % 4) + lane // 4 for lane in range(WIDE)]
        return builder.shuffle_vector(args[0], args[0], ir.Constant(ir.VectorType(_INT32, WIDE), order))

    return tile(tile), build


@intrinsic
def total(_: Any, vector: Any) -> Any:
    """Return the sum of the lanes."""

    def build(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        value, lanes = args[0], vector.lanes
        while lanes > 1:
            lanes //= 2
            value = builder.fadd(*(builder.shuffle_vector(value, value, _lanes(k, lanes)) for k in (0, lanes)))
        return builder.extract_element(value, _INT32(0))

    return types.float32(vector), build


def _of_llvm(name: str) -> Any:
    """Return the intrinsic that applies LLVM's function of this name to each lane."""

    @intrinsic
    def apply(_: Any, vector: Any) -> Any:
        def build(context: Any, builder: Any, signature: Any, args: Any) -> Any:
            kind = ir.FunctionType(args[0].type, [args[0].type])
            function = cgutils.get_or_insert_function(builder.module, kind, f"llvm.{name}.v{vector.lanes}f32")
            return builder.call(function, args)

        return vector(vector), build

    return apply


square_root, rounded_down = _of_llvm("sqrt"), _of_llvm("floor")


@intrinsic
def neighbours_in(_: Any, low: Any, high: Any, places: Any) -> Any:
    """Return the values just below and just above `places`, among the 32 of two vectors. It needs AVX-512."""

    def build(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        indices = builder.fptosi(args[2], ir.VectorType(_INT32, WIDE))
        kind = ir.FunctionType(args[0].type, [args[0].type, indices.type, args[0].type])
        permute = cgutils.get_or_insert_function(builder.module, kind, "llvm.x86.avx512.vpermi2var.ps.512")
        both = (indices, builder.add(indices, ir.Constant(indices.type, [1] * WIDE)))
        picked = [builder.call(permute, [args[0], one, args[1]]) for one in both]
        return context.make_tuple(builder, signature.return_type, picked)

    return types.UniTuple(low, 2)(low, high, places), build


def _lanewise(emit: Callable[[Any, Any, Any], Any]) -> Any:
    """Return an intrinsic that applies `emit` lane by lane to two vectors, or to a vector and a number."""

    @intrinsic
    def apply(_: Any, left: Any, right: Any) -> Any:
        kind = left if isinstance(left, Vector) else right

        def build(context: Any, builder: Any, signature: Any, args: Any) -> Any:
            pairs = zip(args, signature.args, strict=True)
            return emit(builder, *(_as_vector(context, builder, v, t, kind.lanes) for v, t in pairs))

        return kind(left, right), build

    return apply


larger = _lanewise(lambda builder, a, b: builder.select(builder.fcmp_ordered(">", a, b), a, b))
smaller = _lanewise(lambda builder, a, b: builder.select(builder.fcmp_ordered("<", a, b), a, b))


def _overload_operator(symbols: tuple[Any, Any], instruction: str) -> None:
    apply = _lanewise(lambda builder, a, b: getattr(builder, instruction)(a, b, flags=("contract",)))

    def choose(left, right):  # type: ignore[no-untyped-def]  # numba wants both signatures identical
        if isinstance(left, Vector) or isinstance(right, Vector):
            return lambda left, right: apply(left, right)
        return None

    for symbol in symbols:
        overload(symbol)(choose)


_overload_operator((operator.add, operator.iadd), "fadd")
_overload_operator((operator.sub, operator.isub), "fsub")
_overload_operator((operator.mul, operator.imul), "fmul")
_overload_operator((operator.truediv, operator.itruediv), "fdiv")
