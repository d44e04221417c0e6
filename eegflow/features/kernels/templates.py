"""Counts of matching templates, for sample entropy: exact, and some 250 pairs of samples an instruction.

Think of the matrix whose entry (i, j) says that samples i and j are within the tolerance. Two templates match where
it has a run along a diagonal. Its columns are taken a block at a time, as the bits of one vector. With the sets of
the block's 0, 1, 2, ... smallest samples at hand, a row is the difference of two of them. A run is the AND of
rows, each shifted by one more bit; so each 64-bit word repeats the first `order` columns of the next.
"""

from functools import lru_cache
from typing import Any

import numpy as np
from llvmlite import ir
from numba import types

from eegflow.features.kernels.compiler import inlined, lane_kernel
from eegflow.features.kernels.lanes import group_of
from eegflow.features.kernels.ranks import find_intervals, finish_sort, sort_roughly
from eegflow.features.kernels.simd import (
    BITS,
    LANES,
    bitsets,
    call_llvm,
    instruction,
    read,
    scalars,
    vectors,
    where,
    write,
)

WORDS = BITS.count
BYTES = 8 * WORDS
SETS = 256 * BYTES  # a block has at most 255 columns, so that a byte can count them


@lru_cache
def column_bits(order: int) -> np.ndarray:
    """Where each column of a block lies in the vector; then the mask of the bits that are no repeats."""
    width = 64 - order
    table = np.zeros((WORDS * width + order + 1, WORDS), np.uint64)
    for word in range(WORDS):
        table[word * width : word * width + 64, word] = np.uint64(1) << np.arange(64, dtype=np.uint64)
    table[-1] = 2**width - 1
    return table


def scratch_sizes(n: int) -> list[tuple[int, type]]:
    """The lengths and types of the keys, reals, ranks and tables of `count_matches`."""
    keys = max(8, 1 << (n - 1).bit_length()) * LANES
    return [
        (keys, np.int32),
        (2 * (n + 1), np.float64),
        (6 * (n + 16), np.uint32),
        (SETS + 256 + n + 2 * BYTES, np.uint8),
    ]


@instruction(BITS)
def _count_bits(context: Any, builder: Any, signature: Any, bits: Any) -> Any:
    return call_llvm(builder, "ctpop", bits)


@instruction(types.int64)
def _sum(context: Any, builder: Any, signature: Any, counts: Any) -> Any:
    total = context.get_constant(types.int64, 0)
    for word in range(WORDS):
        total = builder.add(total, builder.extract_element(counts, total.type(word)))
    return total


@instruction(BITS)
def _accumulate_bytes(context: Any, builder: Any, signature: Any, place: Any, carry: Any) -> Any:
    """Replace 32 bytes by their running sum plus `carry`, and return the next carry: their last, in every byte."""
    kind, half = ir.VectorType(ir.IntType(8), BYTES), BYTES // 2

    def moved(x: Any, source: Any) -> Any:  # byte i of the result is byte source(i) of x; 0 if that is BYTES
        return builder.shuffle_vector(
            x, kind(None), ir.VectorType(ir.IntType(32), BYTES)(list(map(source, range(BYTES))))
        )

    x = builder.bitcast(read(builder, place, ir.IntType(32)(0)), kind)
    for step in (1, 2, 4, 8):
        x = builder.add(x, moved(x, lambda i, step=step: i - step if i % half >= step else BYTES))
    x = builder.add(x, moved(x, lambda i: half - 1 if i >= half else BYTES))
    before = builder.bitcast(carry, kind)
    write(builder, place, ir.IntType(32)(0), builder.bitcast(builder.add(x, before), carry.type))
    return builder.bitcast(builder.add(before, moved(x, lambda i: BYTES - 1)), carry.type)


@lane_kernel
def count_matches(
    lanes: np.ndarray,
    lowest: np.ndarray,
    highest: np.ndarray,
    radii: np.ndarray,
    order: int,
    bits: np.ndarray,
    keys: np.ndarray,
    reals: np.ndarray,
    ranks: np.ndarray,
    tables: np.ndarray,
    results: np.ndarray,
) -> None:
    """`results` is (2, row): the pairs of templates that match in `order` samples, and in one more. 0 in a flat row."""
    n, size, n_rows = lanes.shape[1], len(keys) // LANES, results.shape[1]
    values, limits = scalars(reals), scalars(reals) + (n + 1)
    times, room = scalars(ranks), n + 16
    starts, stops, rank_at, intervals = times + room, times + 2 * room, times + 3 * room, times + (4 * room + 16)
    for i in range(-16, 0):
        intervals[i] = 0  # rows come eight at a time, and those before the first are empty
    for row in range(n_rows):
        group, lane = row // LANES, row % LANES
        x, low, radius = group_of(lanes, group), scalars(lowest)[row], scalars(radii)[row]
        if lane == 0:
            spread = vectors(highest)[group] - vectors(lowest)[group]
            scale = where(spread > 1e-290, 2.0**31 / spread, 0.0)
            sort_roughly(x, n, vectors(lowest)[group], scale, vectors(keys), size)
        shorter = longer = 0
        spread_of_row = scalars(highest)[row] - low
        if spread_of_row * 1e-15 < radius < np.inf:
            finish_sort(scalars(x) + lane, n, low, scalars(keys) + lane, size, values, times)
            find_intervals(values, n, radius, limits, starts, stops)
            for rank in range(n):
                time = times[rank]
                rank_at[time], intervals[2 * time], intervals[2 * time + 1] = rank, starts[rank], stops[rank]
            shorter, longer = _count_pairs(rank_at, intervals, n, order, bitsets(bits), scalars(tables))
        scalars(results)[row], scalars(results)[n_rows + row] = shorter, longer


@inlined
def _count_pairs(rank_at: Any, intervals: Any, n: int, order: int, bits: Any, tables: Any) -> tuple[int, int]:
    """Each block meets the rows before it once, and its own rows, whose pairs all come twice."""
    sets, by_value, smaller = bitsets(tables), tables + SETS, tables + (SETS + 256)
    width = WORDS * (64 - order)
    mask = bits[width + order]
    shorter = longer = order - n  # no template is its own pair
    for stop in range(n - order, 0, -width):
        start = max(stop - width, 0)
        _fill_sets(rank_at + start, stop - start + order, n, bits, smaller, by_value, sets)
        own = mask
        if stop < width:
            own = mask & (_first_columns(bits, stop))
        weight, top, bottom = 1, stop, start
        while top > 0:
            if order == 2:
                b, a = _count_runs_of_two(sets, smaller, intervals, bottom, top, own)
            else:
                b, a = _count_runs(sets, smaller, intervals, bottom, top, own, order)
            shorter, longer = shorter + weight * b, longer + weight * a
            weight, top, bottom = 2, bottom, 0
    return shorter >> 1, longer >> 1


@inlined
def _first_columns(bits: Any, count: int) -> Any:
    chosen = bits[0]
    for column in range(count):
        chosen |= bits[column]
    return chosen


@inlined
def _fill_sets(rank_at: Any, columns: int, n: int, bits: Any, smaller: Any, by_value: Any, sets: Any) -> None:
    """smaller[rank] is how many of the block's samples lie below that rank, and sets[k] holds its k smallest."""
    carry = members = bits[0] & 0
    for i in range(n // BYTES + 1):
        bitsets(smaller)[i] = carry
    for column in range(columns):
        smaller[rank_at[column] + 1] = 1
    for i in range(n // BYTES + 1):
        carry = _accumulate_bytes(bitsets(smaller) + i, carry)
    # Four reads before their writes: many processors hold a read back until they know where earlier writes go.
    for column in range(0, columns - 3, 4):
        rank = rank_at + column
        a, b, c, d = smaller[rank[0]], smaller[rank[1]], smaller[rank[2]], smaller[rank[3]]
        by_value[a], by_value[b], by_value[c], by_value[d] = column, column + 1, column + 2, column + 3
    for column in range(columns & -4, columns):
        by_value[smaller[rank_at[column]]] = column
    sets[0] = members
    for k in range(columns):
        members |= bits[by_value[k]]
        sets[k + 1] = members


@inlined
def _row(sets: Any, smaller: Any, intervals: Any, i: int) -> Any:
    return sets[smaller[intervals[2 * i]]] ^ sets[smaller[intervals[2 * i + 1]]]


@inlined
def _count_runs(
    sets: Any, smaller: Any, intervals: Any, bottom: int, top: int, mask: Any, order: int
) -> tuple[int, int]:
    shorter = longer = mask & 0
    for i in range(bottom, top):
        run = mask
        for k in range(order):
            run = run & (_row(sets, smaller, intervals, i + k) >> k)
        shorter += _count_bits(run)
        longer += _count_bits(run & (_row(sets, smaller, intervals, i + order) >> order))
    return _sum(shorter), _sum(longer)


@inlined
def _add(total: Any, a: Any, b: Any) -> tuple[Any, Any]:
    """Add two bits to a third, at every place: the sum and the carry."""
    either = a ^ b
    return total ^ either, (a & b) | (total & either)


@inlined
def _add_two_rows(sets: Any, smaller: Any, intervals: Any, i: int, state: Any) -> tuple[Any, Any, Any]:
    """Go up through rows i and i - 1. `state` is the row below, its runs of two, and the lowest bits of both counts."""
    below, pairs_below, b1, a1 = state
    row = _row(sets, smaller, intervals, i)
    pairs = row & (below >> 1)
    triples = row & (pairs_below >> 1)
    above = _row(sets, smaller, intervals, i - 1)
    pairs_above = above & (row >> 1)
    b1, b_carry = _add(b1, pairs, pairs_above)
    a1, a_carry = _add(a1, triples, above & (pairs >> 1))
    return (above, pairs_above, b1, a1), b_carry, a_carry


@inlined
def _count_runs_of_two(sets: Any, smaller: Any, intervals: Any, bottom: int, top: int, mask: Any) -> tuple[int, int]:
    """`_count_runs` for the usual order. Counting bits is slow, so carry-save adders first fold eight rows into one."""
    b2 = a2 = b4 = a4 = b8 = a8 = zero = mask & 0
    below = _row(sets, smaller, intervals, top)
    state = below, below & (_row(sets, smaller, intervals, top + 1) >> 1), zero, zero
    for eighth in range((top - bottom + 7) >> 3):
        rows = intervals + 2 * (top - 8 - 8 * eighth)
        state, b, a = _add_two_rows(sets, smaller, rows, 7, state)
        state, b_next, a_next = _add_two_rows(sets, smaller, rows, 5, state)
        (b2, b_four), (a2, a_four) = _add(b2, b, b_next), _add(a2, a, a_next)
        state, b, a = _add_two_rows(sets, smaller, rows, 3, state)
        state, b_next, a_next = _add_two_rows(sets, smaller, rows, 1, state)
        (b2, b), (a2, a) = _add(b2, b, b_next), _add(a2, a, a_next)
        (b4, b), (a4, a) = _add(b4, b_four, b), _add(a4, a_four, a)
        b8, a8 = b8 + _count_bits(b & mask), a8 + _count_bits(a & mask)
    return _total(state[2], b2, b4, b8, mask), _total(state[3], a2, a4, a8, mask)


@inlined
def _total(ones: Any, twos: Any, fours: Any, eights: Any, mask: Any) -> int:
    return _sum(
        _count_bits(ones & mask) + (_count_bits(twos & mask) << 1) + (_count_bits(fours & mask) << 2) + (eights << 3)
    )
