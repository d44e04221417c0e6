"""Users' functions: where one comes from, and carrying one to a worker that cannot import it."""

import os
import site
import sys
import sysconfig
import threading
from collections.abc import Callable
from functools import cache
from pathlib import Path
from typing import Any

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
        str(Path(__file__).parents[1]),
    ]
    return any(Path(file).is_relative_to(home) for home in homes)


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
