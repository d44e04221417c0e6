"""Instructions that do mix lanes: they weave vectors together, take them apart, or sum one up."""

from typing import Any

from llvmlite import ir
from numba import types
from numba.core import cgutils

from eegflow.features.kernels.simd import AVX512, LANES, Vector, call_llvm, instruction, read, write

INDEX = ir.IntType(32)


def _pick(builder: Any, a: Any, b: Any, indices: list[int]) -> Any:
    return builder.shuffle_vector(a, b, ir.VectorType(INDEX, len(indices))(indices))


def woven(builder: Any, parts: list[Any]) -> list[Any]:
    """The first element of each vector, then the second of each, and so on. A square is transposed."""
    count, half = parts[0].type.count, len(parts) // 2
    zipped = [i // 2 + i % 2 * count for i in range(2 * count)]
    for _ in range(half.bit_length()):
        pairs = zip(parts[:half], parts[half:], strict=True)
        parts = [_pick(builder, a, b, indices) for a, b in pairs for indices in (zipped[:count], zipped[count:])]
    return parts


def unwoven(builder: Any, parts: list[Any]) -> list[Any]:
    """The inverse of `woven`."""
    count = parts[0].type.count
    for _ in range(len(parts).bit_length() - 1):
        pairs = list(zip(parts[::2], parts[1::2], strict=True))
        parts = [_pick(builder, a, b, list(range(odd, 2 * count, 2))) for odd in (0, 1) for a, b in pairs]
    return parts


@instruction(types.none)
def transpose(context: Any, builder: Any, signature: Any, source: Any, target: Any, stride: Any) -> None:
    """Write each lane of a square of adjacent vectors as one vector, `stride` vectors after the last."""
    square = [read(builder, source, INDEX(i)) for i in range(signature.args[0].dtype.count)]
    for i, vector in enumerate(woven(builder, square)):
        write(builder, target, builder.mul(stride, stride.type(i)), vector)


@instruction(types.none)
def weave_three(context: Any, builder: Any, signature: Any, target: Any, a: Any, b: Any, c: Any) -> None:
    """Write four vectors, which read as a record (a, b, c, unused) for each lane."""
    for i, vector in enumerate(woven(builder, [a, b, c, c])):
        write(builder, target, INDEX(i), vector)


@instruction(types.none)
def scatter_records(context: Any, builder: Any, signature: Any, target: Any, source: Any, indices: Any) -> None:
    """Copy eight records to the places that `indices` points at."""
    kind = ir.VectorType(target.type.pointee, 4).as_pointer()
    target, source = builder.bitcast(target, kind), builder.bitcast(source, kind)
    # All reads first: many processors hold a read back until they know where earlier writes go.
    moves = [(read(builder, indices, INDEX(i)), read(builder, source, INDEX(i))) for i in range(LANES)]
    for place, record in moves:
        write(builder, target, place, record)


@instruction(types.none)
def gather_fields(
    context: Any, builder: Any, signature: Any, target: Any, step: Any, source: Any, indices: Any
) -> None:
    """For each lane take the record at its index, and the next. Write their six fields as vectors, `step` apart."""
    kind = target.type.pointee
    records, twin = builder.bitcast(source, ir.VectorType(kind.element, 4).as_pointer()), ir.VectorType(kind.element, 8)
    parts = []
    for i in range(kind.count):
        place = builder.gep(records, [read(builder, indices, INDEX(i))])
        parts.append(read(builder, builder.bitcast(place, twin.as_pointer()), INDEX(0)))
    while len(parts) > 8:
        parts = [
            _pick(builder, a, b, list(range(2 * a.type.count))) for a, b in zip(parts[::2], parts[1::2], strict=True)
        ]
    fields = unwoven(builder, parts)
    for i, field in enumerate(fields[:3] + fields[4:7]):
        write(builder, target, builder.mul(step, step.type(i)), field)


@instruction(types.none)
def scatter_counts(context: Any, builder: Any, signature: Any, target: Any, indices: Any, first: Any) -> None:
    """Write `first`, `first` + 1, ... to the eight places that `indices` points at."""
    first = builder.trunc(first, target.type.pointee)
    for i, place in enumerate([read(builder, indices, INDEX(i)) for i in range(LANES)]):
        write(builder, target, place, builder.add(first, first.type(i)))


@instruction(lambda place, carry: carry)
def running_maximum(context: Any, builder: Any, signature: Any, place: Any, carry: Any) -> Any:
    """Replace a vector of integers from 0 by its running maximum, at least `carry`. Returns the next carry."""
    x, count = read(builder, place, INDEX(0)), carry.type.count
    for step in (1 << power for power in range(count.bit_length() - 1)):
        x = call_llvm(builder, "smax", x, _pick(builder, x, x, [max(i - step, 0) for i in range(count)]))
    write(builder, place, INDEX(0), call_llvm(builder, "smax", x, carry))
    return call_llvm(builder, "smax", _pick(builder, x, x, [count - 1] * count), carry)


@instruction(lambda vector: vector)
def lane_numbers(context: Any, builder: Any, signature: Any, vector: Any) -> Any:
    """0, 1, 2, ... as such a vector."""
    return vector.type(list(range(vector.type.count)))


@instruction(lambda vector, pointer: Vector(pointer.dtype, vector.count))
def truncated(context: Any, builder: Any, signature: Any, vector: Any, pointer: Any) -> Any:
    """As the narrower integers that `pointer` holds, into which they must fit."""
    narrow = builder.fptosi if signature.args[0].dtype == types.float64 else builder.trunc
    return narrow(vector, context.get_value_type(signature.return_type))


def _reduced(builder: Any, name: str, vector: Any) -> Any:
    kind = vector.type
    llvm_name = f"llvm.vector.reduce.{name}.v{kind.count}{kind.element}"
    function = cgutils.get_or_insert_function(builder.module, ir.FunctionType(kind.element, [kind]), llvm_name)
    return builder.sext(builder.call(function, [vector]), ir.IntType(64))


@instruction(lambda vector: types.UniTuple(types.int64, 2))
def extreme_lanes(context: Any, builder: Any, signature: Any, vector: Any) -> Any:
    """The lowest and the highest of a vector of integers."""
    extremes = [_reduced(builder, name, vector) for name in ("smin", "smax")]
    return context.make_tuple(builder, signature.return_type, extremes)


# A tally counts the true lanes of masks. AVX-512's masks are bits, which one instruction counts. Elsewhere they are
# vectors, so each lane keeps its own count, which must fit into it.


@instruction(lambda vector: types.int64 if AVX512 else vector)
def empty_tally(context: Any, builder: Any, signature: Any, vector: Any) -> Any:
    return context.get_constant_null(signature.return_type)


@instruction(lambda tally, mask: tally)
def tallied(context: Any, builder: Any, signature: Any, tally: Any, mask: Any) -> Any:
    if not AVX512:
        return builder.sub(tally, builder.sext(mask, tally.type))
    bits = builder.bitcast(mask, ir.IntType(mask.type.count))
    return builder.add(tally, builder.ctpop(builder.zext(bits, tally.type)))


@instruction(types.int64)
def total_of(context: Any, builder: Any, signature: Any, tally: Any) -> Any:
    if AVX512:
        return tally
    wider = ir.IntType(2 * tally.type.element.width)
    return _reduced(builder, "add", builder.zext(tally, ir.VectorType(wider, tally.type.count)))
