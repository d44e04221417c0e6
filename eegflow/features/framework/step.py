"""A function of one band of windows, its inputs, and the tables of all that have been declared."""

import inspect
import math
import pickle
import re
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any

from eegflow.core.errors import UsageError
from eegflow.features.framework import user_code
from eegflow.features.framework.fingerprint import fingerprint

NAME = re.compile(r"[A-Za-z][A-Za-z0-9_]*")
WAVELET_PART = re.compile(r"[ad][1-9][0-9]?")
STEPS_FOR_USERS = ("spectrum", "frequencies")
# A user's own are kept apart from the built-in ones, so that neither can replace the other.
built_in_features: dict[str, Any] = {}
user_features: dict[str, Any] = {}
_built_in_steps: dict[str, "Step"] = {}
_user_steps: dict[str, "Step"] = {}


@dataclass(frozen=True, eq=False)
class Step:
    """A function of one band of windows. Its arguments without a default are inputs, the others parameters."""

    function: Callable[..., Any]
    name: str
    inputs: tuple["str | Step", ...]
    parameters: Mapping[str, Any]
    vectorized: bool
    built_in: bool

    is_declaration = True

    def __call__(self, *args: Any, **kwargs: Any) -> Any:
        return self.function(*args, **kwargs)

    def __repr__(self) -> str:
        return f"<{type(self).__name__.lower()} {self.name}>"

    def __reduce__(self) -> tuple[Any, ...]:
        if self.built_in:
            return _built_in, (self.function.__module__, built_in_features.get(self.name) is self, self.name)
        return _restored, (type(self), user_code.dump_by_value(vars(self), self.function))

    @property
    def installed(self) -> bool:
        code = getattr(user_code.plain_function(self.function), "__code__", None)
        return code is not None and user_code.is_installed(code.co_filename)

    @property
    def wavelet_parts(self) -> list[str]:
        """The wavelet bands that it, or a step below it, asks for by name."""
        own = [name for name in self.inputs if isinstance(name, str) and WAVELET_PART.fullmatch(name)]
        return own + [part for step in self.inputs if isinstance(step, Step) for part in step.wavelet_parts]

    def code(self, outline: bool = False) -> str:
        """Changes when a user edits the function. Built-in code answers for itself with its version."""
        if self.built_in:
            return ""
        own = fingerprint(self.function)
        below = (step.code(outline) or step.name if isinstance(step, Step) else step for step in self.inputs)
        return " ".join([own.outline + ("" if outline else own.content), str(self.vectorized), *below])

    def opaque(self) -> list[str]:
        """The types of the objects that it uses and in which a change cannot be noticed."""
        below = (kind for step in self.inputs if isinstance(step, Step) for kind in step.opaque())
        return [] if self.built_in else sorted({*fingerprint(self.function).opaque, *below})


def shared(function: Callable[..., Any]) -> Step:
    """Declare work that is done once for all the features that name it as an argument.

    It takes (row, sample) and other inputs as a feature does, and returns an array with a first axis of rows.
    A parameter gets the value that the asking feature has under the same name, else its own default.

    >>> @eegflow.features.shared
    ... def slope(x):
    ...     return np.diff(x)
    """
    step = make_step(function, None, {}, vectorized=True)
    register(step, _built_in_steps if step.built_in else _user_steps)
    return step


def register(step: Step, known: dict[str, Any]) -> None:
    """A user may declare a name again, as when a notebook's cell runs twice. Two modules of ours may not share one."""
    if step.built_in and (other := known.get(step.name, step).function.__module__) != step.function.__module__:
        raise ValueError(f"{other} already declares {step.name}")
    known[step.name] = step


def check_name(what: str, name: object) -> str:
    if not (isinstance(name, str) and NAME.fullmatch(name)):
        raise UsageError(f"{name!r} cannot name a {what}: use a letter, then letters, digits and underscores")
    return name


def make_step(
    function: Callable[..., Any], name: str | None, given: Mapping[str, Any], vectorized: bool, across: bool = False
) -> Step:
    plain = user_code.plain_function(function)
    name = check_name("feature", name or getattr(plain, "__name__", None))
    built_in = (getattr(plain, "__module__", None) or "").startswith("eegflow.features.")
    steps = _built_in_steps if built_in else {name: _built_in_steps[name] for name in STEPS_FOR_USERS} | _user_steps
    inputs: list[str | Step] = []
    parameters = dict(given)
    arguments = inspect.signature(plain).parameters
    offered = ["series"] * built_in + ["channels"] * (across and len(arguments) > 1)  # a lone argument is the samples
    if not any(argument.kind is argument.VAR_KEYWORD for argument in arguments.values()):
        for key in given.keys() - arguments.keys():
            raise UsageError(f"{name} declares the parameter {key!r}, but its function has no such argument")
    for key, argument in arguments.items():
        if key in given or argument.kind in (argument.VAR_KEYWORD, argument.VAR_POSITIONAL):
            continue
        if argument.default is not argument.empty and key != "sfreq":
            if is_plain(argument.default):  # any other stays the function's own business
                parameters[key] = argument.default
        elif argument.kind is argument.KEYWORD_ONLY or len(inputs) != list(arguments).index(key):
            raise UsageError(f"{name}: the input {key!r} must be a positional argument, before the parameters")
        elif key in steps:
            inputs.append(steps[key])
        elif key in ("x", "sfreq") or WAVELET_PART.fullmatch(key) or key in offered:
            inputs.append(key)
        elif not inputs:
            inputs.append("x")
        else:
            known = ", ".join(["x", "sfreq", *["channels"] * across, *steps, "a wavelet band such as d3"])
            raise UsageError(f"{name}: the argument {key!r} has no default and is none of {known}")
    return Step(function, name, tuple(inputs), parameters, vectorized, built_in)


def is_plain(value: Any) -> bool:
    if isinstance(value, list | tuple):
        return all(map(is_plain, value))
    return value is None or isinstance(value, str | int) or (isinstance(value, float) and math.isfinite(value))


def _built_in(module: str, is_feature: bool, name: str) -> Step:
    __import__(module)
    return built_in_features[name] if is_feature else _built_in_steps[name]


def _restored(kind: type[Step], state: bytes) -> Step:
    return kind(**pickle.loads(state))
