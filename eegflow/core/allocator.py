"""Keeps the C allocator and Python's collector from spending the time that the work should have."""

import atexit
import ctypes
import gc
import threading
from contextlib import suppress
from functools import cache

M_TRIM_THRESHOLD, M_MMAP_THRESHOLD = -1, -3
STARTING_SECONDS = 10


@cache
def keep_freed_memory() -> None:
    """Dask has glibc return all that is freed, so each temporary array is faulted in afresh: a third of the time."""
    with suppress(OSError, AttributeError):  # another C library
        mallopt = ctypes.CDLL(None).mallopt
        mallopt(M_MMAP_THRESHOLD, 32 * 2**20)
        mallopt(M_TRIM_THRESHOLD, 64 * 2**20)


def collect_garbage_rarely_at_first() -> None:
    """For a process of our own. Imports make a million objects that stay, and looking them over again and again,
    and once more at exit, takes a quarter of a short command. Long work needs its memory back as soon as ever."""
    back_to_usual = threading.Timer(STARTING_SECONDS, gc.set_threshold, gc.get_threshold())
    back_to_usual.daemon = True
    back_to_usual.start()
    gc.set_threshold(100_000)
    atexit.register(gc.freeze)
