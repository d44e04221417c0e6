"""Decoded blocks that a worker keeps between passes: a few in memory, and the others on its scratch disk.

The system holds that file in whatever memory is idle, and gives it up on demand, which a worker could not. Only where
there is no scratch disk do blocks fill more of the worker's own memory.
"""

import shutil
import tempfile
import weakref
from contextlib import suppress
from pathlib import Path
from typing import IO

import numpy as np
import psutil
from distributed import get_worker
from distributed.system import MEMORY_LIMIT

BYTES_BEFORE_THE_DISK = 64 << 20
MEMORY_SHARE = 0.45  # of the process's limit; Dask starts to spill at 0.7, and a pass needs room for its sums
FREE_DISK_BYTES = 10 << 30  # left for others


class BlockCache:
    """Holds some columns of each block. The scratch file has no name, so not even a kill leaves it behind."""

    def __init__(self) -> None:
        self._memory_limit, self._folder = MEMORY_LIMIT // 2, tempfile.gettempdir()
        with suppress(ValueError):
            worker = get_worker()
            self._memory_limit = worker.memory_manager.memory_limit or self._memory_limit
            self._folder = worker.local_directory
        self._in_memory: dict[int, tuple[np.ndarray, np.ndarray]] = {}
        self._on_disk: dict[int, tuple[np.ndarray, int, tuple[int, ...], np.dtype]] = {}
        self._file: IO[bytes] | None = None
        self._disk_usable = not _is_memory(self._folder)

    def get(self, key: int, needed: np.ndarray) -> tuple[np.ndarray, np.ndarray] | None:
        """The kept columns and their values, if they include those needed."""
        kept = self._in_memory.get(key) or self._on_disk.get(key)
        if kept is None or not np.isin(needed, kept[0], kind="table").all():
            self._in_memory.pop(key, None)
            self._on_disk.pop(key, None)
            return None
        if key in self._in_memory:
            return self._in_memory[key]
        assert self._file is not None
        columns, offset, shape, dtype = self._on_disk[key]
        self._file.seek(offset)
        return columns, np.fromfile(self._file, dtype, shape[0] * shape[1]).reshape(shape)

    def put(self, key: int, columns: np.ndarray, values: np.ndarray) -> None:
        """Keep a block, or fewer columns of one that is kept, if there is room."""
        earlier = self._on_disk.pop(key, None)
        was_held = self._in_memory.pop(key, None) is not None
        has_room = psutil.Process().memory_info().rss + values.nbytes < MEMORY_SHARE * self._memory_limit
        are_few = sum(held.nbytes for _, held in self._in_memory.values()) + values.nbytes <= BYTES_BEFORE_THE_DISK
        stays = was_held or (has_room and are_few)
        if stays or (not self._written(key, columns, values, earlier[1] if earlier else None) and has_room):
            self._in_memory[key] = columns, values

    def _written(self, key: int, columns: np.ndarray, values: np.ndarray, offset: int | None) -> bool:
        try:
            if not self._disk_usable or (offset is None and shutil.disk_usage(self._folder).free < FREE_DISK_BYTES):
                return False
            if self._file is None:
                self._file = tempfile.TemporaryFile(dir=self._folder, buffering=0)  # noqa: SIM115
                weakref.finalize(self, self._file.close)
            offset = self._file.seek(0, 2) if offset is None else self._file.seek(offset)
            values.tofile(self._file)
        except OSError:  # the block can be read from the store again
            self._disk_usable = False
            return False
        self._on_disk[key] = columns, offset, values.shape, values.dtype
        return True


def _is_memory(folder: str) -> bool:
    """Whether the folder is on a RAM disk, where keeping blocks would get round the memory limit."""
    path = Path(folder).resolve()
    mounts = [mount for mount in psutil.disk_partitions(all=True) if path.is_relative_to(mount.mountpoint)]
    return bool(mounts) and max(reversed(mounts), key=lambda mount: len(mount.mountpoint)).fstype in ("tmpfs", "ramfs")
