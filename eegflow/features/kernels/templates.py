"""Counts of matching templates, for sample entropy: exact, and 16 or 32 pairs of templates at a time.

Samples become ranks, and the tolerance around each an interval of ranks, so that 16 bits say all. The templates are
put in the order of their first sample. Those that match one in it then follow it directly, about a ninth of all, and
only their other samples are compared.
"""

from functools import cache
from typing import Any

import numpy as np

from eegflow.features.kernels.compiler import Kernel, inlined, lane_kernel
from eegflow.features.kernels.lanes import group_of
from eegflow.features.kernels.ranks import find_intervals, finish_sort, padded_size, put_keys, sort_keys
from eegflow.features.kernels.shuffles import (
    empty_tally,
    extreme_lanes,
    gather_fields,
    lane_numbers,
    scatter_records,
    tallied,
    total_of,
    transpose,
    weave_three,
)
from eegflow.features.kernels.simd import (
    LANES,
    REGISTER,
    doubles,
    like,
    not_unrolled,
    registers,
    scalars,
    twins,
    vectors,
    width_of,
)

USUAL_ORDER = 2  # compiled as a constant
TURN = 4  # so many gaps are tried between two looks at whether any is left
SPARE = 64  # after each array, so that whole vectors can be read and written at its end


def count_matches(lanes: np.ndarray, extremes: np.ndarray, radii: np.ndarray, order: int, scratch: Any) -> np.ndarray:
    """(2, row): the pairs of templates that match in `order` samples, and in one more. 0 in a flat row.

    `extremes` is (2, lane): the lowest and highest samples. `scratch` is an arena's.
    """
    n = lanes.shape[1]
    room, size = (n // 32 + SPARE // 32) * 32 | 32, padded_size(n)  # an odd multiple: rows must not share cache sets
    kind = np.int16 if room < 2**15 else np.int32
    arrays = scratch(
        (2 * LANES * (max(size, room) + room), np.int32), (2 * room, np.float64), ((13 + 3 * order) * room, kind)
    )
    counts = np.zeros((2, len(radii)))
    _compiled(kind, order == USUAL_ORDER)(
        lanes, extremes, radii, None if order == USUAL_ORDER else order, size, *arrays, counts
    )
    return counts


@cache
def _compiled(kind: type, usual_order: bool) -> Kernel:
    """A lane kernel has one signature."""
    return lane_kernel(_count_matches)


def _count_matches(
    lanes: np.ndarray,
    extremes: np.ndarray,
    radii: np.ndarray,
    other_order: int | None,
    size: int,
    keys: np.ndarray,
    reals: np.ndarray,
    ranks: np.ndarray,
    counts: np.ndarray,
) -> None:
    order = USUAL_ORDER if other_order is None else other_order
    n, n_rows, room = lanes.shape[1], len(radii), len(reals) // 2
    width, lowest, highest = width_of(registers(ranks)), scalars(extremes), scalars(extremes) + extremes.shape[1]
    values, limits = scalars(reals), scalars(reals) + room
    starts, stops, tables = scalars(ranks), scalars(ranks) + room, scalars(ranks) + 2 * room
    planes, rows_of_keys, sorting = tables + 8 * room, scalars(keys), scalars(keys) + 2 * LANES * room
    samples = doubles(sorting)  # which is free by then
    for row in range(n_rows):
        group = row // LANES
        if row % (2 * LANES) == 0:  # the keys of two groups fill a register
            for half in range(2):
                other = min(group + half, lanes.shape[0] - 1)
                x, low, high = group_of(lanes, other), vectors(lowest)[other], vectors(highest)[other]
                put_keys(x, n, low, high, sorting + half * LANES, size)
            sort_keys(sorting, n, size)
            for i in range(0, n, 2 * LANES):
                transpose(twins(sorting) + i, twins(rows_of_keys + i), room // (2 * LANES))
                not_unrolled()
        if row % LANES == 0:
            _to_rows(group_of(lanes, group), n, samples, room)
        radius, own_keys = scalars(radii)[row], rows_of_keys + row % (2 * LANES) * room
        if (highest[row] - lowest[row]) * 1e-15 < radius < np.inf:
            finish_sort(samples + row % LANES * room, n, lowest[row], own_keys, size, values)
            find_intervals(values, n, radius, limits, starts, stops)
            surplus = _fill_planes(own_keys, starts, stops, n, order, tables, planes, room, width)
            shorter, longer = _count_pairs(stops, planes, n, order, room // width, width)
            scalars(counts)[row], scalars(counts)[n_rows + row] = shorter - surplus, longer


@inlined
def _to_rows(x: Any, n: int, rows: Any, room: int) -> None:
    for i in range(0, n - LANES + 1, LANES):
        transpose(x + i, vectors(rows + i), room // LANES)
        not_unrolled()
    for i in range(n - n % LANES, n):
        for row in range(LANES):
            rows[row * room + i] = scalars(x + i)[row]
            not_unrolled()


@inlined
def _fill_planes(
    times: Any, starts: Any, stops: Any, n: int, order: int, tables: Any, planes: Any, room: int, width: int
) -> int:
    """For each later sample of the sorted templates, three planes: its rank, and its interval's start and width.

    A rank is within an interval if rank - start, without a sign, is below the width. Starts and widths have their
    top bit flipped, so that a signed comparison tells. Returns how many pairs `_count_pairs` will find too many.
    """
    by_rank, by_time, n_vectors = tables, tables + 4 * room, (n + width - 1) // width
    top_bit = 1 << (8 * REGISTER // width - 1)
    for i in range(n_vectors):
        start, stop = registers(starts)[i], registers(stops)[i]
        weave_three(
            registers(by_rank) + 4 * i, lane_numbers(start) + i * width, start ^ top_bit, stop - start ^ top_bit
        )
        not_unrolled()
    twins(times + n)[0] = twins(times + n)[1] = n
    for rank in range(0, n, LANES):
        scatter_records(by_time, by_rank + 4 * rank, times + rank)
        not_unrolled()
    for k in range(0, order, 2):
        for i in range(n_vectors):
            plane = registers(planes + 3 * k * room) + i
            gather_fields(plane, room // width, by_time + 4 * (k + 1), times + i * width)
            not_unrolled()
    for time in range(n - order, n):  # no template starts here, so nothing may match
        rank = by_time[4 * time]
        planes[rank], planes[2 * room + rank] = -1, top_bit
    registers(stops + n)[0] = 0
    return stops[rank] - starts[rank] - 1 if order == 1 else 0  # whose shorter templates have no later sample


@inlined
def _count_pairs(stops: Any, planes: Any, n: int, order: int, step: int, width: int) -> tuple[int, int]:
    """Each lane is a template, which meets those that lie 1, 2, ... places after it."""
    shorter = longer = 0
    places = lane_numbers(registers(stops)[0])
    ahead = extreme_lanes(registers(stops)[0] - places)
    for first in range(0, n, width):
        stop = registers(stops + first)[0]
        reach, (least, most) = stop - places - first, ahead
        ahead = extreme_lanes(registers(stops + first)[1] - places - (first + width))  # now, so that no branch waits
        gap, all_lanes, tallies = 1, like(stop, 0) < 1, (empty_tally(stop), empty_tally(stop))
        while gap + TURN <= least:
            for k in range(TURN):
                tallies = _add_matches(tallies, planes + first, gap + k, all_lanes, order, step)
            gap += TURN
            not_unrolled()
        reach -= gap
        while gap < most:
            for k in range(TURN):
                tallies = _add_matches(tallies, planes + first, gap + k, reach > k, order, step)
            gap, reach = gap + TURN, reach - TURN
            not_unrolled()
        shorter, longer = shorter + total_of(tallies[0]), longer + total_of(tallies[1])
    return shorter, longer


@inlined
def _add_matches(tallies: Any, planes: Any, gap: int, match: Any, order: int, step: int) -> tuple[Any, Any]:
    own, other, shorter = registers(planes), registers(planes + gap), tallies[0]
    for k in range(order):
        shorter, at = tallied(tallies[0], match), 3 * k * step
        match = match & (other[at] - own[at + step] < own[at + 2 * step])
    return shorter, tallied(tallies[1], match)
