"""Notices that a user's function was edited, or anything of theirs that it refers to.

Comments, docstrings and the place in the file do not count. Nor do files that it reads, or installed packages.
"""

import copyreg
import dis
import hashlib
import importlib.util
import inspect
import io
import logging
import sys
import threading
import types
from collections import defaultdict, deque
from collections.abc import Callable, Collection, ItemsView, Iterable, Iterator, KeysView, Mapping, ValuesView
from contextlib import suppress
from enum import Enum
from functools import cached_property, partial
from itertools import takewhile
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from eegflow.features.framework.bytecode import Uses, imports, instructions_of, maybe_written
from eegflow.features.framework.user_code import is_installed, plain_function

KNOWN_BY_VALUE = (str, bytes, int, float, complex, np.ndarray, set, frozenset, tuple, list, dict)
WITHOUT_CONTENT = (logging.Logger, logging.LoggerAdapter, type(threading.Lock()), type(threading.RLock()))
CONSTRUCTORS = ("__init__", "__post_init__")

Seen = dict[int, tuple[Any, int]]  # by id, an object and the number of the first meeting with it


class Fingerprint(NamedTuple):
    """`outline` knows many objects by their type alone. Stored banks have it, so it may never take in more."""

    outline: str
    content: str  # the rest; empty where the outline says all
    opaque: tuple[str, ...]  # the types of the objects that could not be looked into


def fingerprint(function: Callable[..., Any]) -> Fingerprint:
    reader = _Reader()
    try:
        outline = _digest(reader.outline(function, {}))
    except RecursionError:
        return Fingerprint("", "", ("structure nested too deeply",))
    return Fingerprint(outline, _digest(reader.content) if reader.content else "", tuple(sorted(reader.opaque)))


def _digest(parts: Iterable[str]) -> str:
    return hashlib.sha256("\0".join(parts).encode(errors="surrogatepass")).hexdigest()[:16]


class _Reader:
    def __init__(self) -> None:
        self.content: list[str] = []
        self.opaque: set[str] = set()
        self._seen_inside: Seen = {id(self): (self, 0)}  # never empty: nothing in it is the function itself
        self._meetings = 0
        self._first_of_name: dict[str, Any] = {}
        self._open: list[int] = []  # the objects that are being read, each a part of the one before
        self._whole_modules: set[str] = set()

    def outline(self, value: Any, seen: Seen, names: tuple[str, ...] = (), name: str = "") -> Iterator[str]:
        """`names` are those that the code which refers to the value uses, of attributes too; `name` is its own."""
        if hasattr(type(value), "is_declaration"):
            value = value.function
        value = plain_function(value)
        self._meetings += 1
        if isinstance(value, KNOWN_BY_VALUE):
            self._subclass(value, names)
        elif _is_users_module(value) and not getattr(value, "__file__", None):  # as a folder without __init__.py
            used = [name for name in dict.fromkeys(names) if name in vars(value)]
            self._look_inside([vars(value)[name] for name in used if vars(value)[name] is not value], names)
        if value is None or isinstance(value, str | bytes | int | float | complex | np.generic):
            yield repr(value)
        elif isinstance(value, np.ndarray) and not value.dtype.hasobject:
            yield f"{value.dtype}{value.shape}{hashlib.sha256(value.tobytes()).hexdigest()}"
        elif isinstance(value, set | frozenset):
            yield from sorted(map(repr, value))
        elif isinstance(value, tuple):
            self._lengths(value)
            self._row_length(value)
            for item in value:
                self._whole_module(item)
                yield from self.outline(item, seen)
        elif not self._met_before(value, seen, name):
            self._open.append(id(value))
            try:
                yield from self._object(value, seen, names)
            finally:
                self._open.pop()

    def _met_before(self, value: Any, seen: Seen, name: str) -> bool:
        """The outline is silent about an object that it meets again, so the content says which it is, and where."""
        if isinstance(value, type) and _is_users_class(value):
            name = "class"
        if id(value) not in seen:
            seen[id(value)] = value, self._meetings  # kept alive, so that its id is not used again
            if name:
                self._first_of_name.setdefault(name, value)
            return False
        # Nothing need be said of a cycle, nor of a name that means what it first meant, as `np` in each helper.
        if id(value) not in self._open and self._first_of_name.get(name) is not value:
            self.content.append(f"{self._meetings} is {seen[id(value)][1]}")
        return True

    def _lengths(self, neighbours: Collection[Any]) -> None:
        """The outline would not show that an item has moved from one group to the next."""
        for kinds in (list, tuple), dict, (set, frozenset):
            lengths = [len(item) for item in neighbours if isinstance(item, kinds)]
            if len(set(lengths)) > 1:
                self.content.append(repr(lengths))

    def _row_length(self, items: tuple[Any, ...]) -> None:
        """Nor that a table was reshaped. Pairs go unsaid, so that stored columns that use bands or a dict are kept."""
        if items and all(isinstance(item, list | tuple) for item in items) and len(items[0]) != 2:
            self.content.append(f"{self._meetings} has rows of {len(items[0])}")

    def _subclass(self, value: Any, names: tuple[str, ...]) -> None:
        """What the class of a number, text, array or container adds to its items."""
        if type(value).__module__ == "builtins":
            return
        if isinstance(value, defaultdict):
            self._look_inside([value.default_factory])
        if isinstance(value, tuple) and hasattr(value, "_fields"):
            self.content.append(repr(value._fields))
        owners = [owner for owner in type(value).__mro__ if _is_users_class(owner)]
        if any(_adds(owner, name, names) for owner in owners for name in vars(owner)):
            self._look_inside([type(value)], names)
        if owners and not isinstance(value, Enum) and getattr(value, "__dict__", None):
            self._look_inside([vars(value)])

    def _whole_module(self, value: Any) -> None:
        """A user's module that is handed on as an object, so that any part of it may be used."""
        if _is_users_module(value) and value.__name__ not in self._whole_modules:
            self._whole_modules.add(value.__name__)
            self._look_inside([(name, vars(value)[name]) for name in sorted(vars(value)) if name[:2] != "__"])

    def _object(self, value: Any, seen: Seen, names: tuple[str, ...]) -> Iterator[str]:
        if isinstance(value, list | dict):
            yield from self.outline(tuple(value.items() if isinstance(value, dict) else value), seen)
        elif hasattr(value, "cache_info"):
            yield from self.outline(value.__wrapped__, seen)
        elif isinstance(value, partial):
            for part in value.func, value.args, value.keywords:
                yield from self.outline(part, seen)
        elif isinstance(value, types.ModuleType):
            yield value.__name__
            if not is_installed(getattr(value, "__file__", None) or __file__):
                self._lengths([vars(value).get(name) for name in dict.fromkeys(names)])
                for name in names:
                    further = names if seen is self._seen_inside else ()
                    yield from self.outline(vars(value).get(name), seen, further, name)
                del seen[id(value)]  # the next function may use other parts of it
                if seen is not self._seen_inside:  # as in package.settings.GAIN
                    self._look_inside(filter(_is_users_module, map(vars(value).get, names)), names)
        elif isinstance(value, types.FunctionType) and (len(seen) == 1 or not _is_installed(value)):
            yield from self._function(value, seen)
        elif not isinstance(value, type) and _is_users_class(type(value)):
            yield from self._class(type(value), seen, names, instantiated=True)
            yield from self.outline(getattr(value, "__dict__", None), seen)
            slots = (n for kind in type(value).__mro__ for n, v in vars(kind).items() if inspect.ismemberdescriptor(v))
            self._look_inside([getattr(value, name, None) for name in slots if not name.startswith("__")])
        elif isinstance(value, type) and _is_users_class(value):
            del seen[id(value)]
            yield from self._class(value, seen, names, instantiated=False)
        else:
            yield str(getattr(value, "__name__", type(value).__name__))
            try:
                self._look_inside(_parts(value))
            except Exception:  # whatever stops pickle too: a file, a connection, a generator
                self.opaque.add(type(value).__name__)

    def _look_inside(self, parts: Iterable[Any], names: tuple[str, ...] = ()) -> None:
        for part in parts:
            self.content.append(_digest(self.outline(part, self._seen_inside, names)))

    def _function(self, function: types.FunctionType, seen: Seen) -> Iterator[str]:
        instructions = list(instructions_of(function.__code__))
        for instruction in instructions:
            yield instruction.opname
            yield from self.outline(instruction.argval, {})
        for imported in imports(instructions, function.__globals__.get("__package__") or ""):
            self._look_inside(_users_sources(imported))
        yield from self.outline((function.__defaults__, function.__kwdefaults__), seen)
        names = tuple(i.argval for i in instructions if i.opcode in dis.hasname)
        outer = {name: function.__globals__[name] for name in names if name in function.__globals__}
        outer |= _closure(function)
        loaded = {i.argval for i in instructions if i.opname == "LOAD_GLOBAL"}
        self.opaque |= {f"what {name}() finds" for name in loaded & {"globals", "eval"} - outer.keys()}
        left_out = {name for name in maybe_written(instructions) if not inspect.ismodule(outer.get(name))}
        self._lengths([used for name, used in outer.items() if name not in left_out])
        for name, used in outer.items():
            uses = partial(Uses, instructions, name, name in function.__code__.co_freevars)
            if name in left_out:
                self._cache_or_constant(name, used, uses(), names)
                continue
            yield from self.outline(used, seen, names, name)
            for chain in uses().chains if _is_users_module(used) else ():
                self._whole_module(_follow(used, chain))
        assigned = {i.argval for i in instructions if i.opname == "STORE_ATTR"}
        self._look_inside(item for item in vars(function).items() if item[0] not in assigned and item[0][:2] != "__")

    def _cache_or_constant(self, name: str, value: Any, uses: Uses, names: tuple[str, ...]) -> None:
        container = isinstance(value, list | set | dict | deque)
        if not uses.reads(container):
            return
        if not uses.writes(container):
            self._look_inside([value], names)
        elif value is None or (container and not value):  # it holds no setting
            self._subclass(value, names)
        else:  # a setting in it cannot be told from what an earlier call left there
            self.opaque.add(f"{name}, which it both writes and reads")

    def _class(self, kind: type, seen: Seen, names: tuple[str, ...], instantiated: bool) -> Iterator[str]:
        if self._met_before(kind, seen, ""):
            return
        members = vars(kind)
        outlined = {name: value for name, value in members.items() if name == "__call__" or not name.startswith("_")}
        yield from self.outline(outlined, seen)
        bases = [base for base in kind.__mro__[1:] if _is_users_class(base)]
        methods = [each for owner in (kind, *bases) for each in vars(owner).values() if _is_handwritten(each)]
        used = {*names, *(i.argval for m in methods for i in instructions_of(m.__code__) if i.opcode in dis.hasname)}
        for name, value in members.items():
            # What a constructor did is in the instance.
            special = _is_handwritten(value) and not (instantiated and name in CONSTRUCTORS)
            if name not in outlined and (special or (not name.startswith("__") and (name in used or _wraps(value)))):
                self._look_inside([(name, value)])
        self._look_inside(bases, tuple(sorted(used)))


def _parts(value: Any) -> list[Any]:
    """What an object of an installed type holds. Nothing, if its name says all."""
    pandas = sys.modules.get("pandas")
    if _wraps(value):
        return [getattr(value, name) for name in ("fget", "func", "__func__") if hasattr(value, name)]
    if isinstance(value, (type, *WITHOUT_CONTENT)) or _is_installed_name(value) or inspect.isdatadescriptor(value):
        return []
    if isinstance(value, types.FunctionType):  # made by an installed factory or decorator
        return [*_closure(value).items(), *(value.__defaults__ or ())]
    if isinstance(value, types.MethodType):
        return [value.__func__, value.__self__]
    if isinstance(value, np.vectorize):  # it caches as it runs
        return [value.pyfunc, value.otypes, value.signature]
    if hasattr(value, "_dispatcher"):  # numba.vectorize
        return [value._dispatcher]
    if isinstance(value, np.ufunc):
        if "(vectorized)" in value.__name__:
            raise TypeError("frompyfunc hides its function")
        return []
    if isinstance(value, np.random.Generator):  # its state moves on with every draw
        return [repr(value.bit_generator.seed_seq)]
    if isinstance(value, np.ndarray):
        return [value.shape, value.tolist()]
    if pandas and isinstance(value, pandas.Series | pandas.DataFrame):  # not its blocks, which are merged at any time
        return [value.to_numpy(), *(axis.tolist() for axis in value.axes)]
    if isinstance(value, types.MappingProxyType | KeysView | ValuesView | ItemsView):
        return [dict(value) if isinstance(value, Mapping) else list(value)]
    if value is sys.stdout or value is sys.stderr:
        return []
    if isinstance(value, io.IOBase):
        raise TypeError("an open file")
    reducer: Any = copyreg.dispatch_table.get(type(value))
    reduced = reducer(value) if reducer else value.__reduce_ex__(4)
    return [] if isinstance(reduced, str) else [list(part) if isinstance(part, Iterator) else part for part in reduced]


def _wraps(value: Any) -> bool:
    return isinstance(value, property | cached_property | staticmethod | classmethod)


def _adds(owner: type, name: str, used: tuple[str, ...]) -> bool:
    """Whether a member of a class is the user's, and not what `namedtuple` or `Enum` put there."""
    member = vars(owner)[name]
    if any(map(_is_handwritten, _parts(member) if _wraps(member) else [member])):
        return True
    generated = owner in type(member).__mro__ or (inspect.isdatadescriptor(member) and not _wraps(member))
    return not generated and (not name.startswith("_") or (name in used and name[:2] != "__"))


def _is_installed(function: types.FunctionType) -> bool:
    return is_installed(function.__code__.co_filename)


def _is_handwritten(value: Any) -> bool:
    """A function of the user's, and not one that `dataclass` or `namedtuple` wrote."""
    if not isinstance(value, types.FunctionType) or _is_installed(value):
        return False
    return not value.__code__.co_qualname.startswith(("__create_fn__", "<lambda>"))


def _is_installed_name(value: Any) -> bool:
    module = sys.modules.get(getattr(value, "__module__", None) or "")
    found = getattr(module, str(getattr(value, "__name__", "")), None)
    return found is value and module is not None and not _is_users_module(module)


def _is_users_module(module: Any) -> bool:
    if not isinstance(module, types.ModuleType):
        return False
    places = [file] if (file := getattr(module, "__file__", None)) else vars(module).get("__path__") or ()
    return module.__name__ == "__main__" or not all(map(is_installed, places))


def _follow(value: Any, attributes: list[str]) -> Any:
    """Where `package.settings` leads; None if that is not a module."""
    for name in takewhile(lambda name: name != "__dict__", attributes):
        value = vars(value).get(name) if inspect.ismodule(value) else None
    return value


def _is_users_class(kind: type) -> bool:
    return kind.__module__ == "__main__" or _is_users_module(sys.modules.get(kind.__module__))


def _users_sources(imported: str) -> list[bytes]:
    """The files of a module of the user's that a function imports as it runs."""
    with suppress(ImportError, ValueError, OSError):
        spec = importlib.util.find_spec(imported.partition(".")[0])
        if spec and spec.name != "eegflow":
            folders = [folder for folder in spec.submodule_search_locations or () if not is_installed(folder)]
            files = [file for folder in folders for file in sorted(Path(folder).rglob("*.py"))]
            if not files and spec.has_location and spec.origin and not is_installed(spec.origin):
                files = [Path(spec.origin)]
            return [file.read_bytes() for file in files]
    return []


def _closure(function: types.FunctionType) -> dict[str, Any]:
    cells = {}
    for name, cell in zip(function.__code__.co_freevars, function.__closure__ or (), strict=True):
        with suppress(ValueError):  # not assigned yet
            cells[name] = cell.cell_contents
    return cells
