"""A SIMD vector type for numba, so that kernels are vectorised by construction.

LLVM's loop vectoriser gives up on long loop bodies that touch many arrays. Code written on `Lanes`
reads as scalar code and needs no such luck. Arithmetic may fuse a multiply with an add, but is
never reordered, and keeps NaN.
"""

import math
import operator
import platform
from collections.abc import Callable, Sequence
from typing import Any

from llvmlite import binding, ir
from numba import types
from numba.core import cgutils
from numba.core.base import BaseContext
from numba.core.typing import Context, Signature
from numba.extending import (
    intrinsic,
    lower_builtin,
    models,
    overload,
    register_jitable,
    register_model,
    type_callable,
)

# Arrays are padded for the widest vectors everywhere, so that machines of different kinds agree on them.
WIDEST_BYTES = 64
VECTOR_BYTES = WIDEST_BYTES if binding.get_host_cpu_features().get("avx512f") else 32
_CONTRACT = ("contract",)

Values = Sequence[ir.Value]
Emitter = Callable[..., ir.Value | None]  # writes LLVM instructions
Intrinsic = tuple[Signature, Emitter]  # how numba types a call, and the code that it becomes


class Lanes(types.Type):
    def __init__(self, dtype: types.Float, vectors: int = 1) -> None:
        self.dtype = dtype
        self.count = vectors * VECTOR_BYTES * 8 // dtype.bitwidth
        super().__init__(f"Lanes({dtype}, {vectors})")


@register_model(Lanes)
class _LanesModel(models.PrimitiveModel):
    def __init__(self, manager: Any, lanes: Lanes) -> None:
        element = manager.lookup(lanes.dtype).get_value_type()
        super().__init__(manager, lanes, ir.VectorType(element, lanes.count))


def _common(*kinds: types.Type) -> types.Type:
    """The type of a result: lanes if any argument is, and otherwise a float."""
    return next((kind for kind in kinds if isinstance(kind, Lanes)), types.float64)


def _convert(
    context: BaseContext,
    builder: ir.IRBuilder,
    value: ir.Value,
    kind: types.Type,
    wanted: types.Type,
) -> ir.Value:
    """Cast `value` as the type `wanted`; a scalar is repeated in every lane."""
    if not isinstance(wanted, Lanes) or kind == wanted:
        return context.cast(builder, value, kind, wanted)
    empty = ir.Constant(context.get_value_type(wanted), ir.Undefined)
    scalar = context.cast(builder, value, kind, wanted.dtype)
    first = builder.insert_element(empty, scalar, ir.IntType(32)(0))
    zeros = ir.Constant(ir.VectorType(ir.IntType(32), wanted.count), None)
    return builder.shuffle_vector(first, empty, zeros)


def _lowering(emit: Emitter) -> Emitter:
    def lower(
        context: BaseContext, builder: ir.IRBuilder, signature: Signature, values: Values
    ) -> ir.Value:
        pairs = zip(values, signature.args, strict=True)
        wanted = _common(*signature.args)
        return emit(builder, *(_convert(context, builder, *pair, wanted) for pair in pairs))

    return lower


def _operator(functions: list[Callable[..., Any]], instruction: str) -> None:
    def typer(left: types.Type, right: types.Type) -> types.Type | None:
        return _common(left, right) if Lanes in (type(left), type(right)) else None

    lower = _lowering(lambda builder, a, b: getattr(builder, instruction)(a, b, flags=_CONTRACT))
    for function in functions:
        type_callable(function)(lambda context: typer)
        for kinds in ((Lanes, Lanes), (Lanes, types.Number), (types.Number, Lanes)):
            lower_builtin(function, *kinds)(lower)


_operator([operator.add, operator.iadd], "fadd")
_operator([operator.sub, operator.isub], "fsub")
_operator([operator.mul, operator.imul], "fmul")
_operator([operator.truediv], "fdiv")
type_callable(operator.neg)(lambda context: lambda a: a if isinstance(a, Lanes) else None)
lower_builtin(operator.neg, Lanes)(_lowering(lambda builder, a: builder.fneg(a)))


def _unary(emit: Emitter) -> Any:
    return intrinsic(lambda context, a: (_common(a)(a), _lowering(emit)))


def _binary(emit: Emitter) -> Any:
    return intrinsic(lambda context, a, b: (_common(a, b)(a, b), _lowering(emit)))


def _llvm(name: str) -> Emitter:
    def emit(builder: ir.IRBuilder, *values: ir.Value) -> ir.Value:
        kind = values[0].type
        suffix = "f32" if getattr(kind, "element", kind) == ir.FloatType() else "f64"
        if isinstance(kind, ir.VectorType):
            suffix = f"v{kind.count}{suffix}"
        form = ir.FunctionType(kind, [kind] * len(values))
        function = cgutils.get_or_insert_function(builder.module, form, f"llvm.{name}.{suffix}")
        return builder.call(function, values)

    return emit


def _filled(kind: ir.Type, value: float) -> ir.Constant:
    return ir.Constant(kind, [value] * kind.count if isinstance(kind, ir.VectorType) else value)


def _below(builder: ir.IRBuilder, a: ir.Value, b: ir.Value) -> ir.Value:
    return builder.select(builder.fcmp_ordered("<", a, b), _filled(a.type, 1), _filled(a.type, 0))


def _scale(builder: ir.IRBuilder, value: ir.Value, exponent: ir.Value) -> ir.Value:
    """value * 2^exponent, for whole exponents in the normal range."""
    bits, mantissa, bias = (32, 23, 127) if value.type.element == ir.FloatType() else (64, 52, 1023)
    # Adding 2^mantissa leaves the biased exponent in the lowest bits.
    biased = builder.fadd(exponent, _filled(value.type, 2.0**mantissa + bias))
    integers = ir.VectorType(ir.IntType(bits), value.type.count)
    shifted = builder.shl(builder.bitcast(biased, integers), _filled(integers, mantissa))
    return builder.fmul(value, builder.bitcast(shifted, value.type))


# Where either argument is NaN, these two give their second.
minimum = _binary(lambda builder, a, b: builder.select(builder.fcmp_ordered("<", a, b), a, b))
maximum = _binary(lambda builder, a, b: builder.select(builder.fcmp_ordered(">", a, b), a, b))
below = _binary(_below)
power = _binary(_llvm("pow"))
log, sqrt, sin, cos = (_unary(_llvm(name)) for name in ("log", "sqrt", "sin", "cos"))
floor, _nearest = _unary(_llvm("floor")), _unary(_llvm("rint"))
_times_power_of_two = _binary(_scale)


@intrinsic
def if_below(
    context: Context, a: types.Type, b: types.Type, then: types.Type, otherwise: types.Type
) -> Intrinsic:
    """In each lane, `then` where a < b, and `otherwise` elsewhere."""

    def emit(builder: ir.IRBuilder, a: ir.Value, b: ir.Value, *choices: ir.Value) -> ir.Value:
        return builder.select(builder.fcmp_ordered("<", a, b), *choices)

    return _common(a, b, then, otherwise)(a, b, then, otherwise), _lowering(emit)


@intrinsic
def any_below(context: Context, a: types.Type, b: types.Type) -> Intrinsic:
    """Whether a < b in any lane."""

    def emit(builder: ir.IRBuilder, a: ir.Value, b: ir.Value) -> ir.Value:
        mask = ir.IntType(a.type.count)
        each = builder.bitcast(builder.fcmp_ordered("<", a, b), mask)
        return builder.icmp_signed("!=", each, mask(0))

    return types.boolean(a, b), _lowering(emit)


def _binary_logarithm(builder: ir.IRBuilder, value: ir.Value) -> ir.Value:
    """The base-2 logarithm of a positive number, within 0.09: its bits, read as a number."""
    bits, mantissa, bias = (32, 23, 127) if value.type.element == ir.FloatType() else (64, 52, 1023)
    read = builder.bitcast(value, ir.VectorType(ir.IntType(bits), value.type.count))
    scaled = builder.fmul(builder.sitofp(read, value.type), _filled(value.type, 2.0**-mantissa))
    return builder.fsub(scaled, _filled(value.type, bias))


_rough_log2 = _unary(_binary_logarithm)


@register_jitable(forceinline=True, error_model="numpy")
def quick_log(a: Any) -> Any:
    """The logarithm of lanes above 0, to seven digits. `log` calls the C library once for each lane."""
    halvings = _nearest(_rough_log2(a))
    near_one = _times_power_of_two(a, -halvings)
    s = (near_one - 1.0) / (near_one + 1.0)
    square = s * s
    series = 2.0 + square * (2 / 3 + square * (2 / 5 + square * (2 / 7)))
    return halvings * 0.6931471805599453 + s * series


@register_jitable(forceinline=True, error_model="numpy")
def survival(a: Any) -> tuple[Any, Any]:
    """e^-a and 1 - e^-a for lanes from 0 to 80, each to seven digits even where it is near 0."""
    halvings = _nearest(a * -1.4426950408889634)
    x = halvings * 2.1219444005469058e-4 - (a + halvings * 0.693359375)
    square = x * x
    higher = (1 / 2 + x * (1 / 6)) + square * (1 / 24 + x * (1 / 120) + square * (1 / 720))
    rise, scale = x + square * higher, _times_power_of_two(0.0 * a + 1.0, halvings)
    return scale + scale * rise, (1.0 - scale) - scale * rise


def _scrambled(builder: ir.IRBuilder, bits: ir.Value) -> ir.Value:
    """A hash of 32 bits, in which each one changes every other half of the time (Wellons's constants)."""
    for shift, factor in ((16, 0x21F0AAAD), (15, 0x735A2D97), (15, 1)):
        bits = builder.xor(bits, builder.lshr(bits, _filled(bits.type, shift)))
        bits = builder.mul(bits, _filled(bits.type, factor))
    return bits


def _hashed(builder: ir.IRBuilder, key: ir.Value, stream: ir.Value, counter: ir.Value) -> ir.Value:
    words = ir.VectorType(ir.IntType(32), key.type.count)
    keys, streams = (
        builder.mul(builder.fptosi(value, words), _filled(words, factor))
        for value, factor in ((key, 0x1E3779B1), (stream, 0x05EBCA6B))
    )
    bits = _scrambled(builder, builder.add(builder.add(keys, streams), counter))
    positive = builder.sitofp(builder.lshr(bits, _filled(words, 1)), key.type)
    return builder.fmul(builder.fadd(positive, _filled(key.type, 0.5)), _filled(key.type, 2.0**-31))


@intrinsic
def hash_to_share(
    context: Context, key: types.Type, stream: types.Type, counter: types.Type
) -> Intrinsic:
    """A number above 0 and up to 1 in each lane, which looks random but depends only on the arguments.

    `key` and `stream` are lanes of whole numbers below 2^24, and `counter` is an integer.
    """

    def lower(
        context: BaseContext, builder: ir.IRBuilder, signature: Signature, values: Values
    ) -> ir.Value:
        word = ir.IntType(32)
        low, high = (
            builder.trunc(x, word) for x in (values[2], builder.lshr(values[2], values[2].type(32)))
        )
        counter = _scrambled(builder, builder.add(_scrambled(builder, low), high))
        words = ir.VectorType(word, key.count)
        first = builder.insert_element(ir.Constant(words, ir.Undefined), counter, word(0))
        return _hashed(
            builder, values[0], values[1], builder.shuffle_vector(first, first, words(None))
        )

    return key(key, stream, types.int64), lower


def exp(a: Any) -> Any:
    """e^a. LLVM's own calls the C library once for each lane."""
    return math.exp(a)


@overload(exp, jit_options={"forceinline": True})
def _exp(a: Any) -> Any:
    if not isinstance(a, Lanes):
        return exp
    single = a.dtype.bitwidth == 32
    limit, degree = (87.0, 7) if single else (708.0, 12)
    taylor = tuple(1 / math.factorial(order) for order in range(degree, -1, -1))

    def vector_exp(a: Any) -> Any:
        a = maximum(-limit, minimum(limit, a))
        halvings = _nearest(a * 1.4426950408889634)
        # ln 2 in two parts, the first exact in either precision.
        rest = a - halvings * 0.693359375 + halvings * 2.1219444005469058e-4
        value = rest * taylor[0] + taylor[1]
        for index in range(2, degree + 1):
            value = value * rest + taylor[index]
        return _times_power_of_two(value, halvings)

    return vector_exp


@intrinsic
def _saturated(context: Context, a: types.Type) -> Intrinsic:
    """Whether 1 + e^-a rounds to 1 in every lane."""

    def emit(builder: ir.IRBuilder, value: ir.Value) -> ir.Value:
        single = getattr(value.type, "element", None) == ir.FloatType()
        each = builder.fcmp_ordered(">", value, _filled(value.type, 17 if single else 37))
        mask = ir.IntType(getattr(value.type, "count", 1))
        return builder.icmp_signed("==", builder.bitcast(each, mask), mask(-1))

    return types.boolean(a), _lowering(emit)


@register_jitable(forceinline=True, error_model="numpy")
def logistic(a: Any) -> Any:
    if _saturated(a):
        return minimum(a, 1.0)
    return 1.0 / (1.0 + exp(-a))


def _address(
    context: BaseContext, builder: ir.IRBuilder, memory: ir.Value, kind: types.Type
) -> ir.Value:
    if isinstance(kind, types.Array):
        return context.make_array(kind)(context, builder, memory).data
    return memory


@intrinsic
def pointer(context: Context, memory: types.Type) -> Intrinsic:
    """An array's first element. Code without reference counts may return this, but no array."""

    def lower(
        context: BaseContext, builder: ir.IRBuilder, signature: Signature, values: Values
    ) -> ir.Value:
        return _address(context, builder, values[0], memory)

    return types.CPointer(memory.dtype)(memory), lower


def _slot(
    context: BaseContext, builder: ir.IRBuilder, signature: Signature, values: Values, lanes: Lanes
) -> ir.Value:
    first = _address(context, builder, values[0], signature.args[0])
    element = builder.gep(first, [values[1]], inbounds=True)
    return builder.bitcast(element, context.get_value_type(lanes).as_pointer())


def _accessors(vectors: int) -> tuple[Any, Any, Any, Any]:
    """The functions that move lanes of so many of the CPU's vectors."""

    @intrinsic
    def load(context: Context, memory: types.Type, offset: types.Type) -> Intrinsic:
        """The lanes at a flat offset of a pointer or a contiguous array."""
        lanes = Lanes(memory.dtype, vectors)

        def lower(
            context: BaseContext, builder: ir.IRBuilder, signature: Signature, values: Values
        ) -> ir.Value:
            return builder.load(_slot(context, builder, signature, values, lanes), align=4)

        return lanes(memory, types.int64), lower

    @intrinsic
    def store(
        context: Context, memory: types.Type, offset: types.Type, value: types.Type
    ) -> Intrinsic:
        """Write lanes, or a scalar to every lane, at a flat offset."""
        lanes = Lanes(memory.dtype, vectors)

        def lower(
            context: BaseContext, builder: ir.IRBuilder, signature: Signature, values: Values
        ) -> None:
            vector = _convert(context, builder, values[2], value, lanes)
            builder.store(vector, _slot(context, builder, signature, values, lanes), align=4)

        return types.void(memory, types.int64, value), lower

    @intrinsic
    def zero(context: Context, memory: types.Type) -> Intrinsic:
        """Lanes of zeros, of this array's type."""
        lanes = Lanes(memory.dtype, vectors)
        return lanes(memory), lambda context, *_: ir.Constant(context.get_value_type(lanes), None)

    @intrinsic
    def width(context: Context, memory: types.Type) -> Intrinsic:
        """How many of this array's elements make the lanes."""
        count = Lanes(memory.dtype, vectors).count
        return types.int64(memory), lambda context, *_: context.get_constant(types.int64, count)

    return load, store, zero, width


load, store, zero, width = _accessors(1)
# A random draw is one long chain of steps, each of which waits for the last. Two vectors wait together.
load_pair, store_pair, zero_pair, width_of_pair = _accessors(2)


@intrinsic
def fence(context: Context) -> Intrinsic:
    """Make later loads read memory again, and align the stack to a vector.

    Long code runs out of registers. Without this, LLVM copies what it has loaded to the stack,
    where, in every other process, half of the vectors straddle two cache lines.
    """

    def lower(
        context: BaseContext, builder: ir.IRBuilder, signature: Signature, values: Values
    ) -> None:
        with builder.goto_entry_block():
            slot = builder.alloca(ir.ArrayType(ir.IntType(8), VECTOR_BYTES))
        slot.align = VECTOR_BYTES
        builder.asm(ir.FunctionType(ir.VoidType(), [slot.type]), "", "r,~{memory}", [slot], True)

    return types.void(), lower


@intrinsic
def call(context: Context, function: types.Type, *arguments: types.Type) -> Intrinsic:
    """Call the generated function at an address; arrays are passed as pointers.

    This keeps the solvers free of any one model, so they are compiled once for all models.
    """
    kinds = types.StarArgTuple.from_types([types.unliteral(kind) for kind in arguments])

    def lower(
        context: BaseContext, builder: ir.IRBuilder, signature: Signature, values: Values
    ) -> None:
        pairs = zip(cgutils.unpack_tuple(builder, values[1]), kinds, strict=True)
        passed = [_address(context, builder, *pair) for pair in pairs]
        form = ir.FunctionType(ir.VoidType(), [value.type for value in passed])
        builder.call(builder.inttoptr(values[0], form.as_pointer()), passed)

    return types.void(types.int64, kinds), lower


@intrinsic
def swap_denormal_mode(context: Context, mode: types.Type) -> Intrinsic:
    """Set x86's flush-to-zero bits to `mode`, and return what they were.

    Compartments decay into denormal numbers, which some x86 cores handle a hundred times slower.
    """

    def lower(
        context: BaseContext, builder: ir.IRBuilder, signature: Signature, values: Values
    ) -> ir.Value:
        word = ir.IntType(32)
        if platform.machine().lower() not in ("x86_64", "amd64"):
            return values[0]
        slot = cgutils.alloca_once(builder, word)
        form = ir.FunctionType(ir.VoidType(), [slot.type])
        read, write = (
            cgutils.get_or_insert_function(builder.module, form, f"llvm.x86.sse.{name}")
            for name in ("stmxcsr", "ldmxcsr")
        )
        builder.call(read, [slot])
        before = builder.load(slot)
        builder.store(builder.or_(builder.and_(before, word(~FLUSH)), values[0]), slot)
        builder.call(write, [slot])
        return builder.and_(before, word(FLUSH))

    return types.int32(types.int32), lower


FLUSH = 0x8040  # the bits that flush denormal results and inputs to zero
