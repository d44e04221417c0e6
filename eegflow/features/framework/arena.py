"""Memory that serves one block of rows after another.

Fresh memory costs a page fault for every 4 kB, and Dask's workers hand whatever is freed straight back to the system.
"""

import math
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import numpy as np

CACHE_LINE = 64
SIZE = 64 * 2**20  # only the pages that are used count


class Arena:
    def __init__(self) -> None:
        memory = np.empty(SIZE + CACHE_LINE, np.uint8)
        self._memory = memory[-memory.ctypes.data % CACHE_LINE :][:SIZE]
        self._used = 0

    def empty(self, shape: tuple[int, ...], dtype: Any = np.float64) -> np.ndarray:
        """An array that lasts as long as the arena is borrowed."""
        start = self._used
        stop = start + math.prod(shape) * (8 if dtype is np.float64 else np.dtype(dtype).itemsize)
        if stop > SIZE:
            return np.empty(shape, dtype)
        self._used = stop + -stop % CACHE_LINE
        return np.ndarray(shape, dtype, self._memory, start)

    def scratch(self, *arrays: tuple[int, Any]) -> list[np.ndarray]:
        """Arrays of (length, dtype) for one call of a kernel: they last until the next request."""
        used = self._used
        scratch = [self.empty((length,), dtype) for length, dtype in arrays]
        self._used = used
        return scratch

    def reals(self, length: int) -> np.ndarray:
        """The usual scratch: one array of float64."""
        fits = self._used + 8 * length <= SIZE
        return np.ndarray(length, np.float64, self._memory, self._used) if fits else np.empty(length)

    @contextmanager
    def briefly(self) -> Iterator[None]:
        """Arrays that are asked for in this block last until its end, so no shared step may run in it."""
        used = self._used
        yield
        self._used = used


_idle: list[Arena] = []


@contextmanager
def borrowed_arena() -> Iterator[Arena]:
    try:
        arena = _idle.pop()
    except IndexError:
        arena = Arena()
    try:
        yield arena
    finally:
        arena._used = 0
        _idle.append(arena)
