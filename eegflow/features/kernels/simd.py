"""Vectors and pointers for numba, so that a kernel reads like scalar code and works on eight rows at once.

A vector is LLVM's own type: LLVM picks the instructions, and splits it where registers are narrower. No arithmetic
here mixes lanes, so a row's value never depends on its neighbours. Pointers check no bounds and own nothing: a
kernel gets all its memory from its caller.
"""

import operator
from collections.abc import Callable
from typing import Any

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.core.registry import cpu_target
from numba.extending import intrinsic, lower_builtin, models, register_model, type_callable

LANES = 8
AVX512 = "+avx512bw" in cpu_target.target_context.codegen().magic_tuple()[2]
REGISTER = 64 if AVX512 else 32  # bytes


class Vector(types.Type):
    def __init__(self, dtype: Any, count: int) -> None:
        self.dtype, self.count = dtype, count
        super().__init__(f"Vector({dtype}, {count})")


class Pointer(types.Type):
    def __init__(self, dtype: Any) -> None:
        self.dtype = dtype
        super().__init__(f"Pointer({dtype})")


@register_model(Vector)
class _VectorModel(models.PrimitiveModel):
    def __init__(self, manager: Any, kind: Vector) -> None:
        super().__init__(manager, kind, ir.VectorType(manager.lookup(kind.dtype).get_value_type(), kind.count))


@register_model(Pointer)
class _PointerModel(models.PrimitiveModel):
    def __init__(self, manager: Any, kind: Pointer) -> None:
        super().__init__(manager, kind, manager.lookup(kind.dtype).get_value_type().as_pointer())


REALS = Vector(types.float64, LANES)


def instruction(result: Any) -> Callable[[Callable[..., Any]], Any]:
    """Make `emit(context, builder, signature, *values)` callable in kernels. `result` is a type, or a function that
    gives it from the arguments' types."""

    def declare(emit: Callable[..., Any]) -> Any:
        def typer(context: Any, *arguments: Any) -> Any:
            kinds = [types.unliteral(kind) for kind in arguments]
            signature = (result if isinstance(result, types.Type) else result(*kinds))(*kinds)

            def generate(context: Any, builder: Any, _: Any, values: Any) -> Any:
                value = emit(context, builder, signature, *cgutils.unpack_tuple(builder, values[0]))
                return context.get_dummy_value() if value is None else value

            return signature.return_type(types.StarArgTuple.from_types(kinds)), generate

        typer.__name__, typer.__doc__ = emit.__name__, emit.__doc__
        return intrinsic(typer)

    return declare


def read(builder: Any, pointer: Any, index: Any) -> Any:
    return builder.load(builder.gep(pointer, [index], inbounds=True), align=1)


def write(builder: Any, pointer: Any, index: Any, value: Any) -> None:
    builder.store(value, builder.gep(pointer, [index], inbounds=True), align=1)


def call_llvm(builder: Any, name: str, *values: Any) -> Any:
    kind = values[0].type
    element = "f64" if isinstance(kind.element, ir.DoubleType) else str(kind.element)
    signature = ir.FunctionType(kind, [value.type for value in values])
    function = cgutils.get_or_insert_function(builder.module, signature, f"llvm.{name}.v{kind.count}{element}")
    return builder.call(function, values)


def _as(context: Any, builder: Any, value: Any, given: Any, wanted: Any) -> Any:
    """Convert a value; a number goes into every lane."""
    if isinstance(given, Vector):
        return value
    if not isinstance(wanted, Vector):
        return context.cast(builder, value, given, wanted)
    return broadcast(builder, context.cast(builder, value, given, wanted.dtype), context.get_value_type(wanted))


def broadcast(builder: Any, value: Any, kind: Any) -> Any:
    first = builder.insert_element(kind(None), value, ir.IntType(32)(0))
    return builder.shuffle_vector(first, kind(None), ir.VectorType(ir.IntType(32), kind.count)(None))


def _vector_among(*kinds: Any) -> Vector:
    return next((kind for kind in kinds if isinstance(kind, Vector)), REALS)


def _alike(context: Any, builder: Any, kinds: Any, values: Any) -> list[Any]:
    """The values, with each number as a vector like the others."""
    wanted = _vector_among(*kinds)
    return [_as(context, builder, value, kind, wanted) for kind, value in zip(kinds, values, strict=True)]


# Pointers


def _pointer_to(name: str, element: Callable[[Any], Any]) -> Any:
    def emit(context: Any, builder: Any, signature: Any, memory: Any) -> Any:
        if isinstance(signature.args[0], types.Array):
            memory = context.make_array(signature.args[0])(context, builder, memory).data
        return builder.bitcast(memory, context.get_value_type(signature.return_type))

    emit.__name__ = name
    return instruction(lambda memory: Pointer(element(getattr(memory.dtype, "dtype", memory.dtype))))(emit)


# Each takes a C-contiguous array or another pointer.
scalars = _pointer_to("scalars", lambda dtype: dtype)
vectors = _pointer_to("vectors", lambda dtype: Vector(dtype, LANES))
registers = _pointer_to("registers", lambda dtype: Vector(dtype, 8 * REGISTER // dtype.bitwidth))
words = _pointer_to("words", lambda _: types.int64)
doubles = _pointer_to("doubles", lambda _: types.float64)
twins = _pointer_to("twins", lambda dtype: Vector(dtype, 2 * LANES))  # two groups side by side


@instruction(Pointer(REALS))
def accumulators(context: Any, builder: Any, signature: Any) -> Any:
    """Room for sixteen vectors, which LLVM keeps in registers once it has unrolled the loops over them."""
    return cgutils.alloca_once(builder, context.get_value_type(REALS), size=16)


@type_callable(operator.getitem)
def _type_read(context: Any) -> Any:
    return lambda pointer, index: pointer.dtype if isinstance(pointer, Pointer) else None


@type_callable(operator.setitem)
def _type_write(context: Any) -> Any:
    return lambda pointer, index, value: types.none if isinstance(pointer, Pointer) else None


@lower_builtin(operator.getitem, Pointer, types.Integer)
def _read(context: Any, builder: Any, signature: Any, values: Any) -> Any:
    return read(builder, values[0], context.cast(builder, values[1], signature.args[1], types.intp))


@lower_builtin(operator.setitem, Pointer, types.Integer, types.Any)
def _write(context: Any, builder: Any, signature: Any, values: Any) -> Any:
    value = _as(context, builder, values[2], signature.args[2], signature.args[0].dtype)
    write(builder, values[0], context.cast(builder, values[1], signature.args[1], types.intp), value)
    return context.get_dummy_value()


@lower_builtin(operator.add, Pointer, types.Integer)
def _advance(context: Any, builder: Any, signature: Any, values: Any) -> Any:
    return builder.gep(values[0], [context.cast(builder, values[1], signature.args[1], types.intp)])


# Operators, between vectors or a vector and a number


def _operator(symbols: list[Any], of_reals: Any, of_integers: Any, compares: bool = False) -> None:
    def typer(left: Any, right: Any) -> Any:
        if isinstance(left, Pointer) and operator.add in symbols:
            return left
        kind = next((kind for kind in (left, right) if isinstance(kind, Vector)), None)
        return Vector(types.boolean, kind.count) if kind and compares else kind

    def lower(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        emit = of_reals if _vector_among(*signature.args).dtype == types.float64 else of_integers
        return emit(builder, *_alike(context, builder, signature.args, values))

    for symbol in symbols:
        type_callable(symbol)(lambda context: typer)
        for kinds in (Vector, Vector), (Vector, types.Number), (types.Number, Vector):
            lower_builtin(symbol, *kinds)(lower)


def less(builder: Any, x: Any, y: Any) -> Any:
    """Integers compare as signed ones, which every processor can do."""
    return (builder.fcmp_ordered if isinstance(x.type.element, ir.DoubleType) else builder.icmp_signed)("<", x, y)


def _greater(builder: Any, x: Any, y: Any) -> Any:
    return less(builder, y, x)


_operator([operator.add, operator.iadd], ir.IRBuilder.fadd, ir.IRBuilder.add)
_operator([operator.sub, operator.isub], ir.IRBuilder.fsub, ir.IRBuilder.sub)
_operator([operator.mul, operator.imul], ir.IRBuilder.fmul, ir.IRBuilder.mul)
_operator([operator.truediv], ir.IRBuilder.fdiv, ir.IRBuilder.sdiv)
_operator([operator.and_], ir.IRBuilder.and_, ir.IRBuilder.and_)
_operator([operator.or_, operator.ior], ir.IRBuilder.or_, ir.IRBuilder.or_)
_operator([operator.xor], ir.IRBuilder.xor, ir.IRBuilder.xor)
_operator([operator.lt], less, less, compares=True)
_operator([operator.gt], _greater, _greater, compares=True)


# Functions of vectors. A number serves for any argument; among numbers alone it becomes eight reals.


def _function(name: str, emit: Callable[..., Any]) -> Any:
    def converted(context: Any, builder: Any, signature: Any, *values: Any) -> Any:
        return emit(builder, *_alike(context, builder, signature.args, values))

    converted.__name__ = name
    return instruction(_vector_among)(converted)


def _log(builder: Any, x: Any) -> Any:
    """The natural logarithm of a positive, normal number, to 1e-15: x = m · 2^e, and a series in (m - 1) / (m + 1)."""
    real, whole = x.type, ir.VectorType(ir.IntType(64), LANES)
    one, root_half, two_to_52 = 0x3FF0000000000000, 0x3FE6A09E667F3BCD, 0x4330000000000000
    bits = builder.add(builder.bitcast(x, whole), whole(one - root_half))
    exponent = builder.bitcast(builder.or_(builder.lshr(bits, whole(52)), whole(two_to_52)), real)
    exponent = builder.fsub(exponent, real(2.0**52 + 1023))
    m = builder.bitcast(builder.add(builder.and_(bits, whole(2**52 - 1)), whole(root_half)), real)
    s = builder.fdiv(builder.fsub(m, real(1.0)), builder.fadd(m, real(1.0)))
    square, series = builder.fmul(s, s), real(2 / 17)
    for odd in range(15, 0, -2):
        series = call_llvm(builder, "fmuladd", series, square, real(2 / odd))
    return call_llvm(builder, "fmuladd", exponent, real(0.6931471805599453), builder.fmul(s, series))


every = _function("every", lambda builder, x: x)
like = _function("like", lambda builder, vector, x: x)  # the number x in every lane of such a vector
absolute = _function("absolute", lambda builder, x: call_llvm(builder, "fabs", x))
sqrt = _function("sqrt", lambda builder, x: call_llvm(builder, "sqrt", x))
copysign = _function("copysign", lambda builder, x, y: call_llvm(builder, "copysign", x, y))
fma = _function("fma", lambda builder, x, y, z: call_llvm(builder, "fmuladd", x, y, z))  # x * y + z
minimum = _function("minimum", lambda builder, x, y: builder.select(less(builder, x, y), x, y))
maximum = _function("maximum", lambda builder, x, y: builder.select(less(builder, y, x), x, y))
log = _function("log", _log)


@instruction(lambda mask, *values: Vector(_vector_among(*values).dtype, mask.count))
def where(context: Any, builder: Any, signature: Any, mask: Any, *values: Any) -> Any:
    pairs = zip(values, signature.args[1:], strict=True)
    return builder.select(mask, *(_as(context, builder, *pair, signature.return_type) for pair in pairs))


def _empty_assembly(builder: Any, result: Any, constraints: str, *values: Any) -> Any:
    code = ir.InlineAsm(ir.FunctionType(result, [value.type for value in values]), "", constraints)
    return builder.call(code, values, attrs=("readnone", "nounwind"))


@instruction(lambda number: number)
def unknown(context: Any, builder: Any, signature: Any, number: Any) -> Any:
    """A whole number, hidden from LLVM, which would else rewrite the arithmetic with it into something slower."""
    return _empty_assembly(builder, number.type, "=r,0", number)


@instruction(types.none)
def not_unrolled(context: Any, builder: Any, signature: Any) -> None:
    """End a loop's body with this, where copies of it would only cost time to compile, and branches to mispredict."""
    _empty_assembly(builder, ir.VoidType(), "")


@instruction(types.int64)
def width_of(context: Any, builder: Any, signature: Any, pointer: Any) -> Any:
    """The lanes of the vectors that it points at, as a constant."""
    return ir.IntType(64)(signature.args[0].dtype.count)


@instruction(types.boolean)
def any_lane(context: Any, builder: Any, signature: Any, mask: Any) -> Any:
    bits = ir.IntType(mask.type.count)
    return builder.icmp_unsigned("!=", builder.bitcast(mask, bits), bits(0))


@instruction(lambda vector, index: vector.dtype)
def lane(context: Any, builder: Any, signature: Any, vector: Any, index: Any) -> Any:
    return builder.extract_element(vector, index)
