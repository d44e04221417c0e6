"""Users' functions: noticing that one was edited, and carrying one to a worker that cannot import it."""

import dis
import hashlib
import os
import site
import sys
import sysconfig
import threading
import types
from collections.abc import Callable, Iterator
from contextlib import suppress
from functools import cache, partial
from pathlib import Path
from typing import Any

import numpy as np

MUTATORS = ("append", "extend", "add", "update", "setdefault")

_pickling = threading.RLock()  # cloudpickle's list of modules to copy is global


def plain_function(function: Callable[..., Any]) -> Any:
    """The Python function behind a numba one."""
    return getattr(function, "py_func", function)


@cache
def is_installed(file: str) -> bool:
    """Whether the file is part of Python, of eegflow or of an installed package, which workers have too."""
    homes = [
        *site.getsitepackages(),
        site.getusersitepackages(),
        sysconfig.get_path("stdlib"),
        os.path.dirname(__file__),
    ]
    return any(Path(file).is_relative_to(home) for home in homes)


def fingerprint(function: Callable[..., Any]) -> str:
    """A digest of the function's instructions and of the user's helpers and constants that it refers to.

    Comments, docstrings and the place in the file do not count. Nor do files that it reads, or installed packages.
    """
    return hashlib.sha256("\0".join(_describe(function, {})).encode()).hexdigest()[:16]


def _describe(value: Any, seen: dict[int, Any], names: tuple[str, ...] = ()) -> Iterator[str]:
    value = plain_function(getattr(value, "function", value) if hasattr(type(value), "is_declaration") else value)
    if value is None or isinstance(value, str | bytes | int | float | complex | np.generic):
        yield repr(value)
    elif isinstance(value, np.ndarray) and not value.dtype.hasobject:
        yield f"{value.dtype}{value.shape}{hashlib.sha256(value.tobytes()).hexdigest()}"
    elif isinstance(value, set | frozenset):
        yield from sorted(map(repr, value))
    elif isinstance(value, tuple):
        for item in value:
            yield from _describe(item, seen)
    elif id(value) not in seen:
        seen[id(value)] = value  # kept alive, so that its id is not used again
        yield from _describe_object(value, seen, names)


def _describe_object(value: Any, seen: dict[int, Any], names: tuple[str, ...]) -> Iterator[str]:
    if isinstance(value, list | dict):
        yield from _describe(tuple(value.items() if isinstance(value, dict) else value), seen)
    elif hasattr(value, "cache_info"):
        yield from _describe(value.__wrapped__, seen)
    elif isinstance(value, partial):
        yield from _describe((value.func, value.args, value.keywords), seen)
    elif isinstance(value, types.ModuleType):
        yield value.__name__
        if not is_installed(getattr(value, "__file__", None) or __file__):
            yield from _describe(tuple(vars(value).get(name) for name in names), seen)
            del seen[id(value)]  # the next function may use other parts of it
    elif isinstance(value, types.FunctionType) and (len(seen) == 1 or not is_installed(value.__code__.co_filename)):
        instructions = list(_instructions(value.__code__))
        for instruction in instructions:
            yield instruction.opname
            yield from _describe(instruction.argval, {})
        yield from _describe((value.__defaults__, value.__kwdefaults__), seen)
        names = tuple(i.argval for i in instructions if i.opcode in dis.hasname)
        outer = {name: value.__globals__[name] for name in names if name in value.__globals__}
        for name, cell in zip(value.__code__.co_freevars, value.__closure__ or (), strict=True):
            with suppress(ValueError):  # not assigned yet
                outer[name] = cell.cell_contents
        changed = _changed_names(instructions)
        for name, used in outer.items():
            if name not in changed or isinstance(used, types.ModuleType):
                yield from _describe(used, seen, names)
    elif not isinstance(value, type) and _is_users_class(type(value)):
        yield from _describe((type(value), getattr(value, "__dict__", None)), seen)
    elif isinstance(value, type) and _is_users_class(value):
        yield from _describe({k: v for k, v in vars(value).items() if k == "__call__" or not k.startswith("_")}, seen)
    else:
        yield getattr(value, "__name__", type(value).__name__)


def _is_users_class(kind: type) -> bool:
    file = getattr(sys.modules.get(kind.__module__), "__file__", None)
    return kind.__module__ == "__main__" or (file is not None and not is_installed(file))


def _instructions(code: types.CodeType) -> Iterator[dis.Instruction]:
    for instruction in dis.get_instructions(code):
        if isinstance(instruction.argval, types.CodeType):
            yield from _instructions(instruction.argval)
        elif instruction.opname != "NOP":
            yield instruction


def _changed_names(instructions: list[dis.Instruction]) -> set[str]:
    """The outer variables that the function writes to. They are caches and counters, not settings."""
    starts = [(i.positions.lineno, i.positions.col_offset) if i.positions else None for i in instructions]
    assigned = {start for start, i in zip(starts, instructions, strict=True) if i.opname == "STORE_SUBSCR"}
    return {
        this.argval
        for start, this, following in zip(starts, instructions, instructions[1:], strict=False)
        if this.opname in ("STORE_GLOBAL", "STORE_DEREF")
        or (
            this.opname in ("LOAD_GLOBAL", "LOAD_DEREF")
            and (
                start in assigned or (following.opname in ("LOAD_ATTR", "LOAD_METHOD") and following.argval in MUTATORS)
            )
        )
    }


def dump_by_value(value: Any, function: Callable[..., Any]) -> bytes:
    """Pickle with copies of whatever comes from the function's own file and the files beside it."""
    import cloudpickle

    home = getattr(sys.modules.get(getattr(plain_function(function), "__module__", "")), "__file__", None)
    folder = Path(home).parent if home and not is_installed(home) else Path.cwd()
    with _pickling:
        copied = cloudpickle.list_registry_pickle_by_value()
        modules = [
            module
            for name, module in list(sys.modules.items())
            if isinstance(file := getattr(module, "__dict__", {}).get("__file__"), str)
            and os.path.dirname(file) == str(folder)
            and name == module.__name__ != "__main__"
            and name not in copied
            and not is_installed(file)
        ]
        for module in modules:
            cloudpickle.register_pickle_by_value(module)
        try:
            return cloudpickle.dumps(value)
        finally:
            for module in modules:
                cloudpickle.unregister_pickle_by_value(module)
