"""Shows the fields of an options model as the keyword parameters of a public function."""

import functools
import inspect
import textwrap
from collections.abc import Callable
from typing import Any, ParamSpec, TypeVar

from eegflow.options.base import Options

P = ParamSpec("P")
R = TypeVar("R")


class Unset:
    """Stands for a default in a signature. Prefect and the like pass defaults on, which must not count as given."""

    def __init__(self, default: Any) -> None:
        self.default = default

    def __repr__(self) -> str:
        return repr(self.default)


def takes(model: type[Options]) -> Callable[[Callable[P, R]], Callable[P, R]]:
    """For a function that parses its `**options` with `model`. `make reference` tells type checkers the same."""

    def decorate(function: Callable[P, R]) -> Callable[P, R]:
        @functools.wraps(function)
        def public(*args: Any, **options: Any) -> R:
            return function(*args, **{name: value for name, value in options.items() if not isinstance(value, Unset)})

        signature = inspect.signature(function)
        *own, rest = signature.parameters.values()
        names = [name for name in model.in_order() if name not in signature.parameters]
        keywords = [
            inspect.Parameter(name, inspect.Parameter.KEYWORD_ONLY, default=Unset(model.model_fields[name].default))
            for name in names
        ]
        lines = [textwrap.fill(f"{name}: {model.help(name)}", 116, subsequent_indent="    ") for name in names]
        public.__doc__ = "\n".join([inspect.getdoc(function) or "", "", "Options:", *lines])
        vars(public).update(__signature__=signature.replace(parameters=[*own, *keywords, rest]), options=model)
        return public

    return decorate
