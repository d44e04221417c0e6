"""Compiles kernels on first use, and keeps the machine code on disk.

numba's own cache lies beside the source, which may be read-only; misses an edit to a function inlined from another
file; and lets processes with different processors write one index. So each kernel file gets a folder of the user's,
named after the processor and all the source that goes into it, and a lock.
"""

import hashlib
import logging
import os
import re
import sys
import tempfile
import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from functools import cache, update_wrapper
from pathlib import Path
from typing import Any, ClassVar

import llvmlite
import numba
from numba.core import event
from numba.core.registry import cpu_target

log = logging.getLogger(__name__)

OPTIONS: dict[str, Any] = {"nogil": True, "error_model": "numpy", "no_cfunc_wrapper": True}
HELPER_OPTIONS: dict[str, Any] = OPTIONS | {"no_cpython_wrapper": True}
INLINED_OPTIONS: dict[str, Any] = HELPER_OPTIONS | {"forceinline": True, "_nrt": False}
KERNEL_IMPORT = re.compile(r"from eegflow\.features\.kernels([\w.]*) import (\([^)]*|.*)")
_first_use = threading.RLock()


def helper(function: Callable[..., Any]) -> Any:
    """A function that only kernels call."""
    return numba.njit(function, **HELPER_OPTIONS)


def inlined(function: Callable[..., Any]) -> Any:
    """A helper of lane kernels, which LLVM always copies into its caller."""
    return numba.njit(function, **INLINED_OPTIONS)


class Kernel:
    """A numba function that Python calls. It releases the GIL, and divides by zero as NumPy does."""

    options: ClassVar[dict[str, Any]] = OPTIONS

    def __init__(self, function: Callable[..., Any]) -> None:
        update_wrapper(self, function)
        self._function = function
        self._compiled: Callable[..., Any] | None = None

    def __call__(self, *arguments: Any) -> Any:
        if self._compiled is None:
            with _first_use:
                self._compiled = self._compiled or self._load(arguments)
        return self._compiled(*arguments)

    def _load(self, arguments: tuple[Any, ...]) -> Callable[..., Any]:
        signature = tuple(map(numba.typeof, arguments))
        folder = cache_folder(Path(self._function.__code__.co_filename))
        with _locked(folder), event.install_listener("numba:compile", _announcer):
            for place in [folder, folder] if folder else []:  # the second time, without the old files
                try:
                    return self._compile(signature, place)
                except Exception as error:  # a damaged file or a full disk; an error in the source comes again below
                    log.warning("cannot use the kernel cache %s: %s", folder, str(error).partition("\n")[0])
                    for file in place.rglob(f"*.{self._function.__name__}-*"):
                        with suppress(OSError):
                            file.unlink()
            return self._compile(signature, None)

    def _compile(self, signature: tuple[Any, ...], folder: Path | None) -> Callable[..., Any]:
        config: Any = numba.config
        usual, config.CACHE_DIR = config.CACHE_DIR, str(folder or "")
        try:
            compiled = numba.njit(self._function, cache=folder is not None, **self.options)
        finally:
            config.CACHE_DIR = usual
        compiled.compile(signature)
        return compiled


class LaneKernel(Kernel):
    """A kernel that allocates nothing, and reaches its C-contiguous arrays through the pointers of `simd`."""

    options: ClassVar[dict[str, Any]] = OPTIONS | {"_nrt": False}

    def _compile(self, signature: tuple[Any, ...], folder: Path | None) -> Callable[..., Any]:
        # One version serves writable and read-only arrays, and refuses any other layout.
        arrays = numba.types.Array
        signature = tuple(
            arrays(t.dtype, t.ndim, "C", readonly=True) if isinstance(t, arrays) else t for t in signature
        )
        compiled: Any = super()._compile(signature, folder)
        compiled.disable_compile()
        return compiled


kernel = Kernel
lane_kernel = LaneKernel


class _Announcer(event.Listener):
    announced = False

    def on_start(self, event: Any) -> None:
        if not self.announced:
            self.announced = True
            log.info("compiling the feature kernels for this processor; it takes some seconds, and happens once")

    def on_end(self, event: Any) -> None:
        pass


_announcer = _Announcer()


@cache
def cache_folder(source: Path) -> Path | None:
    """A writable folder for the kernels of one file, or None if there is none."""
    target = cpu_target.target_context.codegen().magic_tuple()
    digest = hashlib.sha256(repr((target, sys.version, numba.__version__, llvmlite.__version__)).encode())
    for file in sorted(_sources(source, set())):
        digest.update(file.read_bytes())
    for root in _cache_roots():
        folder = root / f"{source.stem}-{digest.hexdigest()[:16]}"
        with suppress(OSError):
            folder.mkdir(parents=True, exist_ok=True)
            tempfile.TemporaryFile(dir=folder).close()
            return folder
    return None


def _sources(file: Path, found: set[Path]) -> set[Path]:
    """The file, and the files of `kernels` and its packages that it imports, directly or not."""
    found.add(file)
    for module, names in KERNEL_IMPORT.findall(file.read_text("utf-8")):
        imported = Path(__file__).parent.joinpath(*module.split("."))
        for other in [imported, *(imported / name for name in re.findall(r"\w+", names))]:
            if (other := other.with_suffix(".py")) not in found and other.is_file():
                _sources(other, found)
    return found


def _cache_roots() -> Iterator[Path]:
    if chosen := os.environ.get("NUMBA_CACHE_DIR"):
        yield Path(chosen, "eegflow")
    with suppress(RuntimeError):  # no home folder
        yield Path(os.environ.get("XDG_CACHE_HOME") or Path.home() / ".cache", "eegflow", "kernels")
    if hasattr(os, "getuid"):
        private = Path(tempfile.gettempdir(), f"eegflow-kernels-{os.getuid()}")
        with suppress(OSError):
            private.mkdir(mode=0o700, exist_ok=True)
            status = private.lstat()
            if status.st_uid == os.getuid() and not status.st_mode & 0o077:  # nobody else may put code there
                yield private


@contextmanager
def _locked(folder: Path | None) -> Iterator[None]:
    """Let one process compile while the others wait. Without locks each compiles for itself, which is only slower."""
    if folder is None:
        yield
        return
    with open(folder / "lock", "a") as file:
        with suppress(ImportError, OSError):
            import fcntl

            fcntl.flock(file, fcntl.LOCK_EX)
        yield
