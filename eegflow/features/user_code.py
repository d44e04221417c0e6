"""Users' functions: noticing that one was edited, and carrying one to a worker that cannot import it."""

import dis
import hashlib
import site
import sys
import sysconfig
import threading
import types
from collections.abc import Callable, Iterator
from functools import cache, partial
from pathlib import Path
from typing import Any

import numpy as np

_pickling = threading.RLock()  # cloudpickle's list of modules to copy is global


def plain_function(function: Callable[..., Any]) -> Any:
    """The Python function behind a numba one."""
    return getattr(function, "py_func", function)


@cache
def is_installed(file: str) -> bool:
    """Whether the file is part of Python, of eegflow or of an installed package, which workers have too."""
    homes = [*site.getsitepackages(), site.getusersitepackages(), sysconfig.get_path("stdlib"), Path(__file__).parent]
    return any(Path(file).is_relative_to(home) for home in homes)


def fingerprint(function: Callable[..., Any]) -> str:
    """A digest of the function's instructions and of the user's helpers and constants that it refers to.

    Comments, docstrings and the place in the file do not count. Nor does the state of other objects.
    """
    return hashlib.sha256("\0".join(_describe(function, set())).encode()).hexdigest()[:16]


def _describe(value: Any, seen: set[int], names: tuple[str, ...] = ()) -> Iterator[str]:
    value = plain_function(getattr(value, "function", value) if hasattr(type(value), "is_declaration") else value)
    if value is None or isinstance(value, str | bytes | int | float | complex | np.generic):
        yield repr(value)
    elif isinstance(value, np.ndarray) and not value.dtype.hasobject:
        yield f"{value.dtype}{value.shape}{hashlib.sha256(value.tobytes()).hexdigest()}"
    elif isinstance(value, frozenset):
        yield from sorted(map(repr, value))
    elif isinstance(value, tuple):
        for item in value:
            yield from _describe(item, seen)
    elif id(value) not in seen:
        seen.add(id(value))
        yield from _describe_object(value, seen, names)


def _describe_object(value: Any, seen: set[int], names: tuple[str, ...]) -> Iterator[str]:
    if isinstance(value, list | dict):
        yield from _describe(tuple(value.items() if isinstance(value, dict) else value), seen)
    elif isinstance(value, partial):
        yield from _describe((value.func, value.args, value.keywords), seen)
    elif isinstance(value, types.ModuleType):
        yield value.__name__
        if not is_installed(getattr(value, "__file__", None) or __file__):
            yield from _describe(tuple(vars(value).get(name) for name in names), seen)
            seen.discard(id(value))  # the next function may use other parts of it
    elif isinstance(value, types.FunctionType) and (len(seen) == 1 or not is_installed(value.__code__.co_filename)):
        names = tuple(_names(value.__code__))
        yield from _instructions(value.__code__)
        yield from _describe((value.__defaults__, value.__kwdefaults__), seen)
        cells = [cell.cell_contents for cell in value.__closure__ or ()]
        for used in [*cells, *(value.__globals__[name] for name in names if name in value.__globals__)]:
            yield from _describe(used, seen, names)
    else:
        yield getattr(value, "__name__", type(value).__name__)


def _names(code: types.CodeType) -> Iterator[str]:
    yield from code.co_names
    for constant in code.co_consts:
        if isinstance(constant, types.CodeType):
            yield from _names(constant)


def _instructions(code: types.CodeType) -> Iterator[str]:
    for instruction in dis.get_instructions(code):
        if isinstance(instruction.argval, types.CodeType):
            yield from _instructions(instruction.argval)
        elif instruction.opname != "NOP":
            yield instruction.opname
            yield from _describe(instruction.argval, set())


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
            and file.rpartition("/")[0] == str(folder)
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
